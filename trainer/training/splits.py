"""Dividing a history by whole days: neighbouring readings are so alike that a random split leaks."""

from datetime import datetime

import numpy as np

from trainer.history import History
from zonewatch.arrays import Bools, Ints
from zonewatch.clock import parse_timezone


def local_days(history: History) -> Ints:
    """(intervals,): the local calendar day in which each interval lies, as ``date.toordinal`` counts."""
    zone = parse_timezone(history.timezone)
    return np.array([datetime.fromtimestamp(end_s - 1, zone).toordinal() for end_s in history.end_s.tolist()])


def held_out_days(days: Ints, one_in: int) -> Bools:
    """(intervals,): every ``one_in``-th of the days present. Unless that is 7, all weekdays get a turn."""
    return np.asarray(np.unique(days, return_inverse=True)[1] % one_in == one_in - 1)
