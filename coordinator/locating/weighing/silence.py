"""What the meters' silence, last gasps and answers say about each opening."""

import math
from dataclasses import dataclass
from functools import cache

import numpy as np

from coordinator.locating.weighing.layout import SILENCE_RUNS
from zonewatch.arrays import Bools, Floats, Ints
from zonewatch.clock import HOUR_S
from zonewatch.meters import MeterState

# That a meter said to be dark answers all the same: a wrong phase in the records, or a generator.
LOG_DARK_ANSWER = math.log(1e-3)
# How much likelier a last gasp with no restoration is in an outage than without one.
LOG_GASP = math.log(1e7)
# That a data link fails in an hour and takes any number of meters with it, and that it stays down.
LINK_FAILURE_CHANCE = 1e-3
LINK_STAYS_DOWN = 0.9


@dataclass(frozen=True)
class Roll:
    """Who spoke in one interval. Arrays are (meters,)."""

    run: Ints
    """Readings missed in a row, this one included, while no known outage accounted for it."""
    down: Bools
    link: Floats
    """The chance that its run began with the failure of a data link."""

    @classmethod
    def blank(cls, meters: int) -> "Roll":
        return cls(np.zeros(meters, np.int64), np.zeros(meters, bool), np.zeros(meters))


@dataclass(frozen=True)
class Hearing:
    """One interval's meter states, as evidence. Arrays are (meters,)."""

    roll: Roll
    silent: Bools
    answering: Bools
    log_ratio: Floats
    """(openings,): for each opening against none, among the meters that no known outage has darkened."""


def hear(
    states: tuple[MeterState, ...],
    before: Roll,
    known_dark: Bools,
    dark: Floats,
    chance: Floats,
    interval_s: int,
) -> Hearing:
    """``dark`` is (openings, meters) of 0 and 1, and ``chance`` the bundle's ``silence_chance``."""
    state = np.array(states)
    down = state == MeterState.DOWN
    # A meter on a battery reads zero volts when it is dark. A frozen or wild reading says nothing.
    silent = down | (state == MeterState.SILENT) | (state == MeterState.ZEROED)
    answering = (state == MeterState.OK) | (state == MeterState.RESTORED)
    unexplained = silent & ~known_dark
    fresh = unexplained & (before.run == 0) & ~down

    own = chance[np.arange(len(state)), np.minimum(before.run, SILENCE_RUNS - 1)]
    log_chance = np.log(np.maximum(own, np.maximum(before.link, before.down) * LINK_STAYS_DOWN))
    each = np.where(unexplained & ~fresh, -log_chance, 0.0)
    each[unexplained & down & ~before.down] = LOG_GASP
    each[answering & ~known_dark] = LOG_DARK_ANSWER

    # Meters that fall silent together may share a data link, so they do not count as independent.
    speaking = (before.run == 0) & ~known_dark
    own_terms = np.array([fresh * log_chance, fresh, speaking]).T
    everyone = own_terms.sum(axis=0)
    alone, count, among = np.vstack([everyone - dark @ own_terms, everyone]).T
    linked = math.log(LINK_FAILURE_CHANCE * interval_s / HOUR_S) + _any_subset(count, among, len(state))
    log_silence = np.logaddexp(alone, linked)

    link = np.where(fresh, math.exp(linked[-1] - log_silence[-1]), before.link) * unexplained
    roll = Roll((before.run + 1) * unexplained, down, link)
    return Hearing(roll, silent, answering, dark @ each + log_silence[:-1] - log_silence[-1])


def _any_subset(count: Floats, among: Floats, most: int) -> Floats:
    """The log chance of one set of ``count`` meters out of ``among``, if every count is as likely."""
    factorial = _log_factorials(most + 2)
    chosen, total = count.round().astype(int), among.round().astype(int)
    return np.where(chosen > 1, factorial[chosen] + factorial[total - chosen] - factorial[total + 1], -np.inf)


@cache
def _log_factorials(count: int) -> Floats:
    return np.array([math.lgamma(n + 1) for n in range(count)])
