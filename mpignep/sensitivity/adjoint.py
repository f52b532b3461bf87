"""The slopes of a function of the equilibrium, by one solve with the transposed tangent.

On the active set, a change dq of the tangent's constant gives D du = −dq. So with
Dᵀw = ∇φ, the slope of φ along that constant is −w.
"""

from typing import Any

import numpy as np

from mpignep.base.arrays import Vector
from mpignep.base.draws import uniform
from mpignep.linalg.krylov import SINGULAR, least_squares
from mpignep.linalg.matrix import Matrix
from mpignep.operators.linearisation.linearisation import Linearisation
from mpignep.operators.system import System
from mpignep.sensitivity.active_set import ActiveSet
from mpignep.stopping.termination import Residuals
from mpignep.tuning.equilibration import Scaling

#: Up to this many unknowns on a rank, and on the interface, a factor takes little time.
FEW_UNKNOWNS, FEW_SHARED = 5_000, 1_000
#: Beyond them the Krylov method gets the first number of steps, and the second if no factor fits.
FIRST_STEPS, MOST_STEPS = 500, 100_000
#: The residual that is wanted, as a share of the target.
ACCURACY = 1e-9
#: A target of random numbers of size 1 that is missed by more than this shows a singular matrix.
MISSED = 1e-3
#: Each pass with the damped factor leaves SINGULAR / (a singular value) of the residual.
PASSES = 4


class Adjoint:
    """At one equilibrium. On a graph it keeps to the graph, but for its norms. Collective."""

    def __init__(self, system: System, now: Residuals, active: ActiveSet) -> None:
        self._system, self._world, scaling = system, system.world, Scaling(now.units)
        size = max(now.size, now.data_size)
        self._model = model = Linearisation(
            system, active.x, scaling.scale, now.units.abs_rows, size
        )
        self._at = at = model.unknowns
        self._free = free = model.scale > 0
        free[at.x] &= active.free
        free[at.multipliers] &= active.binding
        free[at.local] &= active.local_binding
        free[:] = at.with_ghosts(free.astype(np.float64)) > 0
        tangent = model.tangent(model.scaled(active.x, now.multipliers, active.local)).matrix
        self._entries = tangent.where(free[tangent.rows] & free[tangent.columns]).transposed
        self._matrix, self._transposed = Matrix(self._entries), Matrix(self._entries.transposed)
        self._ghosts = np.flatnonzero(~at.owned)
        self._may_factor = system.multipliers.network is None
        self._factor: Any = None
        #: False once the Krylov method has run out of steps.
        self.is_exact = True
        if self._may_factor and not self._world.any(
            at.length > FEW_UNKNOWNS or len(at.shared) > FEW_SHARED
        ):
            self._try_a_factor()
        # Local rows may follow from one another, which leaves x and λ unique.
        held = system.rows.held
        noise = system.block.noise("adjoint"), uniform(0, "adjoint", held, -1, 1) * (held >= 0)
        self.is_unique = (
            self._solved(self._placed(*noise), MISSED)[1] <= MISSED or not self.is_exact
        )

    def slopes(self, of_x: Vector, of_multipliers: Vector) -> tuple[Vector, Vector]:
        """From ∇φ, the slopes along c and along the limits of the rows that this rank holds."""
        target = self._placed(of_x, of_multipliers) * self._model.scale
        found = self._solved(target, ACCURACY * np.sqrt(self._square(target)))[0]
        found *= -self._model.weight
        return found[self._at.x] + 0.0, found[self._at.multipliers] + 0.0

    def _placed(self, x: Vector, multipliers: Vector) -> Vector:
        whole = np.zeros(self._at.length)
        whole[self._at.x], whole[self._at.multipliers] = x, multipliers
        return self._at.with_ghosts(whole) * self._free

    def _matvec(self, v: Vector) -> Vector:
        return self._at.add_up_by_neighbours(self._matrix.matvec(v))

    def _rmatvec(self, v: Vector) -> Vector:
        return self._at.add_up_by_neighbours(self._transposed.matvec(v))

    def _square(self, v: Vector) -> float:
        others = v[self._ghosts]
        return max(float(self._world.sum([v @ v - others @ others])[0]), 0.0)

    def _solved(self, target: Vector, enough: float) -> tuple[Vector, float]:
        """The solution, or the nearest to one; and the norm of its residual."""
        if self._factor is None:
            products = self._matvec, self._rmatvec, self._square
            steps = FIRST_STEPS if self._may_factor else MOST_STEPS
            found, missing, has_ended = least_squares(*products, target, enough, steps)
            if has_ended or not self._may_factor:
                self.is_exact &= has_ended
                return found, missing
            self._try_a_factor()
            return self._solved(target, enough)
        found, rest = self._by_factor(target, enough)
        if (missing := np.sqrt(self._square(rest))) > enough:
            # What is left lies where the matrix is singular, and has blown the solution up.
            found = self._by_factor(target - rest, enough)[0]
        return found, missing

    def _by_factor(self, target: Vector, enough: float) -> tuple[Vector, Vector]:
        found, rest = np.zeros(len(target)), target
        for _ in range(PASSES):
            found += self._factor.solve(rest)
            if self._square(rest := target - self._matvec(found)) <= enough**2:
                break
        return found, rest

    def _try_a_factor(self) -> None:
        from mpignep.methods.newton.effort import effort_of
        from mpignep.operators.linearisation.kkt_solver import KKTSolver

        self._may_factor = False
        solver = KKTSolver(self._at, self._entries, self._model.signs)
        if not effort_of(self._system, solver.plan).shortage:
            solver.factor(np.where(self._free, SINGULAR, 1.0))
            self._factor = solver
