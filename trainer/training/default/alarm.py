"""Setting the alarm so that held-out history stays within the user's budget of false alarms."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from coordinator.locating.weighing.steps import AGES
from zonewatch.arrays import Floats, Ints

# Calibration aims at this share of the budget. Alarms come at random and the history is short, so an
# alarm set to the budget itself would overrun it in every other quarter. At a half, simulated
# substations still came out near the budget.
BUDGET_SHARE = 1 / 3
# Below these log odds an alarm would nearly always be false, whatever the budget.
LOWEST_LOG_ODDS = -4.0
# Peaks that fix the tail, when the history is too short to show the budget's rate itself.
TAIL_PEAKS = 8
# An event this sure is taken for a real outage in the history, and not counted as a false alarm...
SURE_LOG_ODDS = 10.0
# ...up to this many a month without two dark meters to bear them out. More, and the model is at fault.
UNWITNESSED_PER_MONTH = 0.5


@dataclass(frozen=True)
class Event:
    """A sure outage that the locator found in the history."""

    time_s: int
    log_odds: float
    witnessed: bool


def peaks_of(log_odds: Floats, times_s: Ints, interval_s: int) -> list[tuple[int, float]]:
    """The time and height of each separate rise in ``log_odds``, highest first."""
    taken = np.zeros(len(log_odds), bool)
    peaks = []
    for row in np.argsort(-log_odds, kind="stable"):
        if log_odds[row] < LOWEST_LOG_ODDS - 4:
            break
        if not taken[row]:
            peaks.append((int(times_s[row]), float(log_odds[row])))
            taken |= np.abs(times_s - times_s[row]) < AGES * interval_s
    return peaks


def real_outages(events: Sequence[Event], months: float) -> list[Event]:
    unwitnessed = sorted((each for each in events if not each.witnessed), key=lambda each: -each.log_odds)
    allowed = unwitnessed[: math.ceil(UNWITNESSED_PER_MONTH * months)]
    return [each for each in events if each.witnessed or each in allowed]


def alarm_log_odds(peaks: Sequence[float], months: float, false_alarms_per_month: float) -> float:
    """The least level that ``peaks``, highest first, pass no more often than the budget's share allows."""
    allowed = BUDGET_SHARE * false_alarms_per_month * months
    heights = np.array([*peaks, *[LOWEST_LOG_ODDS - 4] * TAIL_PEAKS])
    rank = min(int(allowed), len(heights) - 2)
    level = float(heights[rank] + (heights[rank - 1] - heights[rank]) / 2 if rank else heights[0] + 0.5)
    if allowed < TAIL_PEAKS / 2:
        # Were the odds exact, each further 1 of log odds would be e times rarer. They seldom fall so fast.
        fall = max(1.0, float(np.median(heights[:TAIL_PEAKS] - heights[TAIL_PEAKS - 1])) / math.log(2))
        level = max(level, float(heights[TAIL_PEAKS - 1]) + fall * math.log(TAIL_PEAKS / allowed))
    return max(level, LOWEST_LOG_ODDS)
