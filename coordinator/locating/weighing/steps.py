"""One report, made ready for weighing: known outages taken out, and meter faults set aside."""

from dataclasses import dataclass, replace

import numpy as np

from coordinator.locating.weighing.cuts import Cut, explain
from coordinator.locating.weighing.innovations import Trail, errors_of, step_responses
from coordinator.locating.weighing.layout import Normality, Signatures
from coordinator.locating.weighing.likelihood import SizePrior, Whitened, log_total, weigh_onsets
from coordinator.locating.weighing.silence import Hearing, Roll, hear
from zonewatch.arrays import Bools, Floats, Ints
from zonewatch.clock import HOUR_S, parse_timezone
from zonewatch.recent_past import Moment, RecentPast, skipped_intervals
from zonewatch.reports import Report

AGES = 4
"""Evidence builds over this many intervals. By then a forecast has followed the change, and adds little."""
# Ordinary swings of load along a signature, in deviations: the heavy tails of commercial demand.
SWING_WIDTHS = np.array([[2.0], [4.0]])
# A disturbance is set aside when it is this much likelier, in log odds, than any outage.
SET_ASIDE_MARGIN = 3.0
MOST_DISTURBANCES = 4
# Its shape is trusted to this share of its size.
DISTURBANCE_DOUBT = 0.1
# A meter at fault for longer than this has changed for good, and its new level is learnt.
LONGEST_FAULT_READINGS = 6
# After a gain of load, this share of it is expected to go again within the hour.
ECHO_SHARE = 0.5


@dataclass(frozen=True)
class Legacy:
    """All that one step hands to the next."""

    trail: Trail
    roll: Roll
    time_s: int | None = None


@dataclass(frozen=True)
class Step:
    report: Report
    before: Legacy
    after: Legacy
    innovation: Floats
    covariance: Floats
    """Of the innovation: the ordinary one, with every doubt added."""
    whitened: Whitened
    products: Floats
    """(3, AGES, openings), as ``Whitened.project`` gives them."""
    first_upsets: Floats
    """The log likelihood ratio of each of ``Normality.upset_log_prior``, before any was set aside."""
    log_upset: float
    """How much likelier such upsets make the innovation than the plain distribution does."""
    hearing: Hearing
    level: Floats
    """(openings,)"""
    faulty_meters: tuple[int, ...]

    @property
    def time_s(self) -> int:
        return self.report.interval_end_s


