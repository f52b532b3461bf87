"""Writes one TOML file of a game folder, with its large arrays beside it."""

import re
import textwrap
from collections.abc import Mapping
from math import prod
from pathlib import Path
from typing import Any

import numpy as np
import tomli_w

from mpignep.base.arrays import Entries, Vector
from mpignep.base.errors import GameError
from mpignep.files.game_folder.arrays import check_count
from mpignep.files.game_folder.toml import MAX_TOML_BYTES
from mpignep.files.tables.names import Names

#: An array with more numbers goes into an .npz file, since nobody would read or edit it as text.
MOST_INLINE = 200
_LIST_OF_NUMBERS = re.compile(r"\[\n((?: +-?(?:[\d.e+-]+|inf),\n)+)( *)\]")
#: A sparse entry takes a row, a column and a value, so a fuller matrix is smaller when dense.
_NUMBERS_AN_ENTRY = 3
#: Letters of numbers beside their key, and on a line of their own, that an editor shows unwrapped.
_BESIDE_A_KEY, _ON_A_LINE = 80, 90


class Writer:
    """Turns arrays into values for the file `path`, and then saves it."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self._arrays: dict[str, Any] = {}

    def dense(self, key: str, array: Vector) -> Any:
        if array.size <= MOST_INLINE:
            return array.tolist()
        check_count(array.size, key)
        self._arrays[key] = array
        return f"{self.path.stem}.npz:{key}"

    def vector(self, key: str, vector: Vector) -> Any:
        return float(vector[0]) if (vector == vector[0]).all() else self.dense(key, vector)

    def matrix(self, key: str, entries: Entries) -> Any:
        """`entries` has each place once."""
        if prod(entries.shape) <= max(MOST_INLINE, _NUMBERS_AN_ENTRY * len(entries.values)):
            return self.dense(key, entries.toarray())
        from scipy.sparse import coo_array, save_npz

        check_count(len(entries.values), key)
        name = f"{self.path.stem}.{key}.npz"
        places = (entries.rows, entries.columns)
        save_npz(self.path.with_name(name), coo_array((entries.values, places), entries.shape))
        return name

    def by_name(self, entries: Entries, names: Names) -> dict[str, Any] | None:
        """A matrix as a table of its rows that are not zero, if those are few."""
        used, rows = np.unique(entries.rows, return_inverse=True)
        height, width = entries.shape
        if 2 * len(used) >= height or len(used) * width > MOST_INLINE:
            return None
        short = Entries(rows, entries.columns, entries.values, (len(used), width)).toarray()
        listed = (short[:, 0] if width == 1 else short).tolist()
        return dict(zip(map(names.text_of, used.tolist()), listed, strict=True))

    def save(self, heading: str, values: Mapping[str, Any]) -> None:
        text = _LIST_OF_NUMBERS.sub(_on_one_line, tomli_w.dumps(values))
        # Readers drop a byte-order mark wherever it stands, so one in a name is escaped.
        text = f"# {heading}\n" + text.replace("\ufeff", "\\ufeff")
        try:
            data = text.encode()
        except UnicodeEncodeError as error:
            near = text[max(0, error.start - 20) : error.end]
            raise GameError(f"a name is not valid Unicode, at {near!a}. Rename it.") from None
        if len(data) > MAX_TOML_BYTES:
            raise GameError(
                f"{self.path.name} would have {len(data):,} bytes; at most {MAX_TOML_BYTES:,} are "
                "read. Keep this game as a Python file."
            )
        self.path.write_bytes(data)
        if self._arrays:
            np.savez(self.path.with_suffix(".npz"), **self._arrays)


def _on_one_line(found: re.Match[str]) -> str:
    """tomli-w gives each number a line, which hides a matrix's rows."""
    numbers, indent = " ".join(found[1].split()), found[2]
    if len(numbers) < _BESIDE_A_KEY:
        return f"[{numbers[:-1]}]"
    lines = textwrap.fill(numbers, _ON_A_LINE, break_on_hyphens=False)
    return f"[\n{textwrap.indent(lines, indent + '    ')}\n{indent}]"
