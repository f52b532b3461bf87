"""The compiled modules, or None where the install had no compiler."""

import zlib
from functools import cache
from importlib import import_module
from pathlib import Path
from types import SimpleNamespace
from typing import Any


def _load(name: str) -> Any:
    try:
        built = import_module(f"mpignep.linalg.{name}")
        source = (Path(__file__).parent / f"{name.replace('.', '/')}.pyx").read_bytes()
    except (ImportError, OSError, AttributeError):  # An old build may ask for names that are gone.
        return None
    # A clone may have changed since its build, and the kernels check no lengths.
    return built if zlib.crc32(source) == built.BUILT_FROM else None


fused: Any = _load("fused")


@cache
def sparse() -> Any:
    """The three modules of our sparse factor."""
    modules = {name: _load(f"sparse.{name}") for name in ("ordering", "fronts", "multifrontal")}
    return SimpleNamespace(**modules) if all(modules.values()) else None
