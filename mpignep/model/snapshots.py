"""Copies of what users state, since a build function may refill one array for every agent."""

from array import array
from collections.abc import Mapping
from dataclasses import is_dataclass
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from mpignep.base.arrays import is_sparse

Stated = TypeVar("Stated")


class Snapshots:
    """Copies one agent after another. An array that has not changed since the last is shared."""

    def __init__(self) -> None:
        #: The copies, by the identity of their originals.
        self._earlier: dict[int, Any] = {}
        self._made: dict[int, Any] = {}
        self._others: dict[int, tuple[Any, Any]] = {}

    def take(self, stated: Stated) -> Stated:
        self._earlier, self._made, self._others = self._made, {}, {}
        taken: Stated = self._copy(stated)
        return taken

    def _copy(self, value: Any) -> Any:
        if value is None or isinstance(value, int | float) or callable(value):
            return value
        if isinstance(value, list | tuple):
            items = map(self._copy, value)
            return list(items) if isinstance(value, list) else tuple(items)
        if isinstance(value, np.ndarray):
            kept = self._made.get(id(value), self._earlier.get(id(value)))
            if not _is_same(kept, value):
                kept = _copy_array(value)
            self._made[id(value)] = kept
            return kept
        if hasattr(value, "copy") and (is_sparse(value) or not isinstance(value, dict)):
            # Sparse matrices, tables and sets. One that serves as two fields stays one.
            if id(value) not in self._others:
                self._others[id(value)] = value, value.copy()
            return self._others[id(value)][1]
        if isinstance(value, Mapping):
            return {key: self._copy(item) for key, item in value.items()}
        if is_dataclass(value) and hasattr(value, "__dict__"):
            twin = object.__new__(type(value))
            vars(twin).update((name, self._copy(item)) for name, item in vars(value).items())
            return twin
        if isinstance(value, array | memoryview) or hasattr(value, "__array__"):
            return np.array(value)
        return value


def _is_same(kept: NDArray[Any] | None, value: NDArray[Any]) -> bool:
    return kept is not None and kept.dtype == value.dtype and np.array_equal(kept, value)


def _copy_array(value: NDArray[Any]) -> NDArray[Any]:
    """What is broadcast stays so."""
    if all(value.strides):
        return value.copy()
    once = value[tuple(slice(None if stride else 1) for stride in value.strides)]
    return np.broadcast_to(once.copy(), value.shape)
