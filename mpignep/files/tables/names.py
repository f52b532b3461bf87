"""Agents, rows and aggregates as files refer to them: by number or by name."""

from collections.abc import Sequence

from mpignep.base.caching import cached_property
from mpignep.base.errors import QUOTED_TEXT, GameError, did_you_mean
from mpignep.files.tables.columns import name_key

#: A hint lists no more names than can be read, and compares no more than can be waited for.
_MOST_TO_LIST, _MOST_TO_COMPARE = 12, 20_000
#: Any number with fewer digits fits in 64 bits.
_TOO_MANY_DIGITS = 19
#: A hint compares so many letters of a name, since the time for that grows with their square.
_LETTERS_TO_COMPARE = 200


def _is_digits(text: str) -> bool:
    return text.isascii() and text.isdigit() and len(text) < _TOO_MANY_DIGITS


class Names:
    """The `count` things of one `noun`, which may have `names`. None is an unknown count."""

    def __init__(self, noun: str, count: int | None, names: Sequence[str] | None = None) -> None:
        self.noun, self.count, self.names = noun, count, () if names is None else names

    @cached_property
    def _exact(self) -> dict[str, int]:
        return {name: number for number, name in enumerate(self.names)}

    @cached_property
    def _loose(self) -> dict[str, int | None]:
        """None where two names differ only in letter case or spacing."""
        numbers: dict[str, int | None] = {}
        for number, key in enumerate(map(name_key, self.names)):
            numbers[key] = None if key in numbers else number
        return numbers

    @cached_property
    def has_digit_names(self) -> bool:
        """If so, text is always a name: "2" must not mean one thing here and another there."""
        return any(map(_is_digits, self.names))

    def named(self, text: str) -> int | None:
        return self._exact[text] if text in self._exact else self._loose.get(name_key(text))

    def text_of(self, number: int) -> str:
        """What `number_of` reads as this number."""
        return self.names[number] if len(self.names) else str(number)

    def number_of(self, stated: object) -> int:
        """The number for a whole number, its digits or a name."""
        if isinstance(stated, str):
            if _is_digits(stated) and not self.has_digit_names:
                stated = int(stated)
            elif (number := self.named(stated)) is not None:
                return number
            else:
                raise GameError(
                    f"no {self.noun} is named {stated[:QUOTED_TEXT]!r}.{self._hint(stated)}"
                )
        if type(stated) is not int:
            raise GameError(f"each {self.noun} must be a whole number or a name.")
        if stated < 0 or (self.count is not None and stated >= self.count):
            total = "" if self.count is None else f", and the game has {self.count:,}"
            shown = stated if abs(stated) < 10**_TOO_MANY_DIGITS else "of that number"
            raise GameError(f"there is no {self.noun} {shown}. They count from 0{total}.")
        return stated

    def _hint(self, text: str) -> str:
        if not len(self.names):
            return f" The game's {self.noun}s have no names: give numbers, which count from 0."
        if _is_digits(text):
            return " Some of the game's names are numbers, so only names are read here."
        hint = did_you_mean(text[:_LETTERS_TO_COMPARE], self.names[:_MOST_TO_COMPARE])
        return hint if hint.endswith("?") or len(self.names) <= _MOST_TO_LIST else ""
