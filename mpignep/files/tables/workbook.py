"""An Excel workbook's sheets, as the cells that a CSV file of each would hold."""

import io
import re
import warnings
import zipfile
from bisect import bisect_left, bisect_right
from collections.abc import Callable, Iterator
from datetime import datetime, time, timedelta
from pathlib import Path
from typing import Any

from mpignep.base.errors import GameError, missing_extra
from mpignep.files.tables.header import ROWS_ABOVE_HEADER
from mpignep.files.tables.rows import Row, Rows, StoredNumber, is_number
from mpignep.files.text import MAX_BYTES, read_bytes

#: A sheet's markup takes several times the room of its cells.
_MOST_UNPACKED = 4 * MAX_BYTES
#: A program that cannot calculate marks its workbook so, and stores 0 for each formula.
_NOT_CALCULATED = re.compile(rb"""fullCalcOnLoad=["'](1|true)""")
#: A workbook that is opened for reading alone does not list these.
_MERGED = re.compile(rb"""mergeCell\s+ref=["']([A-Z]+\d+:[A-Z]+\d+)""")


def read_workbook(path: Path, is_header: Callable[[list[str]], bool]) -> Rows:
    """The first visible sheet that has the header, or else the first that has cells."""
    try:
        import openpyxl
    except ImportError:
        raise missing_extra(f"reading {path}", "xlsx") from None
    data = read_bytes(path)

    def opened(results: bool) -> Any:
        return openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=results)

    try:
        # It warns of styles and extensions that it drops, on every rank.
        with warnings.catch_warnings(action="ignore"), zipfile.ZipFile(io.BytesIO(data)) as archive:
            if sum(member.file_size for member in archive.infolist()) > _MOST_UNPACKED:
                raise ValueError(f"it unpacks to more than {_MOST_UNPACKED:,} bytes")
            formulas, results = opened(False), opened(True)
            parts = (name for name in archive.namelist() if name.endswith("workbook.xml"))
            is_stale = any(_NOT_CALCULATED.search(archive.read(name)) for name in parts)
            visible = [each for each in results.worksheets if each.sheet_state == "visible"]
            tops = {
                each.title: [
                    cells for _, cells in _rows(each, formulas, is_stale, ROWS_ABOVE_HEADER)
                ]
                for each in visible
            }
            fitting = [title for title, top in tops.items() if any(map(is_header, top))]
            title = (fitting or [title for title, top in tops.items() if top] or list(tops))[0]
            rows = list(_rows(results[title], formulas, is_stale))
            header = next((k for k, top in enumerate(tops[title]) if is_header(top)), len(rows))
            merged = _MERGED.findall(archive.read(results[title]._worksheet_path))
            _spread(rows[header + 1 :], [area.decode() for area in merged])
            return Rows(path, rows, ";", title, fitting[1:])
    except Exception as error:  # A damaged archive can fail anywhere in the library.
        raise GameError(
            f"{path} cannot be read as a workbook ({error}). Save it again, as .xlsx or CSV."
        ) from None


def _spread(rows: list[Row], areas: list[str]) -> None:
    """Give all cells of a merged area its value, which only the first one stores."""
    from openpyxl.utils import range_boundaries

    lines = [line for line, _ in rows]
    for left, top, right, bottom in map(range_boundaries, areas):
        inside = rows[bisect_left(lines, top) : bisect_right(lines, bottom)]
        if inside and inside[0][0] == top and (value := inside[0][1][left - 1 : left]):
            # Words that span several columns are a note, and no value of each.
            right = right if value[0][:1].isdigit() or is_number(value[0]) else left
            for _, cells in inside:
                cells.extend([""] * (right - len(cells)))
                cells[left - 1 : right] = value * (right - left + 1)


def _rows(sheet: Any, formulas: Any, is_stale: bool, most: int | None = None) -> Iterator[Row]:
    stated, placeholders = formulas[sheet.title], (None, 0) if is_stale else (None,)
    for each in (sheet, stated):
        each.reset_dimensions()  # Some programs record a wrong size.
    results = enumerate(sheet.iter_rows(max_row=most), 1)
    for line, row in enumerate(stated.iter_rows(max_row=most), 1):
        if any(cell.data_type == "f" for cell in row):
            found = next(cells for number, cells in results if number == line)
            # A formula that was never worked out must not pass for an empty cell.
            row = [
                cell if result.data_type == "n" and result.value in placeholders else result
                for cell, result in zip(row, found, strict=True)
            ]
        cells = [_text(cell) for cell in row]
        while cells and not cells[-1]:
            cells.pop()
        if cells:
            yield line, cells


def _text(cell: Any) -> str:
    value = cell.value
    if isinstance(value, datetime):
        is_date = value.time() == time() and "h" not in cell.number_format.lower()
        return str(value.date() if is_date else value)
    if isinstance(value, timedelta):
        minutes, seconds = divmod(round(value.total_seconds()), 60)
        return f"{minutes // 60}:{minutes % 60:02}:{seconds:02}"
    if isinstance(value, float) and not value.is_integer():
        # Shown as 18.30, it may be meant as a clock time.
        is_padded = cell.number_format == "0.00" and round(value, 2) == value
        return StoredNumber(f"{value:.2f}" if is_padded else value)
    if isinstance(value, float):
        return f"{value:.0f}"
    return "" if value is None else str(value).replace("\xa0", " ").strip()
