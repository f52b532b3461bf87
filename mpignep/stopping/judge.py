"""The relative KKT residual of a point. docs/methods.md gives its definition."""

from dataclasses import dataclass

import numpy as np

from mpignep.linalg.kernels import errors_and_sizes
from mpignep.model.arrays import Vector, ratio
from mpignep.operators.system import System
from mpignep.tuning.scaling import Scaling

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
    scaling: Scaling

    @property
    def residual(self) -> float:
        return max(self.parts)


@dataclass(frozen=True, eq=False)
class Yardsticks:
    """The sizes that the data suggests, under one scaling."""

    scaling: Scaling
    data_size: float
    least_size: float
    own_size: Vector
    own_floor: Vector
    row_floor: Vector


class Judge:
    """A verdict depends on the game and the point alone, never on a method's steps. Collective.

    The data's size is measured from the cold start `origin`.
    """

    def __init__(self, system: System, origin: Vector) -> None:
        self._system, self._origin = system, origin
        self._first_gradient = system.gradient.at(origin)
        self._first_excess = system.rows.excess(system.rows.usage(origin))
        self._last: Yardsticks | None = None

    def _yardsticks(self, scaling: Scaling) -> Yardsticks:
        if self._last is not None and self._last.scaling is scaling:
            return self._last
        system, origin, root = self._system, self._origin, scaling.root
        moved = system.terms.stepped(origin, self._first_gradient, scaling.step)
        given = np.zeros(1) if system.given_start is None else system.given_start * root
        own = np.maximum(np.abs(moved), np.abs(origin)) * root
        reach = self._first_excess / scaling.breadth
        sizes = system.world.max(
            [_largest(own), _largest(reach), _largest(np.nan_to_num(np.abs(given))), _largest(root)]
        )
        data_size = float(max(sizes[:2]) or sizes[2] or 1)
        # Each variable's own size by its data, so that one huge agent cannot excuse the others.
        pull = np.abs(self._first_gradient) * np.sqrt(scaling.step)
        least, own_size, own_floor = FLOOR * data_size, pull, np.where(pull > 0, pull, np.inf)
        if scaling.is_local:
            # A cold start may be far off, where a callback is steeper by any factor.
            least, own_size = 1e-2 * FLOOR * min(data_size, sizes[3] or 1), np.zeros(len(pull))
            own_floor = np.maximum(pull, np.maximum(np.abs(origin), 1) * root)
        row_floor = system.rows.magnitude(np.minimum(own_floor, data_size) * np.sqrt(scaling.step))
        row_floor[row_floor == 0] = np.inf
        self._last = Yardsticks(scaling, data_size, least, own_size, own_floor, row_floor)
        return self._last

    def check(
        self, scaling: Scaling, x: Vector, multipliers: Vector, apart: Vector | float = 0.0
    ) -> Verdict:
        """`scaling` is that at x, and `apart` is how far each multiplier's copies are from it."""
        system, rows, world = self._system, self._system.rows, self._system.world
        sizes, gradient = self._yardsticks(scaling), system.gradient.at(x)
        size = float(world.max([system.kernels.largest_product(x, scaling.root)])[0])
        scale = min(max(size, sizes.least_size), sizes.data_size)

        breadth, stiffness, usage = scaling.breadth, scaling.stiffness, rows.usage(x)
        least = FLOOR * np.minimum(scale * np.sqrt(stiffness), sizes.row_floor)
        use = np.clip(rows.magnitude(x), least, scale * breadth)
        room = np.maximum(use, np.abs(rows.limits))
        idle = np.minimum(stiffness * multipliers / use, (rows.limits - usage).clip(0) / room)
        parts = world.max(
            [
                self._stationarity(sizes, x, multipliers, gradient, scale),
                _largest(rows.excess(usage) / room),
                _largest(np.abs(idle) * ~rows.equality),
                _largest(apart / np.maximum(use / stiffness, np.abs(multipliers))),
            ]
        )
        if not np.isfinite(size + sizes.data_size):
            parts[0] = np.inf
        found = tuple(parts.tolist())
        return Verdict(x, multipliers, gradient, usage, found, size, sizes.data_size, scaling)

    def _stationarity(
        self, sizes: Yardsticks, x: Vector, multipliers: Vector, gradient: Vector, scale: float
    ) -> float:
        """The largest error, of this rank at least."""
        system, scaling, direction = self._system, sizes.scaling, gradient.copy()
        system.rows.coefficients.add_product(multipliers, direction)
        stepped = x, system.terms.stepped(x, direction, scaling.step), scaling.root, sizes.own_size
        errors = system.kernels.largest_errors(*stepped, FLOOR * scale, scale)
        most, least = system.world.max(errors)
        if most <= least * (1 + 1e-12):
            return float(least)
        # The worst variable is near zero, so it is measured by the terms of its own condition.
        terms = system.gradient.jacobian(absolute=True).at(np.abs(x))
        system.rows.absolute.add_product(np.abs(multipliers), terms)
        terms = np.maximum(terms * np.sqrt(scaling.step), sizes.own_floor)
        error, size = errors_and_sizes(*stepped, scale)
        return _largest(ratio(error, np.maximum(size, FLOOR * np.minimum(terms, scale))))


def _largest(values: Vector) -> float:
    return float(values.max(initial=0))
