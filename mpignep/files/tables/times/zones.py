"""Time zones: those that cells and options name, and the wall clock that a log keeps."""

import re
from datetime import UTC, datetime, timedelta, timezone, tzinfo
from functools import cache
from zoneinfo import ZoneInfo, available_timezones

import numpy as np
from numpy.typing import NDArray

from mpignep.base.arrays import Vector
from mpignep.base.errors import GameError, did_you_mean
from mpignep.base.records import record

HOUR, WHOLE_DAY = 3600, 86400
#: Hours east of Greenwich. North America's CST yields to a `timezone` that has one of its own.
_ABBREVIATIONS = {
    name: hours
    for hours, names in {
        -10: "HST",
        -9: "AKST",
        -8: "PST AKDT",
        -7: "MST PDT",
        -6: "CST MDT",
        -5: "EST CDT",
        -4: "EDT",
        0: "Z UTC GMT WET",
        1: "CET MEZ BST WEST",
        2: "CEST MESZ EET",
        3: "EEST",
        9: "JST KST",
        10: "AEST",
        11: "AEDT",
        12: "NZST",
        13: "NZDT",
    }.items()
    for name in names.split()
}
_OFFSET = re.compile(r"(?:UTC|GMT)?\s?([-+−])([01]?\d)(?::?([0-5]\d))?(?!\d).*", re.IGNORECASE)
#: Clocks are put forward and back months apart. Offsets that change sooner are of several places.
_SHORTEST_SEASON = 28 * WHOLE_DAY


@cache
def zone_named(text: str, home: tzinfo | None = None) -> tzinfo | None:
    """An offset, an abbreviation or a place. The abbreviations of `home` come first."""
    if offset := _OFFSET.fullmatch(text):
        east = timedelta(hours=int(offset[2]), minutes=int(offset[3] or 0))
        return timezone(east if offset[1] == "+" else -east)
    for season in (datetime(2020, month, 1, tzinfo=home) for month in (1, 7)):
        if season.tzname() == text:
            return timezone(season.utcoffset() or timedelta())
    if text.upper() in _ABBREVIATIONS:
        return timezone(timedelta(hours=_ABBREVIATIONS[text.upper()]))
    return _place(text) if "/" in text else None


@cache
def _places() -> dict[str, str]:
    return {name.lower(): name for name in sorted(available_timezones())}


def _place(text: str) -> tzinfo | None:
    name = _places().get(text.lower())
    return ZoneInfo(name) if name else None


def given_zone(text: str) -> tzinfo:
    """As an option, CET is the place with its summer time, and no fixed offset."""
    if zone := _place(text) or zone_named(text):
        return zone
    hint = did_you_mean(text, _places().values())
    hint = hint if hint.endswith("?") else " Write a place such as Europe/Oslo, UTC, or +01:00."
    raise GameError(f"timezone is {text!r}, which is not known.{hint}")


def offset_of(wall: float, zone: tzinfo, is_repeat: bool = False) -> float:
    """Seconds east of Greenwich when clocks show `wall`. Of an hour that comes twice, the first."""
    shown = datetime(1970, 1, 1) + timedelta(seconds=wall)
    return (zone.utcoffset(shown.replace(fold=int(is_repeat))) or timedelta()).total_seconds()


@record
class WallClock:
    """What clocks show, in seconds since 1970: by a `zone`, or by the `offsets` that hold
    from each of the `changes` on. With neither, times stand as they were written."""

    zone: tzinfo | None = None
    changes: Vector | None = None
    offsets: Vector | None = None

    @staticmethod
    def kept_by(instants: Vector, offsets: Vector) -> "WallClock":
        """The clock that stamps with these offsets show, or UTC if no one place would."""
        if not np.ptp(offsets):
            return WallClock(timezone(timedelta(seconds=offsets[0])))
        order = np.argsort(instants, kind="stable")
        firsts = order[np.diff(offsets[order], prepend=np.inf) != 0]
        changes = instants[firsts]
        if np.ptp(offsets) > HOUR or (np.diff(changes[1:]) < _SHORTEST_SEASON).any():
            return WallClock(UTC)
        return WallClock(None, changes, offsets[firsts])

    @property
    def name(self) -> str:
        if self.zone is not None:
            return str(self.zone)
        return "" if self.changes is None else "the log's own offsets"

    def shows(self, instants: Vector) -> Vector:
        if self.changes is not None and self.offsets is not None:
            since = np.searchsorted(self.changes[1:], instants, side="right")
            return instants + self.offsets[since]
        if self.zone is None:
            return instants
        east = (datetime.fromtimestamp(each, self.zone).utcoffset() for each in instants.tolist())
        offsets: Vector = np.array([(each or timedelta()).total_seconds() for each in east])
        return instants + offsets

    def moments(self, instants: Vector, unit: str = "m") -> NDArray[np.datetime64]:
        seconds = self.shows(instants).round().astype(np.int64).astype("datetime64[s]")
        return seconds.astype(f"datetime64[{unit}]")

    def label(self, instant: float) -> str:
        return str(self.moments(np.array([instant]))[0]).replace("T", " ")
