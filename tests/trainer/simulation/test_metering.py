import numpy as np
import pytest

from tests.support.sample import sample_live
from trainer.sample.story import BLOWN_FUSE
from trainer.simulation import BadData, Metering, measure

HEADS, SERVICES = slice(6), slice(6, None)


def exact():
    return sample_live(BLOWN_FUSE, days=20, metering=None)


def spoilt(seed=0, **faults):
    return measure(exact(), Metering(bad_data=BadData(**faults)), seed).history


def test_resolution_and_noise_scale_with_the_meters_voltage():
    volts = measure(exact(), Metering(resolution_v=0.1)).history.voltage_v[0]
    steps = volts / np.where(volts > 1000, 3, 0.1)
    assert steps == pytest.approx(steps.round())
    error = measure(exact(), Metering(noise_v=0.03)).history.voltage_v - exact().history.voltage_v
    assert (np.nanstd(error[:, HEADS]), np.nanstd(error[:, SERVICES])) == pytest.approx((0.9, 0.03), rel=0.05)


def test_kvar_and_power_events_are_optional():
    bare, full = measure(exact(), Metering(kvar=False)), measure(exact(), Metering(event_share=1))
    assert np.isnan(bare.history.kvar).all() and bare.power_events == ()
    assert [event.powered for event in full.power_events] == [False, True]
    times = [item.time_s for item in full.stream()]
    assert times == sorted(times) and len(times) == np.isfinite(full.history.kw).sum() + 2


def test_lost_reads_and_silent_spells_strike_only_service_meters():
    lost, silent = np.isnan(spoilt(lost_share=0.1).kw), np.isnan(spoilt(silent_spells_per_month=3).kw)
    assert lost[:, SERVICES].mean() == pytest.approx(0.1, rel=0.15)
    assert (silent[1:] & silent[:-1]).sum() > 0.75 * silent.sum() > 50
    assert not lost[:, HEADS].any() and not silent[:, HEADS].any()


def test_spikes_zeros_and_frozen_values_come_at_the_rate_asked():
    clean, spiked = exact().history, spoilt(spike_share=0.05)
    jumped = (abs(spiked.voltage_v / clean.voltage_v - 1) > 0.019) | (spiked.kw / clean.kw > 2.9)
    assert jumped.mean() == pytest.approx(0.05, rel=0.2)
    assert (spoilt(zero_share=0.05).voltage_v == 0).mean() == pytest.approx(0.05, rel=0.2)
    frozen = [np.diff(spoilt(seed, frozen_spells_per_month=3).kw, axis=0) == 0 for seed in range(20)]
    assert np.mean(frozen) == pytest.approx(3 * 7 / 720, rel=0.15)


def test_a_meters_gain_error_is_the_same_in_every_run():
    first, second = (
        spoilt(seed, gain_error=0.002).voltage_v[0] / exact().history.voltage_v[0] for seed in (1, 2)
    )
    assert first.tolist() == second.tolist()
    assert 0.001 < abs(first - 1).max() <= 0.002


def test_no_fault_makes_a_dark_meter_speak():
    history = exact().history
    noisy = spoilt(zero_share=0.5, frozen_spells_per_month=200)
    assert np.isnan(history.kw).sum() == 4
    assert np.isnan(noisy.voltage_v[np.isnan(history.kw)]).all()
