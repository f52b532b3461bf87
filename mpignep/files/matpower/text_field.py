"""A field as a .m file writes it: a number, a string, a matrix or a cell array."""

import re
from contextlib import suppress
from pathlib import Path

import numpy as np

from mpignep.base.arrays import Vector
from mpignep.base.caching import cached_property
from mpignep.base.errors import QUOTED_CELL, GameError
from mpignep.base.records import record
from mpignep.files.matpower.arithmetic import UNSIGNED, NotFollowed, evaluate, plain_number
from mpignep.files.matpower.fields import Field

STRING = r"""'(?:[^'\n]|'')*'|"(?:[^"\n]|"")*\""""
#: Stands for the end of a continued line, which counts as a line but does not end a row.
CONTINUED = "\x00"
#: NumPy reads a table of only these characters just as the rules here do, and far faster.
_PLAIN_TABLE = b"0123456789.eE+- \t\n;"
_TOKEN = re.compile(rf"{STRING}|[^\s,;\x00]+|[;\n\x00]")
_NUMBER = re.compile(rf"[-+]?({UNSIGNED}|Inf|inf|NaN|nan)", re.ASCII)


@record
class TextField(Field):
    """One assignment, on `line`. Its `value` is the text that starts on `first_line`.

    `converted` holds the numbers instead, once a later statement has changed their units.
    """

    path: Path
    name: str
    line: int
    value: str
    first_line: int
    converted: Vector | None = None

    @cached_property
    def _words(self) -> tuple[list[list[str]], list[int]]:
        return _rows(self.value, self.first_line)

    @property
    def is_empty(self) -> bool:
        return not self._words[0]

    def error(self, reason: str, row: int | None = None) -> GameError:
        if row is None:
            return GameError(f"{self.path}, line {self.line}: {self.name} {reason}")
        line = self._words[1][row]
        return GameError(f"{self.path}, line {line}: row {row + 1} of {self.name} {reason}")

    def numbers(self, least_columns: int, ragged: bool = False) -> Vector:
        quick = _plain_table(self.value) if self.converted is None else self.converted
        if quick is not None and quick.shape[1] >= least_columns:
            return quick
        rows = self._words[0]
        widths = [len(words) for words in rows]
        usual = int(np.bincount(widths, minlength=1).argmax())
        matrix = np.full((len(widths), max([least_columns, *widths])), np.nan)
        known: dict[str, float] = {}
        for row, words in enumerate(rows):
            known |= {word: self._number(word, row) for word in words if word not in known}
            if len(words) != usual and not ragged:
                raise self.error(f"has {len(words)} numbers, but other rows have {usual}.", row)
            if len(words) < least_columns:
                raise self.error(f"has {len(words)} numbers, but needs {least_columns}.", row)
            matrix[row, : len(words)] = [known[word] for word in words]
        return matrix

    def _number(self, word: str, row: int) -> float:
        if _NUMBER.fullmatch(word):
            return plain_number(word)
        # As in 12/sqrt(3). Other arithmetic in a table is more likely a slip of the keyboard.
        with suppress(NotFollowed):
            if "/" in word:
                return float(evaluate(word))
        raise self.error(f"holds {word[:QUOTED_CELL]!r}, which is not a plain number.", row)

    def strings(self) -> list[str]:
        rows = self._words[0]
        words = rows[0] if len(rows) == 1 else [words[0] for words in rows]
        return [
            word[1:-1].replace(2 * word[0], word[0]).strip() if word[0] in "'\"" else word
            for word in words
        ]


def _plain_table(value: str) -> Vector | None:
    """None unless it is a matrix of plain numbers. Only reading word by word can say why not."""
    body = value[1:-1]
    if value[0] == "[" and body.strip(" \t\n;") and not body.encode().translate(None, _PLAIN_TABLE):
        with suppress(ValueError):
            return np.loadtxt(body.replace(";", "\n").split("\n"), ndmin=2, comments=None)
    return None


def _rows(value: str, line: int) -> tuple[list[list[str]], list[int]]:
    rows: list[list[str]] = []
    lines, open_row = [], False
    for token in _TOKEN.findall(value[1:-1] if value[0] in "[{" else value):
        if token in ("\n", ";", CONTINUED):
            line += token != ";"
            open_row &= token == CONTINUED
        elif open_row:
            rows[-1].append(token)
        else:
            rows.append([token])
            lines.append(line)
            open_row = True
    return rows, lines
