"""Files of readings, as a history to train on, a stream to replay, or demand to simulate."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from trainer.history import History
from trainer.inputs.format import AS_FOUND, ReadingFormat
from zonewatch.arrays import Floats, Ints
from zonewatch.bundle import Manifest
from zonewatch.feeder import Phase
from zonewatch.meters import Meter, PowerEvent, Reading


@dataclass(frozen=True)
class Demand:
    loads: tuple[str, ...]
    """As the file spells them."""
    interval_s: int
    timezone: str
    end_s: Ints
    """(intervals,), rising, on one grid."""
    kw: Floats
    """(intervals, loads), NaN where the file has no value."""


def _read(path: Path, format: ReadingFormat) -> tuple[Any, str]:
    frame = pd.read_csv(path, dtype={"meter_id": str})
    zone = format.timezone or frame["timestamp"].iloc[0][19:]
    frame["timestamp"] = pd.to_datetime(frame["timestamp"], utc=True).dt.as_unit("s").astype("int64")
    return frame.sort_values("timestamp", kind="stable"), zone


def read_history(
    path: Path, meters: Sequence[Meter], format: ReadingFormat = AS_FOUND, *, like: Manifest | None = None
) -> History:
    frame, zone = _read(path, format)
    end_s = np.unique(frame["timestamp"])
    frame = frame.reindex(columns=["timestamp", "meter_id", "phase", "voltage_v", "kw", "kvar"])
    wide = frame.pivot(index="timestamp", columns=["meter_id", "phase"])
    keys = [(meter.meter_id, meter.phase.value) for meter in meters]
    values = [
        wide[name].reindex(columns=keys).to_numpy(float, copy=True) for name in ("voltage_v", "kw", "kvar")
    ]
    interval_s = like.interval_s if like else int(np.diff(end_s).min())
    return History(tuple(meters), interval_s, like.timezone if like else zone, end_s, *values)


def read_stream(
    path: Path, format: ReadingFormat = AS_FOUND, like: Manifest | None = None
) -> Iterator[Reading | PowerEvent]:
    frame = _read(path, format)[0].reindex(
        columns=["meter_id", "phase", "timestamp", "voltage_v", "kw", "kvar"]
    )
    for meter_id, phase, time_s, *values in frame.itertuples(index=False):
        yield Reading(meter_id, Phase(phase), float(time_s), *values)


def read_demand(path: Path, format: ReadingFormat = AS_FOUND) -> Demand:
    frame, zone = _read(path, format)
    end_s = frame.pop("timestamp").to_numpy()
    return Demand(tuple(frame.columns), int(np.diff(end_s).min()), zone, end_s, frame.to_numpy(float))
