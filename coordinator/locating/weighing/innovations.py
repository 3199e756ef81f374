"""What is new in a report: the part of its residuals that nothing before it foretold."""

from dataclasses import dataclass

import numpy as np

from zonewatch.arrays import Bools, Floats
from zonewatch.recent_past import ROWS, Moment, RecentPast
from zonewatch.reports import ZoneReport


@dataclass(frozen=True)
class Trail:
    """What earlier reports leave behind for the next. The last axis of each array is the zones."""

    misled: Floats
    """(ROWS, zones): a ``RecentPast`` of what normal readings would have been, less what the agent kept."""
    errors: Floats
    """(2, zones): the last two errors of a forecast that was not misled."""
    echo: Floats
    """A recent gain of load, which may well go again."""
    faults_in_a_row: Floats
    """(disturbances,)"""

    @classmethod
    def blank(cls, zones: int, disturbances: int) -> "Trail":
        return cls(np.zeros((ROWS, zones)), np.zeros((2, zones)), np.zeros(zones), np.zeros(disturbances))


@dataclass(frozen=True)
class Errors:
    """One report's residuals, freed from the agent's choice of what to remember. Arrays are (zones,)."""

    seen: Bools
    error: Floats
    """Against the forecast from a past with no outage in it; 0 where not ``seen``."""
    ideal: Floats
    """That forecast, less what the agent kept of this interval."""


def errors_of(zones: ZoneReport, misleading: Floats, explained: Floats) -> Errors:
    """``misleading`` is the forecast from the trail's ``misled``; ``explained`` is known outages' effect."""
    residual = np.array(zones.residual)
    seen = np.isfinite(residual) & (np.array(zones.spread) > 0)
    residual[~seen] = 0
    ideal = misleading + np.array(zones.withheld) - residual
    return Errors(seen, (residual - misleading - explained) * seen, ideal)


def step_responses(past_weights: Floats, carry: Floats, interval_s: int, ages: int) -> Floats:
    """(ages, zones, zones): the innovations that a lasting unit step in each zone (rows) leaves, by age."""
    zones = past_weights.shape[1]
    past = RecentPast.flat(np.zeros(zones), interval_s)
    left = np.zeros((ages + 2, zones, 1))
    for age in range(ages):
        moment = Moment(0, age * interval_s / 3600)
        left[age + 2, :, 0] = 1 - past.forecast(moment, past_weights)
        past.add(moment, np.ones(zones))
    return left[2:] * np.eye(zones) - left[1:-1] * carry[:zones] - left[:-2] * carry[zones : 2 * zones]
