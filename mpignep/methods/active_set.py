"""The active-set warm start: the next equilibrium of a small quadratic game, from the last one.

It solves the linear equations of the bounds and rows that held before. That takes no iteration. If
its point fails the stop test, FBF goes on from there.
"""

import numpy as np

from mpignep.base.arrays import Vector
from mpignep.linalg.primal_dual_active_set import PrimalDualActiveSet
from mpignep.methods.algorithm import Algorithm, Point
from mpignep.operators.linearisation.linearisation import Linearisation
from mpignep.operators.system import System

#: Beyond this many unknowns, a dense inverse for each new active set takes longer than FBF would.
MOST_UNKNOWNS = 500


def suits(system: System) -> bool:
    """The multipliers must be pooled. On several ranks a dense matrix would gather private data."""
    block = system.block
    return (
        system.world.size == 1
        and system.is_affine
        and block.variables + len(system.rows.held) + block.aggregates <= MOST_UNKNOWNS
    )


class ActiveSetWarmStart(Algorithm):
    """It holds while only c and the limits change. `origin` is the cold start.

    It keeps the inverse of an `earlier` one, if their matrices are the same.
    """

    name, is_first_order = "active set", False

    def __init__(
        self, model: Linearisation, origin: Vector, earlier: "ActiveSetWarmStart | None"
    ) -> None:
        self.model, self.has_point = model, False
        self._equations: PrimalDualActiveSet | None = None
        at = model.unknowns.multipliers
        self._last = y = model.scaled(origin, np.zeros(at.stop - at.start))
        if not model.is_linear or len(y) > MOST_UNKNOWNS:
            return
        tangent = model.tangent(y)
        self._rest = tangent.constant - model.data()
        self._equations = PrimalDualActiveSet(tangent.matrix.toarray())
        if earlier and earlier._equations:
            self._last = earlier._last
            if (earlier._equations.matrix == self._equations.matrix).all():
                self._equations = earlier._equations

    def start_at(self, u: Vector) -> None:
        """Afterwards `has_point` says whether it has found an equilibrium near u."""
        if self._equations is None:
            return
        model, at = self.model, self.model.unknowns
        guess = model.scaled(u[at.x], u[at.x.stop :])
        guess[at.local] = self._last[at.local]
        y = self._equations.solve(self._rest + model.data(), model.lower, model.upper, guess)
        self.has_point, self._last = y is not None, self._last if y is None else y

    def step(self) -> bool:
        return False

    def point(self) -> Point:
        return Point(*self.model.point(self._last))
