"""What the stop tests have seen so far. Nothing here is collective."""

from time import perf_counter
from typing import ClassVar

import numpy as np

from mpignep.base.arrays import Vector
from mpignep.base.stateful import Stateful, stored_as
from mpignep.methods.algorithm import Algorithm, Point
from mpignep.solver.driver.observers import Observer
from mpignep.stopping.termination import PARTS, Residuals

COLUMNS = ("iteration", "seconds", "residual", *PARTS)
#: Iterations between stop tests, each of which costs about two iterations. Early on they
#: are half of the run so far.
SHORTEST_INTERVAL, FIRST_INTERVAL, LONGEST_INTERVAL = 4, 10, 50
#: A run has stalled if its later half never got below this share of the earlier half's best.
STALLED = 0.9


class History(Observer, Stateful):
    STORED: ClassVar = {"loop.history": "table"} | stored_as(
        "loop", "seconds best_x best_multipliers best_residual"
    )

    def __init__(self, tol: float) -> None:
        #: One row of COLUMNS for each check.
        self.rows: list[list[float]] = []
        self.best_x, self.best_multipliers, self.best_residual = np.zeros(0), np.zeros(0), np.inf
        self._tol, self._began = tol, perf_counter()

    @property
    def seconds(self) -> float:
        """The time that the run has taken, before a checkpoint too."""
        return perf_counter() - self._began

    @seconds.setter
    def seconds(self, seconds: float) -> None:
        self._began = perf_counter() - seconds

    @property
    def table(self) -> Vector:
        return np.reshape(self.rows, (-1, len(COLUMNS)))

    @table.setter
    def table(self, table: Vector) -> None:
        self.rows = np.reshape(table, (-1, len(COLUMNS))).tolist()

    @property
    def best(self) -> Point:
        return Point(self.best_x, self.best_multipliers)

    def after_check(self, algorithm: Algorithm, now: Residuals) -> None:
        if np.isfinite(now.residual):
            self.rows.append([algorithm.iteration, self.seconds, now.residual, *now.parts])
        if now.residual < self.best_residual:
            self.best_x, self.best_multipliers = now.x, now.multipliers
            self.best_residual = now.residual

    def columns(self, iteration: int, last: Residuals) -> dict[str, Vector]:
        """The history of a run that ends here."""
        earlier = [row for row in self.rows if row[0] < iteration]
        table = np.array([*earlier, [iteration, self.seconds, last.residual, *last.parts]], float)
        return dict(zip(COLUMNS, table.T, strict=True))

    def iterations_left(self) -> float:
        """To the tolerance, at the best residual's rate in the run's later half."""
        iteration = self.rows[-1][0]
        earlier = [row for row in self.rows if 0 < row[0] <= iteration / 2]
        if not earlier:
            return 0.0
        gain = np.log(min(row[2] for row in earlier) / self.best_residual)
        if not gain > 0:
            return np.inf
        return float((iteration - earlier[-1][0]) * np.log(self.best_residual / self._tol) / gain)

    def has_stalled(self, iteration: int) -> bool:
        half = iteration / 2
        earlier = min((row[2] for row in self.rows if 0 < row[0] <= half), default=np.inf)
        return all(row[2] > STALLED * earlier for row in self.rows if row[0] > half)

    def check_interval(self, iteration: int) -> int:
        """Checks come sooner when the last rate promises an end."""
        interval = float(min(max(iteration // 2, FIRST_INTERVAL), LONGEST_INTERVAL))
        if len(self.rows) > 2 and self._tol > 0:
            (then, _, earlier, *_), (_, _, residual, *_) = self.rows[-2:]
            if residual < earlier:
                left = np.log(self._tol / residual) / np.log(residual / earlier)
                interval = min(interval, (iteration - then) * left)
        # An even number, rounded up unless it is close: residuals often alternate.
        return max(2 * int(interval / 2 + 0.75), SHORTEST_INTERVAL)
