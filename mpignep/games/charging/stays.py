"""A fleet's table or a charging log, as the stays that can be used."""

from datetime import date
from pathlib import Path

import numpy as np

import mpignep as mg
from mpignep.base.arrays import Index, Mask, Vector
from mpignep.base.records import record
from mpignep.files.tables.account import account_of
from mpignep.files.tables.columns import Columns, name_key, read_columns
from mpignep.files.tables.faults import numbered
from mpignep.files.tables.header import Naming
from mpignep.files.tables.headings import Heading
from mpignep.files.tables.times.clock import Calendar
from mpignep.files.tables.times.date_order import HOW_TO_SETTLE
from mpignep.files.tables.times.spans import Spans, read_spans
from mpignep.files.tables.times.stamps import DAY, clock_label
from mpignep.files.tables.times.zones import HOUR, WHOLE_DAY, WallClock
from mpignep.games.charging.headings import FLEET, WEAR
from mpignep.model.game import Remark

#: An energy may exceed what fits by this factor, which round-off in clock times can cause.
JUST_OVER = 1 + 1e-9
#: Hours by which two stays may seem to overlap, for the same reason.
TOUCHING = 1e-6
#: A warning numbers so many runs of rows.
MOST_NUMBERED = 12


@record
class Reading:
    """What the user says of how both tables are to be read."""

    calendar: Calendar
    code_page: str | None
    decimal: str | None

    def table(self, path: Path, headings: list[Heading], naming: Naming, option: str) -> Columns:
        return read_columns(
            path,
            headings,
            self.code_page,
            naming=naming,
            option=option,
            decimal=self.decimal,
            collects=True,
        )


@record
class Stays:
    """`arrival` and `length` are as in `Spans`, energy is in kWh and power in kW.

    Each stay has its `line` in the file, and its `vehicle` among the `names`. `skipped` gives the
    reason for each line that was left out as bad."""

    names: list[str]
    vehicle: Index
    line: Index
    arrival: Vector
    length: Vector
    energy: Vector
    power: Vector
    wear: Vector
    clock: WallClock | None
    has_open_date: bool
    skipped: dict[int, str]
    remarks: list[Remark]

    @property
    def departure(self) -> Vector:
        return self.arrival + self.length * (HOUR if self.clock else 1)

    def labels(self) -> list[str]:
        """A name of its own for each stay."""
        names = [self.names[vehicle] for vehicle in self.vehicle.tolist()]
        if len(names) == len(self.names):
            return names
        return [f"{name}, row {line}" for name, line in zip(names, self.line.tolist(), strict=True)]


def read_stays(
    path: Path, reading: Reading, columns: Naming, power: float | None, day: str | None, skips: bool
) -> Stays:
    headings = [each for each in FLEET if each.name != "power" or power is None]
    table = reading.table(path, headings, columns, "columns")
    spans = read_spans(table, "arrival", "departure", reading.calendar)
    remarks = account_of(table) + spans.remarks
    energy, wear = table.numbers("energy"), table.numbers("wear", default=WEAR)
    powers = table.numbers("power", default=power)
    for name, values in (("energy", energy), ("power", powers), ("wear", wear)):
        table.refuse(values < 0, f"{name} is negative.")
    given = table.names("name", may_be_empty=True)
    names = [name or f"row {line}" for name, line in zip(given, table.lines, strict=True)]
    for row in (energy > powers * spans.length * JUST_OVER).nonzero()[0].tolist():
        if row not in table.faults:
            table.fault(row, _shortfall(given[row], spans, row, energy[row], powers[row]))
    chosen = np.ones(len(table), bool)
    if day is not None:
        chosen = _arriving_on(day, table, spans)
        remarks.append(Remark(f"{table.file.title}: only stays that begin on {day} are solved."))
    remarks += _overlaps(table, spans, names, _good(table, chosen))
    kept = _good(table, chosen)
    if not (skips and len(kept)):
        table.settle("To go on without bad rows, add --set skip_bad_rows=true." * bool(len(kept)))
    if skipped := {table.lines[row]: table.faults[row] for row in sorted(table.faults)}:
        text = f"{table.file.title}: skipped {len(skipped):,} of {len(skipped) + len(kept):,} rows"
        text += f" as bad: {numbered(list(skipped), MOST_NUMBERED)}."
        remarks.append(Remark(f"{text} A run folder's skipped.csv says why.", is_warning=True))
    known: dict[str, tuple[int, str]] = {}
    vehicle = [known.setdefault(name_key(names[row]), (len(known), names[row]))[0] for row in kept]
    return Stays(
        [name for _, name in known.values()],
        np.array(vehicle),
        np.array(table.lines)[kept],
        spans.begin[kept],
        spans.length[kept],
        energy[kept],
        powers[kept],
        wear[kept],
        spans.clock,
        spans.has_open_date,
        skipped,
        remarks,
    )


