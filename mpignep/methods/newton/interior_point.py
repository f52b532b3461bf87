"""Mehrotra's predictor and corrector, for Φ(y) = Gᵀz, Gy − h = s and s∘z = μ → 0.

It needs no symmetry. Each step factors K = D + Gᵀ diag(z/s) G + δI once. K's symmetric part is
positive definite wherever F is monotone.
"""

from collections.abc import Callable
from typing import ClassVar

import numpy as np

from mpignep.base.arrays import Vector
from mpignep.base.caching import cached_property
from mpignep.base.deadline import deadline
from mpignep.base.stateful import State, stored_as
from mpignep.base.tolerances import EPSILON, LONG_ROUND_OFF
from mpignep.linalg.bounds import TO_THE_BOUNDARY, Bounds
from mpignep.methods.algorithm import ITERATE, Advice, Algorithm, Point
from mpignep.methods.newton.effort import Effort, effort_of
from mpignep.methods.newton.start import interior_start, mehrotras_start
from mpignep.operators.linearisation.kkt_solver import REFINED, KKTSolver
from mpignep.operators.linearisation.linearisation import Linearisation
from mpignep.operators.system import System

#: δ: enough for dependent rows and flat directions. It holds back a far solution, as that of a long
#: horizon, so it falls with the error, to the second share of that.
DAMPING, DAMPING_SHARE = 1e-12, 1e-4
#: The predictor only steers the corrector, so this residual is enough for it.
PREDICTED = 1e-4
#: A step on a nonlinear game is halved, at most so often, while it makes the error this much
#: larger.
MOST_HALVINGS, WORSE = 20, 1.5
#: The method has failed when its error has not fallen to this share in so many steps, unless
#: it is now falling that fast at every step, as it does on the way back from a far excursion.
PROGRESS, PATIENCE = 0.7, 25
#: A nonlinear row's multiplier starts at this share of its scale factor, or higher.
FIRST_PRICE = 1.0
#: Its points are checked at every step once its error is below this, and else at every third.
NEAR, FAR_INTERVAL = 1e-3, 3


