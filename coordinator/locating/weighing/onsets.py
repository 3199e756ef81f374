"""Weighing every opening as the start of an outage, and as the place of a known one."""

import math
from dataclasses import dataclass, replace

import numpy as np

from coordinator.locating.weighing.cuts import Cut
from coordinator.locating.weighing.likelihood import from_each_onset, log_total, weigh_onsets
from coordinator.locating.weighing.window import Window
from zonewatch.arrays import Bools, Floats

# The share of its first interval that an outage covers, with its prior. Whole intervals lead, since a
# start in the first part of one looks much the same, and a start in the last part much like the next.
SCANNED_SHARES = {1.0: 0.75, 0.5: 0.25}
FITTED_SHARES = {1.0: 0.7, 0.75: 0.1, 0.5: 0.1, 0.25: 0.07, 0.08: 0.03}
# One silent meter never raises an incident unless the load is at least this much likelier with the outage.
LEAST_LOAD_EVIDENCE = 1.0


@dataclass(frozen=True)
class Weighing:
    """Arrays are (onsets, shares, openings)."""

    log_odds: Floats
    sizes: Floats
    onsets_s: tuple[int, ...]
    shares: tuple[float, ...]
    effects: Floats
    """(openings, zones)"""
    load_ratio: Floats
    """The part of the evidence that comes from voltages and flows."""

    @property
    def total(self) -> float:
        return log_total(self.log_odds)

    def by_opening(self) -> Floats:
        """(openings,): probabilities, given that there is an outage."""
        return np.asarray(np.exp(self.log_odds - self.total).sum(axis=(0, 1)))

    def likeliest(self, window: Window, key: tuple[int, int]) -> Cut:
        opening = int(self.by_opening().argmax())
        onset, share = divmod(int(self.log_odds[..., opening].argmax()), len(self.shares))
        step = next(step for step in window.steps if step.time_s == self.onsets_s[onset])
        usual = float(window.maker.signatures.levels(step.report.zones.usual_kw)[opening])
        size = float(self.sizes[onset, share, opening])
        return Cut(
            opening, self.effects[opening].astype(float), step.time_s, self.shares[share], size, usual, *key
        )


def scan(window: Window) -> Weighing:
    """The odds that a new outage began within the window and still lasts."""
    weighing = _weigh(window, SCANNED_SHARES)
    latest, dark = window.latest.hearing, window.maker.signatures.dark
    witnesses = dark[:, latest.roll.run > 0].sum(axis=1) + dark[:, latest.roll.down].sum(axis=1)
    weighing.log_odds[(witnesses < 2) & (weighing.load_ratio < LEAST_LOAD_EVIDENCE)] = -np.inf
    return weighing


def locate(window: Window, cut: Cut, others: Window) -> Weighing:
    """Weigh every opening in place of ``cut``, which starts within the window. ``others`` lacks it.

    The doubts that the cut brings stay in force: they are what keeps a large outage, measured against a
    circuit that is a little wrong, from being placed with false certainty.
    """
    start = window.position(cut.start_s) or 0
    steps = [replace(step, log_upset=0.0) for step in others.steps]
    for age, (index, step) in enumerate(list(enumerate(window.steps))[start:]):
        responses = window.maker.responses
        response = cut.share * responses[age] + (1 - cut.share) * (responses[age - 1] if age else 0)
        values = step.whitened.values + cut.size * cut.effect @ response @ step.whitened.transform
        whitened = replace(step.whitened, values=values)
        products = whitened.project(window.maker.signatures.effect, responses)
        steps[index] = replace(steps[index], whitened=whitened, products=products)
    weighing = _weigh(replace(others, steps=tuple(steps)), FITTED_SHARES)
    weighing.log_odds[np.array(weighing.onsets_s) > cut.raised_s] = -np.inf
    return weighing


def _weigh(window: Window, shares: dict[float, float]) -> Weighing:
    maker, steps = window.maker, window.steps
    effects, possible = _left_by_open_cuts(window)
    products = [step.products for step in steps]
    if effects is not maker.signatures.effect:
        products = [step.whitened.project(effects, maker.responses) for step in steps]
    levels = np.array([step.level for step in steps])[:, None]
    ratios, sizes = weigh_onsets(
        [step.whitened for step in steps], products, maker.size_prior(levels), tuple(shares)
    )
    ratios -= from_each_onset([step.log_upset for step in steps])[:, None, None]
    meters = from_each_onset([step.hearing.log_ratio for step in steps])[:, None]
    prior = np.where(possible, maker.signatures.log_prior, -math.inf) + np.log([*shares.values()])[:, None]
    onsets_s = tuple(step.time_s for step in steps)
    return Weighing(ratios + meters + prior, sizes, onsets_s, tuple(shares), effects, ratios)


def _left_by_open_cuts(window: Window) -> tuple[Floats, Bools]:
    """What each opening would add to the cuts now open, and whether it would add anything."""
    signatures = window.maker.signatures
    effects, possible = signatures.effect, np.ones(len(signatures.branches), bool)
    for cut in window.open_cuts():
        effects = effects - np.outer(signatures.around(cut.opening), cut.effect).astype(np.float32)
        possible &= ~signatures.inside(cut.opening)
    return effects, possible
