"""A quickly trained paper-profile bundle of the sample feeder, made once in each process."""

import tempfile
from functools import cache
from pathlib import Path

from tests.support.sample import FEEDER_FILE, LOADS_FILE, METERS_FILE, write_sample_history
from trainer.training.pipeline import TrainingJob, train_bundle
from trainer.training.progress import Progress
from zonewatch.bundle import Profile

DAYS, STEPS = 35, 300


@cache
def paper_training():
    """The bundle, and the ``Progress`` that its training reported to."""
    with tempfile.TemporaryDirectory() as folder:
        history = write_sample_history(Path(folder, "history.csv"), DAYS)
        job = TrainingJob(FEEDER_FILE, METERS_FILE, history, LOADS_FILE, profile=Profile.PAPER, steps=STEPS)
        return train_bundle(job, progress := Progress()), progress


def paper_bundle():
    return paper_training()[0]