class StepMaker:
    def __init__(self, signatures: Signatures, normality: Normality, clock: str, interval_s: int) -> None:
        self.signatures, self.interval_s = signatures, interval_s
        self._normality, self._clock = normality, parse_timezone(clock)
        self._dark = signatures.dark.astype(np.float32)
        self.responses = step_responses(normality.past_weights, normality.carry, interval_s, AGES)

    def blank(self) -> Legacy:
        zones, meters = self.signatures.effect.shape[1], self.signatures.dark.shape[1]
        return Legacy(Trail.blank(zones, len(self.signatures.disturbance_meter)), Roll.blank(meters))

    def size_prior(self, level: Floats, openings: Ints | slice = slice(None)) -> SizePrior:
        level = level[..., openings]
        unit = np.maximum(np.abs(level), self.signatures.least_level)
        return SizePrior(level, unit, self.signatures.variability[openings])

    def make(self, report: Report, before: Legacy, cuts: tuple[Cut, ...]) -> Step:
        signatures, normality, time_s = self.signatures, self._normality, report.interval_end_s
        explained = explain(cuts, report, signatures, self.interval_s)
        hearing = self.hear(report, before.roll, explained.dark)
        trail = self._bridge(before, report, explained.effect)
        past = RecentPast(trail.misled.copy(), self.interval_s)
        moment = Moment.of(time_s, self.interval_s, self._clock)
        errors = errors_of(report.zones, past.forecast(moment, normality.past_weights), explained.effect)
        innovation = errors.error - np.append(trail.errors, report.zones.surprise) @ normality.carry
        spread = np.where(errors.seen, report.zones.spread, 1.0)
        ordinary = normality.covariance * np.outer(spread, spread)
        covariance = ordinary + explained.doubt + np.outer(trail.echo, trail.echo)
        level = signatures.levels(report.zones.expected_kw)

        openings = len(level)
        passing, faults = np.zeros_like(innovation), np.zeros_like(trail.faults_in_a_row)
        for attempt in range(MOST_DISTURBANCES + 1):
            whitened = Whitened.of(innovation, covariance, errors.seen, normality.degrees)
            products = whitened.project(signatures.directions, self.responses)
            upsets, sizes = self._upsets(whitened, products, level)
            if not attempt:
                first = upsets
            odds = upsets + normality.upset_log_prior
            log_upset = float(np.logaddexp(0, log_total(odds)))
            products = products[..., :openings]
            best = int(odds.argmax())
            disturbance = best - 3 * openings
            if disturbance < 0 or odds[best] < log_upset - 1 or attempt == MOST_DISTURBANCES:
                break
            if odds[best] < self._fresh_outage_odds(whitened, products, level, hearing) + SET_ASIDE_MARGIN:
                break
            effect = sizes[best] * signatures.disturbance_effect[disturbance]
            innovation = innovation - effect
            covariance = covariance + np.outer(effect, effect) + np.diag((DISTURBANCE_DOUBT * effect) ** 2)
            faults[disturbance] = trail.faults_in_a_row[disturbance] + 1
            if signatures.disturbance_meter[disturbance] < 0 or faults[disturbance] > LONGEST_FAULT_READINGS:
                past.rows += effect
                errors = replace(errors, ideal=errors.ideal + effect)
            passing += effect

        error = (errors.error - passing) * errors.seen
        past.add(moment, errors.ideal + error)
        # What the doubts absorbed is no ordinary error, and must not be carried into other zones' forecasts.
        absorbed = (covariance - ordinary) @ (whitened.transform @ whitened.values)
        echo = trail.echo * ECHO_SHARE ** (self.interval_s / HOUR_S)
        if disturbance < 0 and sizes[best] < 0 and log_upset > 1:
            echo = ECHO_SHARE * sizes[best] * signatures.effect[best % openings]
        trail = Trail(past.rows, np.array([(error - absorbed) * errors.seen, trail.errors[0]]), echo, faults)
        meters = signatures.disturbance_meter[faults > 0]
        faulty = tuple(meters[meters >= 0].tolist())
        after = Legacy(trail, hearing.roll, time_s)
        return Step(
            report,
            before,
            after,
            innovation,
            covariance,
            whitened,
            products,
            first,
            log_upset,
            hearing,
            level,
            faulty,
        )

    def hear(self, report: Report, before: Roll, known_dark: Bools) -> Hearing:
        chance = self._normality.silence_chance
        return hear(report.meter_states, before, known_dark, self._dark, chance, self.interval_s)

    def _bridge(self, before: Legacy, report: Report, explained: Floats) -> Trail:
        """The trail after any intervals that went unreported, which the agent filled with its forecasts."""
        skipped = skipped_intervals(before.time_s, report.interval_end_s, self.interval_s)
        if skipped is None:
            blank = self.blank().trail
            return replace(blank, misled=blank.misled + report.zones.withheld - explained)
        if not skipped:
            return before.trail
        past = RecentPast(before.trail.misled.copy(), self.interval_s)
        for missed_s in skipped:
            moment = Moment.of(missed_s, self.interval_s, self._clock)
            past.add(moment, past.forecast(moment, self._normality.past_weights))
        return replace(before.trail, misled=past.rows, errors=np.zeros_like(before.trail.errors))

    def _upsets(self, whitened: Whitened, products: Floats, level: Floats) -> tuple[Floats, Floats]:
        openings = len(level)
        match, strength = (np.concatenate([each[:openings]] * 2 + [each]) for each in products[:2, 0])
        width = np.ones_like(match)
        width[: 2 * openings] = (SWING_WIDTHS / np.sqrt(strength[:openings] + 1e-9)).ravel()
        ratios, sizes = whitened.either_way(match, strength, width)
        gains = slice(2 * openings, 3 * openings)
        ratios[gains][sizes[gains] * level > 0] = -np.inf
        return ratios, sizes

    def _fresh_outage_odds(
        self, whitened: Whitened, products: Floats, level: Floats, hearing: Hearing
    ) -> float:
        ratios, _ = weigh_onsets([whitened], products[None], self.size_prior(level), [1.0])
        return log_total(ratios[0, 0] + hearing.log_ratio + self.signatures.log_prior)
