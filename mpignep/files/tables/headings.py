"""The columns that a game looks for, and whether a cell of a header is one of them."""

import re
import unicodedata
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from difflib import SequenceMatcher
from typing import Protocol

from mpignep.base.caching import cached_property
from mpignep.files.tables.money import Prices

_BRACKETED = re.compile(r"(.*?)\s*[(\[](.*)[)\]]\W*", re.DOTALL)
_UNIT = re.compile(r"[-–]?|[kmg]?wh?|t|h|hours|min|s|utc|h?h:mm(:ss)?")
#: A heading this like a known one is taken for a slip: it allows one wrong letter in five.
_ALIKE = 0.8
#: No heading is longer, so a longer cell need not be searched.
_LONGEST = 100


class Units(Protocol):
    """A family of units that is too large to list."""

    examples: str

    def factor(self, unit: str, under: str = "") -> float | None: ...


@dataclass(frozen=True)
class Heading:
    """A column to look for. Earlier synonyms win. `units` gives the factor for each unit that may
    be stated, in lower case; with none, a stated unit is passed over."""

    name: str
    synonyms: tuple[str, ...] = ()
    required: bool = True
    units: Mapping[str, float] | Units = field(default_factory=dict)
    #: It is the first column, if no heading says otherwise.
    names_rows: bool = False
    #: Its cells are no numbers, whatever they look like.
    is_text: bool = False
    #: What holds without the column, in the user's words.
    default: str = ""
    #: Nothing is amiss without it, so a heading that is like it is no slip.
    is_aside: bool = False
    #: The column that makes this one needless, that makes it optional, and that it completes.
    unless: str = ""
    optional_with: str = ""
    only_with: str = ""
    #: What else a user can do who lacks it.
    advice: str = ""
    #: Of several columns that it may be, one whose first cells pass this wins.
    prefers: Callable[[list[str]], bool] | None = None

    @cached_property
    def _stems(self) -> dict[str, tuple[int, str]]:
        stems: dict[str, tuple[int, str]] = {}
        for rank, name in enumerate((self.name, *self.synonyms)):
            stems.setdefault(letters_of(name), (rank, name))
        return stems

    @property
    def known_units(self) -> str:
        return ", ".join(self.units) if isinstance(self.units, Mapping) else self.units.examples

    def factor(self, unit: str, under: str = "") -> float | None:
        """None for an unknown unit. For a cell's unit, `under` is that of its heading."""
        if not isinstance(self.units, Mapping):
            return self.units.factor(unit, under)
        return self.units.get(re.sub(r"[\s_]", "", unit).lower()) if unit else 1.0

    def match(self, cell: str) -> tuple[int, str] | None:
        """If the cell is this heading: which of its names it uses, and the unit that it states."""
        text, bracketed = split_unit(cell[:_LONGEST])
        letters, matches = "", []
        for end, letter in enumerate(text, 1):
            if not letter.isalnum():
                continue
            letters += letter.casefold()
            is_plural = len(letters) > 4 and letters not in self._stems and letters[-1] == "s"
            found = self._stems.get(letters[:-1] if is_plural else letters)
            if found and (unit := self._unit_after(text[end:])) is not None:
                matches.append((found[0], bracketed or unit or self.unit_among(found[1])))
        return matches[-1] if matches else None

    def _unit_after(self, rest: str) -> str | None:
        """The unit that follows a name, as in power_kw. None if it is something else."""
        unit = re.sub(r"(?i)^[\s_,/:-]*(in[\s_]*(?=[^r]))?|[\s_*:.]*$", "", rest)
        if self.units and unit and self.factor(unit) is not None:
            return unit
        if not letters_of(unit) or (not self.units and not rest[0].isalnum() and is_unit(unit)):
            return ""
        return None

    def unit_among(self, text: str) -> str:
        """The unit among the words of a free heading, as in "Wh delivered", or none."""
        words = re.split(
            r"[\s_,:-]+|(?<=Wh)(?=[A-Z])|(?<=[a-z])(?=[kM]Wh?$)|(?<=[a-jl-z])(?=W)", text
        )
        # A price's unit may be several words, as in "spot_ct_per_kwh".
        runs = (words[k : k + count] for count in (3, 2, 1) for k in range(len(words)))
        units = (" ".join(run) for run in runs)
        return next((unit for unit in units if unit and self.factor(unit) is not None), "")

    def resembles(self, cell: str) -> bool:
        name, letters = letters_of(self.name), letters_of(split_unit(cell[:_LONGEST])[0])
        return (
            name in letters
            or sorted(name) == sorted(letters)
            or SequenceMatcher(None, name, letters).ratio() >= _ALIKE
        )


def letters_of(text: str) -> str:
    return re.sub(r"[\W_]", "", text.casefold())


def split_unit(cell: str) -> tuple[str, str]:
    """A heading, and the unit in brackets after it."""
    parts = _BRACKETED.fullmatch(unicodedata.normalize("NFKC", cell))
    return (parts[1], parts[2].replace(" ", "")) if parts else (cell, "")


def is_unit(text: str) -> bool:
    """Whether this may stand in a row of units."""
    above, per, below = text.partition("/")
    if per and not re.fullmatch(r"\(?[A-Za-z]+\)?(²|\^2)?", below):
        return False
    # Three capitals alone may as well be a name.
    is_money = Prices().factor(above if per else above.lower()) is not None
    return is_money or _UNIT.fullmatch(above.lower()) is not None
