"""A cut: one opening, believed in from one interval to another, and what it does to the readings."""

from dataclasses import dataclass

import numpy as np

from coordinator.locating.weighing.layout import Signatures
from zonewatch.arrays import Bools, Floats
from zonewatch.clock import HOUR_S
from zonewatch.reports import Report

# How far a cut's effect may be from ours, as a share of it: along its signature, as its demand changes,
# and in each zone alone, as impedances and billing averages are wrong. Each has a value for the first two
# intervals, when a forecast takes the whole step, and one for later. Tuned on simulated outages.
DEMAND_DOUBT = (0.25, 0.15)
CIRCUIT_DOUBT = (0.12, 0.06)
# Cold load comes back at up to twice its usual size, and settles over the next hours.
SURGE_DOUBT = 0.5
SURGE_S = 3 * HOUR_S


@dataclass(frozen=True, eq=False)
class Cut:
    opening: int
    effect: Floats
    """(zones,): the opening's signature, less that of any cut already open below it."""
    start_s: int
    share: float
    """Of the first interval."""
    size: float
    """The demand lost at the start, as a multiple of its average."""
    usual: float
    """The feeder's usual level at the start. The size follows that level through the day."""
    raised_s: int = 0
    ordinal: int = 0
    """With ``raised_s``, the outage that it belongs to."""
    end_s: int | None = None
    """The first interval with power back."""
    doubted_until_s: int = 0

    @property
    def key(self) -> tuple[int, int]:
        return self.raised_s, self.ordinal

    def covers(self, time_s: int) -> bool:
        return self.start_s <= time_s and (self.end_s is None or time_s < self.end_s)

    def size_at(self, report: Report, signatures: Signatures) -> float:
        change = float(signatures.levels(report.zones.usual_kw)[self.opening]) - self.usual
        return self.size + change * float(
            np.clip(self.size / max(self.usual, signatures.least_level), 0.5, 1)
        )


@dataclass(frozen=True)
class Explained:
    """What a set of cuts accounts for in one interval."""

    effect: Floats
    """(zones,)"""
    doubt: Floats
    """(zones, zones): its covariance."""
    dark: Bools
    """(meters,)"""


def explain(cuts: tuple[Cut, ...], report: Report, signatures: Signatures, interval_s: int) -> Explained:
    time_s, (zones, meters) = report.interval_end_s, (signatures.effect.shape[1], signatures.dark.shape[1])
    effect, doubt, dark = np.zeros(zones), np.zeros((zones, zones)), np.zeros(meters, bool)
    for cut in cuts:
        if time_s < cut.start_s:
            continue
        full = cut.size_at(report, signatures) * cut.effect
        if cut.covers(time_s):
            effect += full * (cut.share if time_s == cut.start_s else 1)
            dark |= signatures.dark[cut.opening]
            settled = time_s > cut.start_s + interval_s
            along, alone = DEMAND_DOUBT[settled], CIRCUIT_DOUBT[settled]
        elif cut.end_s is not None and time_s <= cut.doubted_until_s:
            settled = time_s > cut.end_s + interval_s
            along, alone = SURGE_DOUBT / (1 + settled), CIRCUIT_DOUBT[settled]
        else:
            continue
        doubt += along**2 * np.outer(full, full) + np.diag((alone * full) ** 2)
    return Explained(effect, doubt, dark)
