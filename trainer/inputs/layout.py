"""Working out from a header how a file of readings is laid out."""

from collections import defaultdict
from dataclasses import dataclass, replace
from itertools import groupby

from trainer.inputs.day_columns import DaySeries, DayShape, find_day_series
from trainer.inputs.flag_columns import FlagColumn, attach_flags, is_flag_name, named_flag
from trainer.inputs.format import Multipliers, PowerUnit, ReadingFormat
from trainer.inputs.measures import Measure, Quantity, describe, describe_title
from trainer.inputs.meter_names import MeterNames
from trainer.inputs.meter_table import METER_ID, PHASE
from trainer.inputs.multipliers import MULTIPLIER, RATIOS
from trainer.inputs.sheets import Cells
from trainer.inputs.tables import Column, listed, name_key
from trainer.inputs.time_columns import TimeColumns, find_date_column, find_time_columns, named_time_columns
from zonewatch.errors import InputError, did_you_mean
from zonewatch.text import quoted, words

_EVENT = Column("event", ("event type", "event code", "event name"))
_VALUE = Column("value", ("reading", "reading value", "read value", "interval value", "quantity", "amount"))
_CHANNEL = Column("channel", ("channel name", "reading type", "measurement", "measure", "variable", "type"))
_UNIT = Column("unit", ("units", "uom", "unit of measure"))
_DIRECTION = Column("direction", ("flow direction", "energy direction", "consumption surplus generation"))


@dataclass(frozen=True)
class ValueColumn:
    index: int
    measure: Measure | None
    """None where each row says what its number is."""
    meter_id: str | None = None
    """None where each row names its meter."""
    flags: tuple[FlagColumn, ...] = ()
    day: DayShape | None = None
    slot: int = 0
    """Its interval of the day, where each row holds one."""


@dataclass(frozen=True)
class Layout:
    """Columns are given by their place in the header."""

    time: TimeColumns
    values: tuple[ValueColumn, ...] = ()
    meter: int | None = None
    phase: int | None = None
    event: int | None = None
    label: tuple[int, ...] = ()
    """A channel, a unit, or both."""
    wording: str = ""
    """What the headings add to each row's label."""
    direction: int | None = None
    multiplier: tuple[int, ...] = ()
    """One column, or the ratios whose product it is."""

    @property
    def used(self) -> list[int]:
        keys = (self.meter, self.phase, self.event, self.direction, *self.label, *self.multiplier)
        flags = (flag.index for column in self.values for flag in column.flags)
        places = {*self.time.places, *keys, *flags, *(column.index for column in self.values)}
        return sorted(index for index in places if index is not None)

    @property
    def series(self) -> list[list[ValueColumn]]:
        """The columns that are read together: those of one quantity through a day, or else each alone."""
        groups = groupby(self.values, lambda column: column.measure if column.day else column.index)
        return [list(columns) for _, columns in groups]


class NoReadingsError(InputError):
    """A sheet or file with nothing for us, such as notes kept beside the readings, or another meter's."""


def header_score(header: Cells, format: ReadingFormat) -> float:
    """A title row may say "Date" or "Meter" too, so the count of names must outweigh a single one."""
    named = format.columns.get("timestamp")
    if not (Column(named).find(header) if named else find_time_columns(header)):
        return 0
    return sum(bool(cell) for cell in header) + (2 if METER_ID.find(header) else 0)


def find_layout(
    header: Cells, where: str, title: str, format: ReadingFormat, names: MeterNames, assumed: Measure | None
) -> Layout:
    """``assumed`` is what a column for each meter holds when nothing says otherwise."""

    def locate(role: str, usual: Column) -> int | None:
        name = format.columns.get(role)
        found = (Column(name) if name else usual).find(header)
        if name and not found:
            raise InputError(_no_such_column(where, name, header))
        if len(found) > 1:
            raise InputError(f"{where}: two columns are called {quoted(header[found[0]])}. Remove one.")
        return found[0] if found else None

    time = _time(header, where, format)
    meter, phase, event = locate("meter_id", METER_ID), locate("phase", PHASE), locate("event", _EVENT)
    quality = locate("quality", Column("quality")) if "quality" in format.columns else None
    multiplier = locate("multiplier", MULTIPLIER)
    ratios = tuple(index for ratio in RATIOS for index in ratio.find(header)[:1])
    layout = Layout(
        replace(time, stamps=format.stamps or time.stamps),
        meter=meter,
        phase=phase,
        direction=next(iter(_DIRECTION.find(header)), None),
        multiplier=ratios if multiplier is None else (multiplier,),
    )
    taken = (*layout.used, event, quality)
    free = {index: name for index, name in enumerate(header) if name and index not in taken}
    if format.multipliers is Multipliers.IGNORE:
        layout = replace(layout, multiplier=())
    unflagged = {index: name for index, name in free.items() if not is_flag_name(name) or names.wants(name)}
    titled = names.in_title(title) if meter is None else None
    wide = meter is None and (not titled or any(map(names.wants, free.values())))
    if not wide and (days := find_day_series(unflagged)):
        layout = _day_layout(layout, header, days, where, _wide_measure(title, format, assumed), format)
    elif meter is not None:
        layout = _long_layout(replace(layout, event=event), header, free, where, format)
    elif titled and (columns := _measure_columns(free, where, format)):
        layout = replace(layout, values=columns)
    else:
        general, titled = _wide_measure(title, format, assumed), None
        layout = replace(layout, values=_meter_columns(unflagged, where, names, general, assumed is None))
    if titled:
        layout = replace(layout, values=tuple(replace(each, meter_id=titled) for each in layout.values))
    return _with_flags(layout, header, free, quality, one_meter_a_row=meter is not None or bool(titled))


