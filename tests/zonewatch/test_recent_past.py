"""The two properties on which the coordinator's undoing of the agent's memory rests."""

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from zonewatch.clock import parse_timezone
from zonewatch.recent_past import Moment, RecentPast

CHICAGO = parse_timezone("America/Chicago")
INTERVALS = st.sampled_from([60, 300, 900, 1800, 3600])


def features_after(values, interval_s, level=0.0):
    past, start_s = RecentPast.flat(np.full(1, level), interval_s), 1_741_400_000 // 3600 * 3600
    for row, value in enumerate(values):
        past.add(Moment.of(start_s + row * interval_s, interval_s, CHICAGO), np.array([value]))
    return past.features(Moment.of(start_s + len(values) * interval_s, interval_s, CHICAGO)), past.baseline


@given(st.integers(0, 1000), INTERVALS)
def test_the_past_of_a_sum_is_the_sum_of_the_pasts(seed, interval_s):
    first, second = np.random.default_rng(seed).normal(size=(2, 60))
    parts = [features_after(each, interval_s)[0] for each in (first, second, first + second)]
    assert np.allclose(parts[0] + parts[1], parts[2])


@given(st.integers(0, 1000), INTERVALS, st.floats(-1000, 1000))
def test_a_constant_moves_only_the_baseline(seed, interval_s, constant):
    values = np.random.default_rng(seed).normal(size=60)
    plain, raised = (
        features_after(values, interval_s),
        features_after(values + constant, interval_s, constant),
    )
    assert np.allclose(plain[0], raised[0]) and np.allclose(plain[1] + constant, raised[1])


def test_moments_follow_the_clock_on_the_wall_through_daylight_saving():
    hours = [Moment.of(1_741_503_600 + 3600 * step, 3600, CHICAGO).hour for step in range(4)]
    assert hours == [0, 1, 3, 4]
