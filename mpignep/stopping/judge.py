"""The stop test: how far a point is from the KKT conditions. docs/methods.md defines it."""

from dataclasses import dataclass

import numpy as np

from mpignep.linalg.variable_errors import Variables
from mpignep.model.arrays import Vector, ratio
from mpignep.operators.system import System
from mpignep.stopping.yardsticks import LEAST, Data, Yardsticks
from mpignep.tuning.scaling import Scaling

PARTS = ("stationarity", "feasibility", "complementarity", "disagreement", "gap")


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
    yardsticks: Yardsticks

    @property
    def scaling(self) -> Scaling:
        return self.yardsticks.scaling

    @property
    def data_size(self) -> float:
        return self.yardsticks.size

    @property
    def residual(self) -> float:
        return max(self.parts)


class Judge:
    """A verdict depends on the game and the point alone, never on a method's steps. Collective.

    `origin` is the cold start, and `scaling` the one there.
    """

    def __init__(self, system: System, origin: Vector, scaling: Scaling) -> None:
        self._system, self._data = system, Data(system, origin, scaling)
        self._first = self._data.under(scaling, origin)

    def size_under(self, scaling: Scaling, x: Vector) -> float:
        """The game's size, in the units of the scaling at x."""
        return self._yardsticks(scaling, x).size

    def _yardsticks(self, scaling: Scaling, x: Vector) -> Yardsticks:
        return self._data.under(scaling, x) if scaling.is_local else self._first

    def check(
        self, scaling: Scaling, x: Vector, multipliers: Vector, apart: Vector | float = 0.0
    ) -> Verdict:
        """`scaling` is that at x, and `apart` is how far each multiplier's copies are from it."""
        system, world = self._system, self._system.world
        sticks = self._yardsticks(scaling, x)
        gradient, usage = system.gradient.at(x), system.rows.usage(x)
        stationarity, size, gain, money = self._variables(sticks, x, multipliers, gradient)
        excess, idle, spread, waste = self._rows(sticks, x, multipliers, usage, apart)
        infeasibility = np.maximum(excess, self._outside(sticks, x))
        *parts, size = world.max([stationarity, infeasibility, idle, spread, size]).tolist()
        gap, money = world.sum([gain + waste, money])
        gap /= money + sticks.money
        parts.append(float(gap) if np.isfinite(gap + size + sticks.most) else np.inf)
        return Verdict(x, multipliers, gradient, usage, tuple(parts), size, sticks)

    def _variables(
        self, sticks: Yardsticks, x: Vector, multipliers: Vector, gradient: Vector
    ) -> tuple[float, float, float, float]:
        """This rank's stationarity, size, gains and money."""
        system, scaling, terms = self._system, sticks.scaling, self._system.terms
        system.rows.coefficients.add_product(multipliers, direction := gradient.copy())
        at = Variables(
            x,
            terms.stepped(x, direction, scaling.step),
            direction,
            gradient,
            system.rows.absolute.times(np.abs(multipliers)),
            system.gradient.linear,
            terms.slopes(),
            terms.lower,
            terms.upper,
            scaling.own,
            scaling.root,
            sticks.slopes,
        )
        return system.kernels.variable_errors(at, sticks.most)

    def _outside(self, sticks: Yardsticks, x: Vector) -> float:
        """The largest distance of an agent from its domain, over the size of its decision."""
        terms, starts = self._system.terms, self._system.block.offsets[:-1]
        # Equal steps make it the plain distance, and short ones leave out a user's prox's cost.
        steps = np.full(len(x), sticks.scaling.step.min(initial=1, where=sticks.scaling.step > 0))
        if np.array_equal(x, nearest := terms.project(x, steps)):
            return 0.0
        stray = np.abs(x - nearest)
        units = np.sqrt(np.where(sticks.scaling.step > 0, sticks.scaling.step, np.inf))
        least = np.nan_to_num(LEAST * sticks.size * np.minimum.reduceat(units, starts), posinf=0)
        size = np.maximum(np.maximum.reduceat(np.abs(x) + stray, starts), least)
        return _largest(ratio(np.maximum.reduceat(stray, starts), size))

    def _rows(
        self,
        sticks: Yardsticks,
        x: Vector,
        multipliers: Vector,
        usage: Vector,
        apart: Vector | float,
    ) -> tuple[float, float, float, float]:
        """This rank's feasibility, complementarity, disagreement and part of |λ|ᵀ|b − Ax|."""
        rows, scaling = self._system.rows, sticks.scaling
        slack, price = rows.limits - usage, np.abs(multipliers)
        use = np.minimum(rows.magnitude(x), sticks.most * scaling.breadth)
        yardstick = np.maximum(use, sticks.limits)
        # The multiplier that would move the row by its own size. A huge limit is no such size.
        least = LEAST * sticks.size * np.sqrt(scaling.stiffness)
        least = np.where(rows.limits != 0, np.minimum(sticks.limits, least), least)
        natural = np.maximum(use, least) / scaling.stiffness
        idle = np.where(
            multipliers < 0, price / natural, np.minimum(price / natural, slack / yardstick)
        )
        apart = apart + rows.holders_differ(multipliers)
        counted = np.minimum(price, sticks.most / np.sqrt(scaling.stiffness))
        return (
            _largest(rows.excess(usage) / yardstick),
            _largest(idle[~rows.equality]),
            _largest(apart / np.maximum(natural, counted)),
            float((price * rows.owned) @ np.abs(slack)),
        )


def _largest(values: Vector) -> float:
    return float(values.max(initial=0))
