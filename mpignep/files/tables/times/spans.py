"""From when until when each row of a table lasts: within any one day, or on the calendar."""

import re
from dataclasses import replace
from zoneinfo import ZoneInfo

import numpy as np

from mpignep.base.arrays import Vector
from mpignep.base.errors import GameError
from mpignep.base.records import record
from mpignep.base.tolerances import DATA_ROUND_OFF
from mpignep.files.tables.columns import Columns
from mpignep.files.tables.times.clock import Calendar, Times, read_times
from mpignep.files.tables.times.date_order import OPEN
from mpignep.files.tables.times.stamps import DAY, split_stamp
from mpignep.files.tables.times.zones import HOUR, WallClock, zone_named
from mpignep.model.game import Remark

_DURATION = re.compile(r"(?:(\d+) ?d(?:ays?)?,? )?(\d{1,5}):([0-5]\d)(?::([0-5]\d(?:\.\d+)?))?")
#: Days. A longer stay ends on a date that only stands for a missing one.
_LONGEST = 366
_ROWS_TO_JUDGE = 200
_ORDERS = {"dmy": "the day", "mdy": "the month", "ymd": "the year", OPEN: "the day"}


@record
class Spans:
    """`length` is in hours, and NaN in a bad row. Without a `clock` the rows have no dates, and
    `begin` is in hours after midnight; with one, it is in seconds since 1970."""

    begin: Vector
    length: Vector
    clock: WallClock | None
    remarks: list[Remark]
    #: The one date may have the day or the month first, which is harmless within the table.
    has_open_date: bool = False


def read_spans(table: Columns, first: str, last: str, calendar: Calendar) -> Spans:
    """A table without the column `last` has a `duration`."""
    names = [first, last] if last in table else [first]
    (begins, *ends), order = read_times(table, names, calendar)
    length = None if ends else _durations(table)
    if any(np.isfinite(times.day).any() for times in (begins, *ends)):
        spans = _on_calendar(table, names, [begins, *ends], length, calendar)
        remarks = [f"dates are read with {_ORDERS[order]} first"] if order else []
        if spans.clock and spans.clock.name:
            remarks.append(f"times of day are in {spans.clock.name}")
        told = [Remark(f"{table.file.title}: {', and '.join(remarks)}.")] if remarks else []
        return replace(spans, remarks=told, has_open_date=order == OPEN)
    begin = begins.hours
    zones = [zone for times in (begins, *ends) for zone in times.zones if zone]
    if len(set(zones)) > 1:
        raise GameError(f"{table.file.path} has times in several zones. Give them dates.")
    if length is None:
        length = np.where(ends[0].hours < begin, ends[0].hours + DAY, ends[0].hours) - begin
    table.refuse(begin > DAY, f"{first} is later than 24:00.")
    table.refuse(
        length == 0, f"{first} and {last} are the same time. For a whole day, write 0:00 and 24:00."
    )
    table.refuse(
        (length < 0) | (length > DAY + DATA_ROUND_OFF),
        f"without dates, {last} must be after {first}, by 24 hours at most.",
    )
    return Spans(begin % DAY, np.minimum(length, DAY), None, _unread_dates(table, first, begin))


def _durations(table: Columns) -> Vector:
    def read(cell: str, line: int) -> float:
        if not (parts := _DURATION.fullmatch(cell)):
            return table.factor("duration") * table.file.number(cell, line, "duration")
        days, hours, minutes, seconds = (float(part or 0) for part in parts.groups())
        return DAY * days + hours + minutes / 60 + seconds / HOUR

    return np.array(table.convert("duration", read, np.nan))


def _on_calendar(
    table: Columns, names: list[str], times: list[Times], length: Vector | None, calendar: Calendar
) -> Spans:
    if length is None:
        times = _sharing_dates(*times)
    table.refuse(np.isnan(times[0].day), f"{names[0]} has no date, but other rows have.")
    home = calendar.zone
    offsets = np.array([each.offsets(home) for each in times])
    walls, zoned = np.array([each.wall for each in times]), np.isfinite(offsets)
    if zoned.any():
        table.refuse(
            ~zoned.all(axis=0),
            "a time has no zone, but others have. Say which it is in, as in --set "
            "timezone=Europe/Oslo.",
        )
    instants = walls - np.nan_to_num(offsets)
    if home is None:
        places = {zone_named(text) for text in set(table.cells(f"{names[0]}_zone"))}
        places = {zone for zone in places.union(times[0].zones) if isinstance(zone, ZoneInfo)}
        home = places.pop() if len(places) == 1 else None
    clock = WallClock(home)
    if home is None and zoned.any():
        clock = WallClock.kept_by(instants[zoned], offsets[zoned])
    length = (instants[1] - instants[0]) / HOUR if length is None else length
    table.refuse(length <= 0, f"the stay must end after its {names[0]}.")
    table.refuse(length > _LONGEST * DAY, "the stay lasts more than a year. Check its dates.")
    return Spans(instants[0], length, clock, [])


def _sharing_dates(begins: Times, ends: Times) -> list[Times]:
    """An end that has no date or zone of its own takes them from the other end."""
    overnight = ends.hours < begins.hours
    filled = []
    for own, other, shift in ((begins, ends, -1), (ends, begins, 1)):
        day = np.where(np.isnan(own.day), other.day + shift * overnight, own.day)
        zones = [a or b for a, b in zip(own.zones, other.zones, strict=True)]
        filled.append(Times(day, own.hours, zones))
    return filled


def _unread_dates(table: Columns, first: str, begin: Vector) -> list[Remark]:
    """Rows without dates fall on one day, which a column that was passed over may gainsay."""
    if all(heading.name != f"{first}_date" for heading in table.wanted.headings):
        return []
    step, remarks = max(1, len(table) // _ROWS_TO_JUDGE), []
    guessed = [place.position for place in table.places.values() if place.is_guess]
    for position in guessed + table.passed_over:
        stamps = [split_stamp(cell) for cell in table.cells_at(position)[::step]]
        if len({stamp.date for stamp in stamps if stamp and stamp.date}) < 2:
            continue
        heading, how = table.header[position], table.wanted.how_to_name
        doubt = f"{heading!r} holds several dates, but all stays are put on one day."
        confirm = f"To merge the days, add {how(f'{first}_date', '')}."
        hours = np.array([np.nan if not s or s.hours is None else s.hours for s in stamps])
        if (hours // 1 == begin[::step] // 1).all():
            raise table.error(0, f"{doubt} To read them, add {how(first, heading)}. {confirm}")
        text = f"{table.file.title}: {doubt} To read them, add {how(f'{first}_date', heading)}."
        remarks.append(Remark(f"{text} {confirm}", is_warning=True))
    return remarks
