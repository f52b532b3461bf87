"""One cell that tells a time, taken apart into its date, its clock time and its zone."""

import re
from contextlib import suppress
from datetime import UTC, date, datetime
from typing import NamedTuple

DAY = 24
ORDERS = ("dmy", "mdy", "ymd")
_EPOCH = date(1970, 1, 1)
#: Logs mark a missing date by the year 1 or 9999. Spreadsheets put a time without one in 1899.
_YEARS = range(1899, 2200)
_HALF = r"[ap]\.?\s?m\b\.?"
_CLOCK = re.compile(
    rf"(\d\d?)(?:\s*[:h.]\s*([0-5]\d)(?:[:.]([0-5]\d(?:[.,]\d+)?))?)?\s*(?:h|uhr|({_HALF}))?", re.I
)
_ZONE = (
    r"(?:(?:UTC|GMT)\s?)?[-+−]\d\d?(?::?\d\d)?(?![-/.\d])(?:\s*[(\[][^\d]*[)\]]|\s[A-Z]{3,5})?"
    r"|[A-Z][a-z]+/[-\w/+]+|[A-Z]{3,5}|utc|[Zz]"
)
_NUMERIC_DATE = re.compile(
    r"(?:[^\W\d]+\.?,?\s+)?(\d{1,4})([-/.]) ?(\d\d?)[-/.] ?(\d{4}|\d\d?)\.?", re.ASCII
)
#: As 25-Mar-04, where either number may be the year.
SHORT_SPELT_DATE = re.compile(r"(?:[^\W\d]+\.?,?\s+)?(\d\d)[-/. ]*([A-Za-z]{3,})[-/. ]*(\d\d?)")
#: A clock time with a colon, an h or an AM shows where it is among the parts of any date.
_AROUND_CLOCK = re.compile(
    r"(?P<before>.*?)(?<![\d:+])(?P<clock>\d\d?(?i:\s*[:h]\s*\d\d(?::\d\d(?:[.,]\d+)?)?"
    rf"(?:\s*(?:{_HALF}|h\b|uhr))?|(?:\.\d\d){{0,2}}\s*(?:{_HALF}|uhr)|\s*h\b))(?![\d:])"
    rf"\s*(?P<zone>{_ZONE})?(?P<after>(?:[\s,].*)?)"
)
#: After a date, 18.30 and 1830 are clock times too.
_AFTER_DATE = re.compile(
    r"(\d{1,4}[-/.]\d\d?[-/.]\d{1,4}(?=[T,\s])|\d{8})(?:T|,?\s*)(\d\d?)(?:\.?(\d\d)(?:\.?(\d\d))?)?"
    rf"\s*({_ZONE})?"
)
#: Seconds or milliseconds since 1970, from 2001 to 2036.
_UNIX_TIME = re.compile(r"((?:1\d|20)\d{8})(?:\.?(\d{3})|\.(\d+))?")
_LONGEST = 100


class Stamp(NamedTuple):
    """`hours` after midnight are None if the cell has only a date. Absent parts are empty."""

    date: str
    hours: float | None
    zone: str = ""


def split_stamp(cell: str) -> Stamp | None:
    """None if the cell tells no time. Its date and zone are yet to be checked."""
    if len(cell) > _LONGEST:
        return None
    if unix := _UNIX_TIME.fullmatch(cell):
        moment = datetime.fromtimestamp(int(unix[1]), UTC)
        seconds = int(unix[1]) % (3600 * DAY) + float(f"0.{unix[2] or unix[3] or 0}")
        return Stamp(moment.date().isoformat(), seconds / 3600, "UTC")
    if parts := _AROUND_CLOCK.fullmatch(cell):
        day = f"{parts['before'].removesuffix('T')} {parts['after']}".strip(" ,_-@")
        clock, zone = parts["clock"], parts["zone"]
    elif parts := _AFTER_DATE.fullmatch(cell):
        day, clock, zone = parts[1], ":".join(filter(None, parts.group(2, 3, 4))), parts[5]
    else:
        return Stamp(cell, None) if looks_like_date(cell) else None
    hours = _hours(clock)
    return (
        None
        if hours is None or (day and not looks_like_date(day))
        else Stamp(day, hours, zone or "")
    )


def are_full_stamps(cells: list[str]) -> bool:
    """Whether they tell both dates and times of day."""
    stamps = [split_stamp(cell) or Stamp("", None) for cell in cells if cell]
    return 2 * sum(bool(stamp.date and stamp.hours) for stamp in stamps) > len(stamps)


def _hours(text: str) -> float | None:
    if not (clock := _CLOCK.fullmatch(text)):
        return None
    hour, half = int(clock[1]), (clock[4] or "")[:1].lower()
    if half and not 1 <= hour <= 12:
        return None
    hour = hour % 12 + 12 * (half == "p") if half else hour
    return hour + (int(clock[2] or 0) / 60 + float((clock[3] or "0").replace(",", ".")) / 3600)


def looks_like_date(text: str) -> bool:
    return bool(
        _NUMERIC_DATE.fullmatch(text)
        or re.fullmatch(r"(19|20)\d\d[01]\d[0-3]\d", text)
        or (
            re.search(r"(?i)(?<![a-z])(jan|feb|ma[ry]|apr|ju[nl]|aug|sep|oct|nov|dec)", text)
            and len(re.findall(r"\d+", text)) == 2
        )
    )


def days_of(text: str) -> dict[str, int]:
    """The days since 1970 that a date may mean, for each order of day, month and year."""
    if not (numeric := _NUMERIC_DATE.fullmatch(text)):
        last = first = _spelt_out(text)
        if short := SHORT_SPELT_DATE.fullmatch(text):
            first = _spelt_out(f"20{short[1]} {short[2]} {short[3]}")
        meant = zip(ORDERS, (last, last, first), strict=True)
        return {order: (day - _EPOCH).days for order, day in meant if day and day.year in _YEARS}
    days = {}
    for order in ORDERS:
        parts = dict(
            zip("ymd" if len(numeric[1]) == 4 else order, numeric.group(1, 3, 4), strict=True)
        )
        year = int(parts["y"]) + 2000 * (int(parts["y"]) < 100)
        if year in _YEARS and parts["y"] != "0001":
            with suppress(ValueError):
                days[order] = (date(year, int(parts["m"]), int(parts["d"])) - _EPOCH).days
    return days


def _spelt_out(text: str) -> date | None:
    from dateutil.parser import parse

    try:
        # The parser fills in what is missing, which two different fillings bring to light.
        one, other = (
            parse(text, default=datetime(2000 + k, k, k), dayfirst=not text[:4].isdigit())
            for k in (1, 3)
        )
    except (ValueError, OverflowError):
        return None
    found: date = one.date()
    return found if one == other else None


def clock_label(hours: float) -> str:
    return "{:02}:{:02}".format(*divmod(round(60 * hours) % (60 * DAY), 60))
