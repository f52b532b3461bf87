"""One TOML file of a game folder: its keys, and its values as checked numbers and arrays."""

import os
import re
import tomllib
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from math import prod
from pathlib import Path, PureWindowsPath
from typing import Any

import numpy as np

from mpignep.base.arrays import Entries, MatrixLike, Vector, join_entries
from mpignep.base.errors import QUOTED_PATH, QUOTED_TEXT, GameError, did_you_mean
from mpignep.base.records import record
from mpignep.files.game_folder.arrays import (
    Shape,
    ShapeCheck,
    check_count,
    read_matrix_market,
    read_npz,
)
from mpignep.files.tables.names import Names
from mpignep.files.tables.rows import is_number
from mpignep.files.text import read_text

#: TOML is parsed whole, and slowly. More numbers than this belong in an .npz file.
MAX_TOML_BYTES = 64 * 2**20
#: Of an agent's variables, the shared rows and the aggregates. One number in a file sets each,
#: and a slip must not fill the memory.
MAX_LENGTH = 10_000_000
#: Up to this many places a dense matrix is cheaper than importing SciPy.
_DENSE_PLACES = 20_000
_REFERENCE = re.compile(r"(?is)(.+\.npz)(?::(.+))?|(.+\.mtx)")
#: What people type that TOML refuses, and the cure.
_SLIPS = (
    ("[“”‘’„]", 'Use straight quotes (").'),
    ("[\xa0\u200b\u202f]", "It holds an invisible or non-breaking space: type the line again."),
    ("[−–]", "Use a plain minus sign (-)."),
    (r"\\", "Write / in place of \\."),
    (r"=\s*-?\d+,\d", "Use a decimal point, and brackets around a list."),
    (r"(?<![\w.])\.\d|\d\.(?!\d)", "A decimal point needs a digit on each side, as in 0.5."),
    (r"\b(Inf|INF|[Ii]nfinity)\b|∞", "Infinity is written inf."),
    (r";|\d\s+-?\d|\]\s*\[", "Put commas between numbers and rows, as in [[1, 2], [3, 4]]."),
    (r"=\s*[A-Za-z]", "Text and file names need quotes."),
)


def read_toml(path: Path, folder: Path) -> "Section":
    text = read_text(path, MAX_TOML_BYTES)
    try:
        return Section(path, folder, tomllib.loads(text))
    except tomllib.TOMLDecodeError as error:
        raise _syntax_error(path, text, str(error)) from None
    except (RecursionError, ValueError):
        raise GameError(f"{path} has lists nested too deeply, or too long a number.") from None


def _syntax_error(path: Path, text: str, message: str) -> GameError:
    cause, _, place = message.rpartition(" (at ")
    if not (found := re.match(r"line (\d+), column (\d+)", place)):
        return GameError(f"{path} is not valid TOML at its end ({cause}). Is it cut short?")
    line = text.split("\n")[int(found[1]) - 1]
    near = line[max(0, int(found[2]) - 50) :][:80]
    cure = next((f" {cure}" for slip, cure in _SLIPS if re.search(slip, near.split("#")[0])), "")
    if re.search("overwrite|twice", cause):
        cure = " Give each key once."
    return GameError(
        f"{path}, line {found[1]}: {near.strip()!r} is not valid TOML ({cause}).{cure}"
    )


