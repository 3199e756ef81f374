"""The recent past of many series, as the default profile's linear forecast sees it.

It is linear in what it is fed, and a constant added to all of the past adds the same to the forecast.
The agent feeds it readings. The coordinator feeds its own copy the difference between what the agent
remembered and what it should have, and so learns exactly how far each forecast was misled.
"""

import math
from dataclasses import dataclass
from datetime import datetime, tzinfo

import numpy as np

from zonewatch.arrays import Floats, or_zero
from zonewatch.clock import DAY_S, HOUR_S

# Time constants of the running means. The last is the baseline that the others are measured from.
MEAN_HOURS = np.array([1.5, 6.0, 24.0, 100.0])
# How far one day moves the daily shape of all days, and that of its own kind (weekday or weekend).
# Chosen by cross-validated forecast error, which is flat from 0.15 to 0.35.
DAILY_RATE, KIND_RATE = 0.3, 0.2
# A longer gap is not bridged by forecasts: the past is seated afresh on the next reading.
LONGEST_BRIDGE_S = 6 * HOUR_S

# Rows of the state: three lags, the means, earlier values of the two shapes, then the shapes' hourly knots.
LAGS, MEANS, _BASELINE, _DAILY_LAGS, _KIND_LAG, _KNOTS = slice(0, 3), slice(3, 7), 6, slice(7, 9), 9, 10
ROWS = _KNOTS + 3 * 24
FEATURES = _KNOTS + 2
DAILY, KIND = _KNOTS, _KNOTS + 1
"""Rows of ``features`` with each shape's value now."""
DAILY_BEFORE = _DAILY_LAGS.start
SHORT_TERM = slice(0, 4)
"""The lags and the fastest mean: what follows a step within a reading or two."""


@dataclass(frozen=True, slots=True)
class Moment:
    """Where an interval's start falls in the customers' week."""

    weekday: int
    hour: float

    @classmethod
    def of(cls, end_s: int, interval_s: int, zone: tzinfo) -> "Moment":
        local = datetime.fromtimestamp(end_s - interval_s, zone)
        return cls(local.weekday(), local.hour + local.minute / 60)

    @property
    def weekend(self) -> bool:
        return self.weekday >= 5


class RecentPast:
    def __init__(self, rows: Floats, interval_s: int) -> None:
        """``rows`` (ROWS, series) is the whole state, and is changed in place."""
        self.rows = rows
        self._interval_s = interval_s
        self._mean_rates = -np.expm1(-interval_s / (MEAN_HOURS[:, None] * HOUR_S))

    @classmethod
    def flat(cls, level: Floats, interval_s: int) -> "RecentPast":
        """A past in which each series has always had its ``level``."""
        return cls(np.tile(level.astype(float), (ROWS, 1)), interval_s)

    @property
    def baseline(self) -> Floats:
        baseline: Floats = self.rows[_BASELINE]
        return baseline

    def features(self, moment: Moment) -> Floats:
        """(FEATURES, series), measured from the baseline."""
        features = np.empty((FEATURES, self.rows.shape[1]))
        features[:_KNOTS] = self.rows[:_KNOTS]
        features[DAILY], features[KIND] = (self._shape(*knots) for knots in _knots(moment))
        features -= self.baseline
        return features

    def add(self, moment: Moment, values: Floats) -> None:
        rows = self.rows
        rows[1:3] = rows[0:2]
        rows[0] = values
        rows[MEANS] += self._mean_rates * (values - rows[MEANS])
        rows[DAILY_BEFORE + 1] = rows[DAILY_BEFORE]
        shapes = zip(_knots(moment), (DAILY_BEFORE, _KIND_LAG), (DAILY_RATE, KIND_RATE), strict=True)
        for (earlier, later, share), lag_row, rate in shapes:
            rows[lag_row] = self._shape(earlier, later, share)
            move = rate * self._interval_s / HOUR_S * (values - rows[lag_row])
            rows[earlier] += (1 - share) * move
            if share:
                rows[later] += share * move

    def seat(self, moment: Moment, values: Floats) -> None:
        """After a long gap, make up a past that leads to ``values``. A NaN series gets its usual past."""
        daily, kind = (self._shape(*knots) for knots in _knots(moment))
        offset = or_zero(values - kind)
        # Part of the offset is the season, which will last, and part is the weather.
        self.rows += offset / 2
        self.rows[LAGS] = kind + offset
        self.rows[MEANS.start] = kind + offset
        self.rows[_DAILY_LAGS] = daily + offset / 2
        self.rows[_KIND_LAG] = kind + offset / 2

    def _shape(self, earlier: int, later: int, share: float) -> Floats:
        value: Floats = self.rows[earlier]
        return value + share * (self.rows[later] - value) if share else value


def skipped_intervals(last_s: int | None, end_s: int, interval_s: int) -> range | None:
    """The ends of the intervals missed before ``end_s``; None if the gap is too long to bridge."""
    if last_s is None or not 0 < end_s - last_s <= LONGEST_BRIDGE_S + interval_s:
        return None
    return range(last_s + interval_s, end_s, interval_s)


def _knots(moment: Moment) -> tuple[tuple[int, int, float], tuple[int, int, float]]:
    """For each shape, the rows on either side of ``moment`` and the later one's share."""
    share, whole = math.modf(moment.hour)
    earlier, later = _KNOTS + int(whole), _KNOTS + (int(whole) + 1) % (DAY_S // HOUR_S)
    kind = 48 if moment.weekend else 24
    return (earlier, later, share), (earlier + kind, later + kind, share)
