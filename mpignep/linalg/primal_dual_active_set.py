"""A small dense system Dy + c ⟂ a box, solved again and again for nearby c."""

import numpy as np

from mpignep.base.arrays import Mask, Vector
from mpignep.base.tolerances import LONG_ROUND_OFF

#: Entries of D are about 1. This much on its diagonal picks the nearest of many solutions.
RIDGE = 1e-9
#: More guesses of the bounds that hold mean that the start was not near, or that they circle.
MOST_GUESSES = 12


class PrimalDualActiveSet:
    """The primal-dual active set method (Hintermüller, Ito and Kunisch, 2002).

    It keeps the inverse for the last active set, so a small change of c costs a few products.
    """

    def __init__(self, matrix: Vector) -> None:
        self.matrix = matrix
        self._free, self._inverse = b"", matrix

    def solve(self, constant: Vector, lower: Vector, upper: Vector, y: Vector) -> Vector | None:
        """From a guess y. None if that does not lead to a solution."""
        for _ in range(MOST_GUESSES):
            aim = y - self.matrix.dot(y) - constant
            moved: Vector = np.minimum(np.maximum(aim, lower), upper)
            if np.abs(moved - y).max() <= LONG_ROUND_OFF:
                return moved
            free = moved == aim
            if not self._invert(free):
                break
            y = np.where(free, y, moved)
            # The second pass removes the ridge's error.
            for _ in range(2):
                y -= self._inverse.dot(self.matrix.dot(y) + constant)
        return None

    def _invert(self, free: Mask) -> bool:
        if (key := free.tobytes()) != self._free:
            places, inverse = np.ix_(free, free), np.zeros(self.matrix.shape)
            try:
                inverse[places] = np.linalg.inv(self.matrix[places] + RIDGE * np.eye(free.sum()))
            except np.linalg.LinAlgError:
                return False
            self._free, self._inverse = key, inverse
        return True
