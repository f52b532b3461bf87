"""Anderson acceleration (type II) of a few steps of a method, with a safeguard.

An extrapolated point is kept only if the steps from it move less than those before it did.
Each extrapolation takes one global reduction. Calls take the state u, and change it in place.
"""

from collections.abc import Callable

import numpy as np

from mpignep.model.arrays import Vector
from mpignep.operators.space import Space

#: Up to this many variables a step costs more in calls than in arithmetic, so every step counts.
SMALL_GAME = 20_000
#: (points remembered, steps between extrapolations) for small games, and for large ones, where
#: reading the remembered points would take longer than a step.
SMALL_PLAN, LARGE_PLAN = (10, 1), (3, 3)
#: Far out on bounded domains steps are short too, so a leap that lengthens the state this many
#: times must at least halve them.
FAR_LEAP = 3.0
#: Ridges on the least squares: a share of each change, against dependent ones, and a share of the
#: residual, which keeps a steady drift, where residuals do not change, from a leap.
RIDGE, DRIFT_RIDGE = 1e-10, 1e-15
TINY = 1e-300


def memory_and_stride(variables: int) -> tuple[int, int]:
    return SMALL_PLAN if variables <= SMALL_GAME else LARGE_PLAN


class Anderson:
    """It remembers `memory` points, and extrapolates at every `stride`-th call of `before_step`."""

    def __init__(self, space: Space, memory: int, stride: int) -> None:
        self._space, self._memory, self._stride = space, memory, stride
        #: Where the last stride began, where the one before ended, and its scaled move.
        self.origin, self.plain, self.residual = (space.vector() for _ in range(3))
        #: Differences of successive `plain` points and of their residuals, in a ring.
        self.moves, self.changes = np.zeros((2, memory, space.length))
        self.gram = np.zeros((memory, memory))
        self._scale, self._next = space.vector(), space.vector()
        #: The squared norms of `residual` and of `plain`.
        self.size = self.extent = 0.0
        #: Whether the state comes from an extrapolation that has yet to prove itself.
        self.on_trial = False
        self.count, self.steps = -1, 0

    def adopt_norm(self) -> None:
        """Measure moves by the space's present steps."""
        np.sqrt(self._space.metric, out=self._scale)

    def forget(self) -> None:
        """For when the steps change. Call `settle` first."""
        self.count, self.steps, self.on_trial = -1, 0, False

    def settle(self, u: Vector) -> bool:
        """Judge an extrapolation now, before its stride is over. False if it was taken back."""
        if not self.on_trial:
            return True
        size, extent = self._space.total(self._measure(u))
        share = ((self.steps - 1) % self._stride + 1) / self._stride
        return self._holds(size / share, extent) or not self.take_back(u)

    def take_back(self, u: Vector) -> bool:
        """Go back to before the extrapolation that is on trial. False if there is none."""
        if not self.on_trial:
            return False
        u[:] = self.plain
        self.count, self.steps, self.on_trial = 0, 0, False
        return True

    def before_step(self, u: Vector, mend: Callable[[Vector], None]) -> None:
        """`mend` makes a state of an extrapolated point."""
        if self.steps % self._stride == 0:
            if self.steps and self._extrapolate(u):
                mend(u)
            self.origin[:] = u
        self.steps += 1

    def _measure(self, u: Vector) -> list[float]:
        """This rank's parts of the squared norms of the stride's move, and of its end."""
        residual = np.subtract(u, self.origin, out=self._next)
        residual *= self._scale
        return [float(residual @ residual), self._space.square(u)]

    def _holds(self, size: float, extent: float) -> bool:
        return bool(size <= self.size * (0.5**2 if extent > FAR_LEAP**2 * self.extent else 1))

    def _extrapolate(self, u: Vector) -> bool:
        residual, earlier, norms = self._next, self.residual, self._measure(u)
        self.count += 1
        slot, known = (self.count - 1) % self._memory, min(self.count, self._memory)
        changes = self.changes[:known]
        if known:
            np.subtract(residual, earlier, out=changes[slot])
            np.subtract(u, self.plain, out=self.moves[slot])
        products = np.concatenate([norms, changes @ residual, changes @ self.changes[slot]])
        sums = self._space.total(products)
        if not self._holds(*sums[:2]) and self.take_back(u):
            return False
        self.residual, self._next, self.plain[:] = residual, earlier, u
        self.size, self.extent = sums[:2]
        self.on_trial = bool(known and self.size > 0 and np.isfinite(sums).all())
        if known:
            self.gram[slot, :known] = self.gram[:known, slot] = sums[known + 2 :]
        if self.on_trial:
            gram = self.gram[:known, :known].copy()
            gram.flat[:: known + 1] += RIDGE * gram.diagonal() + DRIFT_RIDGE * self.size + TINY
            try:
                weights = np.linalg.solve(gram, sums[2 : known + 2])
            except np.linalg.LinAlgError:  # Products that have underflowed.
                weights = np.zeros(known)
            u -= np.dot(weights, self.moves[:known], self._next)
        return self.on_trial
