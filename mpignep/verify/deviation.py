"""What each agent gains by deviating alone, for all of a block's agents at once.

An agent's best response is found by the method of multipliers on its own part of the rows, with
accelerated proximal gradient steps inside (Beck and Teboulle, 2009). Each agent has its own step,
momentum and penalty. Only gradients and proxes are called, and no message is sent.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from mpignep.base.arrays import Entries, Mask, Vector, add_up, ratio
from mpignep.base.records import record
from mpignep.linalg.matrix import ColumnMatrix, Matrix
from mpignep.operators.nonlinear_rows import NonlinearJacobian
from mpignep.operators.system import System
from mpignep.problem.assembly import stack
from mpignep.problem.reading.groups import Group
from mpignep.verify.own_costs import OwnCosts
from mpignep.verify.sizes import Sizes

#: An agent's search aims at the first relative residual; after a while the second will do.
SOLVED, SETTLED, PATIENCE = 1e-8, 1e-6, 300
#: A call into Python takes about as long as an iteration on this many variables.
CALL = 150
#: A Prox's value is that of its Moreau envelope with this share of the reference step.
ENVELOPE = 1e-7
#: A projection on polyhedra takes as long as so many variables do, for each of its entries.
PROJECTION = 10


@record
class Gains:
    """For each of a block's agents. `estimate`, `bound` and `cost_scale` are costs.

    `bound` is infinite where none is known, and `cost_scale` is the size of the agent's cost.
    `misfit` is its relative stationarity residual at the point, with multipliers of its own.
    """

    estimate: Vector
    bound: Vector
    cost_scale: Vector
    misfit: Vector
    settled: Mask


class Deviations:
    """The agents' own problems. A pair is an agent and a row that it is in."""

    def __init__(self, system: System, groups: list[Group], costs: OwnCosts) -> None:
        self._system, self._costs, block = system, costs, system.block
        n, self._owner, self._each = block.variables, costs.owner, costs.each
        entries = stack(groups, lambda group: group.coefficients, block.rows)
        keys = self._owner[entries.rows] * block.rows + entries.columns
        pairs, pair = np.unique(keys, return_inverse=True)
        entries = Entries(entries.rows, pair, entries.values, (n, len(pairs)))
        self._pairs, nonlinear = Matrix(entries).T, system.multipliers.nonlinear
        self._nonlinear = nonlinear and NonlinearJacobian(nonlinear.functions, entries)
        self._payer, row = np.divmod(pairs, max(block.rows, 1))
        self._slot = np.searchsorted(system.rows.held, row)
        calls = sum(bool(g.cost.callback) + (g.term.function is not None) for g in groups)
        calls += 0 if nonlinear is None else 2 * nonlinear.functions.calls
        #: The time of one iteration, counted in variables.
        self.effort = n + len(pairs) + CALL * (calls + 10)
        if (exact := system.terms.exact) is not None:
            self.effort += 4 * CALL + PROJECTION * exact.entries

    def gains(self, sizes: Sizes, multipliers: Vector, slack: Vector, iterations: int) -> Gains:
        """Where the costs stand. Each row's use may grow by its `slack`."""
        system, x = self._system, self._costs.x
        self._x, self._at_x, self._step = x, self._costs.at_x, sizes.step
        self._slack = slack[self._slot]
        if self._nonlinear is not None:
            self._pairs, self._offset = self._nonlinear.tangent(x)
        root = ratio(1.0, np.sqrt(self._step))
        cost_scale = self._each(
            (sizes.amount * root + np.abs(self._at_x) * np.sqrt(self._step)) ** 2
        )
        with system.block.faults.ignored():
            best, prices, left, error = self._search(
                multipliers[self._slot], cost_scale, iterations
            )
            # The Lagrangian's error is the square of the search's, even just outside a row.
            excess = self._rows_at(best)[1]
            gain = -self._cost_change(best, cost_scale) - self._each_payer(prices * excess)
            moved = system.terms.stepped(x, self._at_x + self._pairs.rmatvec(prices), self._step)
        bound = gain + self._room_to_fall(best, left)
        bound[self._costs.by_prox | self._costs.by_callback | ~np.isfinite(error + bound)] = np.inf
        misfit = np.sqrt(self._each(((moved - x) * root) ** 2) / cost_scale)
        settled = (error <= SETTLED) & np.isfinite(gain)
        weights = 1.0 if system.block.weights is None else system.block.weights
        gain, bound, cost_scale = (
            (cost.clip(0) + 0.0) / weights for cost in (gain, bound, cost_scale)
        )
        return Gains(gain, bound, cost_scale, misfit, settled)

    def _rows_at(self, y: Vector) -> tuple[ColumnMatrix, Vector]:
        """The slopes of each pair's use at y, and by how much that use exceeds what it may be."""
        if self._nonlinear is None:
            return self._pairs, self._pairs.matvec(y - self._x) - self._slack
        matrix, offset = self._nonlinear.tangent(y)
        before = self._pairs.matvec(self._x) + self._offset
        return matrix, matrix.matvec(y) + offset - before - self._slack

    def _each_payer(self, by_pair: Vector) -> Vector:
        return add_up(self._payer, by_pair, len(self._costs.by_prox))

    def _search(
        self, prices: Vector, cost_scale: Vector, iterations: int
    ) -> tuple[Vector, Vector, Vector, Vector]:
        """The best responses, their multipliers, the Lagrangian's subgradient, and the residual."""
        system, matrix, owner, payer = self._system, self._pairs, self._owner, self._payer
        floor = np.where(system.rows.equality[self._slot], -np.inf, 0.0)
        row_squares = matrix.mapped(np.square).matvec(self._step)
        best = ahead = self._x
        best_prices, left, trial = prices, np.zeros(len(best)), np.empty(len(best))
        stride, penalty = np.full(len(cost_scale), 0.5), np.ones(len(cost_scale))
        error, last_excess = np.full((2, len(cost_scale)), np.inf)
        age, failed = np.zeros(len(cost_scale)), np.zeros(len(cost_scale), bool)

        def slopes_at(y: Vector, weight: Vector) -> tuple[Vector, Vector]:
            slopes, excess = self._rows_at(y)
            value, charged = self._costs.gradient(y), np.maximum(prices + weight * excess, floor)
            slopes.add_rmatvec(charged, value)
            return value, charged

        def finite(y: Vector) -> Vector:
            return np.where(np.isfinite(self._each(y))[owner], y, best)

        for count in range(iterations):
            if not (going := error > (SOLVED if count < PATIENCE else SETTLED)).any():
                break
            step, weight = stride[owner] * self._step, ratio(penalty[payer], row_squares)
            per_step, before = ratio(1.0, step), slopes_at(ahead, weight)[0]
            system.terms.backward(ahead, before, step, trial)
            after, charged = slopes_at(new := finite(trial), weight)
            move, change = trial - ahead, after - before
            taken = going & (self._each(move * (move * per_step - change)) >= 0)
            subgradient = change - move * per_step
            # Neither round-off in a short step nor a steep start may hide the way still to go.
            slope = np.abs(subgradient) + np.finfo(float).eps * np.abs(new) * per_step
            unrest = self._each(slope**2 * self._step) * np.maximum(stride, 1)
            excess = self._each_payer((charged - prices) ** 2 * row_squares) / penalty**2
            error = np.where(taken, np.sqrt((unrest + excess) / cost_scale), error)

            repriced = taken & (unrest <= excess / 4)
            penalty[repriced & (excess > last_excess / 4) & (penalty < 1e3)] *= 2
            last_excess[repriced] = excess[repriced]
            prices = np.where(repriced[payer], charged, prices)
            uphill = self._each(move * (new - best) * per_step) < 0
            age = np.where(np.where(taken, uphill | repriced, failed), 0, age + taken)

            following = new + (age / (age + 3))[owner] * (new - best)
            best, left = np.where(taken[owner], (new, subgradient), (best, left))
            best_prices = np.where(taken[payer], charged, best_prices)
            ahead = np.where(taken[owner], following, np.where(failed[owner], best, ahead))
            if not system.is_affine:
                ahead = finite(system.terms.project(finite(ahead), self._step))
            failed = ~taken
            stride[going] = (stride * np.where(taken, 1.1, 0.5)).clip(1e-12, 1e8)[going]
        return best, best_prices, left, error

    def _cost_change(self, y: Vector, cost_scale: Vector) -> Vector:
        """cost(y) − cost(x). Callbacks and proxes are integrated along the line between the two."""
        x, terms = self._x, self._system.terms
        move, short, still = y - x, ENVELOPE * self._step, np.zeros(len(x))
        kinks = self._costs.kinks(y)

        def rate(share: float) -> Vector:
            point = np.clip(x + share * move, terms.lower, terms.upper)
            slope = self._costs.gradient(point)
            if self._costs.by_prox.any():
                terms.backward(point, still, short, near := np.empty(len(x)), warm=False)
                slope += ratio(point - near, short) * self._costs.by_prox[self._owner]
            return self._each(slope * move)

        # The midpoint rule is exact for a quadratic.
        if not (self._costs.by_prox | self._costs.by_callback).any():
            return self._each(kinks) + rate(0.5)
        return self._each(kinks) + _integral(rate, cost_scale, max(2, 1_000_000 // self.effort))

    def _room_to_fall(self, y: Vector, subgradient: Vector) -> Vector:
        """How far below its value at y a quadratic Lagrangian with this subgradient can get."""
        terms, unit = self._system.terms, np.sqrt(self._step)
        reach = np.where(subgradient > 0, y - terms.lower, terms.upper - y)
        fall = np.abs(subgradient) * np.where(subgradient, np.minimum(reach, terms.widths()), 0)
        # By Gershgorin's theorem the Hessian is at least this diagonal, if none of it is negative.
        least = self._system.gradient.own_curvature - ratio(
            self._costs.off_diagonal.absolute().matvec(unit), unit
        )
        curved = (least > 0) & (self._each(1.0 * (least < 0)) == 0)[self._owner]
        fall[curved] = np.minimum(fall, ratio(subgradient**2, 2 * least))[curved]
        return self._each(fall)


def _integral(rate: Callable[[float], Vector], sizes: Vector, intervals: int) -> Vector:
    """From 0 to 1, adaptively. Each entry's accuracy is relative to its own size."""
    from scipy.integrate import quad_vec

    lost = np.zeros(len(sizes), bool)

    def scaled(share: float) -> Vector:
        value = rate(share) / sizes
        lost[~np.isfinite(value)] = True
        return np.where(lost, 0, value)

    found: Any = quad_vec(scaled, 0, 1, SOLVED, SOLVED, "max", limit=intervals, quadrature="gk15")
    return np.where(lost, np.nan, found[0] * sizes)