@record
class Section:
    """A table in the file `path` of the game `folder`. Messages put `prefix` before its keys."""

    path: Path
    folder: Path
    values: Mapping[str, Any]
    prefix: str = ""

    def __contains__(self, key: str) -> bool:
        return key in self.values

    def error(self, key: str, reason: str) -> GameError:
        return GameError(f"{self.path}: {self.prefix}{key}: {reason}")

    @contextmanager
    def blaming(self, key: str) -> Iterator[None]:
        """Add the file and the key to the errors of a block."""
        try:
            yield
        except GameError as error:
            raise self.error(key, str(error).removeprefix(f"{key}: ")) from None
        except MemoryError:
            raise self.error(key, "it does not fit in this host's memory.") from None

    def allow(self, known: Iterable[str], homes: Mapping[str, str]) -> None:
        """Refuse other keys. `homes` says where a key belongs that is right elsewhere."""
        # Mistyped keys first: a mistyped kind makes the others look misplaced.
        for key in sorted((key for key in self.values if key not in known), key=homes.__contains__):
            hint = did_you_mean(key[:QUOTED_TEXT], known)
            if key in homes:
                hint = f" It belongs {homes[key]}."
            shown = repr(self.prefix + key[:QUOTED_TEXT])
            raise GameError(f"{self.path}: the key {shown} is not known here.{hint}")

    def require(self, key: str, example: str) -> None:
        if key not in self:
            raise GameError(f"{self.path}: {self.prefix}{key} is missing. Add it, as in {example}.")

    def section(self, key: str) -> "Section":
        values = self.values.get(key, {})
        if not isinstance(values, dict):
            raise self.error(key, f"it must be a table, under a line [{self.prefix}{key}].")
        return replace(self, values=values, prefix=f"{self.prefix}{key}.")

    def whole(self, key: str, least: int, most: int, default: int = 0) -> int:
        value = self.values.get(key, default)
        if type(value) not in (int, float) or not least <= value <= most or value % 1:
            quotes = ", without quotes" if isinstance(value, str) else ""
            raise self.error(key, f"it must be a whole number from {least} to {most:,}{quotes}.")
        return int(value)

    def text(self, key: str, default: str) -> str:
        if not isinstance(value := self.values.get(key, default), str):
            raise self.error(key, "it must be text, in quotes.")
        return value

    def numbers_of(self, key: str, names: Names) -> list[int]:
        """A list of things, by number or by name."""
        listed = self.values.get(key, [])
        with self.blaming(key):
            return list(map(names.number_of, listed if isinstance(listed, list) else [listed]))

    def keys_by_number(self, names: Names) -> dict[int, str]:
        """For a table whose keys are numbers or names."""
        keys: dict[int, str] = {}
        for key in self.values:
            with self.blaming(key[:QUOTED_TEXT]):
                if (first := keys.setdefault(names.number_of(key), key)) != key:
                    raise GameError(f"it is the same {names.noun} as {first!r}. Give it once.")
        return keys

    def number(self, key: str) -> float:
        return float(self.vector(key, 1, "agent")[0])

    def vector(self, key: str, length: int, each: str, names: Names | None = None) -> Vector:
        """A number for `each` of `length` things, or one for all. With `names` it may also be a
        table of those that are not zero."""
        if names is not None and isinstance(self.values[key], dict):
            return self._table(key, names, 1, each).toarray().ravel()

        def check(shape: Shape) -> None:
            if shape not in ((), (length,), (length, 1), (1, length)):
                many = "" if length == 1 else f", or a list of {length}, one for each {each}"
                raise GameError(f"it has {_describe(shape)}. Give one number{many}.")

        return np.broadcast_to(as_dense(self.array(key, check)).ravel(), length).copy()

    def matrix(self, key: str, shape: tuple[int | None, int | None], layout: str) -> MatrixLike:
        """None in `shape` is any length. `layout` says in words what the shape is."""
        array = self.array(key, lambda given: _fit(given, shape, layout))
        fitted = _fit(array.shape, shape, layout)
        return as_matrix(array) if isinstance(array, Entries) else array.reshape(fitted)

    def by_variable(self, key: str, names: Names, size: int, across: bool = True) -> MatrixLike:
        """A matrix with a row for each of `names` and a column for each variable, or else its
        transpose. It may be a table, of each name's numbers."""
        if isinstance(self.values[key], dict):
            entries = self._table(key, names, size, "variable")
            return as_matrix(entries if across else entries.transposed)
        step = 1 if across else -1
        (rows, columns), (down, along) = (
            (names.count, size)[::step],
            (names.noun, "variable")[::step],
        )
        layout = f"a row for each {down} and a column for each {along}"
        return self.matrix(key, (rows, columns), layout)

    def _table(self, key: str, names: Names, size: int, each: str) -> Entries:
        table = self.section(key)
        with self.blaming(key):
            check_count(len(table.values) * size, "it")
        parts = [
            (Entries.of_dense(table.vector(name, size, each)[None]), number, 0)
            for number, name in sorted(table.keys_by_number(names).items())
        ]
        return join_entries(parts, (names.count or 0, size))

    def array(self, key: str, check: ShapeCheck) -> Vector | Entries:
        """Numbers that stand in this file, or in the one that it names."""
        value = self.values[key]
        with self.blaming(key):
            if not isinstance(value, str):
                check((array := _inline(value)).shape)
                return array
            if not (found := _REFERENCE.fullmatch(value.strip())):
                raise _not_a_number(value)
            if found[3]:
                return read_matrix_market(self.beside(found[3]), check)
            return read_npz(self.beside(found[1]), found[2], key, check)

    def beside(self, name: str) -> Path:
        """The file that this one names. Its folder is never listed: others' files are there."""
        stated = PureWindowsPath(name)
        path = self.path.parent.joinpath(*stated.parts)
        if "\0" in name or stated.anchor or not _is_inside(path, self.folder, self.path.parent):
            raise GameError(
                f"{name[:QUOTED_PATH]!r} leads out of the game folder. Put the file in it, "
                f"and give its path from {self.path.parent}."
            )
        if not os.path.isfile(path):
            raise GameError(f"there is no file {path}. Copy it there, or correct the name.")
        return path


