"""An Excel workbook's sheets, as the cells that a CSV file of each would hold."""

import io
import warnings
import zipfile
from collections.abc import Callable, Iterator
from datetime import datetime, time, timedelta
from pathlib import Path
from typing import Any

from mpignep.base.errors import GameError, missing_extra
from mpignep.files.tables.header import ROWS_ABOVE_HEADER
from mpignep.files.tables.rows import Row, Rows, StoredNumber
from mpignep.files.text import MAX_BYTES, read_bytes

#: A sheet's markup takes several times the room of its cells.
_MOST_UNPACKED = 4 * MAX_BYTES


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
            visible = [each for each in results.worksheets if each.sheet_state == "visible"]
            tops = {
                each.title: [cells for _, cells in _rows(each, formulas, ROWS_ABOVE_HEADER)]
                for each in visible
            }
            fitting = [title for title, top in tops.items() if any(map(is_header, top))]
            title = (fitting or [title for title, top in tops.items() if top] or list(tops))[0]
            return Rows(path, list(_rows(results[title], formulas)), ";", title, fitting[1:])
    except Exception as error:  # A damaged archive can fail anywhere in the library.
        raise GameError(
            f"{path} cannot be read as a workbook ({error}). Save it again, as .xlsx or CSV."
        ) from None


def _rows(sheet: Any, formulas: Any, most: int | None = None) -> Iterator[Row]:
    stated = formulas[sheet.title]
    for each in (sheet, stated):
        each.reset_dimensions()  # Some programs record a wrong size.
    results = enumerate(sheet.iter_rows(max_row=most), 1)
    for line, row in enumerate(stated.iter_rows(max_row=most), 1):
        if any(cell.data_type == "f" for cell in row):
            found = next(cells for number, cells in results if number == line)
            # A formula that was never worked out must not pass for an empty cell.
            row = [
                cell if result.value is None and result.data_type == "n" else result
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
