"""Learning, from held-out reports, how the zones move together and how the meters fall silent."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import gammaln

from coordinator.locating.weighing.innovations import Trail, Unmasker
from coordinator.locating.weighing.layout import (
    SILENCE_RUNS,
    Normality,
    Signatures,
    blended_spread,
    period_of,
    periods_for,
)
from coordinator.locating.weighing.steps import StepMaker
from trainer.training.default.regression import typical_size
from trainer.training.default.signatures import Disturbances
from zonewatch.arrays import Bools, Floats, Ints
from zonewatch.clock import parse_timezone
from zonewatch.meters import MeterState
from zonewatch.reports import Report

# The ridge on each clue, and the pull of correlations to none, in readings' worth.
CARRY_RIDGE, COVARIANCE_RIDGE = 50.0, 5.0
CARRY_READINGS_PER_CLUE = 20
# The share of a zone's spread that is its own generator's; the rest is that of the zones it moves with.
OWN_SPREAD = 0.35
# A period's own covariance is believed beside this many readings, for each zone, of the whole week's.
PERIOD_READINGS_PER_ZONE = 10
# An interval with an error beyond this many spreads holds a bad read or an outage.
WILD_SPREADS = 8.0
DEGREES_TRIED = (4, 6, 8, 11, 15, 20, 30)
# A meter's own record of silence is believed beside this many readings of the whole population's: for
# a first missed read, and for each later one.
SILENCE_SHRINKAGE = (1000.0, 15.0)
# The chances in one interval of a small swing, a large swing and a gain of load, anywhere.
UPSET_CHANCES = (0.05, 0.002, 0.001)
# Those priors are believed as if seen in this many intervals.
UPSET_CONFIDENCE = 500.0


@dataclass(frozen=True)
class Record:
    """Held-out reports as tables, (intervals, ...)."""

    errors: Floats
    """From a forecast that remembered every sound reading; NaN where unscored or wild."""
    spreads: Floats
    widenings: Floats
    clues: Floats
    """What ``Normality.carry`` multiplies."""
    period: Ints
    silent: Bools
    follows: Bools
    """Whether the interval before was reported."""


def tabulate(reports: Sequence[Report], past_weights: Floats, clock: str, interval_s: int) -> Record:
    unmasker, zones = Unmasker(past_weights, parse_timezone(clock), interval_s), past_weights.shape[1]
    spreads, widenings = np.array([(each.zones.spread, each.zones.widening) for each in reports]).swapaxes(
        0, 1
    )
    errors, clues, periods = np.empty_like(spreads), [], []
    trail = Trail.blank(zones, len(reports[0].meter_states))
    for row, report in enumerate(reports):
        found = unmasker.errors(report, trail, np.zeros(zones))
        wild = np.abs(found.error) > WILD_SPREADS * spreads[row] * widenings[row]
        # A wild reading is remembered only once the agent has taken it as the new normal.
        trail = unmasker.trail_after(
            report, found, found.error * ~(wild & np.not_equal(report.zones.withheld, 0))
        )
        errors[row] = np.where(found.seen & ~wild.any(), found.error, np.nan)
        clues.append(found.clues)
        periods.append(period_of(found.moment, periods_for(zones)))
    return Record(
        errors,
        spreads,
        widenings,
        np.array(clues),
        np.array(periods),
        np.isin([report.meter_states for report in reports], (MeterState.SILENT, MeterState.ZEROED)),
        np.diff([report.interval_end_s for report in reports], prepend=0) == interval_s,
    )


def fit_normality(
    record: Record, rows: Bools, past_weights: Floats, signatures: Signatures, disturbances: Disturbances
) -> Normality:
    """From ``rows`` (intervals,) of the record, with the prior chances of upsets and no limits on drift."""
    usable = rows & np.isfinite(record.errors).any(axis=1)
    errors, clues = record.errors[usable], record.clues[usable]
    spreads, widenings = record.spreads[usable], record.widenings[usable]
    carry = _fit_carry(errors, spreads * widenings, clues)
    innovations = errors - clues @ carry
    alike = _correlation(np.nan_to_num(innovations / spreads / widenings)) ** 2
    blend = OWN_SPREAD * np.eye(len(alike)) + (1 - OWN_SPREAD) * alike / alike.sum(axis=1, keepdims=True)
    blended = innovations / blended_spread(spreads, widenings, blend)
    sizes = np.array([typical_size(column) for column in blended.T])
    covariance, degrees = _fit_student(blended / sizes, record.period[usable])
    covariance *= np.outer(sizes, sizes) * _optimism(len(errors), len(sizes) + clues.any(axis=0).sum() // 4)
    openings = len(signatures.branches)
    chances = np.concatenate([np.repeat(UPSET_CHANCES, openings) / openings, disturbances.chance])
    no_limits = np.full((3, errors.shape[1]), 1e30)
    return Normality(
        past_weights, carry, blend, covariance, degrees, np.log(chances), _silence(record, rows), no_limits
    )


def upset_ratios(reports: Sequence[Report], maker: StepMaker) -> Floats:
    """(intervals, upsets + 1): the likelihood of each upset, then of none, each row up to a factor."""
    before, rows = maker.blank(), []
    for report in reports:
        step = maker.make(report, before, ())
        ratios = np.append(step.first_upsets, 0.0)
        rows.append(np.exp(ratios - ratios.max()).astype(np.float32))
        before = step.after
    return np.array(rows)


def with_upset_chances(normality: Normality, ratios: Floats) -> Normality:
    """Learn where load swings and meters fail, by expectation and maximisation from the prior chances."""
    prior = np.append(np.exp(normality.upset_log_prior), 1.0)
    chances = prior
    for _ in range(30):
        narrow = chances.astype(np.float32)
        counts = chances * ((1 / (ratios @ narrow)) @ ratios) + UPSET_CONFIDENCE * prior
        chances = counts / counts[-1]
    return replace(normality, upset_log_prior=np.log(chances[:-1]))


def _fit_carry(errors: Floats, spreads: Floats, clues: Floats) -> Floats:
    """One weighted ridge regression for all zones, so that what is left keeps its correlations."""
    seen = np.isfinite(errors)
    relative = (spreads / np.median(spreads, axis=0)) ** 2
    energy = np.nansum((errors / spreads) ** 2, axis=1) / seen.sum(axis=1)
    weights = 1 / (relative.mean(axis=1) * (2 + energy))
    weighted = clues * (weights / weights.mean())[:, None]
    normal = weighted.T @ clues
    # A short history beside many clues needs a firmer hand.
    ridge = CARRY_RIDGE * (1 + (CARRY_READINGS_PER_CLUE * len(normal) / len(errors)) ** 2)
    penalty = ridge * np.diag(normal) / len(errors)
    carry = np.linalg.solve(normal + np.diag(penalty + (penalty == 0)), weighted.T @ np.nan_to_num(errors))
    return np.asarray(carry)


def _optimism(readings: int, fitted: int) -> float:
    """How much worse the next readings will fit than those fitted. The ridge leaves a clue a quarter free."""
    return (readings + fitted) / max(readings - fitted, readings / 4)


def _correlation(values: Floats) -> Floats:
    products = values.T @ values + np.eye(values.shape[1])
    return np.asarray(products / np.sqrt(np.outer(np.diag(products), np.diag(products))))


def _fit_student(values: Floats, period: Ints) -> tuple[Floats, float]:
    """Each period's scatter, and the degrees of freedom, of a Student distribution. NaN marks gaps."""
    seen, zones = np.isfinite(values), values.shape[1]
    known, filled, counts = np.nan_to_num(values), np.nan_to_num(values), seen.sum(axis=1)
    covariance, degrees = np.eye(zones), 10.0
    gappy = np.flatnonzero(counts < zones)
    for _ in range(8):
        precision = np.linalg.inv(covariance)
        unknown = np.zeros((zones, zones))
        for row in gappy:
            missing = np.flatnonzero(~seen[row])
            conditional = np.linalg.inv(precision[np.ix_(missing, missing)])
            filled[row, missing] = -conditional @ (precision[missing] @ known[row])
            unknown[np.ix_(missing, missing)] += conditional
        energy = ((filled @ precision) * filled).sum(axis=1)
        degrees = float(max(DEGREES_TRIED, key=lambda nu: _student_fit(energy, counts, nu)))
        weights = (degrees + counts) / (degrees + energy)
        scatter = (filled * weights[:, None]).T @ filled + unknown + COVARIANCE_RIDGE * np.eye(zones)
        covariance = scatter / (weights.sum() + COVARIANCE_RIDGE)
    if periods_for(zones) == 1:
        return covariance[None], degrees
    shares = (period == np.arange(periods_for(zones))[:, None]) * weights
    belief = PERIOD_READINGS_PER_ZONE * zones
    scatters = np.einsum("pr,ry,rz->pyz", shares, filled, filled, optimize=True) + belief * covariance
    scatters += unknown * (shares.sum(axis=1) / weights.sum())[:, None, None]
    return scatters / (shares.sum(axis=1) + belief)[:, None, None], degrees


