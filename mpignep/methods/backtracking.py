"""Adaptive steps: one factor on S, halved until a step passes its method's test (Tseng, 2000).

Each try takes one global reduction of three numbers.
"""

import numpy as np

from mpignep.methods.method import Method
from mpignep.model.arrays import Vector

#: A step passes up to this stretch, and the factor grows when it stays below the second.
LONGEST, SHORT = 0.95, 0.45
LEAST_FACTOR, MOST_FACTOR = 1e-30, 1e12
#: More points than this without a finite gradient are no accident of a long step.
MOST_UNDEFINED = 100
MOST_PATIENCE = 40


class Backtracking:
    saved = ("factor", "accepted", "longest", "calm", "patience", "undefined", "safe")

    def __init__(self, method: Method) -> None:
        self._method, self._operators = method, method.operators
        #: The factor to try, and that of the last step.
        self.factor = self.accepted = 1.0
        #: The longest stretch in the `calm` steps since the factor was last thought over.
        self.longest, self.calm, self.patience = 0.0, 0, 1
        self.undefined = 0
        #: The last point known to have a finite gradient.
        self.safe = method.reported.copy()
        self._base = self._operators.vector()

    def rebase(self, steps: Vector) -> None:
        self._base = steps
        self.scale(1.0)

    def scale(self, change: float) -> None:
        self.factor *= change
        self._operators.set_steps(self.factor * self._base)

    def step(self) -> bool:
        """Take one step. False if none passes, however short."""
        method, block = self._method, self._operators.block
        while self.factor > LEAST_FACTOR and self.undefined <= MOST_UNDEFINED:
            method.step_ratio = self.accepted / self.factor
            method.step()
            size = self._operators.square(method.u)
            change, move, size = block.world.sum([*method.stretch(), size])
            if not np.isfinite(change + move):
                self.undefined += 1
                method.begin_at(self.safe)
            elif change <= LONGEST**2 * move or change <= 1e-30 * size:
                method.accept()
                block.faults.forgive()
                self.safe[:], self.accepted = method.reported, self.factor
                self._grow(np.sqrt(change / move) if move > 1e-28 * size else SHORT)
                return True
            self.longest, self.calm = 0.0, 0
            self.patience = min(self.patience + 2, MOST_PATIENCE)
            self.scale(0.5)
        method.begin_at(self.safe)
        return False

    def _grow(self, stretch: float) -> None:
        self.longest, self.calm = max(self.longest, stretch), self.calm + 1
        if self.calm >= self.patience:
            # The test of FB and FBHF covers only the costs; the rows are covered up to 1.
            most = 1.0 if self._method.needs_cocoercivity else MOST_FACTOR
            if self.longest < SHORT and self.factor < most:
                self.scale(min(2.0 if self.longest < 0.35 else 1.5, most / self.factor))
            self.longest, self.calm = 0.0, 0
