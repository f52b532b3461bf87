"""The finite bounds of a box, as rows Gy ≥ h with one entry ±1 each."""

import numpy as np

from mpignep.base.arrays import Mask, Vector, add_up

#: An interior-point step goes this share of the way to the boundary.
TO_THE_BOUNDARY = 0.995


class Bounds:
    """`counted` marks the bounds that this rank counts in a sum. Nothing here is collective."""

    def __init__(self, lower: Vector, upper: Vector, owned: Mask) -> None:
        below, above = np.flatnonzero(np.isfinite(lower)), np.flatnonzero(np.isfinite(upper))
        self.at, self._length = np.append(below, above), len(lower)
        self.sign = np.repeat([1.0, -1.0], [len(below), len(above)])
        self.value, self.counted = (
            np.append(lower[below], upper[above]),
            owned[self.at].astype(float),
        )

    def along(self, move: Vector) -> Vector:
        """G·move."""
        rise: Vector = self.sign * move[self.at]
        return rise

    def distances(self, y: Vector) -> Vector:
        """Gy − h."""
        distances: Vector = self.sign * (y[self.at] - self.value)
        return distances

    def forces(self, z: Vector) -> Vector:
        """Gᵀz."""
        return add_up(self.at, self.sign * z, self._length)

    def diagonal(self, weights: Vector) -> Vector:
        """Gᵀ diag(weights) G."""
        return add_up(self.at, weights, self._length)
