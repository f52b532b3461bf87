"""Restarts to the average, as in PDLP (Applegate et al., 2021).

Averaging cancels the slow circling of games with flat costs.
"""

from collections.abc import Callable
from typing import ClassVar

import numpy as np

from mpignep.base.arrays import Vector
from mpignep.base.stateful import Stateful, stored_as

#: A restart is due when the error has fallen to this share of that at the last one,
SUFFICIENT = 0.2
#: or to this share, and is rising again,
NECESSARY = 0.8
#: or when this share of the run has passed. PDLP has 0.36, but here a restart also rescales.
ARTIFICIAL = 0.25
#: Iterations between the tests for a restart. One costs about an iteration, and a few reductions.
PERIOD = 20


class Restarts(Stateful):
    STORED: ClassVar = stored_as("restarts", "total summed anchor began anchor_error last_error")

    def __init__(self, start: Vector) -> None:
        self.total, self.summed = np.zeros(len(start)), 0
        #: The point, the iteration and the error at the last restart.
        self.anchor, self.began, self.anchor_error = start.copy(), 0, np.inf
        self.last_error = np.inf

    def add(self, point: Vector) -> None:
        self.total += point
        self.summed += 1

    def average(self) -> Vector | None:
        """None until there are two points."""
        return self.total / self.summed if self.summed > 1 else None

    def is_due(self, error: float, iteration: int) -> bool:
        """`error` is that of the point that a restart would go to."""
        rising, self.last_error = error > self.last_error, error
        return (
            error <= (NECESSARY if rising else SUFFICIENT) * self.anchor_error
            or iteration - self.began >= ARTIFICIAL * iteration
        )

    def restart(self, point: Vector, error: float, iteration: int) -> None:
        self.anchor[:], self.began, self.anchor_error = point, iteration, error
        self.forget()

    def start_at(self, point: Vector) -> None:
        self.anchor[:], self.anchor_error, self.last_error = point, np.inf, np.inf
        self.forget()

    def remeasure(self, error_of: Callable[[Vector], float]) -> None:
        """For when the steps change, and with them the meaning of an error."""
        self.anchor_error, self.last_error = error_of(self.anchor), np.inf

    def forget(self) -> None:
        if self.summed:
            self.total[:], self.summed = 0, 0
