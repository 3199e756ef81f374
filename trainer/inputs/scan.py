"""One pass over an export, keeping only the wanted meters' cells."""

import re
from collections import defaultdict
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path

import numpy as np

from trainer.inputs.blocks import Block, Source, export_files, open_sources
from trainer.inputs.cells import distinct, learn_style, numbers
from trainer.inputs.format import PowerUnit, ReadingFormat, VoltageUnit
from trainer.inputs.layout import (
    Layout,
    NoReadingsError,
    ValueColumn,
    find_layout,
    header_score,
    label_measure,
)
from trainer.inputs.measures import Measure, Quantity
from trainer.inputs.meter_names import MeterNames
from trainer.inputs.numbers import BLANKS, NumberStyle
from trainer.inputs.phases import parse_phases
from trainer.inputs.power_events import event_power
from trainer.inputs.problems import MAX_OF_A_KIND, Problems, Remarks
from trainer.inputs.sheets import cell_text
from trainer.inputs.tables import is_footer, near_misses
from trainer.inputs.timeline import UNREADABLE, StampTable
from zonewatch.arrays import Bools, Floats, Ints
from zonewatch.errors import InputError
from zonewatch.feeder import Phase
from zonewatch.meter_messages import Stamps
from zonewatch.text import quoted

MAX_VALUES = 100_000_000
"""Cells kept, of the wanted meters only: a year of minutes from 60 meters, or of hours from 3,800."""
_USUAL_NAMES = {
    "voltage_v": Quantity.VOLTAGE,
    "voltage": Quantity.VOLTAGE,
    "kw": Quantity.POWER,
    "kvar": Quantity.REACTIVE,
}
_PHASES = (*Phase, None)
_MIDNIGHT = re.compile(r"[T ]0?0:00(:00)?(\.0+)?$")
_HAS_DATE = re.compile(r"\d+[-/.]\w+[-/.]\d+[T ]")
_SAYS_ITS_CLOCK = re.compile(r"(?i)(z|utc|gmt|:\d\d(\.\d+)? ?[+-][\d:]+)$|^\d{10}(\d{3})?$")
_NO_PHASE, _BAD_PHASE = _PHASES.index(None), len(_PHASES)


@dataclass(frozen=True, slots=True)
class Channel:
    """One kind of number from one meter."""

    meter_id: str
    phase: Phase | None
    quantity: Quantity | None
    """None for events, whose value is 1 for power restored and 0 for a last gasp."""
    unit: PowerUnit | VoltageUnit | None
    stamps: Stamps | None


@dataclass(frozen=True, slots=True)
class Chunk:
    """Part of a channel, in the order of the file. All arrays are (cells,)."""

    origin: str
    rows: Ints
    stamp_codes: Ints
    values: Floats