def label_measure(label: str, format: ReadingFormat) -> Measure | None:
    """What a row holds whose channel and unit read ``label``; None for what we have no use for."""
    measure = describe(label, strict=False)
    for quantity in Quantity:
        if name_key(format.columns.get(quantity, "")) in {
            name_key(part) or None for part in label.split("\t")
        }:
            return _as_quantity(measure, quantity)
    return measure if measure and measure.quantity and measure.quantity not in format.columns else None


def _time(header: Cells, where: str, format: ReadingFormat) -> TimeColumns:
    if name := format.columns.get("timestamp"):
        if found := Column(name).find(header):
            return named_time_columns(header, (found[0],))
        raise NoReadingsError(_no_such_column(where, name, header))
    if time := find_time_columns(header):
        return time
    if len(header) > 1 and not header[0] and all(header[1:]):
        return named_time_columns(header, (0,))  # A dataframe's unnamed index.
    raise NoReadingsError(
        f"{where}: there is no column of times among {listed(header)}. "
        'Call it "timestamp", or name it with --column timestamp=NAME.'
    )


def _no_such_column(where: str, name: str, header: Cells) -> str:
    return f"{where}: there is no column {quoted(name)} for --column.{did_you_mean(name, header[:200])}"


def _with_flags(
    layout: Layout, header: Cells, free: dict[int, str], quality: int | None, one_meter_a_row: bool
) -> Layout:
    flags: dict[int, list[FlagColumn]]
    if quality is not None:
        flags = {each.index: [named_flag(quality, header[quality])] for each in layout.values}
    else:
        values = {column.index: (header[column.index], column.measure) for column in layout.values}
        spare = {index: name for index, name in free.items() if index not in values}
        spare.update(dict.fromkeys(layout.label, "note"))  # A reading's "type" may be "estimated".
        flags = attach_flags(spare, values, others_count=one_meter_a_row)
    flagged = (replace(column, flags=tuple(flags.get(column.index, ()))) for column in layout.values)
    return replace(layout, values=tuple(flagged))


def _label(header: Cells) -> tuple[int, ...]:
    return (*_CHANNEL.find(header)[:1], *_UNIT.find(header)[:1])


def _day_layout(
    layout: Layout,
    header: Cells,
    days: list[DaySeries],
    where: str,
    general: Measure | None,
    format: ReadingFormat,
) -> Layout:
    """A row for each meter and day. ``general`` is what the file's name or the options say it holds."""
    date = layout.time if "timestamp" in format.columns else find_date_column(header) or layout.time
    layout = replace(layout, time=replace(date, stamps=format.stamps))
    measures: list[Measure | None]
    if len(days) > 1:
        measures = [describe(series.wording, strict=False) for series in days]
        days = [series for series, each in zip(days, measures, strict=True) if each and each.quantity]
        measures = [each for each in measures if each and each.quantity]
    else:
        # The letter of V1 or Q1 may as well stand for "value" or "quarter".
        wording = " ".join(word for word in words(days[0].wording) if len(word) > 1)
        if label := _label(header):
            layout, measures = replace(layout, label=label, wording=wording), [None]
        else:
            said = _completed(describe(wording, strict=False) or Measure(), general)
            measures = [said] if said.quantity else []
    if not measures or len({each and (each.quantity, each.phase) for each in measures}) < len(measures):
        raise InputError(
            f"{where}: it is not clear what the columns for each interval measure. Put the unit in a column "
            '"unit", in each heading (kWh 1) or in the file\'s name (volts.csv), or give --power-unit or '
            "--voltage-unit."
        )
    columns = (
        ValueColumn(index, measure, day=series.shape, slot=slot)
        for series, measure in zip(days, measures, strict=True)
        for index, slot in series.slots.items()
    )
    return replace(layout, values=tuple(columns))


