"""The fields of a case in a binary MATLAB file, as MATPOWER, PYPOWER and pandapower save them."""

import warnings
from collections.abc import Iterator
from io import BytesIO
from pathlib import Path
from typing import Any

import numpy as np
from scipy.sparse import issparse

from mpignep.base.arrays import Vector
from mpignep.base.errors import GameError
from mpignep.base.records import record
from mpignep.files.matpower.fields import Field
from mpignep.files.matpower.mat_layout import HEADER_BYTES, TooLarge, check_layout
from mpignep.files.text import MAX_BYTES

_SAVE_AGAIN = "Load it in MATLAB or Octave, and write it again with save('-v7', 'case.mat', 'mpc')."
#: How files begin that MATLAB and Octave also call .mat, but SciPy does not read.
_OTHER_FORMATS = {
    b"MATLAB 7.3": "MATLAB's format 7.3",
    b"# Created by Octave": "Octave's text format",
    b"Octave-1-": "Octave's binary format",
    b"\x89HDF": "the HDF5 format",
}


@record
class ArrayField(Field):
    path: Path
    name: str
    value: Any

    @property
    def is_empty(self) -> bool:
        return 0 in np.shape(self.value)

    def error(self, reason: str, row: int | None = None) -> GameError:
        place = self.name if row is None else f"row {row + 1} of {self.name}"
        return GameError(f"{self.path}: {place} {reason}")

    def numbers(self, least_columns: int, ragged: bool = False) -> Vector:
        if self.is_empty:
            return np.zeros((0, least_columns))
        table = np.asarray(self.value.toarray() if issparse(self.value) else self.value)
        if table.ndim != 2 or table.dtype.kind not in "biufc":
            raise self.error("is not a matrix of numbers.")
        if table.shape[1] < least_columns:
            raise self.error(f"has {table.shape[1]} columns, but needs {least_columns}.")
        # Older pandapower writes complex branches. Only columns that are used must be real.
        return np.where(table.imag == 0, table.real, np.nan).astype(np.float64)

    def strings(self) -> list[str]:
        cells = np.atleast_2d(self.value)
        return [_text(cell) for cell in (cells[0] if len(cells) == 1 else cells[:, :1].ravel())]


def is_mat_file(path: Path) -> bool:
    """By its header, whatever its name. What cannot be opened is the text reader's to report."""
    try:
        if not path.is_file():
            return False
        with path.open("rb") as file:
            header = file.read(HEADER_BYTES)
    except OSError:
        return False
    for start, kind in _OTHER_FORMATS.items():
        if header.startswith(start):
            raise GameError(f"{path} is in {kind}, which is not supported. {_SAVE_AGAIN}")
    return header.startswith(b"MATLAB 5.0 MAT")


def read_mat_fields(path: Path) -> dict[str, Field]:
    """Those of the struct `mpc`, of the only struct with buses, or else the file's variables."""
    variables = _variables(path)
    cases = [name for name, value in variables.items() if "bus" in _members(value)]
    if "mpc" in cases or len(cases) == 1:
        name = "mpc" if "mpc" in cases else cases[0]
        if variables[name].size != 1:
            raise GameError(f"{path}: {name} holds {variables[name].size} cases. Save just one.")
        return {
            key: ArrayField(path, f"{name}.{key}", value) for key, value in _leaves(variables[name])
        }
    if cases:
        raise GameError(f"{path} holds the cases {', '.join(cases)}. Name one of them mpc.")
    if "bus" not in variables:
        raise GameError(f"{path} is not a MATPOWER case: it has no struct mpc with a field bus.")
    return {name: ArrayField(path, name, value) for name, value in variables.items()}


def _variables(path: Path) -> dict[str, Any]:
    from scipy.io import loadmat

    too_large = GameError(f"{path} holds more than {MAX_BYTES:,} bytes. Save only the case in it.")
    if path.stat().st_size > MAX_BYTES:
        raise too_large
    try:
        with warnings.catch_warnings(action="ignore"):
            data = path.read_bytes()
            check_layout(data)
            return dict(loadmat(BytesIO(data)))
    except TooLarge:
        raise too_large from None
    except Exception:  # SciPy's reader fails on damaged files with errors of every kind.
        raise GameError(f"{path} is damaged or cut short. Save the case again.") from None


def _members(value: Any) -> tuple[str, ...]:
    return (value.dtype.names or ()) if isinstance(value, np.ndarray) else ()


def _leaves(struct: Any) -> Iterator[tuple[str, Any]]:
    """A struct's fields. Those of a struct in it are named as in a .m file: reserves.req."""
    for key in _members(struct):
        value = struct[key].flat[0]
        if _members(value) and value.size == 1:
            yield from ((f"{key}.{inner}", leaf) for inner, leaf in _leaves(value))
        else:
            yield key, value


def _text(cell: Any) -> str:
    first = np.ravel(cell)[0] if np.size(cell) else ""
    return f"{first:.15g}" if isinstance(first, np.number) else str(first).strip()