@dataclass
class Scan:
    format: ReadingFormat
    names: MeterNames
    problems: Problems
    remarks: Remarks
    assumed: Measure | None = None
    """What a column for each meter holds when nothing says otherwise."""
    stamps: StampTable = field(default_factory=StampTable)
    channels: dict[Channel, list[Chunk]] = field(default_factory=lambda: defaultdict(list))
    _kept: int = 0

    def read(self, path: Path) -> None:
        """Take in a file or a folder. Notes kept beside the readings are passed over, with a remark."""
        passed_over: dict[str, NoReadingsError] = {}
        tables = 0
        for file in export_files(path):
            with self.problems.gathered("files that cannot be read"):
                for source in open_sources(file, partial(header_score, format=self.format), self.format):
                    try:
                        self._read_source(source)
                        tables += 1
                    except NoReadingsError as error:
                        passed_over[source.origin] = error
            if self._kept > MAX_VALUES:
                raise InputError(f"{path} is over the limit of {MAX_VALUES:,} values. Export a shorter time.")
        for origin, refusal in passed_over.items():
            if tables:
                self.remarks.add("Passed over, having no column of times or none of meters: {}.", origin)
            else:
                self.problems.add(str(refusal), "files without readings")

    def _read_source(self, source: Source) -> None:
        if not any(source.header):
            raise NoReadingsError(f"{source.origin} is empty.")
        where = f"{source.origin}, row {source.header_row}" if source.header_row else source.origin
        layout = find_layout(source.header, where, source.title, self.format, self.names, self.assumed)
        if layout.time.stamps is None:
            advice = (
                "Times in column {} are taken as the ends of their intervals. If not, give --stamps start."
            )
            self.remarks.add(advice, quoted(source.header[layout.time.places[-1]]))
        if layout.meter is not None and not layout.label:
            found = {column.measure.quantity for column in layout.values if column.measure}
            absent = [name for name, quantity in _USUAL_NAMES.items() if quantity not in found]
            for doubt in near_misses(source.header, layout.used, absent):
                self.remarks.add(f"{{}}: {doubt}", source.origin)
        style = NumberStyle(self.format.decimal, source.points_are_decimal and not self.format.decimal)
        if layout.values or layout.event is not None:
            for block in source.blocks(layout.used, self.problems):
                self._take(source, layout, style, block)
                if self._kept > MAX_VALUES:
                    return

    def _take(self, source: Source, layout: Layout, style: NumberStyle, block: Block) -> None:
        if layout.values:
            learn_style(style, [block.columns[column.index] for column in layout.values])
        block, meter_ids, meters = self._wanted_rows(source, layout, block)
        codes = self._stamp_codes(source, layout, block)
        phases = self._phases(source, layout, block, codes != UNREADABLE)
        labels, label_of = self._labels(layout, block)
        sound = (codes != UNREADABLE) & (phases != _BAD_PHASE)
        block, codes = block.keep(sound), codes[sound]
        keys = ((meters.astype(np.int64) * len(_PHASES) + phases) * len(labels) + label_of)[sound]
        groups = [(key, at, block.rows[at].astype(np.int32), codes[at]) for key, at in _groups(keys)]

        def store(column: ValueColumn | None, values: Floats) -> None:
            for key, at, rows, stamp_codes in groups:
                rest, label = divmod(key, len(labels))
                meter, phase = divmod(rest, len(_PHASES))
                measure = Measure() if column is None else column.measure or labels[label]
                if measure is not None and not np.isnan(own := values[at]).all():
                    meter_id = (column and column.meter_id) or meter_ids[meter]
                    on = measure.phase or _PHASES[phase]
                    channel = Channel(meter_id, on, measure.quantity, measure.unit, layout.time.stamps)
                    self.channels[channel].append(Chunk(source.origin, rows, stamp_codes, own))
                    self._kept += len(own)

        useful = np.array([label is not None for label in labels])[label_of[sound]]
        for column in layout.values:
            unit = column.measure.symbol if column.measure else ""
            values, faults, places = numbers(block.columns[column.index], style, unit)
            if faults:
                name = quoted(source.header[column.index])
                bad = np.isin(places, list(faults)) & useful
                self._report(source, block, bad, "bad numbers", lambda at: f"in {name}, {faults[places[at]]}")  # noqa: B023
            store(column, values)
        if layout.event is not None:
            store(None, self._events(block, layout.event))

    def _wanted_rows(self, source: Source, layout: Layout, block: Block) -> tuple[Block, list[str], Ints]:
        if layout.meter is None:
            return block, [""], np.zeros(len(block.rows), int)
        texts, places = distinct([block.columns[layout.meter]])
        if nameless := [place for place, text in enumerate(texts) if not text.strip()]:
            stamps, stamp_of = distinct([block.columns[layout.time.places[0]]])
            dated = np.array([len(re.findall(r"\d", text)) > 5 and not is_footer([text]) for text in stamps])
            for row in block.rows[np.isin(places, nameless) & dated[stamp_of]][:MAX_OF_A_KIND].tolist():
                self.remarks.add("Rows that name no meter are left out: {}.", f"{source.origin}, row {row}")
        matches = [self.names.match(text) or "" for text in texts]
        meter_ids, merged = np.unique(np.array(matches, object), return_inverse=True)
        wanted = np.array([bool(match) for match in matches])[places]
        return block.keep(wanted), meter_ids.tolist(), merged[places[wanted]]

    def _stamp_codes(self, source: Source, layout: Layout, block: Block) -> Ints:
        cells, places = distinct([block.columns[index] for index in layout.time.places], "\t")
        first_rows = np.zeros(len(cells), int)
        first_rows[places[::-1]] = block.rows[::-1]
        codes = np.empty(len(cells), np.int32)
        for place, cell in enumerate(cells):
            text = (
                _one_stamp(cell, layout.time.in_utc)
                if layout.time.in_utc or len(layout.time.places) > 1
                else cell
            )
            codes[place] = self.stamps.code(text, lambda: f"{source.origin}, row {first_rows[place]}")  # noqa: B023
        heading = "\t".join(source.header[index] for index in layout.time.places)
        wrong = [
            place
            for place in np.flatnonzero(codes == UNREADABLE).tolist()
            if cells[place].strip() != heading and not is_footer([cells[place]])
        ]
        if wrong or (codes == UNREADABLE).any():
            blank = np.isin(places, [place for place, cell in enumerate(cells) if not cell.strip()])
            # A line of prose under the table has no numbers, so nothing is lost with it.
            bad = (np.isin(places, wrong) | blank) & _has_digits(block, layout)
            advice = "is not a date and time. Write it as 2024-01-31 13:00."
            self._report(source, block, bad, "bad times", lambda at: f"{quoted(cells[places[at]])} {advice}")
        return codes[places]

    def _phases(self, source: Source, layout: Layout, block: Block, dated: Bools) -> Ints:
        if layout.phase is None:
            return np.full(len(block.rows), _NO_PHASE)
        texts, places = distinct([block.columns[layout.phase]])
        phases = np.array([_phase_code(cell_text(text)) for text in texts], int)[places]
        advice = "is not a phase. Write A, B or C."
        bad = (phases == _BAD_PHASE) & dated
        self._report(source, block, bad, "bad phases", lambda at: f"{quoted(texts[places[at]])} {advice}")
        return phases

    def _labels(self, layout: Layout, block: Block) -> tuple[list[Measure | None], Ints]:
        if not layout.label or not len(block.rows):
            return [Measure()], np.zeros(len(block.rows), int)
        texts, places = distinct([block.columns[index] for index in layout.label], "\t")
        measures = [label_measure(text, self.format) for text in texts]
        for text, measure in zip(texts, measures, strict=True):
            if measure is None and text.strip():
                advice = "Channels {} are not used. To use one, give --column power=NAME or voltage=NAME."
                self.remarks.add(advice, quoted(" ".join(text.split())))
        kinds = list(dict.fromkeys(measures))
        return kinds, np.array([kinds.index(measure) for measure in measures])[places]

    def _events(self, block: Block, index: int) -> Floats:
        texts, places = distinct([block.columns[index]])
        values = np.full(len(texts), np.nan)
        for place, text in enumerate(map(cell_text, texts)):
            if (powered := event_power(text)) is not None:
                values[place] = powered
            elif text.casefold() not in BLANKS:
                self.remarks.add(
                    "Events {} are left out: only last_gasp and restored are used.", quoted(text)
                )
        return values[places]

    def _report(
        self, source: Source, block: Block, bad: Bools, kind: str, fault: Callable[[int], str]
    ) -> None:
        places = np.flatnonzero(bad)
        for at in places[:MAX_OF_A_KIND].tolist():
            self.problems.add(f"{source.origin}, row {block.rows[at]}: {fault(at)}", kind)
        self.problems.add_unseen(kind, len(places[MAX_OF_A_KIND:]))


