"""A run folder, read for drawing."""

import csv
import re
import warnings
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mpignep.base.arrays import Index, Vector
from mpignep.base.errors import GameError
from mpignep.files import run_folder
from mpignep.files.archives import read_archive

_NUMBER = (int, float)
#: What the plots read in a summary.
_FIELDS: dict[str, Any] = {
    "status": str,
    "iterations": int,
    "files": list,
    "game.name": str,
    "game.agents": int,
    "game.rows": int,
    "game.row_names": (list, type(None)),
    "settings.method": str,
    "settings.multipliers": str,
    "settings.tol": _NUMBER,
}
#: Greater numbers, which only a run that diverged has, would overflow on an axis.
LARGEST = 1e100


class StoredRun:
    """Numbers that cannot be drawn are read as NaN."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder = folder.parent if folder.name == run_folder.SUMMARY else folder
        self.summary = run_folder.read_summary(folder)
        for field, kind in _FIELDS.items():
            value: Any = self.summary
            for key in field.split("."):
                value = value.get(key, ...) if isinstance(value, dict) else ...
            if not isinstance(value, kind):
                raise damaged(folder / run_folder.SUMMARY, f"it has no valid {field}")
        self.game, self.settings = self.summary["game"], self.summary["settings"]
        self.row_names: list[str] | None = self.game["row_names"]
        if self.row_names is not None and len(self.row_names) != self.game["rows"]:
            raise damaged(folder / run_folder.SUMMARY, "its row names do not fit its rows")
        self.history = Columns(folder / run_folder.HISTORY)

    def _listed(self, stem: str, suffix: str) -> Path | None:
        """A game's file has a number in its name if the plain name was taken."""
        pattern = re.compile(rf"{stem}(-\d+)?\.{suffix}")
        names = [name for name in self.summary["files"] if pattern.fullmatch(str(name))]
        return self.folder / names[0] if names else None

    def table(self, name: str, *headings: str) -> "Columns | None":
        """The report's table of this name, if it has one with these headings."""
        table = Columns(path) if (path := self._listed(name, "csv")) else None
        return table if table is not None and set(headings) <= set(table.headings) else None

    def arrays(self, name: str) -> dict[str, NDArray[Any]]:
        return read_archive(path) if (path := self._listed(name, "npz")) else {}

    def rows(self) -> tuple[Vector, Vector, Vector, Index]:
        """Each shared row's use, limit and multiplier, and the rows that are equalities."""
        # Every rank's file has all the rows, and rank 0's is on the summary's host.
        whole = run_folder.SOLUTION in self.summary["files"]
        path = self.folder / (run_folder.SOLUTION if whole else run_folder.decisions_name(0))
        *by_row, equalities = read_archive(
            path, ["usage", "limits", "multipliers", "equalities"]
        ).values()
        count = self.game["rows"]
        if any(values.shape != (count,) for values in by_row) or not within(equalities, count):
            raise damaged(path, f"it does not fit the summary's {count:,} rows")
        usage, limits, multipliers = map(drawable, by_row)
        return usage, limits, multipliers, equalities


class Columns:
    """A CSV file that a run wrote. Only the columns that are asked for are converted."""

    def __init__(self, path: Path) -> None:
        self._path = path
        try:
            with path.open(encoding="utf-8-sig", newline="") as file:
                self.headings = next(csv.reader(file), [])
        except OSError as error:
            raise GameError(f"{path} cannot be read ({error.strerror}).") from None
        except (ValueError, csv.Error) as error:
            raise damaged(path, str(error)) from None

    def numbers(self, *headings: str) -> Vector:
        """One line for each heading."""
        return drawable(self._read(headings, float))

    def names(self, heading: str) -> list[str]:
        """Without the apostrophe that keeps a name text in a spreadsheet."""
        return [name.removeprefix("'") for name in self._read((heading,), object)[0]]

    def _read(self, headings: tuple[str, ...], kind: type) -> Any:
        if missing := [heading for heading in headings if heading not in self.headings]:
            raise damaged(self._path, f"it has no column {missing[0]!r}")
        try:
            with warnings.catch_warnings(action="ignore"):  # A file with no rows is refused below.
                cells: Any = np.loadtxt(
                    self._path,
                    kind,
                    comments=None,
                    delimiter=",",
                    quotechar='"',
                    skiprows=1,
                    usecols=[self.headings.index(heading) for heading in headings],
                    ndmin=2,
                    encoding="utf-8-sig",
                )
        except ValueError as error:
            raise damaged(self._path, str(error).rstrip(".")) from None
        if not len(cells):
            raise damaged(self._path, "it has no rows")
        return cells.T


def drawable(values: NDArray[Any]) -> Vector:
    return np.where(np.abs(values) <= LARGEST, values, np.nan)


def within(places: NDArray[Any], count: int) -> bool:
    """Whether these are places among `count` things."""
    return places.dtype.kind in "iu" and bool(((places >= 0) & (places < count)).all())


def damaged(path: Path, why: str) -> GameError:
    return GameError(f"{path} is damaged ({why}). Solve again to replace it.")
