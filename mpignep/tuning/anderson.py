"""Anderson acceleration (type II) of a few steps of a method, with a safeguard.

An extrapolated point is kept only if the steps from it move less than those before it did.
Each extrapolation takes one global reduction. Calls take the state u, and change it in place.
"""

from collections.abc import Callable
from contextlib import suppress
from typing import Any, ClassVar

import numpy as np

from mpignep.base.arrays import Vector
from mpignep.base.stateful import Stateful, stored_as
from mpignep.operators.space import Space

#: Up to this many variables a step costs more in calls than in arithmetic, so every step counts.
SMALL_GAME = 20_000
#: (points remembered, steps between extrapolations) for small games, and for large ones, where
#: reading the remembered points would take longer than a step.
SMALL_PLAN, LARGE_PLAN = (10, 1), (2, 2)
#: Ridges on the least squares: a share of each change, against dependent ones, and a share of the
#: residual, which keeps a steady drift, where residuals do not change, from being extrapolated.
RIDGE, DRIFT_RIDGE = 1e-10, 1e-15


def memory_and_stride(variables: int) -> tuple[int, int]:
    return SMALL_PLAN if variables <= SMALL_GAME else LARGE_PLAN


class Anderson(Stateful):
    """It remembers `memory` points, and extrapolates at every `stride`-th call of `before_step`."""

    STORED: ClassVar = stored_as("anderson", "origin moves changes gram size count steps on_trial")

    def __init__(self, space: Space, memory: int, stride: int) -> None:
        self._space, self._stride = space, stride
        #: Where the last stride began.
        self.origin = space.vector()
        #: Rings of differences: of the points at which strides ended, and of the strides' moves.
        #: The slot that is filled next holds the last such point and move meanwhile.
        self.moves, self.changes = np.zeros((2, memory, space.length))
        self.gram = np.zeros((memory, memory))
        #: The squared norm of that move.
        self.size = 0.0
        #: Whether the state comes from an extrapolation that has yet to prove itself.
        self.on_trial = False
        self.count, self.steps = -1, 0

    def forget(self) -> None:
        """For when the steps change. Call `safeguard` first."""
        self.count, self.steps, self.on_trial = -1, 0, False

    def safeguard(self, u: Vector) -> bool:
        """Test an extrapolation now, before its stride is over. False if it was taken back."""
        if not self.on_trial:
            return True
        size = self._sums(u, 0, 0)[0]
        share = ((self.steps - 1) % self._stride + 1) / self._stride
        return bool(size / share**2 <= self.size) or not self.take_back(u)

    def take_back(self, u: Vector) -> bool:
        """Go back to before the extrapolation that is on trial. False if there is none."""
        if not self.on_trial:
            return False
        slot = self.count % len(self.moves)
        u[:] = self.moves[0] = self.moves[slot]
        self.changes[0] = self.changes[slot]
        self.count, self.steps, self.on_trial = 0, 0, False
        return True

    def before_step(self, u: Vector, repair: Callable[[Vector], slice]) -> None:
        """`repair` makes a state of an extrapolated point, and says which part it has changed."""
        if self.steps % self._stride == 0:
            changed = repair(u) if self.steps and self._extrapolate(u) else slice(None)
            self.origin[changed] = u[changed]
        self.steps += 1

    def _sums(self, u: Vector, slot: int, known: int) -> Vector:
        """Those of `anderson_sums`, in a norm that the step rule's factor does not change."""
        space = self._space
        own = space.kernels.anderson_sums(u, self.origin, space.metric, self.changes, slot, known)
        return space.factor * space.total(own)

    def _extrapolate(self, u: Vector) -> bool:
        self.count += 1
        slot, known = (self.count - 1) % len(self.moves), min(self.count, len(self.moves))
        sums = self._sums(u, slot, known)
        if self.on_trial and not sums[0] <= self.size:
            self.count -= 1
            return not self.take_back(u)
        self.size = sums[0]
        self.on_trial = bool(known and self.size > 0 and np.isfinite(sums).all())
        weights: Any = np.zeros(known)
        if known:
            self.gram[slot, :known] = self.gram[:known, slot] = sums[known + 1 :]
        if self.on_trial:
            gram = self.gram[:known, :known].copy()
            gram.flat[:: known + 1] += RIDGE * gram.diagonal() + DRIFT_RIDGE * self.size
            with suppress(np.linalg.LinAlgError):  # Products that have underflowed.
                weights = np.linalg.solve(gram, sums[1 : known + 1])
        self._space.kernels.anderson_step(u, self.origin, self.moves, self.changes, slot, weights)
        return self.on_trial
