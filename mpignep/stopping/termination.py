"""The termination criteria, or stop test: how far a point is from the KKT conditions.

docs/methods.md defines the residuals.
"""

import numpy as np

from mpignep.base.arrays import Vector, ratio
from mpignep.base.records import record
from mpignep.linalg.kkt_errors import Variables
from mpignep.linalg.matrix import ColumnMatrix
from mpignep.operators.rows import Rows
from mpignep.operators.system import System
from mpignep.stopping.normalisers import LEAST, Data, Normalisers
from mpignep.tuning.equilibration import Scaling

PARTS = ("stationarity", "feasibility", "complementarity", "disagreement", "gap")


@record
class Residuals:
    """A point and its residuals. Vectors over rows cover those that the rank holds.

    `size` is the largest scaled decision, and `data_size` the one that the data suggests.
    """

    x: Vector
    multipliers: Vector
    gradient: Vector
    usage: Vector
    parts: tuple[float, ...]
    size: float
    normalisers: Normalisers
    #: The rows at this point. `usage` is theirs, and so without their offset.
    rows: Rows

    @property
    def scaling(self) -> Scaling:
        return self.normalisers.scaling

    @property
    def data_size(self) -> float:
        return self.normalisers.size

    @property
    def residual(self) -> float:
        return max(self.parts)


class TerminationCriteria:
    """Residuals depend on the game and the point alone, never on a method's steps. Collective.

    `origin` is the cold start, and `scaling` the one there.
    """

    def __init__(self, system: System, origin: Vector, scaling: Scaling) -> None:
        self._system, self._data = system, Data(system, origin, scaling)
        self.origin, self.scaling = origin, scaling
        self._first = self._data.under(scaling, origin)

    def normalisers_at(self, x: Vector) -> Normalisers:
        scaling = self.scaling
        return self._data.under(scaling.at(x), x) if scaling.depends_on_point else self._first

    def check(self, x: Vector, multipliers: Vector, apart: Vector | float = 0.0) -> Residuals:
        """`apart` is how far each multiplier's copies are from it."""
        normalisers, system = self.normalisers_at(x), self._system
        scaling, world, rows = normalisers.scaling, system.world, system.rows.at(x)
        gradient = system.gradient.at(x)
        stationarity, size, primal_gap, objective = self._variables(
            normalisers, rows.coefficients, x, multipliers, gradient
        )
        usage, gross_usage, differences = rows.state(x, multipliers)
        differences += apart
        excess, complementarity, disagreement, dual_gap = system.kernels.row_errors(
            *(multipliers, usage, gross_usage, differences),
            *(rows.limits, rows.equality, rows.owned),
            *(normalisers.limits, scaling.row_norms, scaling.row_squares),
            LEAST * normalisers.size,
            normalisers.most,
        )
        infeasibility = np.maximum(excess, self._outside(normalisers, x))
        *parts, size = world.max(
            [stationarity, infeasibility, complementarity, disagreement, size]
        ).tolist()
        gap, objective = world.sum([primal_gap + dual_gap, objective])
        gap /= objective + normalisers.objective_scale
        parts.append(float(gap) if np.isfinite(gap + size + normalisers.most) else np.inf)
        return Residuals(x, multipliers, gradient, usage, tuple(parts), size, normalisers, rows)

    def _variables(
        self,
        normalisers: Normalisers,
        rows: ColumnMatrix,
        x: Vector,
        multipliers: Vector,
        gradient: Vector,
    ) -> tuple[float, float, float, float]:
        """This rank's stationarity, size, primal gap and objective scale."""
        system, scaling, terms = self._system, normalisers.scaling, self._system.terms
        moved = slopes = None
        if not terms.are_boxes:
            rows.add_rmatvec(multipliers, direction := gradient.copy())
            moved, slopes = terms.stepped(x, direction, scaling.step), terms.slopes()
        at = Variables(
            x,
            moved,
            gradient,
            system.gradient.linear,
            slopes,
            terms.lower,
            terms.upper,
            scaling.diagonal,
            scaling.curvature,
            normalisers.slopes,
        )
        return system.kernels.variable_errors(rows, multipliers, at, normalisers.most)

    def _outside(self, normalisers: Normalisers, x: Vector) -> float:
        """The largest distance of an agent from its domain, over the size of its decision."""
        terms = self._system.terms
        if terms.are_boxes and (terms.lower <= x).all() and (x <= terms.upper).all():
            return 0.0
        # Equal steps make it the plain distance, and short ones leave out a user's prox's cost.
        steps = np.full(len(x), 1 / normalisers.scaling.curvature.max(initial=1))
        if np.array_equal(x, nearest := terms.project(x, steps)):
            return 0.0
        stray, starts = np.abs(x - nearest), self._system.block.offsets[:-1]
        scale = np.where(normalisers.scaling.curvature > 0, normalisers.scaling.sqrt_step, np.inf)
        least = np.nan_to_num(
            LEAST * normalisers.size * np.minimum.reduceat(scale, starts), posinf=0
        )
        size = np.maximum(np.maximum.reduceat(np.abs(x) + stray, starts), least)
        return float(ratio(np.maximum.reduceat(stray, starts), size).max(initial=0))
