"""A user's table by its headings. Each column is checked as it is read."""

import re
import unicodedata
from collections.abc import Callable, Mapping, Sequence
from dataclasses import field, replace
from pathlib import Path
from typing import TypeVar

import numpy as np

from mpignep.base.arrays import Mask, Vector
from mpignep.base.caching import cached_property
from mpignep.base.errors import QUOTED_TEXT, GameError
from mpignep.base.records import record
from mpignep.files.tables.csv_out import as_text
from mpignep.files.tables.faults import listing
from mpignep.files.tables.header import Naming, Place, Wanted, with_units
from mpignep.files.tables.headings import Heading
from mpignep.files.tables.rows import BadCell, Rows, read_rows
from mpignep.files.text import UnknownCodePage

Value = TypeVar("Value")
_WITH_UNIT = re.compile(r"([-+−]?)([^-+−\d.,]*)([-+−.,\d].*?)([^\d]*)", re.DOTALL)
_DECIMALS = {".": ".", "point": ".", ",": ",", "comma": ","}
_NOT_CALCULATED = (
    "a formula that was never calculated. Open the workbook in a spreadsheet program, "
    "recalculate it and save it."
)


@record
class Columns:
    """The rows under the header. `file` has only the cells that may decide a decimal mark.

    If it `collects`, a bad row goes to `faults`, its cells read as NaN, and `settle` tells all."""

    file: Rows
    wanted: Wanted
    header: list[str]
    places: Mapping[str, Place]
    lines: list[int]
    rows: list[list[str]]
    collects: bool
    faults: dict[int, str] = field(default_factory=dict)

    def __contains__(self, name: str) -> bool:
        return name in self.places

    def __len__(self) -> int:
        return len(self.rows)

    @cached_property
    def passed_over(self) -> list[int]:
        """The positions of the columns that hold something, and are not read."""
        others = set(range(len(self.header))) - {place.position for place in self.places.values()}
        return [each for each in sorted(others) if self.header[each] or any(self.cells_at(each))]

    def cells_at(self, position: int) -> list[str]:
        return [cells[position] if position < len(cells) else "" for cells in self.rows]

    def cells(self, name: str) -> list[str]:
        return self.cells_at(self.places[name].position) if name in self else [""] * len(self)

    def convert(self, name: str, read: Callable[[str, int], Value], bad: Value) -> list[Value]:
        """`read(cell, line)` for each cell of a column, called once for equal good cells."""
        known: dict[str, Value] = {}
        values = [bad] * len(self)
        for row, cell in enumerate(self.cells(name)):
            try:
                if cell not in known:
                    known[cell] = read(cell, self.lines[row])
                values[row] = known[cell]
            except BadCell as error:
                if self.file.sheet and cell.startswith("="):
                    self.fault(row, f"{name} is {cell[:QUOTED_TEXT]!r}, {_NOT_CALCULATED}")
                self.fault(row, error.reason)
        return values

    def factor(self, name: str) -> float:
        """What the unit in a column's heading multiplies its numbers by."""
        place = self.places[name]
        return place.heading.factor(place.unit) or 1.0

    def numbers(self, name: str, default: float | None = None) -> Vector:
        """A column's numbers. `default` fills empty cells, and a column that is not there."""
        headed = self.factor(name) if name in self else 1.0

        def read(cell: str, line: int) -> float:
            # Our own results write a missing limit as inf.
            if default is not None and (not cell or (default == np.inf and cell.lower() == "inf")):
                return default
            number, factor = _without_unit(cell, place := self.places[name])
            if (
                factor is None
                and place.unit
                and _without_unit(cell, Place(place.heading, 0, ""))[1]
            ):
                reason = f"{name} is {cell!r}, but the heading says {place.unit}. Keep one unit."
                raise self.file.bad_cell(line, reason)
            return (factor or headed) * self.file.number(number, line, name)

        return np.array(self.convert(name, read, np.nan), np.float64)

    def names(self, name: str, may_be_empty: bool = False) -> list[str]:
        """A column's names, without the apostrophe that our own files put before some."""

        def read(cell: str, line: int) -> str:
            if not (cell or may_be_empty):
                raise self.file.bad_cell(line, f"{name} is empty.")
            return cell[1:] if cell[:1] == "'" and as_text(cell[1:]) == cell else str(cell)

        return self.convert(name, read, "")

    def error(self, row: int, reason: str) -> GameError:
        return self.file.error(self.lines[row], reason)

    def fault(self, row: int, reason: str) -> None:
        """Only a row's first fault counts, since the later ones may follow from it."""
        if not self.collects:
            raise self.error(row, reason)
        self.faults.setdefault(row % len(self), reason)

    def refuse(self, wrong: Mask, reason: str) -> None:
        for row in wrong.nonzero()[0].tolist():
            self.fault(row, reason)

    def require_distinct(self, names: Sequence[str], noun: str) -> None:
        first: dict[str, int] = {}
        for row, name in enumerate(names):
            if (earlier := first.setdefault(name_key(name), row)) != row:
                reason = f"{noun} {name!r} is also in row {self.lines[earlier]}. List it once."
                self.fault(row, reason)

    def settle(self, advice: str = "") -> None:
        """Raise for all the faults so far."""
        if len(self.faults) == 1:
            ((row, reason),) = self.faults.items()
            raise self.error(row, f"{reason} {advice}".rstrip())
        if self.faults:
            faults = listing({self.lines[row]: reason for row, reason in self.faults.items()})
            count = f"{len(self.faults):,} of its {len(self):,} rows cannot be used"
            where = self.file.path.parent / self.file.title
            raise GameError(f"{where}: {count}.{faults}\n{advice}".rstrip())


