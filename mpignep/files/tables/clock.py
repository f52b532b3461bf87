"""Times of day in users' tables, as hours after midnight."""

import re
from contextlib import suppress
from datetime import date

import numpy as np

from mpignep.files.tables.columns import Columns
from mpignep.files.tables.rows import is_number
from mpignep.model.arrays import Vector

DAY = 24
#: For a `Heading`: what may stand in brackets after a column of times.
TIME_UNITS = dict.fromkeys(("h", "hr", "hour", "hours", "hh:mm", "h:mm", "hh:mm:ss"), 1.0)
_DATED = re.compile(r"(\d{1,4})[-/.](\d\d?)[-/.](\d{1,4})(?:T|,?\s+)(.+)", re.ASCII)
_CLOCK = re.compile(
    r"(\d\d?)(?:\s*[:h]\s*([0-5]\d)(?::([0-5]\d(?:[.,]\d+)?))?)?\s*(?:h|([ap])\.?\s?m\.?)?",
    re.IGNORECASE,
)
_CLOCK_WITH_POINT = re.compile(r"\d\d?[.,][0-5]\d")
#: Hours. A difference of two clock times may exceed a whole day by round-off.
_ROUND_OFF = 1e-9


def clock_label(hours: float) -> str:
    return "{:02}:{:02}".format(*divmod(round(60 * hours) % (60 * DAY), 60))


def read_times(table: Columns, *names: str) -> list[Vector]:
    """Columns of clock times or decimal hours. A date before the time is passed over."""
    times = [_read_column(table, name) for name in names]
    cells = {cell for name in names for cell in table.cells(name)}
    everything = np.concatenate(times)
    if all(map(is_number, cells)) and (broken := everything % 1 != 0).any():
        column, row = divmod(int(broken.argmax()), len(table))
        stated = f"{names[column]} is {table.cells(names[column])[row]!r}, which may be"
        if everything.max() <= 1:
            raise table.error(row, f"{stated} a fraction of a day. Write times as 18:30.")
        # Equal steps, as in 0.00, 0.25, 0.50, 0.75, show themselves to be decimal hours.
        if all(map(_CLOCK_WITH_POINT.fullmatch, cells)) and len(names) > 1:
            raise table.error(row, f"{stated} hours or a clock time. Write times as 18:30.")
    return times


def read_stays(table: Columns, first: str, last: str) -> tuple[Vector, Vector]:
    """When each stay begins, and how many hours it lasts. It may run past midnight."""
    begins, ends = read_times(table, first, last)
    table.refuse(begins > DAY, f"{first} is later than 24:00.")
    lengths = np.where(ends < begins, ends + DAY, ends) - begins
    days: set[tuple[str, ...]] = set()
    for row, cells in enumerate(zip(table.cells(first), table.cells(last), strict=True)):
        if (begin := _DATED.fullmatch(cells[0])) and (end := _DATED.fullmatch(cells[1])):
            days.add(tuple(part.lstrip("0") for part in begin.groups()[:3]))
            # Day or month first: at most one reading makes the stay a day or shorter.
            one, other = _dates(begin), _dates(end)
            apart = {(other[order] - one[order]).days for order in one if order in other}
            fitting = [h for d in apart if 0 < (h := DAY * d + ends[row] - begins[row]) <= DAY]
            if not fitting:
                raise table.error(row, f"{last} must be after {first}, by 24 hours at most.")
            if len(days) > 2:
                raise table.error(row, f"{first} is on a third date. The game covers one day.")
            lengths[row] = fitting[0]
    table.refuse(
        lengths == 0,
        f"{first} and {last} are the same time. For a whole day, write 0:00 and 24:00.",
    )
    table.refuse(lengths > DAY + _ROUND_OFF, f"{last} must be after {first}, by 24 hours at most.")
    return begins % DAY, np.minimum(lengths, DAY)


def _read_column(table: Columns, name: str) -> Vector:
    def read(cell: str, line: int) -> float:
        hours = -1.0
        if not cell or is_number(cell):
            hours = table.file.number(cell, line, name)
        elif clock := _CLOCK.fullmatch(dated[4] if (dated := _DATED.fullmatch(cell)) else cell):
            hour, half = int(clock[1]), (clock[4] or "").lower()
            if not half or 1 <= hour <= 12:
                hours = hour % 12 + 12 * (half == "p") if half else hour
                hours += int(clock[2] or 0) / 60 + float((clock[3] or "0").replace(",", ".")) / 3600
        if not 0 <= hours <= 2 * DAY:
            raise table.file.error(
                line, f"{name} is {cell!r}, which is not a time. Write 18:30, 6:30 PM or 18.5."
            )
        return hours

    return np.array(table.convert(name, read), np.float64)


def _dates(dated: re.Match[str]) -> dict[str, date]:
    """The date in each order of year, month and day that makes it one."""
    dates = {}
    for order in ("ymd",) if len(dated[1]) == 4 else ("dmy", "mdy"):
        parts = dict(zip(order, map(int, dated.groups()[:3]), strict=True))
        with suppress(ValueError):
            dates[order] = date(parts["y"] + 2000 * (parts["y"] < 100), parts["m"], parts["d"])
    return dates
