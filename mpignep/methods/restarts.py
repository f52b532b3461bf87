"""Restarts to the average, and the primal-dual weight, as in PDLP (Applegate et al., 2021).

Averaging cancels the slow circling of games with flat costs. All decisions here are taken at
stop tests, so they add nothing global between them.
"""

import numpy as np

from mpignep.methods.method import Method
from mpignep.model.arrays import Vector

#: Restart when the error has fallen to the first share, or to the second and rises again, or
#: when the epoch has lasted the third share of the run.
SUFFICIENT, NECESSARY, ARTIFICIAL = 0.2, 0.8, 0.36
#: The weight follows its estimate only when that is this many times off, and by no more than
#: the second at once: each change costs Anderson acceleration its memory.
WEIGHT_SLACK, WEIGHT_LEAP = 1.5, 8.0
WEIGHT_RANGE = 1e9


class Restarts:
    saved = ("total", "summed", "anchor", "began", "anchor_error", "last_error", "weight")

    def __init__(self, method: Method) -> None:
        self._method, self._operators = method, method.operators
        self.total, self.summed = self._operators.vector(), 0
        #: The point, the iteration and the error at the last restart.
        self.anchor, self.began, self.anchor_error = method.u.copy(), 0, np.inf
        self.last_error, self.weight = np.inf, 1.0

    def add(self) -> None:
        self.total += self._method.reported
        self.summed += 1

    def error(self, u: Vector) -> float:
        """How far a forward-backward step moves `u`."""
        operators = self._operators
        direction, moved = operators.vector(), operators.vector()
        with operators.block.faults.ignored():
            operators.forward_backward(u, direction, out=moved)
        return self._distance(u, moved)

    def _distance(self, one: Vector, other: Vector) -> float:
        error = np.sqrt(
            self._operators.block.world.sum([self._operators.square_distance(one, other)])[0]
        )
        return float(error) if np.isfinite(error) else np.inf

    def review(self, iteration: int) -> bool:
        """Restart if it is time. True if the state or the weight changed."""
        # Without an average to compare with, the last step's own move is a good enough error.
        point = self._method.reported
        error = (self.summed <= 1 and self._distance(point, self._method.following)) or self.error(
            point
        )
        moved = False
        if self.summed > 1:
            average = self.total / self.summed
            self._operators.keep_in_domain(average)
            if (average_error := self.error(average)) < error:
                point, error, moved = average, average_error, True
        rising, self.last_error = error > self.last_error, error
        if not (
            error <= (NECESSARY if rising else SUFFICIENT) * self.anchor_error
            or iteration - self.began >= ARTIFICIAL * iteration
        ):
            return False
        weight = self.weight
        if self.began:
            self._reweigh(point - self.anchor)
        self.anchor[:], self.began, self.anchor_error = point, iteration, error
        if moved:
            self._method.begin_at(point)
        if weight != self.weight:
            self.anchor_error = self.last_error = np.nan
        if self.summed:
            self.total[:], self.summed = 0, 0
        return moved or weight != self.weight

    def _reweigh(self, move: Vector) -> None:
        """Make λ travel as far as x and z together, in the metric of the steps."""
        operators = self._operators
        move *= move
        move *= operators.metric
        primal = move[operators.x].sum() + move[operators.auxiliaries].sum()
        primal, dual = operators.block.world.sum([primal, move[operators.multipliers].sum()])
        size = operators.block.world.sum([operators.square(self.anchor)])[0]
        if not np.isfinite(primal + dual) or dual == 0 or primal + dual < 1e-26 * size:
            return
        change = min(max((dual / primal) ** 0.25, 1 / WEIGHT_LEAP), WEIGHT_LEAP) if primal else 4
        if not 1 / WEIGHT_SLACK < change < WEIGHT_SLACK:
            self.weight = float(np.clip(self.weight * change, 1 / WEIGHT_RANGE, WEIGHT_RANGE))