def _without_unit(cell: str, place: Place) -> tuple[str, float | None]:
    """The number in a cell such as "7 kW" or "€0.28", and the factor of its own unit."""
    if len(cell) > QUOTED_TEXT or ":" in cell or (cell[-1:].isdigit() and cell[0].isdigit()):
        return cell, None
    if parts := _WITH_UNIT.fullmatch(cell):
        unit, heading = (parts[2] + parts[4]).strip(), place.heading
        if unit.strip(".,") and (factor := heading.factor(unit, place.unit)):
            return parts[1] + parts[3].lstrip(" "), factor
        if not heading.units and len(unit) == 1 and unicodedata.category(unit) == "Sc":
            return parts[1] + parts[3], None
    return cell, None


def name_key(name: str) -> str:
    """Equal for names that differ only in letter case, spacing, a last full stop, or how
    their letters are stored."""
    return " ".join(unicodedata.normalize("NFKC", name).casefold().split()).removesuffix(".")


def is_total(cell: str) -> bool:
    return name_key(cell).rstrip(":") in ("total", "totals", "grand total", "sum")


def read_columns(
    path: Path,
    headings: Sequence[Heading],
    code_page: str | None = None,
    *,
    naming: Naming = None,
    option: str = "",
    decimal: str | None = None,
    collects: bool = False,
) -> Columns:
    """The table under the first row that has all the required headings, in any order and letter
    case. A game that takes `naming` in its parameter `option` also takes `decimal`."""
    if decimal is not None and decimal not in _DECIMALS:
        raise GameError(f"decimal must be point or comma, not {decimal!r}.")
    wanted = Wanted(headings, naming, option)
    file = _read_file(path, code_page, wanted)
    start = wanted.find_header(file)
    line, header = file.rows[start]
    headed = with_units(file, start)
    places = wanted.places(file, line, headed or header)
    body = [
        (line, cells)
        for line, cells in file.rows[start + 1 + (headed is not None) :]
        # Files that were joined repeat the header. A name may start with "#", as notes do.
        if cells != header and not (len(cells) == 1 and cells[0].startswith("#"))
    ]
    if not body:
        raise file.error(line, "there are no rows under this header.")
    lines, rows = [line for line, _ in body], [cells for _, cells in body]
    numeric = replace(
        file,
        rows=[(line, _numeric_cells(rows, len(header), places))],
        given_decimal=_DECIMALS.get(decimal or ""),
        decimal_advice=" Or add --set decimal=point or --set decimal=comma." if option else "",
    )
    table = Columns(numeric, wanted, headed or header, places, lines, rows, collects)
    _check_shape(table)
    return table


def _read_file(path: Path, code_page: str | None, wanted: Wanted) -> Rows:
    if path.suffix.lower() in (".xlsx", ".xlsm"):
        from mpignep.files.tables.workbook import read_workbook

        return read_workbook(path, wanted.is_header)
    try:
        return read_rows(path, code_page, is_header=wanted.is_header)
    except UnknownCodePage as error:
        raise GameError(f"{error} Or name its code page, as in --set encoding=cp1252.") from None


def _numeric_cells(rows: list[list[str]], width: int, places: Mapping[str, Place]) -> list[str]:
    return [
        _without_unit(cell, place)[0]
        for place in places.values()
        if not (place.heading.is_text or place.heading.names_rows)
        for cell in {
            cells[place.position] for cells in rows if place.position < len(cells) <= width
        }
    ]


def _check_shape(table: Columns) -> None:
    width = len(table.header)
    mend = "Give each column a heading"
    if not table.file.sheet:
        mend += f", and put quotes around a cell that holds a {table.file.delimiter!r}"
    for row, cells in enumerate(table.rows):
        if len(cells) > width:
            table.fault(row, f"it has {len(cells)} cells, but the header has {width}. {mend}.")
    # A firm may be called Total, but then its row is complete.
    required = [name for name, place in table.places.items() if place.heading.required]
    if is_total(first := table.rows[-1][0]) and not all(table.cells(name)[-1] for name in required):
        table.fault(-1, f"{first!r} seems to sum up the rows above. Remove this row.")