def _completed(measure: Measure, general: Measure | None) -> Measure:
    """What a heading says, with the rest from what is said of the whole file."""
    if general and measure.quantity in (None, general.quantity):
        return Measure(general.quantity, measure.unit or general.unit, measure.phase)
    return measure


def _long_layout(
    layout: Layout, header: Cells, free: dict[int, str], where: str, format: ReadingFormat
) -> Layout:
    value, label = _VALUE.find(header), _label(header)
    if value and label:
        return replace(layout, values=(ValueColumn(value[0], None),), label=label)
    for quantity in Quantity:
        if (name := format.columns.get(quantity)) and not Column(name).find(header):
            raise InputError(_no_such_column(where, name, header))
    values = _measure_columns(free, where, format)
    if not values and layout.event is None:
        raise InputError(
            f'{where}: no column among {listed(header)} is a voltage or a power. Call them "voltage_v" and '
            '"kw", or name them with --column voltage=NAME and --column power=NAME.'
        )
    return replace(layout, values=values)


def _measure_columns(free: dict[int, str], where: str, format: ReadingFormat) -> tuple[ValueColumn, ...]:
    """The best column for each quantity and phase: a plain name over a fancy one, and power over energy."""
    named = {name_key(name): Quantity(role) for role, name in format.columns.items() if role in set(Quantity)}
    ranked = defaultdict(list)
    for index, name in free.items():
        measure = describe(name, strict=False)
        if name_key(name) in named:
            measure = _as_quantity(measure, named[name_key(name)])
        elif (
            measure is None
            or measure.quantity is None
            or measure.quantity in format.columns
            or (describe(name) is None and len(words(name)) > 4)
        ):
            continue
        unit = measure.unit or ""
        rank = (not unit, describe(name) is None, "register" in unit, "h" in unit)
        ranked[measure.quantity, measure.phase].append((rank, index, measure))
    columns = []
    for (quantity, phase), rivals in ranked.items():
        (rank, index, measure), *others = sorted(rivals, key=lambda rival: rival[:2])
        if others and others[0][0] == rank:
            raise InputError(
                f"{where}: both {quoted(free[index])} and {quoted(free[others[0][1]])} could be the "
                f"{quantity}. Choose with --column {quantity}=NAME."
            )
        alone = sum(each is quantity and on is not None for each, on in ranked) == 1
        if not (phase and alone and (quantity, None) in ranked):  # "VA" beside "Voltage" is not phase A's.
            columns.append(ValueColumn(index, measure))
    return tuple(columns)


def _as_quantity(measure: Measure | None, quantity: Quantity) -> Measure:
    fits = measure and (measure.quantity is Quantity.VOLTAGE) == (quantity is Quantity.VOLTAGE)
    return Measure(quantity, measure.unit if measure and fits else None)


def _wide_measure(title: str, format: ReadingFormat, assumed: Measure | None) -> Measure | None:
    titled = describe_title(title)
    if assumed is not None:
        return (
            replace(assumed, unit=titled.unit) if titled and isinstance(titled.unit, PowerUnit) else assumed
        )
    if titled or bool(format.power_unit) == bool(format.voltage_unit):
        return titled
    return Measure(Quantity.POWER if format.power_unit else Quantity.VOLTAGE)


def _meter_columns(
    free: dict[int, str], where: str, names: MeterNames, general: Measure | None, phased: bool
) -> tuple[ValueColumn, ...]:
    splits = {index: names.split_heading(name, phased) for index, name in free.items()}
    plain = [name for name in free.values() if len(name) > 1 and (said := describe(name)) and said.quantity]
    if plain and (names.wants_all or not any(splits.values())):
        raise NoReadingsError(
            f"{where}: no column among {listed(list(free.values()))} says which meter a row is from. "
            'Call it "meter_id", or name it with --column meter_id=NAME.'
        )
    columns = []
    for index, split in splits.items():
        if split is None:
            continue
        meter_id, measure = split[0], _completed(split[1], general)
        if measure.quantity is None:
            raise InputError(
                f"{where}: nothing says what column {quoted(free[index])} measures. Put the unit in each "
                "heading (0042 kW) or in the file's name (volts.csv), or give --power-unit or --voltage-unit."
            )
        columns.append(ValueColumn(index, measure, meter_id))
    return tuple(columns)
