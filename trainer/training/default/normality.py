"""Learning, from held-out reports, how the zones move together and how the meters fall silent."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import gammaln

from coordinator.locating.weighing.innovations import errors_of
from coordinator.locating.weighing.layout import SILENCE_RUNS, Normality, Signatures
from coordinator.locating.weighing.steps import StepMaker
from trainer.training.default.signatures import Disturbances
from zonewatch.arrays import Bools, Floats
from zonewatch.clock import parse_timezone
from zonewatch.meters import MeterState
from zonewatch.recent_past import Moment, RecentPast, skipped_intervals
from zonewatch.reports import Report

# The ridge on each lagged error and surprise, and the pull of correlations to none, in readings' worth.
CARRY_RIDGE, COVARIANCE_RIDGE = 150.0, 5.0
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
    earlier: Floats
    """(intervals, 2 × zones + meters): what ``Normality.carry`` multiplies."""
    silent: Bools
    follows: Bools
    """Whether the interval before was reported."""


def tabulate(reports: Sequence[Report], past_weights: Floats, clock: str, interval_s: int) -> Record:
    zone, count = parse_timezone(clock), past_weights.shape[1]
    spreads = np.array([report.zones.spread for report in reports])
    errors, lags = np.empty_like(spreads), np.zeros((len(reports) + 1, 2, count))
    past, last_s = RecentPast.flat(np.zeros(count), interval_s), None
    for row, report in enumerate(reports):
        if skipped_intervals(last_s, report.interval_end_s, interval_s) is None:
            past.rows[:], lags[row] = 0, 0
        last_s = report.interval_end_s
        moment = Moment.of(last_s, interval_s, zone)
        found = errors_of(report.zones, past.forecast(moment, past_weights), np.zeros(count))
        wild = np.abs(found.error) > WILD_SPREADS * spreads[row]
        agent_kept = np.where(report.zones.withheld, 0, found.error)
        past.add(moment, found.ideal + np.where(wild, agent_kept, found.error))
        errors[row] = np.where(found.seen & ~wild.any(), found.error, np.nan)
        lags[row + 1] = found.error * ~wild, lags[row, 0]
    surprises = np.array([report.zones.surprise for report in reports])
    states = np.array([report.meter_states for report in reports])
    times = np.array([report.interval_end_s for report in reports])
    return Record(
        errors,
        spreads,
        np.hstack([lags[:-1].reshape(len(reports), -1), surprises]),
        (states == MeterState.SILENT) | (states == MeterState.ZEROED),
        np.diff(times, prepend=0) == interval_s,
    )


def fit_normality(
    record: Record, rows: Bools, past_weights: Floats, signatures: Signatures, disturbances: Disturbances
) -> Normality:
    """From ``rows`` (intervals,) of the record, with the prior chances of upsets and no limits on drift."""
    usable = rows & np.isfinite(record.errors).any(axis=1)
    errors, spreads, earlier = record.errors[usable], record.spreads[usable], record.earlier[usable]
    carry = _fit_carry(errors, spreads, earlier)
    covariance, degrees = _fit_student((errors - earlier @ carry) / spreads)
    openings = len(signatures.branches)
    chances = np.concatenate([np.repeat(UPSET_CHANCES, openings) / openings, disturbances.chance])
    no_limits = np.full((3, errors.shape[1]), 1e30)
    return Normality(
        past_weights, carry, covariance, degrees, np.log(chances), _silence(record, rows), no_limits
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


def _fit_carry(errors: Floats, spreads: Floats, earlier: Floats) -> Floats:
    """One weighted ridge regression for all zones, so that what is left keeps its correlations."""
    seen = np.isfinite(errors)
    relative = (spreads / np.median(spreads, axis=0)) ** 2
    energy = np.nansum((errors / spreads) ** 2, axis=1) / seen.sum(axis=1)
    weights = 1 / (relative.mean(axis=1) * (2 + energy))
    weighted = earlier * (weights / weights.mean())[:, None]
    normal = weighted.T @ earlier
    penalty = CARRY_RIDGE * np.diag(normal) / len(errors)
    carry = np.linalg.solve(normal + np.diag(penalty + (penalty == 0)), weighted.T @ np.nan_to_num(errors))
    return np.asarray(carry)


def _fit_student(values: Floats) -> tuple[Floats, float]:
    """The scatter and degrees of freedom of a multivariate Student distribution, given NaN for gaps."""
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
    # Fitted to few readings, a covariance fits them better than it will fit the next.
    return covariance * (len(values) + zones) / max(len(values) - zones, len(values) / 4), degrees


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
