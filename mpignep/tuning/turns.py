"""Extrapolation and averaging spoil each other, so they take turns, and the quicker one goes on."""

from typing import ClassVar

import numpy as np

from mpignep.base.stateful import Stateful

#: A phase must be long enough for its rate to show: so many iterations, and this part of the run.
SHORTEST_PHASE, PART_OF_RUN = 100, 4
#: A phase that cuts the residual this many times is good enough not to try the other way.
QUICK = 10
#: The way that seemed quicker still gives way after so many phases, since rates change.
MOST_PHASES_KEPT = 2
TINY = 1e-300


class Turns(Stateful):
    """Before iteration `first_change` the way does not change."""

    STORED: ClassVar = {
        "iteration.extrapolating": "extrapolating",
        "iteration.phase_began": "began",
        "iteration.phase_error": "residual",
        "iteration.other_rate": "other_rate",
        "iteration.phases_kept": "phases_kept",
    }

    def __init__(self, extrapolating: bool, first_change: int) -> None:
        self.extrapolating, self._first_change = extrapolating, first_change
        #: The iteration and the residual at which this phase began.
        self.began, self.residual = 0, 1.0
        #: The other way's last gain an iteration, and the phases since.
        self.other_rate, self.phases_kept = 0.0, 0

    def begin_phase(self, iteration: int, residual: float | None = None) -> None:
        self.began, self.residual = iteration, self.residual if residual is None else residual

    def changes(self, iteration: int, residual: float) -> bool:
        """At a stop test. True if it is now the other way's turn."""
        length = iteration - self.began
        if length < max(SHORTEST_PHASE, iteration // PART_OF_RUN):
            return False
        rate = np.log(self.residual / max(residual, TINY)) / length
        self.begin_phase(iteration, residual)
        if iteration < self._first_change:
            return False
        self.phases_kept += 1
        leads = self.phases_kept < MOST_PHASES_KEPT and not rate <= self.other_rate
        if rate * length > np.log(QUICK) or leads:
            return False
        self.extrapolating, self.other_rate, self.phases_kept = not self.extrapolating, rate, 0
        return True
