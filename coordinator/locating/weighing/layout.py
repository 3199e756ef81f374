"""What a default-profile bundle holds for the coordinator."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from zonewatch.arrays import Bools, Floats, Ints, require_shapes
from zonewatch.recent_past import FEATURES, Moment

SIGNATURES_FILE = "signatures.msgpack"
NORMALITY_FILE = "normality.msgpack"
SILENCE_RUNS = 8
"""The chance of silence is learnt for runs of up to this many readings."""


@dataclass(frozen=True)
class Settings:
    """The coordinator's part of the manifest's ``model`` section."""

    clock: str
    alarm_log_odds: float


@dataclass(frozen=True)
class Signatures:
    """From the circuit: every opening that can be weighed, and the disturbances that are not outages.

    An opening is a branch with some or all of its phases open. Unless stated, arrays are (openings,).
    """

    branches: tuple[str, ...]
    phases: tuple[str, ...]
    effect: Floats
    """(openings, zones): how each zone moves, at average demand."""
    dark: Bools
    """(openings, meters)"""
    meter_owner: Ints
    """(meters,): equal for the phases of one meter, which fall silent together."""
    span: Ints
    """(openings, 3, 2): for each phase, the range of depth-first branch numbers that go dark."""
    average_kw: Floats
    customers: Ints
    variability: Floats
    """Of the logarithm of the demand lost, about what the feeder's present level would suggest."""
    log_prior: Floats
    """Of starting in any one interval."""
    looseness: Floats
    """(zones,): how much less than usual each zone's part of a signature is to be trusted."""
    level_group: Ints
    level_weights: Floats
    """(groups, meters + 1): turns the meters' kW, and a constant, into a multiple of average demand."""
    least_level: float
    """Demand is uncertain as if its level were at least this. Net export makes it large."""
    disturbance_effect: Floats
    """(disturbances, zones): a typical meter fault or capacitor switching, in either direction."""
    disturbance_meter: Ints
    """(disturbances,): the meter at fault, or -1 for a capacitor, whose effect lasts."""

    def check(self, zones: int, meters: int) -> None:
        count, disturbances = len(self.branches), len(self.disturbance_meter)
        columns = ("average_kw", "customers", "variability", "log_prior", "level_group")
        require_shapes(
            self,
            effect=(count, zones),
            dark=(count, meters),
            meter_owner=(meters,),
            looseness=(zones,),
            span=(count, 3, 2),
            level_weights=(int(self.level_group.max(initial=0)) + 1, meters + 1),
            disturbance_effect=(disturbances, zones),
            **dict.fromkeys(columns, (count,)),
        )

    @cached_property
    def directions(self) -> Floats:
        """(openings + disturbances, zones)"""
        return np.asfortranarray(np.concatenate([self.effect, self.disturbance_effect]))

    def levels(self, kw: tuple[float, ...]) -> Floats:
        """(openings,): the demand below each, as a multiple of its average, when the meters read ``kw``."""
        return np.asarray((self.level_weights @ np.array([*kw, 1.0]))[self.level_group])

    def inside(self, opening: int) -> Bools:
        """Which openings darken nothing that ``opening`` does not, itself included."""
        return _nested(self.span, self.span[opening])

    def around(self, opening: int) -> Bools:
        """Which openings darken all that ``opening`` does, itself included."""
        return _nested(self.span[opening], self.span)


@dataclass(frozen=True)
class Normality:
    """From held-out history: how the reports behave when there is no outage."""

    past_weights: Floats
    """(FEATURES, zones): the weights that the agent's forecast gives to each zone's own past."""
    carry: Floats
    """(2 × (zones + meters), zones): what all the forecasts and the last readings foretell of each error."""
    blend: Floats
    """(zones, zones): how much each zone's spread (columns) says of each one's true spread (rows)."""
    covariance: Floats
    """(periods, zones, zones): of what is left, over the blended spreads, in each period of the week."""
    degrees: float
    """Of freedom of its Student distribution."""
    upset_log_prior: Floats
    """(3 × openings + disturbances,): for a small swing, a large swing and a gain of load below each
    opening, then for each disturbance."""
    silence_chance: Floats
    """(meters, SILENCE_RUNS): of missing a reading, after missing that many in a row."""
    drift_limits: Floats
    """(3, zones): beyond all that the history showed of each measure of drift."""

    def check(self, zones: int, meters: int, signatures: Signatures) -> None:
        require_shapes(
            self,
            past_weights=(FEATURES, zones),
            carry=(2 * (zones + meters), zones),
            blend=(zones, zones),
            covariance=(periods_for(zones), zones, zones),
            upset_log_prior=(3 * len(signatures.branches) + len(signatures.disturbance_meter),),
            silence_chance=(meters, SILENCE_RUNS),
            drift_limits=(3, zones),
        )


def periods_for(zones: int) -> int:
    """Businesses make their zones vary most as they open. Only few zones leave enough history to learn it."""
    return 24 if zones <= 16 else 1


def period_of(moment: Moment, periods: int) -> int:
    """Two hours of a weekday or of a weekend day, or else the whole week."""
    return (12 * moment.weekend + int(moment.hour) // 2) % periods


def blended_spread(spread: ArrayLike, widening: ArrayLike, blend: Floats) -> Floats:
    """(..., zones). Zones that share load cancel each other's noise only if they are scaled alike."""
    return np.asarray(np.exp(np.log(spread) @ blend.T) * widening)


def _nested(inner: Ints, outer: Ints) -> Bools:
    empty = inner[..., 0] == inner[..., 1]
    within = (outer[..., 0] <= inner[..., 0]) & (inner[..., 1] <= outer[..., 1])
    return np.asarray((empty | within).all(axis=-1))
