"""A field of a case, whichever kind of file it came from."""

from abc import ABC, abstractmethod

import numpy as np

from mpignep.base.arrays import AS_GOOD_AS_INFINITE, Mask, Vector
from mpignep.base.errors import GameError


class Field(ABC):
    @property
    @abstractmethod
    def is_empty(self) -> bool: ...

    @abstractmethod
    def numbers(self, least_columns: int, ragged: bool = False) -> Vector:
        """The rows as a matrix. If they may be `ragged`, the short ones are filled with NaN."""

    @abstractmethod
    def strings(self) -> list[str]:
        """The first word of each row, or the words of a lone row."""

    @abstractmethod
    def error(self, reason: str, row: int | None = None) -> GameError:
        """The `reason` continues a sentence that names the place, the field and the row."""

    def refuse(self, wrong: Mask, reason: str) -> None:
        if wrong.any():
            raise self.error(reason, int(wrong.argmax()))

    def require_finite(self, table: Vector, used: Mask, **columns: int) -> None:
        for name, column in columns.items():
            finite = np.abs(table[:, column]) < AS_GOOD_AS_INFINITE
            self.refuse(used & ~finite, f"has no finite {name}.")
