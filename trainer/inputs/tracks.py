"""A scanned channel as a track: its readings in UTC and in order, given to a meter's phase."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from trainer.inputs.day_rows import place_days
from trainer.inputs.problems import Remarks
from trainer.inputs.scan import Channel, Chunk, Scan
from trainer.inputs.timeline import Timeline
from zonewatch.arrays import Floats
from zonewatch.clock import DAY_S, HOUR_S
from zonewatch.feeder import Phase
from zonewatch.meter_messages import Stamps
from zonewatch.meters import Meter
from zonewatch.text import quoted

_MOST_CLASHES = 0.2
"""Corrected reads are a small share of an export. Past this, two things are being read as one."""


@dataclass(frozen=True)
class Track:
    channel: Channel
    origin: str
    """The first file that it appears in."""
    time_s: Floats
    """Rising, as stamped: with any drift, and marking either end of the interval."""
    values: Floats
    """In the file's unit."""

    @property
    def label(self) -> str:
        return meter_label(self.channel.meter_id, self.channel.phase)


def meter_label(meter_id: str, phase: Phase | None) -> str:
    return quoted(meter_id) + (f" phase {phase}" if phase else "")


def take_tracks(scan: Scan, timeline: Timeline) -> list[Track]:
    """Empties the scan as it goes, so that a large export is not held twice."""
    tracks = (_track(channel, scan.channels.pop(channel), timeline, scan) for channel in list(scan.channels))
    return [track for track in tracks if len(track.time_s)]


def _where(chunks: Sequence[Chunk], place: int) -> str:
    """The file and row of a value, given its place among all of the chunks' values."""
    for chunk in chunks:
        if place < chunk.values.size:
            break
        place -= chunk.values.size
    return f"{chunk.origin}, row {chunk.rows[place // chunk.values.shape[1]]}"


def _timed(channel: Channel, chunks: list[Chunk], timeline: Timeline, scan: Scan) -> tuple[Floats, Floats]:
    """The time in UTC of each of the chunks' values, and those values. Either may be NaN."""
    label = meter_label(channel.meter_id, channel.phase)
    codes = np.concatenate([chunk.stamp_codes for chunk in chunks])
    values = np.concatenate([chunk.values for chunk in chunks])
    if channel.day:
        lag = int(channel.stamps is Stamps.END)
        days = place_days(codes, values, channel.day, timeline, scan.format.hour_25, lag)
        for fault, day in days.faults.items():
            scan.problems.add_once(_where(chunks, day * channel.day.slots), fault)
        for doubt in days.doubts:
            scan.remarks.add(doubt, label)
        return days.time_s, days.values
    placed = timeline.place(codes)
    skipped = placed.skipped[~np.isnan(values[placed.skipped, 0])]
    if len(skipped):
        scan.problems.add_once(
            _where(chunks, int(skipped[0])),
            f"{timeline.timezone} skipped this time for daylight saving. If the meters' clock never changes, "
            "give its offset instead, such as --timezone -06:00.",
        )
    if placed.unclear:
        scan.remarks.add(
            "When the clocks went back, an hour came twice but was read once, so it is left as a gap for {}.",
            label,
        )
    return placed.time_s, values[:, 0]


def _track(channel: Channel, chunks: list[Chunk], timeline: Timeline, scan: Scan) -> Track:
    time_s, values = _timed(channel, chunks, timeline, scan)
    order = np.flatnonzero(~np.isnan(values) & ~np.isnan(time_s))
    order = order[np.argsort(time_s[order], kind="stable")]
    time_s, values = time_s[order], values[order]
    if channel.quantity is None or not len(order):
        return Track(channel, chunks[0].origin, time_s, values)

    repeated = time_s[1:] == time_s[:-1]
    clashes = np.flatnonzero(repeated & (values[1:] != values[:-1]))
    if len(clashes):
        rows = " and ".join(_where(chunks, int(place)) for place in order[clashes[0] : clashes[0] + 2])
        if len(clashes) > max(2, _MOST_CLASHES * len(order)):
            label = meter_label(channel.meter_id, channel.phase)
            advice = 'If they are phases, give --column phase=NAME; if channels, call that column "channel".'
            if (np.diff(np.unique(time_s)) >= DAY_S - HOUR_S).all():
                advice = 'Give the time of day, such as 13:15, in a column "time".'
            scan.problems.add(
                f"{rows}: meter {label} has different readings for one time, as in {len(clashes) - 1:,} more "
                f"places. {advice}",
                "meters with clashing readings",
            )
        else:
            advice = "Where two readings of a meter for one time differ, the first is used: {}."
            if timeline.timezone and "/" not in timeline.timezone:
                advice += " If daylight saving ended then, give --timezone a name such as America/Chicago."
            scan.remarks.add(advice, rows)
    first = np.append(True, ~repeated)  # The agent keeps the first too.
    return Track(channel, chunks[0].origin, time_s[first], values[first])


class MeterFinder:
    """Says which row of the meter table a channel belongs to."""

    def __init__(self, meters: Sequence[Meter], remarks: Remarks) -> None:
        self._remarks = remarks
        self._by_id: dict[str, list[Meter]] = defaultdict(list)
        for meter in meters:
            self._by_id[meter.meter_id].append(meter)

    def find(self, track: Track) -> Meter | None:
        channel, listed = track.channel, self._by_id[track.channel.meter_id]
        if channel.phase is None and len(listed) > 1:
            self._remarks.add(
                "Readings that name no phase are left out for meters that have several: {}. Add a phase "
                "column, or the phase to each heading.",
                f"{track.label} ({channel.quantity})",
            )
            return None
        meter = next((each for each in listed if channel.phase in (None, each.phase)), None)
        if meter is None:
            self._remarks.add(
                "Readings are left out where the meter table does not have their phase: {}.",
                f"{track.label} (listed on {', '.join(each.phase for each in listed)})",
            )
        return meter
