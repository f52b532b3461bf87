"""The states u = (x, λ, z) of one block, and the norm that the steps give them."""

from collections.abc import Sequence

import numpy as np

from mpignep.base.arrays import Mask, Vector
from mpignep.base.records import record
from mpignep.linalg.kernels import Kernels
from mpignep.parallel.communication.world import World


@record
class Steps:
    """The diagonal of S. On a graph a weight on Lλ goes with it, for each copy; None means 1.

    Any positive weight gives the same equilibria.
    """

    diagonal: Vector
    damping: Vector | None = None


class Space:
    """`counted` marks the copies of λ that this rank counts in a norm."""

    def __init__(
        self, world: World, kernels: Kernels, variables: int, counted: Mask, auxiliaries: int
    ) -> None:
        self._world, self.kernels, self._counted = world, kernels, counted
        end = variables + len(counted)
        self.length = end + auxiliaries
        self.x, self.dual = slice(0, variables), slice(variables, self.length)
        self.multipliers, self.auxiliaries = slice(variables, end), slice(end, self.length)
        #: The diagonal of S, and S⁻¹ on the entries that this rank counts.
        self.steps, self.metric = self.vector(), self.vector()
        #: What a step rule has multiplied its own steps by, to give those.
        self.factor = 1.0

    def vector(self) -> Vector:
        return np.zeros(self.length)

    def joined(self, x: Vector | float, copies: Vector | float, z: Vector | float) -> Vector:
        u = self.vector()
        u[self.x], u[self.multipliers], u[self.auxiliaries] = x, copies, z
        return u

    def measure_by(self, steps: Vector, factor: float = 1.0) -> None:
        self.steps[:], self.factor = steps, factor
        with np.errstate(divide="ignore"):
            np.divide(1.0, steps, out=self.metric)
        self.metric[steps == 0] = 0
        self.metric[self.multipliers] *= self._counted

    def square(self, v: Vector) -> float:
        """This rank's part of ‖v‖² in the metric S⁻¹."""
        return self.kernels.product_of_moves(v, None, v, None, self.metric)

    def square_distance(self, one: Vector, other: Vector) -> float:
        return self.kernels.product_of_moves(one, other, one, other, self.metric)

    def total(self, parts: Sequence[float] | Vector) -> Vector:
        """The sums of all ranks' parts. Collective, and global."""
        return self._world.sum(parts)

    def distance(self, one: Vector, other: Vector) -> float:
        """Infinite where it is not a number. Collective, and global."""
        distance = np.sqrt(self.total([self.square_distance(one, other)])[0])
        return float(distance) if np.isfinite(distance) else np.inf
