"""The residuals that decide whether a point is a v-GNE. docs/verify.md defines them."""

from collections.abc import Callable

import numpy as np

from mpignep.base.arrays import Vector, ratio
from mpignep.base.tolerances import EPSILON
from mpignep.model.game import row_label
from mpignep.operators.system import System
from mpignep.verify.own_costs import OwnCosts, tried
from mpignep.verify.sizes import Sizes

#: A bound that is more reaches away than this, such as 1e9, stands for none.
FAR = 1e3

#: A residual, and where it is largest.
Measure = tuple[float, str]


class Measures:
    """Of the decisions at which the costs stand, with any multipliers. Collective."""

    def __init__(self, system: System, costs: OwnCosts, sizes: Sizes, tol: float) -> None:
        self._system, self._costs, self._sizes, self._tol = system, costs, sizes, tol
        #: It turns a slope of a variable's price into a move of its amount.
        self._step = system.terms.equalise_steps(
            1 / np.maximum(sizes.price / sizes.amount, sizes.curvature)
        )
        usage = system.rows.usage(costs.x)
        self.slack, self._excess = system.rows.limits - usage, system.rows.excess(usage)

    def of_point(self, stored: Vector, given: Vector, apart: Vector) -> dict[str, Measure]:
        """`stored` is x before its projection, and `apart` how far this rank's multipliers are."""
        system, rows, sizes, x = self._system, self._system.rows, self._sizes, self._costs.x
        multipliers, outside = rows.signed(given), np.abs(stored - x)
        slope = self._costs.at_x + rows.rmatvec(multipliers)
        with system.block.faults.ignored():
            move = system.terms.stepped(x, slope, self._step) - x
            room = self._room(move)
            gain = self._gain(multipliers, slope, room)
        return {
            "stationarity": self._stationarity(multipliers, slope, move, room),
            "feasibility": self._worst_row(
                ratio(self._excess + EPSILON * rows.magnitude(x), sizes.use),
                "{} misses its limit by {:.4g}",
                self._excess,
            ),
            "complementarity": self._complementarity(multipliers),
            "disagreement": self._worst_row(
                ratio(apart, sizes.row_price), "the ranks' files hold different multipliers for {}"
            ),
            "domain": self._worst_agent(
                outside / sizes.amount, "{} is {:.4g} outside its own limits", outside
            ),
            "sign": self._worst_row(
                ratio(multipliers - given, sizes.row_price),
                "{} is an inequality, but has the multiplier {:.4g}",
                given,
            ),
            "gain": gain,
        }

    def _room(self, move: Vector) -> Vector:
        """How far off the bound is that each variable heads for. Infinite if there is none."""
        terms, x = self._system.terms, self._costs.x
        room = np.minimum(np.where(move > 0, terms.upper - x, x - terms.lower), terms.widths())
        return np.where((move != 0) & (room <= FAR * self._sizes.reach), room, np.inf)

    def _stationarity(
        self, multipliers: Vector, slope: Vector, move: Vector, room: Vector
    ) -> Measure:
        sizes, costs = self._sizes, self._costs
        unexplained, way = np.abs(move) / self._step, np.where(room < np.inf, room, sizes.reach)
        # Interior-point solvers stop short of a bound once the rest of the way is worth nothing.
        worth = (np.maximum(unexplained, np.abs(slope)) + sizes.curvature * way) * way
        error = np.minimum(unexplained / sizes.price, worth / sizes.cost_scale[costs.owner])
        charges = self._system.rows.absolute.rmatvec(np.abs(multipliers))
        blur = EPSILON * (np.abs(costs.x) / self._step + charges)
        hidden = "the numbers are so large that round-off blurs the slope of {} by {:.4g}"
        return max(
            self._worst_agent(error, "{} has an unexplained slope of {:.4g}", unexplained),
            self._worst_agent(blur / sizes.price, hidden, blur),
        )

    def _complementarity(self, multipliers: Vector) -> Measure:
        sizes, spare = self._sizes, self.slack.clip(0) * ~self._system.rows.equality
        error = np.minimum(
            ratio(spare, sizes.row_reach) * np.minimum(ratio(multipliers, sizes.row_price), 1),
            spare * multipliers / sizes.least_cost_scale,
        )
        text = "{} has {:.4g} to spare, but the multiplier {:.4g}"
        return self._worst_row(error, text, spare, multipliers)

    def _gain(self, multipliers: Vector, slope: Vector, room: Vector) -> Measure:
        """What all agents gain by trading the rows at these prices, over the objective scale."""
        rows, sizes = self._system.rows, self._sizes
        # A slope of the tolerance moves a variable by its own amount, and a far smaller one takes
        # it all the way to a bound.
        stride = np.where(room < np.inf, FAR * np.maximum(room, sizes.amount), sizes.amount)
        flat = self._tol * sizes.price / stride
        # Newton's step suits curved variables, but misses valleys along which curvatures cancel.
        gains = np.maximum(
            self._gains_towards(slope, 1 / (flat + sizes.curvature)),
            self._gains_towards(slope, 1 / flat),
        )
        # Violations cancel on dependent rows, but must not pay for slack that has a price.
        priced, idle = multipliers * rows.owned * self.slack, ~rows.equality & (self.slack > 0)
        parts = self._system.world.sum([gains.sum(), priced[idle].sum(), priced[~idle].sum()])
        total = float(np.abs(parts).sum())
        worth = sizes.objective_scale
        text = f"at these prices {total:.4g} is to be gained, in a game worth {worth:.4g}"
        return (total / worth if np.isfinite(total + worth) else np.inf), text

    def _gains_towards(self, slope: Vector, step: Vector) -> Vector:
        """Each agent's gain at the best point of the line to prox(x − step·slope)."""
        costs, terms = self._costs, self._system.terms
        target = terms.stepped(costs.x, slope, terms.equalise_steps(step))
        # So long a step leaves a round-off that must not take a callback out of its domain.
        target = terms.project(target, self._sizes.step)
        move = np.where(np.isfinite(costs.each(target))[costs.owner], target - costs.x, 0)
        # A Prox's value is unknown, but it falls at least as its subgradient at the target says.
        fall = costs.each(
            np.where(
                costs.by_prox[costs.owner],
                move**2 / step,
                -slope * move - costs.kinks(costs.x + move),
            )
        ).clip(0)
        # Half way, since many costs are undefined on their bounds.
        curvature = 2 * costs.each((tried(costs.gradient, costs.x + move / 2) - costs.at_x) * move)
        # Beyond a pole, such as a queue's capacity, a callback's slope says nothing.
        curvature = np.where(curvature >= 0, curvature, costs.each(self._sizes.curvature * move**2))
        share = np.where(curvature > fall, ratio(fall, curvature), 1.0)
        gains: Vector = np.nan_to_num(share * (fall - share * curvature / 2))
        return gains

    def _worst_agent(self, scores: Vector, text: str, *figures: Vector) -> Measure:
        return self._worst(scores, self._system.block.label_of_variable, text, figures)

    def _worst_row(self, scores: Vector, text: str, *figures: Vector) -> Measure:
        game, held = self._system.block.game, self._system.rows.held
        return self._worst(scores, lambda at: row_label(game, int(held[at])), text, figures)

    def _worst(
        self, scores: Vector, label: Callable[[int], str], text: str, figures: tuple[Vector, ...]
    ) -> Measure:
        found = 0.0, ""
        if len(scores):
            at = int(scores.argmax())
            score = np.inf if np.isnan(scores[at]) else abs(float(scores[at]))
            found = score, text.format(label(at), *(figure[at] for figure in figures))
        return max(self._system.world.allgather(found), key=lambda pair: pair[0])