def _good(table: Columns, chosen: Mask) -> list[int]:
    return [row for row in chosen.nonzero()[0].tolist() if row not in table.faults]


def _shortfall(name: str, spans: Spans, row: int, energy: float, power: float) -> str:
    begin, length = spans.begin[row], spans.length[row]
    when = f"in {length:.3g} hours"
    if spans.clock is None:
        when = f"from {clock_label(begin)} to {clock_label(begin + length)}"
    return (
        f"{f'vehicle {name!r}' if name else 'this vehicle'} needs {energy:g} kWh, but gets at most "
        f"{power * length:g} kWh at {power:g} kW {when}. Lower its energy, or lengthen its stay."
    )


def _arriving_on(day: str, table: Columns, spans: Spans) -> Mask:
    """The rows of a day, or of FIRST..LAST. The faults of rows on other days are forgotten."""
    try:
        days = [(date.fromisoformat(end) - date(1970, 1, 1)).days for end in day.split("..", 1)]
    except ValueError:
        raise mg.GameError(
            f"day must be a date such as 2025-03-01, or 2025-03-01..2025-03-07, not {day!r}."
        ) from None
    if spans.clock is None:
        raise mg.GameError(f"{table.file.path} has no dates, so leave out --set day.")
    if spans.has_open_date:
        raise table.error(0, f"the date may have the day or the month first. {HOW_TO_SETTLE}")
    known = np.isfinite(spans.begin)
    arrives = spans.clock.shows(np.where(known, spans.begin, 0)) // WHOLE_DAY
    chosen: Mask = known & (days[0] <= arrives) & (arrives <= days[-1])
    if not chosen.any() and known.any():
        first, last = (spans.clock.label(end(spans.begin[known])) for end in (np.min, np.max))
        raise mg.GameError(
            f"no stay in {table.file.path} begins on {day}. They begin from {first} to {last}."
        )
    for row in (known & ~chosen).nonzero()[0].tolist():
        table.faults.pop(row, None)
    return chosen


def _overlaps(table: Columns, spans: Spans, names: list[str], rows: list[int]) -> list[Remark]:
    """A vehicle cannot stay twice at once. A first column of unknown meaning may name a site."""
    begins = (spans.begin / (HOUR if spans.clock else 1)).tolist()
    lengths, clashes = spans.length.tolist(), {}
    by_vehicle: dict[str, list[int]] = {}
    for row in sorted(rows, key=begins.__getitem__):
        by_vehicle.setdefault(name_key(names[row]), []).append(row)
    for first, *others in by_vehicle.values():
        last = first
        for row in others:
            if begins[row] < begins[last] + lengths[last] - TOUCHING:
                clashes[row] = last
            elif not spans.clock and begins[row] + lengths[row] - DAY > begins[first] + TOUCHING:
                clashes[row] = first
            else:
                last = row
    if not clashes:
        return []
    place, unnamed = table.places["name"], table.wanted.how_to_name("name", "")
    if place.is_guess:
        lines = numbered(sorted(table.lines[row] for row in clashes), MOST_NUMBERED)
        text = f"{table.file.title}: stays of the same {table.header[0]!r} overlap in {lines}."
        text += f" All count, so remove any that is listed twice, or add {unnamed}."
        return [Remark(text, is_warning=True)]
    for row, other in clashes.items():
        table.fault(
            row,
            f"vehicle {names[row]!r} is also plugged in then, in row {table.lines[other]}. If that "
            f"column does not tell vehicles apart, add {unnamed}.",
        )
    return []
