"""Whether a file's dates, such as 03/04/25, have the day, the month or the year first."""

from mpignep.files.tables.columns import Columns
from mpignep.files.tables.times.stamps import SHORT_SPELT_DATE

#: The order of a file that has only one date, which may be read either way.
OPEN = "open"
HOW_TO_SETTLE = "Add --set dates=dmy, mdy or ymd."
#: Days. Dates that follow each other within so many lie a month apart if day and month are swapped.
_NEAR, _FAR = 7, 27
#: If days are taken for years, a file seems to span at least so many times what it does.
_STRETCHED = 10

#: For each date as written, what `days_of` gives.
Days = dict[str, dict[str, int]]


def order_of(
    table: Columns, dates: list[list[str]], days: Days, steps: set[tuple[str, str]]
) -> str:
    """Empty if it makes no difference. `steps` are pairs of dates that should be near."""
    doubtful = {text for text, read in days.items() if read.get("dmy") != read.get("mdy")}
    doubtful |= {text for text, read in days.items() if len(set(read.values())) > 1}
    if not doubtful:
        return ""
    shown = _shown(days, steps)
    if not shown and all("." in text or SHORT_SPELT_DATE.fullmatch(text) for text in doubtful):
        shown = {"dmy"}
    if not shown and len({read.get("dmy") for read in days.values()}) == 1:
        return OPEN
    doubt = "the day or the month first, and nothing in the file shows which"
    if len(shown) > 1:
        doubt = "the day or the month first, and the file has dates in both orders"
    elif shown and _STRETCHED * _span(days, "ymd") < _span(days, *shown):
        doubt = "the year first or last"
    elif shown:
        return shown.pop()
    row, text = next((k, t) for column in dates for k, t in enumerate(column) if t in doubtful)
    raise table.error(row, f"dates such as {text!r} may have {doubt}. {HOW_TO_SETTLE}")


def _shown(days: Days, steps: set[tuple[str, str]]) -> set[str]:
    """The orders that a day after the 12th shows, or else the one that keeps the steps short."""
    fitting = {text: read.keys() - {"ymd"} for text, read in days.items()}
    if shown := {order for orders in fitting.values() if len(orders) == 1 for order in orders}:
        return shown
    pairs = [(days[a], days[b]) for a, b in steps if fitting.get(a) and fitting.get(b)]
    longest = {
        order: max((abs(b[order] - a[order]) for a, b in pairs), default=0)
        for order in ("dmy", "mdy")
    }
    if max(longest.values()) < _FAR:
        return set()
    return {order for order, length in longest.items() if length <= _NEAR}


def _span(days: Days, order: str) -> float:
    """Infinite if the year cannot be first in a date that can be read otherwise."""
    if order == "ymd" and any(read and order not in read for read in days.values()):
        return float("inf")
    found = [read[order] for read in days.values() if order in read]
    return max(found) - min(found)
