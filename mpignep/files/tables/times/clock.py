"""Columns of times: clock times or decimal hours, with dates and zones in or beside them."""

import re
from collections.abc import Sequence
from datetime import tzinfo

import numpy as np

from mpignep.base.arrays import Vector
from mpignep.base.errors import QUOTED_TEXT, GameError
from mpignep.base.records import record
from mpignep.files.tables.columns import Columns
from mpignep.files.tables.rows import is_number
from mpignep.files.tables.times.date_order import order_of
from mpignep.files.tables.times.stamps import DAY, ORDERS, Stamp, days_of, split_stamp
from mpignep.files.tables.times.zones import HOUR, WHOLE_DAY, given_zone, offset_of, zone_named

_TIME_UNIT = re.compile(
    r"(?i)|h|hr|hours?|local ?(time)?|CET/CEST|[-dmyht/.: ]*(yy|h:?mm)[-dmyhst/.: ]*"
)
_CLOCK_WITH_POINT = re.compile(r"\d\d?[.,][0-5]\d")
#: A spreadsheet drops the last zero of 18.30.
_COULD_BE_CLOCK = re.compile(r"\d\d?[.,][0-5]\d?")
#: Nobody means these as clock times.
_USUAL_HOURS = re.compile(r"\d\d?(\.5|,5|,50|,25)")
#: As in 08:00-09:00. After a date, only spaces tell it from an offset.
_SLOTS_END = re.compile(r"(^\d\d?:\d\d(?=-)|:\d\d(?=\s*–|\s+(-|to)\s))\s*([-–]|to)\s*\d.*:\d\d$")
#: Spreadsheets count days from 1900 or from 1904, and a CSV file does not say which.
_DAY_NUMBER = re.compile(r"[3-6]\d{4}([.,]\d+)?")
_SHOW_AS_DATE = " If that is a spreadsheet's day number, format the column as dates."
_UNREAD = Stamp("", np.nan)


class TimeUnits:
    """What a heading may say of its times: that they are hours, their format, or their zone."""

    examples = "h, hh:mm, UTC, local"

    def factor(self, unit: str, under: str = "") -> float | None:
        return 1.0 if _TIME_UNIT.fullmatch(unit) or zone_named(unit) else None


class Calendar:
    """What a user says of a file's dates."""

    def __init__(self, order: str | None = None, zone: str | None = None) -> None:
        if order is not None and order.lower() not in ORDERS:
            raise GameError(f"dates must be dmy, mdy or ymd, not {order!r}.")
        self.order = order and order.lower()
        self.zone = None if zone is None else given_zone(zone)


@record
class Times:
    """For each row: the `day` since 1970 or NaN, the `hours` after midnight, and the zone."""

    day: Vector
    hours: Vector
    zones: list[tzinfo | None]

    @property
    def wall(self) -> Vector:
        """Seconds since 1970, as written."""
        return self.day * WHOLE_DAY + (self.hours * HOUR).round(3)

    def offsets(self, home: tzinfo | None, may_repeat: bool = False) -> Vector:
        """Seconds east of Greenwich, or NaN where neither the row nor `home` gives a zone."""
        offsets, seen = np.full(len(self.day), np.nan), set()
        for row, (wall, own) in enumerate(zip(self.wall.tolist(), self.zones, strict=True)):
            if (zone := own or home) and wall == wall:
                offsets[row] = offset_of(wall, zone, may_repeat and wall in seen)
                seen.add(wall)
        return offsets


def read_times(
    table: Columns, names: Sequence[str], calendar: Calendar, is_series: bool = False
) -> tuple[list[Times], str]:
    """The columns, each with any NAME_date and NAME_zone, and what `order_of` their dates is.

    In a series a date alone is its midnight, and each row follows the last."""
    columns = [_stamps(table, name, is_series) for name in names]
    _refuse_doubtful_hours(table, names, columns)
    dates = [[stamp.date for stamp in column] for column in columns]
    days = {text: days_of(text) for text in set().union(*dates) if text}
    steps = zip(dates[0], dates[0][1:] if is_series else dates[-1], strict=False)
    order = calendar.order or order_of(table, dates, days, set(steps))
    times = []
    for name, column in zip(names, columns, strict=True):
        day, zones = np.full(len(table), np.nan), list[tzinfo | None]([None] * len(table))
        for row, stamp in enumerate(column):
            if stamp.date:
                day[row] = found = days[stamp.date].get(order if order in ORDERS else "dmy", np.nan)
                if found != found:
                    hint = _SHOW_AS_DATE if _DAY_NUMBER.fullmatch(stamp.date) else ""
                    table.fault(row, f"{name} is on {stamp.date!r}, which is not a date.{hint}")
            if stamp.zone:
                zones[row] = zone_named(stamp.zone, calendar.zone)
                if zones[row] is None:
                    table.fault(row, _unknown_zone(table, name, stamp.zone))
        times.append(Times(day, np.array([stamp.hours for stamp in column]), zones))
    return times, order