def _student_fit(energy: Floats, counts: Floats, degrees: float) -> float:
    terms = gammaln((degrees + counts) / 2) - gammaln(degrees / 2) - counts / 2 * np.log(degrees)
    return float((terms - (degrees + counts) / 2 * np.log1p(energy / degrees)).sum())


def _silence(record: Record, rows: Bools) -> Floats:
    meters = record.silent.shape[1]
    chances, misses = np.zeros((2, meters, SILENCE_RUNS))
    run, everyone = np.zeros(meters, int), np.arange(meters)
    for silent, follows, counted in zip(record.silent, record.follows, rows, strict=True):
        if counted and follows:
            at = everyone, np.minimum(run, SILENCE_RUNS - 1)
            chances[at] += 1
            misses[at] += silent
        run = (run + 1) * silent
    # Even a spotless record is no promise: assume a read lost in a thousand, and that silence tends to last.
    assumed, belief = (
        np.array([1e-3, 0.5, *[0.8] * (SILENCE_RUNS - 2)]),
        np.array([2000, *[4] * (SILENCE_RUNS - 1)]),
    )
    pooled = (misses.sum(axis=0) + assumed * belief) / (chances.sum(axis=0) + belief)
    shrinkage = np.array([SILENCE_SHRINKAGE[0], *[SILENCE_SHRINKAGE[1]] * (SILENCE_RUNS - 1)])
    return np.asarray(((misses + shrinkage * pooled) / (chances + shrinkage)).clip(1e-3, 0.99))
