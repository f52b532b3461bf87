"""Text tables as spreadsheets and people save them, split into rows of cells."""

import csv
import io
import re
from collections.abc import Callable, Iterator, Sequence
from itertools import islice
from pathlib import Path

from mpignep.base.caching import cached_property
from mpignep.base.errors import QUOTED_CELL, GameError
from mpignep.base.records import record
from mpignep.files.text import read_text

#: In order of precedence: a comma may be a decimal mark, and a space part of a name.
_DELIMITERS = ("\t", ";", "|", ",", " ")
#: Each delimiter is tried on the file's start alone: enough to get past titles, and still quick.
_ROWS_TO_JUDGE, _LETTERS_TO_JUDGE = 200, 100_000
#: Titles and notes hold spaces and commas too, so an earlier delimiter need only split this share
#: of the rows that the best one does.
_NEARLY_BEST = 0.6
#: Any whole number with fewer digits is a finite float.
_TOO_MANY_DIGITS = 300
#: Squares and products of greater numbers could overflow.
_LARGEST = 1e100


def _number_pattern(decimal: str, grouping: str) -> re.Pattern[str]:
    whole = rf"(\d+|[1-9]\d{{0,2}}([{grouping} '’\u202f]\d{{3}})+)"
    return re.compile(rf"[-+−]?({whole}([{decimal}]\d*)?|[{decimal}]\d+)([eE][-+]?\d+)?", re.ASCII)


_NUMBER = {".": _number_pattern(".", ","), ",": _number_pattern(",", ".")}
Row = tuple[int, list[str]]


class StoredNumber(str):
    """A cell that a workbook holds as a number: its point says nothing of the typed cells."""


class BadCell(GameError):
    """A fault of one row alone."""

    reason = ""


def is_number(cell: str) -> bool:
    """Whether the cell is a number, with either decimal mark."""
    return any(pattern.fullmatch(cell) for pattern in _NUMBER.values())


@record
class Rows:
    """A file's rows that are not empty, each as (its line number, its trimmed cells).

    Of a workbook, they are those of one `sheet`; `other_sheets` have such a table too."""

    path: Path
    rows: list[Row]
    delimiter: str
    sheet: str = ""
    other_sheets: Sequence[str] = ()
    #: The decimal mark that the user has given, and what to tell one who could give it.
    given_decimal: str | None = None
    decimal_advice: str = ""

    @property
    def title(self) -> str:
        """The same on hosts that keep the file in different places."""
        return self.path.name + (f", sheet {self.sheet!r}" if self.sheet else "")

    @cached_property
    def decimal(self) -> str | None:
        """The decimal mark, or None if the file does not show which it is."""
        if self.given_decimal:
            return self.given_decimal
        marks, commas = set(), False
        for cell in {cell for _, cells in self.rows for cell in cells if type(cell) is str}:
            fitting = [mark for mark, pattern in _NUMBER.items() if pattern.fullmatch(cell)]
            commas |= bool(fitting) and "," in cell
            if len(fitting) == 1:
                marks.add(fitting[0])
        if not marks and not commas and self.delimiter in ", ":
            return "."
        return marks.pop() if len(marks) == 1 else None

    def number(self, cell: str, line: int, what: str) -> float:
        """The finite number in a cell. `what` names the cell in messages."""
        if cell.isascii() and cell.isdigit() and len(cell) < _TOO_MANY_DIGITS:
            return float(cell)
        readings = {
            mark: float(re.sub(rf"[^-+\deE{mark}]", "", cell.replace("−", "-")).replace(mark, "."))
            for mark, pattern in _NUMBER.items()
            if pattern.fullmatch(cell)
        }
        if isinstance(cell, StoredNumber):
            readings = {".": float(cell)}
        if not readings:
            raise self.bad_cell(
                line, f"{what} is {cell!r}, which is not a number." if cell else f"{what} is empty."
            )
        if len(set(readings.values())) > 1:
            if self.decimal is None:
                small, large = sorted(readings.values(), key=abs)
                raise self.error(
                    line,
                    f"{what} is {cell!r}, which may mean {small:g} or {large:.0f}. Write it "
                    f"{large:.0f}, or {cell}0 if that is a decimal mark.{self.decimal_advice}",
                )
            readings = {self.decimal: readings[self.decimal]}
        value = next(iter(readings.values()))
        if abs(value) > _LARGEST:
            raise self.bad_cell(line, f"{what} is {cell[:QUOTED_CELL]!r}, which is too large.")
        return value

    def error(self, line: int, reason: str) -> GameError:
        return GameError(f"{self.path.parent / self.title}, row {line}: {reason}")

    def bad_cell(self, line: int, reason: str) -> BadCell:
        error = BadCell(*self.error(line, reason).args)
        error.reason = reason
        return error