def _unknown_zone(table: Columns, name: str, zone: str) -> str:
    reason = f"{name} is in the zone {zone[:QUOTED_TEXT]!r}, which is not known. Write an offset, "
    reason += "or add --set timezone=AREA/CITY"
    if f"{name}_zone" in table:
        reason += f" and {table.wanted.how_to_name(f'{name}_zone', '')}"
    return f"{reason}."


def _stamps(table: Columns, name: str, is_series: bool) -> list[Stamp]:
    def read(cell: str, line: int) -> Stamp:
        stamp = split_stamp(_SLOTS_END.sub(r"\1", cell) if is_series else cell)
        if stamp is None and _DAY_NUMBER.fullmatch(cell):
            raise table.file.bad_cell(line, f"{name} is {cell!r}.{_SHOW_AS_DATE}")
        if stamp is None and (not cell or is_number(cell)):
            stamp = Stamp("", table.file.number(cell, line, name))
        if stamp and stamp.hours is None and is_series:
            return Stamp(stamp.date, 0.0)
        if stamp is None or stamp.hours is None or not 0 <= stamp.hours <= 2 * DAY:
            what = "has no time of day" if stamp and stamp.hours is None else "is not a time"
            raise table.file.bad_cell(
                line,
                f"{name} is {cell[:QUOTED_TEXT]!r}, which {what}. Write 18:30, 6:30 PM or "
                "2025-03-01 18:30.",
            )
        return stamp

    def read_date(cell: str, line: int) -> str:
        return stamp.date if (stamp := split_stamp(cell)) and stamp.date else cell[:QUOTED_TEXT]

    stamps = table.convert(name, read, _UNREAD)
    dates = table.convert(f"{name}_date", read_date, "")
    if len(set(dates)) == 1 and not split_stamp(dates[0]):  # One day by its name, as in "Monday".
        dates = [""] * len(table)
    headed = _zone_in_heading(table, name)
    zones = [zone or headed for zone in table.cells(f"{name}_zone")]
    return [
        Stamp(stamp.date or date, stamp.hours, stamp.zone or (zone if stamp.date or date else ""))
        for stamp, date, zone in zip(stamps, dates, zones, strict=True)
    ]


def _zone_in_heading(table: Columns, name: str) -> str:
    """Not an abbreviation such as CET, which headings use for the summer's time too."""
    place = table.places[name]
    if re.search(r"/|\d", place.unit) and zone_named(place.unit):
        return place.unit
    return "UTC" if re.search("(?i)utc|gmt", table.header[place.position]) else ""


def _refuse_doubtful_hours(
    table: Columns, names: Sequence[str], columns: list[list[Stamp]]
) -> None:
    """Skipping such a row would be no remedy, so this raises at once."""
    plain: dict[str, tuple[int, str, float]] = {}
    has_clocks = False
    for name, column in zip(names, columns, strict=True):
        for row, (cell, stamp) in enumerate(zip(table.cells(name), column, strict=True)):
            if stamp is _UNREAD or cell in plain:
                continue
            if ":" not in cell and is_number(cell) and not split_stamp(cell):
                plain[cell] = row, name, stamp.hours or 0
            else:
                has_clocks = True
    broken = {cell: found for cell, found in plain.items() if found[2] % 1}
    within_one = all(hours <= 1 for _, _, hours in plain.values())
    # A grid's equal steps, as in 0.00, 0.25, 0.50, 0.75, show themselves to be decimal hours.
    could_all_be = len(names) > 1 and all(map(_COULD_BE_CLOCK.fullmatch, broken))
    all_padded = all(map(_CLOCK_WITH_POINT.fullmatch, plain))
    for cell, (row, name, hours) in broken.items():
        stated = f"{name} is {cell!r}, which may be"
        if hours < 1 and (has_clocks or within_one):
            raise table.error(row, f"{stated} a fraction of a day. Write times as 18:30.")
        if has_clocks:
            is_doubtful = _COULD_BE_CLOCK.fullmatch(cell) and not _USUAL_HOURS.fullmatch(cell)
        else:
            is_odd = hours % 0.25 != 0 and _CLOCK_WITH_POINT.fullmatch(cell) is not None
            is_doubtful = could_all_be and (all_padded or is_odd)
        if is_doubtful:
            raise table.error(row, f"{stated} hours or a clock time. Write times as 18:30.")
