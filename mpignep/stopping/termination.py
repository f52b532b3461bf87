"""The termination criteria, or stop test: how far a point is from the KKT conditions.

It is a function of the game and the point, and shares no state with a method. docs/methods.md
defines the residuals.
"""

import numpy as np

from mpignep.base.arrays import Vector, ratio
from mpignep.base.records import record
from mpignep.base.tolerances import ATTAINABLE
from mpignep.linalg.kkt_errors import Variables
from mpignep.linalg.matrix import ColumnMatrix
from mpignep.operators.rows import Rows
from mpignep.operators.system import System
from mpignep.operators.units import Units
from mpignep.stopping.normalisers import Data, Normalisers

PARTS = ("stationarity", "feasibility", "complementarity", "disagreement", "gap")
#: The gap is judged beside at most this many times the stake of the agents that may set a price.
STAKES = 100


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
    def units(self) -> Units:
        return self.normalisers.units

    @property
    def data_size(self) -> float:
        return self.normalisers.size

    @property
    def residual(self) -> float:
        return max(self.parts)


class TerminationCriteria:
    """`origin` is the cold start, and `units` are the game's there. Collective."""

    def __init__(self, system: System, origin: Vector, units: Units) -> None:
        self._system, self._data = system, Data(system, origin, units)
        self.origin, self.units = origin, units
        # What an update adds to a callback counts as if the callback had it.
        self._linear = (
            system.gradient.linear.copy() if system.gradient.callbacks else system.gradient.linear
        )
        for cost in system.gradient.callbacks:
            self._linear[cost.own] = 0
        self._first = Normalisers(self._data, units, origin)

    def normalisers_at(self, x: Vector) -> Normalisers:
        if not self.units.depends_on_point:
            return self._first
        return Normalisers(self._data, self.units.at(x), x)

    def check(self, x: Vector, multipliers: Vector, apart: Vector | float = 0.0) -> Residuals:
        """`apart` is how far each multiplier's copies are from it."""
        normalisers, system = self.normalisers_at(x), self._system
        units, world, rows = normalisers.units, system.world, system.rows.at(x)
        gradient = system.gradient.at(x)
        stationarity, size, *sums = self._variables(
            normalisers, rows.coefficients, x, multipliers, gradient
        )
        usage, gross_usage, differences = rows.state(x, multipliers)
        differences += apart
        excess, complementarity, disagreement, dual_gap = system.kernels.row_errors(
            *(multipliers, usage, gross_usage, differences),
            *(rows.limits, rows.equality, rows.owned),
            *(normalisers.limits, units.row_norms, units.row_squares),
            normalisers.least,
            normalisers.most,
        )
        infeasibility = np.maximum(excess, self._outside(normalisers, x))
        *parts, size = world.max(
            [stationarity, infeasibility, complementarity, disagreement, size]
        ).tolist()
        gap = _relative_gap(normalisers, *world.sum([dual_gap, *sums]))
        parts.append(float(gap) if np.isfinite(gap + size + normalisers.most) else np.inf)
        return Residuals(x, multipliers, gradient, usage, tuple(parts), size, normalisers, rows)

    def _variables(
        self,
        normalisers: Normalisers,
        rows: ColumnMatrix,
        x: Vector,
        multipliers: Vector,
        gradient: Vector,
    ) -> tuple[float, ...]:
        """This rank's `variable_errors`."""
        system, units, terms = self._system, normalisers.units, self._system.terms
        moved = slopes = None
        if not terms.are_boxes:
            rows.add_rmatvec(multipliers, direction := gradient.copy())
            moved, slopes = terms.stepped(x, direction, units.step), terms.slopes()
        at = Variables(
            x,
            moved,
            gradient,
            self._linear,
            slopes,
            terms.lower,
            terms.upper,
            units.diagonal,
            units.curvature,
            normalisers.slopes,
        )
        return system.kernels.variable_errors(rows, multipliers, at, normalisers.most)

    def _outside(self, normalisers: Normalisers, x: Vector) -> float:
        """The largest distance of an agent from its domain, over the size of its decision."""
        terms = self._system.terms
        if terms.are_boxes and (terms.lower <= x).all() and (x <= terms.upper).all():
            return 0.0
        # Equal steps make it the plain distance, and short ones leave out a user's prox's cost.
        steps = np.full(len(x), 1 / normalisers.units.curvature.max(initial=1))
        if np.array_equal(x, nearest := terms.project(x, steps)):
            return 0.0
        stray, starts = np.abs(x - nearest), self._system.block.offsets[:-1]
        scale = np.where(normalisers.units.curvature > 0, normalisers.units.sqrt_step, np.inf)
        least = np.nan_to_num(normalisers.least * np.minimum.reduceat(scale, starts), posinf=0)
        size = np.maximum(np.maximum.reduceat(np.abs(x) + stray, starts), least)
        return float(ratio(np.maximum.reduceat(stray, starts), size).max(initial=0))


def _relative_gap(
    normalisers: Normalisers,
    of_rows: float,
    gain: float,
    spread: float,
    objective: float,
    free: float,
) -> float:
    """From the sums of `row_errors` and `variable_errors`. Collective."""
    # Where the costs vanish, so does all that a chain of small errors could gain.
    gap = of_rows + gain + min(spread, objective)
    whole = objective + normalisers.objective
    if gap <= ATTAINABLE * whole and of_rows <= ATTAINABLE * STAKES * free:
        return gap / whole
    least, most = normalisers.data.stakes
    # What is nothing to a large agent can be all of a small one's range, and so move the price.
    beside_the_least = (gap - ATTAINABLE * whole) / (least * max(1, objective / most))
    # Agents on their bounds do not answer a price, so the others must clear the rows alone.
    beside_the_free = of_rows / (least + free)
    largest = max(gap / whole, beside_the_least / STAKES, beside_the_free / STAKES)
    # Far from the answer it can be of any size, while the other residuals stay near 1.
    return 1 + float(np.log10(largest)) if largest > 1 else largest
