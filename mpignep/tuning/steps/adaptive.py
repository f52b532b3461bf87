"""A line search: one factor on S, halved until a step passes its method's test (Tseng, 2000).

Each try takes one global reduction of three numbers.
"""

from typing import ClassVar

import numpy as np

from mpignep.base.arrays import Vector, ratio
from mpignep.base.deadline import deadline
from mpignep.base.stateful import stored_as
from mpignep.base.tolerances import ROUND_OFF
from mpignep.operators.space import Steps
from mpignep.operators.system import System
from mpignep.tuning.equilibration import Scaling
from mpignep.tuning.steps.local import LocalSteps
from mpignep.tuning.steps.rule import Stepper

#: A step passes up to this ratio of the test's two sides. Below the second, it can double.
LARGEST_RATIO, SMALL_RATIO = 0.95, 0.4
#: The search ends here. A power or a logarithm can need almost any factor above it.
LEAST_FACTOR = 1e-100
#: A factor this far below 1 shows that the curvature has changed since it was measured.
STALE_FACTOR = 1 / 64
#: A step grows at most this much at one measurement. The proof needs a metric that settles, and a
#: multiplier whose step follows a steep cost at once pushes x further up it.
MOST_GROWTH = 2.0
#: Where the gradient is constant every step passes, and the factor must not overflow.
MOST_FACTOR = 1e12
#: A gradient that is not finite after a step this short, off the bounds, is no accident.
AT_THE_EDGE = 1e-9
#: Each failure makes the factor wait so many more steps before it grows, up to the second number.
PATIENCE_GAIN, MOST_PATIENCE = 2, 40


class AdaptiveSteps(LocalSteps):
    tests_steps = True

    STORED: ClassVar = LocalSteps.STORED | stored_as(
        "backtracking", "factor accepted longest calm patience safe held_back is_held_back"
    )

    def __init__(self, system: System, method: Stepper, scaling: Scaling) -> None:
        super().__init__(system, method, scaling)
        #: The factor of the last step.
        self.accepted = 1.0
        #: The largest ratio in the `calm` steps since the factor was last thought over.
        self.longest, self.calm, self.patience = 0.0, 0, 1
        #: The last point known to have a finite gradient.
        self.safe = method.reported.copy()
        #: The share of each local step that it has grown to, and whether any rank has one below 1.
        self.held_back, self.is_held_back = np.ones(len(self.safe)), False

    def _callbacks_bound(self, scaling: Scaling) -> Vector:
        return scaling.probed

    def at(self, weight: float) -> Steps:
        local = super().at(weight)
        return Steps(local.diagonal * self.held_back, local.damping)

    def reset(self) -> None:
        allowed = MOST_GROWTH * max(self.factor, 1) * self._base.diagonal
        self.held_back = np.minimum(ratio(allowed, super().at(self.weight).diagonal), 1)
        self.is_held_back = self._system.world.any(((self.held_back < 1) & (allowed > 0)).any())
        self.factor = self.accepted = 1.0

    def set_steps(self) -> None:
        self._base = self.at(self.weight)
        self._scale(1.0)

    def start_afresh(self) -> None:
        self.safe[:] = self._method.u

    def undo_shortening(self, factor: float) -> None:
        self._scale(max(factor / 2 / self.factor, 1))

    @property
    def is_stale(self) -> bool:
        return self.is_held_back or self.factor < STALE_FACTOR

    def _scale(self, change: float) -> None:
        self.factor *= change
        self._method.operators.set_steps(self._base, self.factor)
        self._method.step_ratio = self.accepted / self.factor

    def accepts(self, iteration: int) -> bool:
        method, space = self._method, self._space
        change, move, size = space.total([*method.line_search_test(), space.square(method.u)])
        if not np.isfinite(change + move):
            self.has_given_up = self.factor < AT_THE_EDGE and self._was_inside()
            self.has_given_up |= self._system.world.any(deadline.was_cut)
            method.start_at(self.safe)
        elif change <= LARGEST_RATIO**2 * move or change <= (ROUND_OFF / 10) ** 2 * size:
            self._system.block.faults.forgive()
            self.safe[:], self.accepted, method.step_ratio = method.tried, self.factor, 1.0
            self._grow(np.sqrt(change / move) if move > ROUND_OFF**2 * size else SMALL_RATIO)
            return True
        self.longest, self.calm = 0.0, 0
        self.patience = min(self.patience + PATIENCE_GAIN, MOST_PATIENCE)
        self._scale(0.5)
        if self.factor <= LEAST_FACTOR:
            self.has_given_up, self.failure = True, "no step is short enough to be safe."
            method.start_at(self.safe)
        return False

    def _was_inside(self) -> bool:
        """Whether the point that was tried touches no bound that the safe one does not."""
        terms, x = self._system.terms, self._space.x
        tried = self._method.tried[x]
        inside = ((terms.lower < tried) & (tried < terms.upper)) | (tried == self.safe[x])
        return not self._system.world.any(not inside.all())

    def _grow(self, test_ratio: float) -> None:
        self.longest, self.calm = max(self.longest, test_ratio), self.calm + 1
        if self.calm >= self.patience:
            # The test of FB and FBHF covers only the costs; the rows are covered up to 1.
            most = 1.0 if self._method.needs_cocoercivity else MOST_FACTOR
            if self.longest < SMALL_RATIO and self.factor < most:
                self._scale(min(2.0, most / self.factor))
            self.longest, self.calm = 0.0, 0