def _groups(keys: Ints) -> Iterator[tuple[int, Ints]]:
    """Each key, with the places that hold it in their original order."""
    order = np.argsort(keys, kind="stable")
    for places in np.split(order, np.flatnonzero(np.diff(keys[order])) + 1) if len(keys) else ():
        yield int(keys[places[0]]), places


def _one_stamp(cell: str, in_utc: bool) -> str:
    """A date and a time of day from two columns as one text. The time may already hold its date."""
    day, _, time = map(cell_text, cell.partition("\t"))
    day = _MIDNIGHT.sub("", day) if time else day
    text = time if _HAS_DATE.match(time) else f"{day} {time}".strip()
    return f"{text} UTC" if in_utc and text and not _SAYS_ITS_CLOCK.search(text) else text


def _phase_code(text: str) -> int:
    if text.casefold() in BLANKS or text.casefold() in ("total", "all"):
        return _NO_PHASE
    try:
        phases = parse_phases(text)
    except ValueError:
        return _BAD_PHASE
    return _PHASES.index(phases[0]) if len(phases) == 1 else _NO_PHASE


def _has_digits(block: Block, layout: Layout) -> Bools:
    found = np.zeros(len(block.rows), bool)
    for index in (
        *(column.index for column in layout.values),
        *([] if layout.event is None else [layout.event]),
    ):
        texts, places = distinct([block.columns[index]])
        pattern = r"\w" if index == layout.event else r"\d"
        found |= np.array([bool(re.search(pattern, text)) for text in texts], bool)[places]
    return found
