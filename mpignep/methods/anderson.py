"""Anderson acceleration (type II) of a few steps of a method, with a safeguard.

An extrapolated point is kept only if the steps from it move less than those before it did.
Each extrapolation takes one global reduction.
"""

import numpy as np

from mpignep.methods.method import Method

#: Up to this many variables a step costs more in calls than in arithmetic, so every step counts.
SMALL_GAME = 20_000
#: (points remembered, steps between extrapolations) for small games, and for large ones, where
#: reading the remembered points would take longer than a step.
SMALL_PLAN, LARGE_PLAN = (10, 1), (3, 3)
#: Far out on bounded domains steps are short too, so a leap that lengthens the state this many
#: times must at least halve them.
FAR_LEAP = 3.0


class Anderson:
    """Without `each_step`, `before_step` is called only at stop tests."""

    saved = (
        "origin", "plain", "residual", "moves", "changes", "gram", "size", "extent", "count",
        "steps", "on_trial",
    )  # fmt: skip

    def __init__(self, method: Method, each_step: bool) -> None:
        self._method, self._operators = method, method.operators
        small = self._operators.block.all_variables <= SMALL_GAME
        self._memory, stride = SMALL_PLAN if small else LARGE_PLAN
        self._stride = stride if each_step else 1
        #: Where the last stride began, where the one before ended, and its scaled move.
        self.origin, self.plain, self.residual = (self._operators.vector() for _ in range(3))
        #: Differences of successive `plain` points and of their residuals, in a ring.
        self.moves, self.changes = np.zeros((2, self._memory, self._operators.length))
        self.gram = np.zeros((self._memory, self._memory))
        self._scale, self._next = self._operators.vector(), self._operators.vector()
        #: The squared norms of `residual` and of `plain`.
        self.size = self.extent = 0.0
        #: Whether the state comes from an extrapolation that has yet to prove itself.
        self.on_trial = False
        self.count, self.steps = -1, 0

    def measure_by_steps(self) -> None:
        np.sqrt(self._operators.metric, out=self._scale)

    def forget(self) -> None:
        """For when the steps change. Call `settle` first."""
        self.count, self.steps, self.on_trial = -1, 0, False

    def settle(self) -> bool:
        """Judge an extrapolation now, before its stride is over. False if it was taken back."""
        if not self.on_trial:
            return True
        size, extent = self._operators.block.world.sum(self._measure())
        share = ((self.steps - 1) % self._stride + 1) / self._stride
        if not self._holds(size / share, extent):
            self.take_back()
            return False
        return True

    def take_back(self) -> None:
        self._method.u[:] = self.plain
        self._method.restore()
        self.count, self.steps, self.on_trial = 0, 0, False

    def before_step(self) -> None:
        if self.steps % self._stride == 0:
            if self.steps:
                self._extrapolate()
            self.origin[:] = self._method.u
        self.steps += 1

    def _measure(self) -> list[float]:
        """This rank's parts of the squared norms of the stride's move, and of its end."""
        residual = np.subtract(self._method.u, self.origin, out=self._next)
        residual *= self._scale
        return [float(residual @ residual), self._operators.square(self._method.u)]

    def _holds(self, size: float, extent: float) -> bool:
        return bool(size <= self.size * (0.25 if extent > FAR_LEAP**2 * self.extent else 1))

    def _extrapolate(self) -> None:
        u, residual, earlier, norms = self._method.u, self._next, self.residual, self._measure()
        self.count += 1
        slot, known = (self.count - 1) % self._memory, min(self.count, self._memory)
        changes = self.changes[:known]
        if known:
            np.subtract(residual, earlier, out=changes[slot])
            np.subtract(u, self.plain, out=self.moves[slot])
        products = np.concatenate([norms, changes @ residual, changes @ self.changes[slot]])
        sums = self._operators.block.world.sum(products)
        if self.on_trial and not self._holds(*sums[:2]):
            self.take_back()
            return
        self.residual, self._next, self.plain[:] = residual, earlier, u
        self.size, self.extent = sums[:2]
        self.on_trial = bool(known and self.size > 0 and np.isfinite(sums).all())
        if known:
            self.gram[slot, :known] = self.gram[:known, slot] = sums[known + 2 :]
        if self.on_trial:
            gram = self.gram[:known, :known].copy()
            # The second term keeps a steady drift, where residuals do not change, from a leap.
            gram.flat[:: known + 1] += 1e-10 * gram.diagonal() + 1e-15 * self.size + 1e-300
            u -= np.dot(np.linalg.solve(gram, sums[2 : known + 2]), self.moves[:known], self._next)
            self._operators.rows.unify(u[self._operators.multipliers])
            self._operators.keep_in_domain(u)
