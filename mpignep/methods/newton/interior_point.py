"""Mehrotra's predictor and corrector, for Φ(y) = Gᵀz, Gy − h = s and s∘z = μ → 0.

It needs no symmetry. Each step factors K = D + Gᵀ diag(z/s) G + δI once. K's symmetric part is
positive definite wherever F is monotone.
"""

import numpy as np

from mpignep.base.arrays import Vector
from mpignep.methods.newton.bounds import Bounds
from mpignep.methods.newton.start import interior_start, mehrotras_start
from mpignep.methods.newton.state import NewtonState
from mpignep.operators.linearisation.linearisation import Linearisation
from mpignep.operators.linearisation.schur import SchurSolver
from mpignep.parallel.communication.world import World

#: A step goes this share of the way to the boundary.
TO_THE_BOUNDARY = 0.995
#: δ: enough for dependent rows and flat directions. A larger one holds back a far solution.
DAMPING = 1e-12
#: A step on a curved game is halved, at most so often, while it makes the error this much larger.
MOST_HALVINGS, WORSE = 20, 1.5
#: An error below this rises and falls by chance, and says nothing against a step.
ROUND_OFF = 1e-13
#: The method has failed when its error has not fallen to this share in so many steps, unless
#: it is now falling that fast at every step, as it does on the way back from a far excursion.
PROGRESS, PATIENCE = 0.7, 25
#: A curved game starts this share of the way back to the cold start, which is off the bounds.
INWARD = 0.1
#: A nonlinear row's multiplier starts at this share of its unit, or higher.
FIRST_PRICE = 1.0
#: A predictor shorter than this says little about a whole step, so its correction counts less.
SHORT = 0.2


class InteriorPoint:
    """Every method is collective. `origin` is the cold start."""

    def __init__(
        self, world: World, model: Linearisation, origin: Vector, state: NewtonState
    ) -> None:
        self._world, self._model, self._state = world, model, state
        self._bounds = Bounds(model.lower, model.upper, model.unknowns.owned)
        self._count = max(world.sum([self._bounds.counted.sum()])[0], 1)
        x, multipliers = state.first_x, state.first_multipliers
        if model.is_linear:
            self._start = model.scaled(origin, 0 * multipliers)
        else:
            self._start = model.scaled(x + INWARD * (origin - x), multipliers)
            # A nonlinear row bends the first steps only if its multiplier is positive.
            self._start[model.nonlinear] = self._start[model.nonlinear].clip(FIRST_PRICE)
        self._linearise(state.y if state.steps else self._start)

    def _linearise(self, y: Vector) -> None:
        model, tangent = self._model, self._model.tangent(y)
        self._constant = model.unknowns.add_up(tangent.constant)
        self.solver = SchurSolver(self._world, model.unknowns, tangent.matrix, model.signs)
        self.solver.pivots = self._state.pivots

    def _residuals(self, y: Vector, s: Vector, z: Vector) -> tuple[Vector, Vector, float, float]:
        """Of the first two equations; then μ, and the largest of all three."""
        bounds = self._bounds
        dual = self.solver.matvec(y) + self._constant - bounds.forces(z)
        primal = bounds.distances(y) - s
        # A huge bound or penalty leaves round-off of its own size.
        sizes = np.abs(dual) / (1 + bounds.diagonal(z)), np.abs(primal) / (1 + s)
        mu = self._world.sum([(s * z) @ bounds.counted])[0] / self._count
        return dual, primal, mu, self._world.max([mu, *(v.max(initial=0) for v in sizes)]).max()

    def _longest(self, ds: Vector, dz: Vector) -> float:
        """The length at which a slack or a multiplier reaches zero."""
        falls = [(-ds / self._state.s).max(initial=0), (-dz / self._state.z).max(initial=0)]
        return float(1 / max(self._world.max(falls).max(), np.finfo(float).tiny))

    def step(self) -> bool:
        """False once it makes no more progress."""
        state, bounds, solver, start = self._state, self._bounds, self.solver, self._start
        if not state.steps:
            state.y, state.s, state.z = (
                mehrotras_start(self._world, solver, self._constant, bounds, start)
                if self._model.is_linear
                else interior_start(solver.matvec(start) + self._constant, bounds, start)
            )
        y, s, z = state.y, state.s, state.z
        dual, primal, mu, error = self._residuals(y, s, z)
        if error < PROGRESS * state.least_error:
            state.least_error, state.progressed = error, state.steps
        if not np.isfinite(error):
            return False
        solver.factor(bounds.diagonal(z / s) + DAMPING)

        def direction(target: Vector) -> tuple[Vector, Vector, Vector]:
            dy = solver.solve(bounds.forces((target - z * primal) / s) - dual)
            ds = bounds.along(dy) + primal
            return dy, ds, (target - z * ds) / s

        dy, ds, dz = direction(-s * z)
        if mu > 0:
            length = min(self._longest(ds, dz), 1)
            ahead = self._world.sum([((s + length * ds) * (z + length * dz)) @ bounds.counted])[0]
            correction = min(length / SHORT, 1) * ds * dz
            dy, ds, dz = direction(mu * (ahead / self._count / mu) ** 3 - s * z - correction)
        length = min(TO_THE_BOUNDARY * self._longest(ds, dz), 1)
        state.pivots = solver.pivots
        if not length > 0 or self._world.any(not np.isfinite(dy).all()):
            return False
        for _ in range(MOST_HALVINGS):
            trial = y + length * dy, s + length * ds, z + length * dz
            if self._model.is_linear or self._bears_out(*trial, error):
                break
            length /= 2
        else:
            return False
        is_overdue = state.steps > state.progressed + PATIENCE
        if is_overdue and not self._residuals(*trial)[3] < PROGRESS * error:
            return False
        (state.y, state.s, state.z), state.steps = trial, state.steps + 1
        return True

    def _bears_out(self, y: Vector, s: Vector, z: Vector, error: float) -> bool:
        """Whether the tangent led well to this point, where the next one is then taken."""
        self._linearise(y)
        # μ is no fault of the tangent's, and must be free to rise from a start that is too small.
        _, _, mu, there = self._residuals(y, s, z)
        return bool(there <= WORSE * max(error, mu, ROUND_OFF) < np.inf)

    def point(self) -> tuple[Vector, Vector]:
        """x and the multipliers, with the bounds that seem to hold met exactly."""
        y, holds = self._state.y.copy(), self._state.z > self._state.s
        y[self._bounds.at[holds]] = self._bounds.value[holds]
        return self._model.point(y)
