"""NumPy archives that this program wrote, read with distrust."""

import zipfile
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mpignep.base.errors import GameError


def write_archive(path: Path, arrays: Mapping[str, Any]) -> None:
    with path.open("wb") as file:
        np.savez(file, **arrays)


def read_archive(path: Path, names: Iterable[str] | None = None) -> dict[str, NDArray[Any]]:
    """The numeric arrays called `names`, or all of them. Nothing is unpickled."""
    try:
        with zipfile.ZipFile(path) as archive:
            members = {member.removesuffix(".npy"): member for member in archive.namelist()}
            arrays = {}
            for name in members if names is None else names:
                if name not in members:
                    raise ValueError(f"it has no array {name!r}")
                with archive.open(members[name]) as member:
                    arrays[name] = np.lib.format.read_array(member, allow_pickle=False)
                    member.read()  # The checksum is compared at the end.
                if arrays[name].dtype.kind not in "biuf":
                    raise ValueError(f"{name} is not numeric")
            return arrays
    except Exception as error:  # zipfile and NumPy raise a dozen kinds for damaged bytes.
        if isinstance(error, OSError) and error.strerror:
            raise GameError(f"{path} cannot be read ({error.strerror}).") from None
        raise GameError(f"{path} is damaged ({error}).") from None