def _is_inside(path: Path, *folders: Path) -> bool:
    real = Path(os.path.realpath(path))
    return any(real.is_relative_to(os.path.realpath(folder)) for folder in folders)


def as_dense(array: Vector | Entries) -> Vector:
    return array.toarray() if isinstance(array, Entries) else array


def as_matrix(entries: Entries, sparse: bool = False) -> MatrixLike:
    if prod(entries.shape) <= _DENSE_PLACES and not sparse:
        return entries.toarray()
    from scipy.sparse import coo_array

    matrix: MatrixLike = coo_array((entries.values, (entries.rows, entries.columns)), entries.shape)
    return matrix


def _inline(value: Any) -> Vector:
    rows = value if isinstance(value, list) else [value]
    for row in rows:
        for item in row if isinstance(row, list) else [row]:
            if type(item) not in (int, float):
                raise _not_a_number(item, alone=item is value)
    try:
        return np.array(value, np.float64)
    except OverflowError:
        raise GameError("it holds a number that is too large.") from None
    except ValueError:
        raise GameError("its rows differ in length. Give each the same count of numbers.") from None


def _not_a_number(item: object, alone: bool = True) -> GameError:
    if not isinstance(item, str):
        kinds = {bool: "true or false", dict: "a table", list: "lists three deep"}
        return GameError(f"it holds {kinds.get(type(item), 'a date')}, where numbers are needed.")
    if alone and not is_number(item.strip()) and item.lstrip("+-").lower() != "inf":
        return GameError(
            f"{item[:QUOTED_TEXT]!r} is neither a number nor the name of an .npz or .mtx file."
        )
    return GameError(
        f"{item[:QUOTED_TEXT]!r} is text. Write numbers without quotes, with decimal points."
    )


def _describe(shape: Shape) -> str:
    if len(shape) < 2:
        return "one number" if prod(shape) == 1 else f"{shape[0]:,} numbers"
    return f"shape {' × '.join(map(str, shape))}"


def _fit(given: Shape, wanted: tuple[int | None, int | None], layout: str) -> Shape:
    """The matrix shape that `given` stands for: a plain list is one row or one column."""
    count = prod(given)
    readings = [given] if len(given) > 1 else [(1, count), (count, 1)]
    if given == (0,):
        readings = [(wanted[0] or 0, wanted[1] or 0)] if not all(wanted) else []
    for shape in readings:
        if len(shape) == 2 and all(w in (None, n) for w, n in zip(wanted, shape, strict=True)):
            if max(shape) > MAX_LENGTH:
                raise GameError(f"it has {_describe(shape)}; a side may be {MAX_LENGTH:,} at most.")
            return shape
    needed = " × ".join("n" if length is None else str(length) for length in wanted)
    raise GameError(f"it has {_describe(given)}, but must be {needed}: {layout}.")
