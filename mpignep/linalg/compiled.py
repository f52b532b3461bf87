"""The kernels of fused.pyx, or None where the install had no compiler."""

import zlib
from importlib import import_module
from pathlib import Path
from typing import Any


def _load() -> Any:
    try:
        built = import_module("mpignep.linalg.fused")
        source = Path(__file__).with_name("fused.pyx").read_bytes()
    except (ImportError, OSError, AttributeError):  # An old build may ask for names that are gone.
        return None
    # A clone may have changed since its build, and the kernels check no lengths.
    return built if zlib.crc32(source) == built.BUILT_FROM else None


fused: Any = _load()