def read_rows(
    path: Path,
    code_page: str | None = None,
    comment: str | None = None,
    is_header: Callable[[list[str]], bool] | None = None,
    prepare: Callable[[str], str] = str,
) -> Rows:
    """Split a file at tabs, semicolons, bars, commas or spaces, whichever it uses.

    Empty rows, trailing empty cells, and lines that start with `comment` are dropped. A title
    and a header stay: only the caller can tell them from data. A delimiter that gives a
    row for which `is_header` holds is preferred.
    """
    text = prepare(read_text(path, code_page=code_page))
    if comment:
        text = re.sub(rf"(?m)^[ \t]*{re.escape(comment)}.*", "", text)
    if declared := re.match(r'(?i)"?sep=(.)"?[,;\t]*(?=\n)', text):  # Excel's own hint.
        delimiter, text = declared[1], text[declared.end() :]
    else:
        delimiter = _detect_delimiter(text, is_header)
    rows = []
    for line, cells in _split(text, delimiter):
        if cells is None:
            raise GameError(
                f'{path}, row {line}: a quote (") opens a cell and is not closed at its end. '
                "Close it or remove it."
            )
        while cells and not cells[-1]:
            cells.pop()
        if cells:
            rows.append((line, cells))
    return Rows(path, rows, delimiter)


def _split(text: str, delimiter: str) -> Iterator[tuple[int, list[str] | None]]:
    """Each row's first line and its cells, which are None where the quotes are broken."""
    if delimiter == " ":
        text = re.sub(r"(?m)^ +| +$", "", text.replace("\t", " "))
    elif '" ' in text:  # Padding after a closing quote is an error to the strict reader.
        text = re.sub(rf'(?m)" +(?={re.escape(delimiter)}|$)', '"', text)
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True, strict=True)
    while True:
        line = reader.line_num + 1
        try:
            yield line, [cell.replace("\xa0", " ").strip().strip("\u200b") for cell in next(reader)]
        except StopIteration:
            return
        except csv.Error:
            yield line, None


def _detect_delimiter(text: str, is_header: Callable[[list[str]], bool] | None) -> str:
    """The first delimiter that splits most rows; csv.Sniffer takes decimal commas for one."""
    head = text.lstrip()[:_LETTERS_TO_JUDGE]
    shares = {}
    for delimiter in _DELIMITERS:
        rows = (cells for _, cells in _split(head, delimiter) if cells is None or any(cells))
        first = [cells or [] for cells in islice(rows, _ROWS_TO_JUDGE)]
        # Spaces cut the headings of any other table into words, some of which may be known.
        plain = (
            row for row in first if delimiter != " " or not re.search(r"\w[,;|]\w", " ".join(row))
        )
        if is_header and any(map(is_header, plain)):
            return delimiter
        shares[delimiter] = sum(sum(map(bool, cells)) > 1 for cells in first) / max(len(first), 1)
    best = max(shares.values())
    return next((each for each in _DELIMITERS if shares[each] > _NEARLY_BEST * best), ",")
