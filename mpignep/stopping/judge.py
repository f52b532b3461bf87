"""The stop test: how far a point is from the KKT conditions. docs/methods.md defines it."""

from dataclasses import dataclass

import numpy as np

from mpignep.model.arrays import Vector, ratio
from mpignep.operators.system import System
from mpignep.stopping.yardsticks import LEAST, Data, Yardsticks
from mpignep.tuning.scaling import Scaling

PARTS = ("stationarity", "feasibility", "complementarity", "disagreement", "gap")
#: In the gap, an agent with a flat cost may move this many reference steps: so a bound such as
#: 1e20 stands for none, and a wide one that is real still counts.
LONG_WAY = 1e6
#: A sum is uncertain by this share of its terms.
ROUND_OFF = 2e-16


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


class Judge:
    """A verdict depends on the game and the point alone, never on a method's steps. Collective.

    `origin` is the cold start, and `scaling` the one there.
    """

    def __init__(self, system: System, origin: Vector, scaling: Scaling) -> None:
        self._system, self._data = system, Data(system, origin, scaling)
        self._first = self._data.under(scaling)

    def check(
        self, scaling: Scaling, x: Vector, multipliers: Vector, apart: Vector | float = 0.0
    ) -> Verdict:
        """`scaling` is that at x, and `apart` is how far each multiplier's copies are from it."""
        system, world = self._system, self._system.world
        sticks = self._first if scaling is self._first.scaling else self._data.under(scaling)
        gradient, usage = system.gradient.at(x), system.rows.usage(x)
        stationarity, outside, size, gain, money = self._variables(sticks, x, multipliers, gradient)
        excess, idle, spread, waste = self._rows(sticks, x, multipliers, usage, apart)
        *parts, size = world.max([stationarity, max(excess, outside), idle, spread, size]).tolist()
        gap, money = world.sum([gain + waste, money]).tolist()
        gap /= money + sticks.money
        parts.append(gap if np.isfinite(gap + size + sticks.most) else np.inf)
        return Verdict(x, multipliers, gradient, usage, tuple(parts), size, sticks.size, scaling)

    def _variables(
        self, sticks: Yardsticks, x: Vector, multipliers: Vector, gradient: Vector
    ) -> tuple[float, float, float, float, float]:
        """This rank's stationarity, distance from the domains, size, gains and money."""
        system, scaling, terms = self._system, sticks.scaling, self._system.terms
        direction, amount = gradient + system.rows.charges(multipliers), np.abs(x)
        move = x - terms.stepped(x, direction, scaling.step)
        unexplained = ratio(move, scaling.step)
        largest = np.maximum(np.abs(gradient), scaling.own * amount)
        np.maximum(largest, system.rows.absolute.times(np.abs(multipliers)), out=largest)
        yardstick = np.maximum(np.minimum(largest, sticks.most * scaling.root), sticks.slopes)
        # A slope can be lost in huge multipliers, and its step in a huge x.
        lost = ROUND_OFF * np.maximum(largest * (scaling.step > 0), ratio(amount, scaling.step))
        error = ratio(np.abs(unexplained) + lost, yardstick)

        counted = np.minimum(amount, sticks.most * np.sqrt(scaling.step))
        slopes = terms.slopes()
        room = np.where(unexplained > 0, x - terms.lower, terms.upper - x)
        longest = ratio(1.0, np.maximum(scaling.own, scaling.curvature / LONG_WAY))
        further = np.minimum(np.minimum(room, terms.widths()), np.abs(unexplained) * longest)
        gain = (np.abs(direction) + slopes) @ np.abs(move) + np.abs(unexplained) @ np.abs(further)
        money = counted @ (np.abs(gradient) + np.abs(system.gradient.linear) + slopes)
        money += counted**2 @ scaling.own
        return _largest(error), self._outside(sticks, x), _largest(amount * scaling.root), gain, money

    def _outside(self, sticks: Yardsticks, x: Vector) -> float:
        """The largest distance of an agent from its domain, over the size of its decision."""
        terms, starts = self._system.terms, self._system.block.offsets[:-1]
        if not (stray := np.abs(x - terms.project(x, np.ones(len(x))))).any():
            return 0.0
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
        """This rank's feasibility, complementarity and disagreement, and its part of |λ|ᵀ|b − Ax|."""
        rows, scaling = self._system.rows, sticks.scaling
        slack, price = rows.limits - usage, np.abs(multipliers)
        use = np.minimum(rows.magnitude(x), sticks.most * scaling.breadth)
        yardstick = np.maximum(use, sticks.limits)
        # The multiplier that would move the row by its own size. A huge limit is no such size.
        least = np.minimum(sticks.limits, LEAST * sticks.size * np.sqrt(scaling.stiffness))
        natural = np.maximum(use, least) / scaling.stiffness
        idle = np.where(
            multipliers < 0, price / natural, np.minimum(price / natural, slack / yardstick)
        )
        apart = apart + rows.holders_differ(multipliers)
        counted = np.minimum(price, sticks.most / np.sqrt(scaling.stiffness))
        return (
            _largest(rows.excess(usage) / yardstick),
            _largest(idle * ~rows.equality),
            _largest(apart / np.maximum(natural, counted)),
            float((price * rows.owned) @ np.abs(slack)),
        )


def _largest(values: Vector) -> float:
    return float(values.max(initial=0))
