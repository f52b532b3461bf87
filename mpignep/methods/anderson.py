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
SMALL_PLAN, LARGE_PLAN = (10, 1), (4, 4)
ALLOWED_GROWTH = 1.0


class Anderson:
    saved = (
        "origin", "plain", "residual", "moves", "changes", "gram", "size", "count", "steps",
        "extrapolated",
    )  # fmt: skip

    def __init__(self, method: Method, each_step: bool) -> None:
        """Without `each_step`, `before_step` is called only at stop tests."""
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
        self.size, self.count, self.steps, self.extrapolated = 0.0, -1, 0, False

    def measure_by_steps(self) -> None:
        np.sqrt(self._operators.metric, out=self._scale)

    def forget(self) -> None:
        self.count, self.steps, self.extrapolated = -1, 0, False

    def before_step(self) -> None:
        if self.steps % self._stride == 0:
            if self.steps:
                self._extrapolate()
            self.origin[:] = self._method.u
        self.steps += 1

    def is_astray(self) -> bool:
        """Whether the steps since the last extrapolation moved too far for it to be kept."""
        if not self.extrapolated:
            return False
        move = (self._method.u - self.origin) * self._scale
        return not self._operators.block.world.sum([move @ move])[0] <= self.size

    def _extrapolate(self) -> None:
        u, residual, earlier = self._method.u, self._next, self.residual
        np.subtract(u, self.origin, out=residual)
        residual *= self._scale
        self.count += 1
        slot, known = (self.count - 1) % self._memory, min(self.count, self._memory)
        changes = self.changes[:known]
        if known:
            np.subtract(residual, earlier, out=changes[slot])
            np.subtract(u, self.plain, out=self.moves[slot])
        products = [residual[None] @ residual, changes @ residual, changes @ self.changes[slot]]
        sums = self._operators.block.world.sum(np.concatenate(products))
        if self.extrapolated and not sums[0] <= ALLOWED_GROWTH**2 * self.size:
            u[:] = self.plain
            self.count, self.extrapolated = 0, False
            return
        self.residual, self._next, self.size, self.plain[:] = residual, earlier, sums[0], u
        self.extrapolated = bool(known and sums[0] > 0 and np.isfinite(sums).all())
        if known:
            self.gram[slot, :known] = self.gram[:known, slot] = sums[known + 1 :]
        if self.extrapolated:
            gram = self.gram[:known, :known].copy()
            # The second term keeps a steady drift, where residuals do not change, from a leap.
            gram.flat[:: known + 1] += 1e-10 * gram.diagonal() + 1e-15 * sums[0] + 1e-300
            u -= np.dot(np.linalg.solve(gram, sums[1 : known + 1]), self.moves[:known], self._next)
            self._operators.rows.unify(u[self._operators.multipliers])
            self._operators.keep_in_domain(u)
