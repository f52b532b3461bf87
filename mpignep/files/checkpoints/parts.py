"""Checkpoint files. docs/checkpoint-format.md gives the format.

A save is one file for each rank, so hosts need not share a folder. Each is written under
another name and then renamed, and holds a SHA-256 digest of all else in it.
"""

import hashlib
import json
import re
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mpignep.base.errors import GameError
from mpignep.files.archives import read_archive, write_archive
from mpignep.files.atomic import staged_file

FORMAT = 4
_NAME = re.compile(r"\.?save-(\d+)\.rank-(\d+)-of-(\d+)\.npz(\.partial)?")

Arrays = dict[str, NDArray[Any]]


@dataclass(frozen=True, order=True)
class Save:
    """The files of one save. `number` counts the saves in a folder."""

    number: int
    ranks: int

    def path(self, folder: Path, rank: int) -> Path:
        return folder / f"save-{self.number:06}.rank-{rank}-of-{self.ranks}.npz"


def _listed(folder: Path) -> list[tuple[Path, Save, int]]:
    matches = ((path, _NAME.fullmatch(path.name)) for path in folder.glob("*save-*"))
    return [(path, Save(int(m[1]), int(m[3])), int(m[2])) for path, m in matches if m]


def saves_in(folder: Path) -> dict[Save, set[int]]:
    """For each save, the ranks whose files are here."""
    saves: dict[Save, set[int]] = {}
    for path, save, rank in _listed(folder):
        if path == save.path(folder, rank) and rank < save.ranks:
            saves.setdefault(save, set()).add(rank)
    return saves


def remove_saves(folder: Path, keep: set[Save]) -> None:
    for path, save, _ in _listed(folder):
        if save not in keep:
            with suppress(OSError):
                path.unlink()


def _digest(arrays: Mapping[str, NDArray[Any]]) -> NDArray[np.uint8]:
    digest = hashlib.sha256()
    for name, array in sorted(arrays.items()):
        digest.update(f"{name} {array.dtype.str} {array.shape}".encode())
        digest.update(np.ascontiguousarray(array).ravel().data)
    return np.frombuffer(digest.digest(), np.uint8)


def write_part(path: Path, header: Mapping[str, Any], arrays: Arrays) -> None:
    text = json.dumps({"format": FORMAT, **header})
    arrays = {"header": np.frombuffer(text.encode(), np.uint8), **arrays}
    path.parent.mkdir(parents=True, exist_ok=True)
    with staged_file(path) as stage:
        write_archive(stage, {**arrays, "sha256": _digest(arrays)})


def read_part(path: Path) -> tuple[dict[str, Any], Arrays]:
    arrays = read_archive(path)
    if "header" not in arrays or not np.array_equal(arrays.pop("sha256", []), _digest(arrays)):
        raise GameError(f"{path} is damaged (its checksum is wrong).")
    return _header(arrays.pop("header")), arrays


def peek_at_header(path: Path) -> dict[str, Any] | None:
    """Without the rest of the file, and so unchecked. None if it cannot be read."""
    try:
        return _header(read_archive(path, ["header"])["header"])
    except (ValueError, LookupError, TypeError):
        return None


def _header(text: NDArray[Any]) -> dict[str, Any]:
    header: dict[str, Any] = json.loads(text.tobytes())
    if header["format"] < 3:
        settings = header["settings"]
        settings["copies"] = "all" if settings["multipliers"] == "consensus" else None
    return header
