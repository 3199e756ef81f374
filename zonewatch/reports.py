"""What an agent says about one interval."""

from dataclasses import dataclass

from zonewatch.meters import MeterState


@dataclass(frozen=True)
class ZoneReport:
    """Every zone's result, in the bundle's order. Numbers are float32 values, NaN where unscored."""

    score: tuple[float, ...]
    """Higher is more like an outage."""
    threshold: tuple[float, ...]
    abnormal: tuple[bool, ...]
    residual: tuple[float, ...] = ()
    """Default profile: the reading less the generator's centre, in the zone's own unit."""
    spread: tuple[float, ...] = ()
    """Default profile: the width of the generator's samples, in the same unit."""
    withheld: tuple[float, ...] = ()
    """Default profile: how much of the reading was kept out of later contexts."""
    load_level: float = 1.0
    """Default profile: the demand expected now, as a share of its average."""


@dataclass(frozen=True)
class Report:
    interval_end_s: int
    zones: ZoneReport
    meter_states: tuple[MeterState, ...]
    """In the bundle's order."""

    @property
    def quiet(self) -> bool:
        """Whether nothing in it points to an outage."""
        dark = (MeterState.SILENT, MeterState.DOWN)
        return not any(self.zones.abnormal) and not any(state in dark for state in self.meter_states)
