"""What the stop tests have seen so far, and when the next one is due."""

import numpy as np

from mpignep.base.arrays import Vector
from mpignep.stopping.termination import PARTS, Residuals

HISTORY = ("iteration", "seconds", "residual", *PARTS)
#: Iterations between stop tests, each of which costs about two iterations. Early on they are half
#: of the run so far.
SHORTEST_GAP, FIRST_GAP, LONGEST_GAP = 4, 10, 50
#: A run has stalled if its later half never got below this share of the earlier half's best.
STALLED = 0.9


class Progress:
    """Nothing here is collective."""

    def __init__(self) -> None:
        #: One row of HISTORY for each stop test, and the time that the run has taken.
        self._rows: list[list[float]] = []
        self.next_test, self.seconds = 0, 0.0
        self.best_x, self.best_multipliers, self.best_residual = np.zeros(0), np.zeros(0), np.inf

    @property
    def rows(self) -> list[list[float]]:
        return self._rows

    @property
    def history(self) -> Vector:
        return np.reshape(self._rows, (-1, len(HISTORY)))

    @history.setter
    def history(self, table: Vector) -> None:
        self._rows = np.reshape(table, (-1, len(HISTORY))).tolist()

    def add(self, iteration: int, now: Residuals) -> None:
        self._rows.append([iteration, self.seconds, now.residual, *now.parts])
        if now.residual < self.best_residual:
            self.best_x, self.best_multipliers = now.x, now.multipliers
            self.best_residual = now.residual

    def plan_test(self, iteration: int, tol: float, gap: int | None) -> None:
        self.next_test = iteration + (gap or self._gap(iteration, tol))

    def remaining(self, iteration: int, tol: float) -> float:
        """The iterations to `tol`, at the best residual's rate in the run's later half."""
        earlier = [row for row in self._rows if 0 < row[0] <= iteration / 2]
        if not earlier or not tol:
            return 0.0
        gain = np.log(min(row[2] for row in earlier) / self.best_residual)
        if not gain > 0:
            return np.inf
        return float((iteration - earlier[-1][0]) * np.log(self.best_residual / tol) / gain)

    def columns(self, iteration: int, last: Residuals) -> dict[str, Vector]:
        """The history of a run that ends here."""
        earlier = [row for row in self._rows if row[0] < iteration]
        table = np.array([*earlier, [iteration, self.seconds, last.residual, *last.parts]], float)
        return dict(zip(HISTORY, table.T, strict=True))

    def has_stalled(self, iteration: int) -> bool:
        half = iteration / 2
        earlier = min((row[2] for row in self._rows if 0 < row[0] <= half), default=np.inf)
        return all(row[2] > STALLED * earlier for row in self._rows if row[0] > half)

    def _gap(self, count: int, tol: float) -> int:
        """Tests come sooner when the last rate promises an end."""
        gap = float(np.clip(count // 2, FIRST_GAP, LONGEST_GAP))
        if len(self._rows) > 2 and tol > 0:
            (then, _, earlier, *_), (_, _, residual, *_) = self._rows[-2:]
            if residual < earlier:
                gap = min(gap, (count - then) * np.log(tol / residual) / np.log(residual / earlier))
        # An even number, rounded up unless it is close: residuals often alternate.
        return max(2 * int(gap / 2 + 0.75), SHORTEST_GAP)
