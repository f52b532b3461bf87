"""The relative KKT residual of a point. docs/methods.md gives its definition."""

from dataclasses import dataclass

import numpy as np

from mpignep.block.kernels import errors_and_sizes
from mpignep.block.matrix import Matrix
from mpignep.block.operators import Operators
from mpignep.block.probing import inner_point
from mpignep.block.scaling import Scaling
from mpignep.model.arrays import Vector, ratio

PARTS = ("stationarity", "feasibility", "complementarity", "disagreement")
#: No scale is taken to be less than this share of the one above it.
FLOOR = 1e-3


@dataclass(frozen=True, eq=False)
class Verdict:
    """A point and its residuals. Vectors over rows cover those that the rank holds.

    `size` is the largest scaled decision, and `data_size` the one that the data suggests.
    """

    x: Vector
    multipliers: Vector
    gradient: Vector
    usage: Vector
    parts: tuple[float, ...]
    size: float
    data_size: float

    @property
    def residual(self) -> float:
        return max(self.parts)


class Judge:
    """A verdict depends on the game and the point alone, never on a method's steps. Collective."""

    def __init__(self, operators: Operators) -> None:
        self._operators = operators
        terms, given = operators.terms, operators.given_start
        self._usage = operators.rows.usage.absolute()
        if operators.gradient.is_affine:
            self.scaling = Scaling(operators, np.zeros(0))
            self._take_steps()
            #: The cold start, from which the data's own size is measured.
            self.origin = terms.project(np.zeros(len(self.step)), self.step)
        else:
            inner = inner_point(operators)
            inner = inner if given is None else np.where(np.isnan(given), inner, given)
            self.origin = terms.project(inner, terms.even_out(np.ones(len(inner))))
            self.scaling = Scaling(operators, self.origin)
            self._take_steps()
        self._first_gradient = operators.gradient.at(self.origin)
        self._first_excess = self._excess(self.usage_at(self.origin))
        self._measure_data()

    def _take_steps(self) -> None:
        #: The reference step 1/curvature, and the root of that curvature, which scales x.
        self.step = self._operators.terms.even_out(ratio(1.0, self.scaling.curvature))
        self.root = ratio(1.0, np.sqrt(self.step))

    def _measure_data(self) -> None:
        operators, root = self._operators, self.root
        moved = self.stepped(self.origin, self._first_gradient)
        given = np.zeros(1) if operators.given_start is None else operators.given_start * root
        own = np.maximum(np.abs(moved), np.abs(self.origin)) * root
        reach = self._first_excess / self.scaling.breadth
        sizes = operators.block.world.max(
            [_largest(own), _largest(reach), _largest(np.nan_to_num(np.abs(given))), _largest(root)]
        )
        self._data_size = float(max(sizes[:2]) or sizes[2] or 1)
        self._least_size = FLOOR * self._data_size
        if not operators.gradient.is_affine:
            # A cold start may be far off, where a callback is steeper by any factor.
            self._least_size = 1e-2 * FLOOR * min(self._data_size, sizes[3] or 1)
        # Each variable's own size by its data, so that one huge agent cannot excuse the others.
        pull = np.abs(self._first_gradient) * np.sqrt(self.step)
        if operators.gradient.is_affine:
            self._own_size, self._own_floor = pull, np.where(pull > 0, pull, np.inf)
        else:
            self._own_size = np.zeros(len(pull))
            self._own_floor = np.maximum(pull, np.maximum(np.abs(self.origin), 1) * root)
        sizes = np.minimum(self._own_floor, self._data_size) * np.sqrt(self.step)
        self._row_floor = self.magnitude_at(sizes)
        self._row_floor[self._row_floor == 0] = np.inf

    def stepped(self, x: Vector, direction: Vector) -> Vector:
        """prox(x − step · direction), with the reference step."""
        self._operators.terms.backward(x, direction, self.step, out := np.empty(len(x)), warm=False)
        return out

    def usage_at(self, x: Vector) -> Vector:
        return self._row_sums(self._operators.rows.usage, x)

    def _row_sums(self, matrix: Matrix, x: Vector) -> Vector:
        self._operators.kernels.transposed_product(matrix, x, sums := np.empty(matrix.shape[1]))
        return self._operators.rows.total(sums)

    def magnitude_at(self, x: Vector) -> Vector:
        """|A||x|."""
        return self._row_sums(self._usage, np.abs(x))

    def _excess(self, usage: Vector) -> Vector:
        excess = usage - self._operators.rows.limits
        return np.where(self._operators.rows.equality, np.abs(excess), excess.clip(0))

    def check_state(self, u: Vector) -> Verdict:
        """The verdict on a method's state, with the copies of each multiplier averaged."""
        operators = self._operators
        mean = operators.rows.mean(copies := u[operators.multipliers]).copy()
        return self.check(u[operators.x].copy(), mean, operators.rows.disagreement(copies, mean))

    def check(self, x: Vector, multipliers: Vector, apart: Vector | float = 0.0) -> Verdict:
        """`apart` is how far each multiplier's copies are from it."""
        operators, rows, world = self._operators, self._operators.rows, self._operators.block.world
        if not operators.gradient.is_affine:
            self.scaling = Scaling(operators, x)
            self._take_steps()
            self._measure_data()
        gradient = operators.gradient.at(x)
        size = float(world.max([operators.kernels.largest_product(x, self.root)])[0])
        scale = min(max(size, self._least_size), self._data_size)

        breadth, stiffness = self.scaling.breadth, self.scaling.stiffness
        usage, least = (
            self.usage_at(x),
            FLOOR * np.minimum(scale * np.sqrt(stiffness), self._row_floor),
        )
        use = np.clip(self.magnitude_at(x), least, scale * breadth)
        room = np.maximum(use, np.abs(rows.limits))
        idle = np.minimum(stiffness * multipliers / use, (rows.limits - usage).clip(0) / room)
        parts = world.max(
            [
                self._stationarity(x, multipliers, gradient, scale),
                _largest(self._excess(usage) / room),
                _largest(np.abs(idle) * ~rows.equality),
                _largest(apart / np.maximum(use / stiffness, np.abs(multipliers))),
            ]
        )
        if not np.isfinite(size + self._data_size):
            parts[0] = np.inf
        return Verdict(
            x, multipliers, gradient, usage, tuple(parts.tolist()), size, self._data_size
        )

    def _stationarity(
        self, x: Vector, multipliers: Vector, gradient: Vector, scale: float
    ) -> float:
        """The largest error, of this rank at least."""
        operators, direction = self._operators, gradient.copy()
        operators.rows.usage.add_product(multipliers, direction)
        stepped = x, self.stepped(x, direction), self.root, self._own_size
        errors = operators.kernels.largest_errors(*stepped, FLOOR * scale, scale)
        most, least = operators.block.world.max(errors)
        if most <= least * (1 + 1e-12):
            return float(least)
        # The worst variable is near zero, so it is measured by the terms of its own condition.
        terms = operators.gradient.jacobian(absolute=True).at(np.abs(x))
        self._usage.add_product(np.abs(multipliers), terms)
        terms = np.maximum(terms * np.sqrt(self.step), self._own_floor)
        error, size = errors_and_sizes(*stepped, scale)
        return _largest(ratio(error, np.maximum(size, FLOOR * np.minimum(terms, scale))))


def _largest(values: Vector) -> float:
    return float(values.max(initial=0))
