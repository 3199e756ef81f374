"""The sample feeder and simulations of it, made once in each process. Treat the results as read-only."""

from functools import cache

from trainer.sample import SAMPLE_FOLDER, story
from trainer.simulation import Scenario, write_readings

FEEDER_FILE = SAMPLE_FOLDER / "Master.dss"
METERS_FILE = SAMPLE_FOLDER / "meters.csv"
LOADS_FILE = SAMPLE_FOLDER / "loads.csv"
_loaded = cache(story.load_sample)
_past = cache(story.simulate_history)


def sample_circuit():
    return _loaded()[0]


def sample_meters():
    return _loaded()[1]


def sample_history(days=story.HISTORY_DAYS, interval_s=3600):
    """A ``History`` without outages, which ends where the live days begin."""
    return _past(days, interval_s).history


@cache
def sample_live(*events, days=story.LIVE_DAYS, interval_s=3600, metering=story.METERING, **scenario):
    """A ``Simulation`` of the days from ``story.LIVE_START_S``, quiet but for ``events``."""
    return story.simulate_live(Scenario(events, **scenario), days, interval_s, metering)


def sample_outage():
    """Three days with one large outage: ``.history``, ``.stream()`` and ``.truth[0]``."""
    return sample_live(story.BLOWN_FUSE)


def write_sample_history(path, days=story.HISTORY_DAYS):
    write_readings(_past(days, 3600), path)
    return path


def write_sample_outage(path):
    write_readings(sample_outage(), path)
    return path
