"""The errors that reach users."""

from collections.abc import Iterable
from typing import Any

#: A message quotes only so many letters of a cell, of other text and of a file's name, since a
#: file of the wrong kind can make any of them megabytes long.
QUOTED_CELL, QUOTED_TEXT, QUOTED_PATH = 30, 60, 200


class GameError(ValueError):
    """Bad input or a bad launch. `solve` raises it on every rank, with the same message."""

    #: Whether every rank raised this together, so that one of them can speak for all.
    agreed = False
    #: Whether this rank is that one.
    speaker = True


class OutOfMemory(GameError, MemoryError):
    """The game is too large for the memory at hand."""


def did_you_mean(word: str, choices: Iterable[str]) -> str:
    """A sentence that suggests the nearest choice, or lists them; it starts with a space."""
    from difflib import get_close_matches

    by_lower_case = {choice.lower(): choice for choice in choices}
    if close := get_close_matches(word.lower(), by_lower_case, n=1):
        return f" Did you mean {by_lower_case[close[0]]!r}?"
    return f" Choose from: {', '.join(by_lower_case.values())}." if by_lower_case else ""


def missing_extra(what: str, extra: str) -> GameError:
    """The error for a feature whose optional dependency is not installed."""
    return GameError(
        f'{what} needs the {extra!r} extra. In your clone of mpignep: pip install ".[{extra}]"'
    )


def listed(items: Any, most: int = 8) -> str:
    """The first few, and how many more there are."""
    more = f" and {len(items) - most:,} more" if len(items) > most else ""
    return ", ".join(map(str, items[:most])) + more