class InteriorPoint(Algorithm):
    """`origin` is the cold start, and `linearise` gives the KKT conditions as scaled at an x."""

    STORED: ClassVar = Algorithm.STORED | stored_as(
        "newton", "first_x first_multipliers y s z steps least_error progressed regularisation"
    )
    name, is_first_order = "newton", False

    def __init__(
        self, system: System, origin: Vector, linearise: Callable[[Vector], Linearisation]
    ) -> None:
        self._system, self._origin = system, origin
        self._world = system.tree or system.world
        self._model_at = linearise
        #: The point at which it took over.
        self.first_x = self.first_multipliers = np.zeros(0)
        #: The scaled unknowns, the slacks of their bounds, and those bounds' multipliers.
        self.y = self.s = self.z = np.zeros(0)
        #: The steps so far, and the error and the step at which there last was progress.
        self.steps, self.least_error, self.progressed = 0, np.inf, 0
        #: The level of the factor's regularisation.
        self.regularisation = 0

    def start_at(self, u: Vector) -> None:
        self.first_x, self.first_multipliers = np.split(u, [len(self._origin)])
        self._set_up()

    def restore(self, state: State) -> None:
        super().restore(state)
        if self.steps:
            self._set_up()
        else:
            self.start_at(state[ITERATE])

    def _set_up(self) -> None:
        x, multipliers, origin = self.first_x, self.first_multipliers, self._origin
        self._model = model = self._model_at(x)
        self._solver: KKTSolver | None = None
        # Before format 4, other ranks' copies of x followed.
        self.y = self.y[: model.unknowns.length]
        self._bounds = Bounds(model.lower, model.upper, model.unknowns.owned)
        self._count = max(self._world.sum([self._bounds.counted.sum()])[0], 1)
        if model.is_linear:
            self._start = model.scaled(origin, 0 * multipliers)
        else:
            self._start = model.scaled(x, multipliers)
            # A nonlinear row adds curvature only if its multiplier is positive.
            self._start[model.nonlinear] = self._start[model.nonlinear].clip(FIRST_PRICE)
        self._linearise(self.y if self.steps else self._start)

    @cached_property
    def effort(self) -> Effort:
        return effort_of(self._system, self.solver.plan)

    @property
    def check_interval(self) -> int:
        return 1 if self.least_error < NEAR else FAR_INTERVAL

    def advice(self) -> Advice:
        return Advice(failure="Newton's method makes no more progress.")

    def _linearise(self, y: Vector) -> None:
        model, tangent = self._model, self._model.tangent(y)
        self._constant = model.unknowns.add_up(tangent.constant)
        if self._solver is None:
            self._solver = KKTSolver(model.unknowns, tangent.matrix, model.signs)
        else:
            self._solver.set_matrix(tangent.matrix)
        self.solver, self._solver.level = self._solver, self.regularisation

    def _residuals(self, y: Vector, s: Vector, z: Vector) -> tuple[Vector, Vector, float, float]:
        """Of the first two equations; then μ, and the largest of those two."""
        bounds = self._bounds
        dual = self.solver.matvec(y) + self._constant - bounds.forces(z)
        dual[self._model.unknowns.ghosts] = 0
        primal = bounds.distances(y) - s
        # A huge bound or penalty leaves round-off of its own size.
        sizes = np.abs(dual) / (1 + bounds.diagonal(z)), np.abs(primal) / (1 + s)
        mu = self._world.sum([(s * z) @ bounds.counted])[0] / self._count
        return dual, primal, mu, self._world.max([v.max(initial=0) for v in sizes]).max()

    def _longest(self, ds: Vector, dz: Vector) -> float:
        """The length at which a slack or a multiplier reaches zero."""
        falls = [(-ds / self.s).max(initial=0), (-dz / self.z).max(initial=0)]
        return float(1 / max(self._world.max(falls).max(), np.finfo(float).tiny))

    def step(self) -> bool:
        bounds, solver, start = self._bounds, self.solver, self._start
        if not self.steps:
            if shortage := self.effort.shortage:
                cure = "Use --method fbf, or more hosts with fewer ranks on each."
                raise self._system.world.refusal(f"{shortage} {cure}")
            self.y, self.s, self.z = (
                mehrotras_start(self._world, solver, self._constant, bounds, start)
                if self._model.is_linear
                else interior_start(
                    self._world,
                    solver.matvec(start) + self._constant,
                    bounds,
                    start,
                    self._model.unknowns.owned,
                )
            )
        y, s, z = self.y, self.s, self.z
        dual, primal, mu, infeasibility = self._residuals(y, s, z)
        error = np.maximum(mu, infeasibility)
        # On the way to a far solution μ rises, while the equations' residuals fall.
        merit = np.sqrt(error * max(infeasibility, EPSILON * error))
        if merit < PROGRESS * self.least_error:
            self.least_error, self.progressed = merit, self.steps
        if not np.isfinite(error):
            return False
        solver.factor(bounds.diagonal(z / s) + min(DAMPING, DAMPING_SHARE * error))

        def direction(target: Vector, accuracy: float = REFINED) -> tuple[Vector, Vector, Vector]:
            dy = solver.solve(bounds.forces((target - z * primal) / s) - dual, accuracy)
            ds = bounds.along(dy) + primal
            return dy, ds, (target - z * ds) / s

        dy, ds, dz = direction(-s * z, PREDICTED if mu > 0 else REFINED)
        if mu > 0:
            length = min(self._longest(ds, dz), 1)
            ahead = self._world.sum([((s + length * ds) * (z + length * dz)) @ bounds.counted])[0]
            dy, ds, dz = direction(mu * (ahead / self._count / mu) ** 3 - s * z - ds * dz)
        length = min(TO_THE_BOUNDARY * self._longest(ds, dz), 1)
        self.regularisation = solver.level
        if not length > 0 or self._world.any(not np.isfinite(dy).all()):
            return False
        for _ in range(MOST_HALVINGS):
            trial = y + length * dy, s + length * ds, z + length * dz
            if self._model.is_linear or self._bears_out(*trial, error):
                break
            if self._world.any(deadline.was_cut):
                return False
            length /= 2
        else:
            return False
        is_overdue = self.steps > self.progressed + PATIENCE
        if is_overdue and not np.max(self._residuals(*trial)[2:]) < PROGRESS * error:
            return False
        self.y, self.s, self.z = trial
        self.steps, self.iteration = self.steps + 1, self.iteration + 1
        return True

    def _bears_out(self, y: Vector, s: Vector, z: Vector, error: float) -> bool:
        """Whether the tangent led well to this point, where the next one is then taken."""
        self._linearise(y)
        # μ is no fault of the tangent's, and must be free to rise from a start that is too small.
        _, _, mu, there = self._residuals(y, s, z)
        return bool(np.maximum(there, mu) <= WORSE * max(error, mu, LONG_ROUND_OFF) < np.inf)

    def point(self) -> Point:
        """The bounds that seem to hold are met exactly."""
        if not self.steps:
            return Point(self.first_x.copy(), self.first_multipliers)
        y, holds = self.y.copy(), self.z > self.s
        y[self._bounds.at[holds]] = self._bounds.value[holds]
        if (exact := self._system.domains.exact) is not None:
            # On the boundary of a polyhedron, a projection is slow and a cost may be undefined.
            y[exact.variables] = self.y[exact.variables]
        return Point(*self._model.point(y))
