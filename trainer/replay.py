"""Running a stream of readings through the agent and the coordinator's tracker, with no broker."""

import csv
import io
import json
import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path

from coordinator.incidents import Incident
from coordinator.tracker import IncidentTracker
from edge_agent.agent import Agent
from zonewatch.bundle import Bundle
from zonewatch.clock import iso_timestamp
from zonewatch.files import write_file
from zonewatch.meters import PowerEvent, Reading
from zonewatch.reports import Report

SCORES_FILE = "scores.csv"
INCIDENTS_FILE = "incidents.jsonl"


class Replay:
    def __init__(self, bundle: Bundle) -> None:
        self.agent = Agent(bundle)
        self._tracker = IncidentTracker(bundle)
        self._incidents: dict[str, Incident] = {}

    @property
    def incidents(self) -> list[Incident]:
        """Every incident so far as it last stood, in the order raised."""
        return list(self._incidents.values())

    def run(self, stream: Iterable[Reading | PowerEvent]) -> Iterator[Report]:
        """Each report, once the tracker has weighed it. The end of ``stream`` closes the last interval."""
        for item in stream:
            if reports := self.agent.accept(item):
                yield from map(self._track, reports)
        yield from map(self._track, self.agent.flush())

    def _track(self, report: Report) -> Report:
        self._incidents.update((incident.id, incident) for incident in self._tracker.step(report))
        return report


def replay_incidents(bundle: Bundle, stream: Iterable[Reading | PowerEvent]) -> list[Incident]:
    replay = Replay(bundle)
    for _ in replay.run(stream):
        pass
    return replay.incidents


@dataclass(frozen=True)
class ReplaySummary:
    intervals: int
    scored_share: float
    """Of all zones in all intervals."""
    incidents: list[Incident]


def replay_to_folder(bundle: Bundle, stream: Iterable[Reading | PowerEvent], folder: Path) -> ReplaySummary:
    """Write scores.csv and incidents.jsonl in ``folder``."""
    names = [zone.name for zone in bundle.manifest.zones]
    replay, intervals, scored = Replay(bundle), 0, 0
    table = csv.writer(text := io.StringIO(), lineterminator="\n")
    table.writerow(["timestamp", "zone", "score", "threshold", "abnormal"])
    for report in replay.run(stream):
        timestamp, zones = iso_timestamp(report.interval_end_s, bundle.manifest.tz), report.zones
        table.writerows(
            (timestamp, name, _cell(score), _cell(threshold), int(abnormal))
            for name, score, threshold, abnormal in zip(
                names, zones.score, zones.threshold, zones.abnormal, strict=True
            )
        )
        intervals += 1
        scored += sum(map(math.isfinite, zones.score))
    write_file(folder / SCORES_FILE, text.getvalue().encode())
    lines = (json.dumps(incident.to_json()) + "\n" for incident in replay.incidents)
    write_file(folder / INCIDENTS_FILE, "".join(lines).encode())
    return ReplaySummary(intervals, scored / max(intervals * len(names), 1), replay.incidents)


def _cell(value: float) -> str:
    """Nine digits give a float32 back exactly."""
    return f"{value:.9g}" if math.isfinite(value) else ""
