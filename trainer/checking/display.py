"""A survey as text for a terminal."""

from collections.abc import Iterator

from trainer.checking.quality import MeterQuality
from trainer.checking.survey import Survey
from trainer.text_table import text_table
from zonewatch.clock import HOUR_S
from zonewatch.text import printable

_HEADINGS = (
    *("Meter", "Phase", "Has V", "Has kW", "Has kvar", "Typical V", "Step V", "Mean kW"),
    *("Zeros", "Frozen spells", "Longest silence"),
)


def survey_lines(survey: Survey) -> Iterator[str]:
    """The problems come last, where they stay in view."""
    if history := survey.history:
        yield (
            f"{history.days:.1f} days of {history.interval_s // 60}-minute readings, "
            f"from {history.first} to {history.last} (time zone {history.timezone})."
        )
        yield from ("", *text_table(_HEADINGS, map(_row, survey.meters), text_columns=2))
        if survey.warnings or survey.problems:
            yield ""
    yield from (f"Warning: {printable(warning)}" for warning in survey.warnings)
    yield from (f"Problem: {printable(problem)}" for problem in survey.problems)


def _row(meter: MeterQuality) -> list[str]:
    shares = (meter.voltage_coverage, meter.kw_coverage, meter.kvar_coverage)
    figures = ((meter.typical_v, ".1f"), (meter.resolution_v, "g"), (meter.average_kw, ".1f"))
    longest = f" (up to {_duration(meter.longest_frozen_s)})" if meter.frozen_spells else ""
    return [
        meter.meter_id,
        meter.phase,
        *(f"{share:.1%}" for share in shares),
        *("-" if value is None else format(value, style) for value, style in figures),
        str(meter.zero_voltages),
        f"{meter.frozen_spells}{longest}",
        _duration(meter.longest_silence_s) if meter.longest_silence_s else "-",
    ]


def _duration(time_s: int) -> str:
    return f"{time_s // 60} min" if time_s < HOUR_S else f"{time_s / HOUR_S:.0f} h"
