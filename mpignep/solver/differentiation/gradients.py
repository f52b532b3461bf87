"""From a solver's last equilibrium to the slopes that users ask for."""

from collections.abc import Callable, Iterator

import numpy as np

from mpignep.base.arrays import Vector
from mpignep.operators.system import System
from mpignep.sensitivity.active_set import active_set_at
from mpignep.sensitivity.adjoint import Adjoint
from mpignep.solver.differentiation.slopes import Slopes
from mpignep.solver.result import OwnDecisions, on_all_rows
from mpignep.stopping.termination import Residuals

#: A point whose error hides which bounds hold is first solved to this tolerance.
CLOSELY = 1e-10


class Gradients:
    """At the equilibrium `now`. It keeps the active set and any factor for further calls.

    Collective. `refine` solves on from a point, to a tolerance.
    """

    def __init__(
        self, system: System, now: Residuals, refine: Callable[[Residuals, float], Residuals]
    ) -> None:
        self._system = system
        if not system.terms_have_rows():
            raise system.world.refusal(
                "a gradient must see inside every local term, and cannot see inside a Prox. State "
                "that term with Box, L1, Ball, Budget or Polyhedron."
            )
        active = active_set_at(system, now)
        if active.kink and now.residual > CLOSELY:
            active = active_set_at(system, now := refine(now, CLOSELY))
        self._kink, self._adjoint = active.kink, Adjoint(system, now, active)

    def slopes(self, of_x: Vector, of_multipliers: Vector) -> Slopes:
        block, rows = self._system.block, self._system.rows
        c, limit = self._adjoint.slopes(
            of_x, np.append(np.zeros(rows.local), of_multipliers[rows.held[rows.local :]])
        )
        c = c * block.weight_of_variables()
        by_agent = OwnDecisions(block.ids.copy(), np.array(block.sizes), c)
        return Slopes(by_agent, on_all_rows(self._system, limit)[0], tuple(self._warnings()))

    def _warnings(self) -> Iterator[str]:
        if self._kink:
            yield (
                f"the gradient is one-sided: {self._kink} holds with a multiplier of about zero, "
                "so a change in the other direction has other slopes."
            )
        if not self._adjoint.is_unique:
            yield (
                "the equilibrium or its multipliers are not unique, so the gradient means "
                "something only for a function that is the same at all of them. Make the costs "
                "strictly convex, or remove rows that follow from others."
            )
        if not self._adjoint.is_exact:
            yield "the gradient is rough, since its linear system is too badly conditioned."
