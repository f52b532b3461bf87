"""What each agent gains by deviating alone, for all of a block's agents at once.

An agent's best response is found by the method of multipliers on its own part of the rows, with
accelerated proximal gradient steps inside (Beck and Teboulle, 2009). Each agent has its own step,
momentum and penalty. Only gradients and proxes are called, and no message is sent.
"""

from collections.abc import Callable
from copy import copy
from dataclasses import dataclass
from typing import Any

import numpy as np

from mpignep.linalg.kernels import LOST_STEP
from mpignep.linalg.matrix import Matrix
from mpignep.model.arrays import Entries, Mask, Vector, add_up, join, join_entries, ratio
from mpignep.operators.system import System
from mpignep.problem.assembly import placed, stack
from mpignep.problem.groups import Group
from mpignep.problem.own_curvature import own_effect
from mpignep.stopping.judge import FLOOR, Verdict

#: An agent's search aims at the first relative residual; after a while the second will do.
SOLVED, SETTLED, PATIENCE = 1e-8, 1e-6, 300
#: A call into Python takes about as long as an iteration on this many variables.
CALL = 150
#: A Prox's value is that of its Moreau envelope with this share of the reference step.
ENVELOPE = 1e-7


@dataclass(frozen=True, eq=False)
class Gains:
    """For each of a block's agents. `estimate`, `bound` and `stake` are in the user's cost units.

    `bound` is infinite where none is known, and `stake` is the size of the agent's cost.
    `misfit` is its relative stationarity residual at the point, with multipliers of its own.
    """

    estimate: Vector
    bound: Vector
    stake: Vector
    misfit: Vector
    settled: Mask


class Deviations:
    """The agents' own problems. A pair is an agent and a row that it is in."""

    def __init__(self, system: System, groups: list[Group]) -> None:
        self._system, block = system, system.block
        n, self._owner = block.variables, block.owner()
        effect = own_effect(
            block,
            stack(groups, lambda group: group.cost.aggregate, block.aggregates),
            stack(groups, lambda group: group.contribution, block.aggregates),
        )[1]
        parts = [(group.cost.off_diagonal, first, first) for group, _, first in placed(groups)]
        parts += [(effect, 0, 0), (effect.transposed, 0, 0)]
        #: Each quadratic cost's Hessian in its agent's own x, without the diagonal.
        self._off_diagonal = Matrix(join_entries(parts, (n, n)))

        entries = stack(groups, lambda group: group.coefficients, block.rows)
        keys = self._owner[entries.rows] * block.rows + entries.columns
        pairs, pair = np.unique(keys, return_inverse=True)
        self._pairs = Matrix(Entries(entries.rows, pair, entries.values, (n, len(pairs))))
        self._payer, row = np.divmod(pairs, max(block.rows, 1))
        self._slot = np.searchsorted(system.rows.held, row)
        self._contribution = _own_contribution(groups, n)

        center = [g.term.each_variable.get("center", 0 * g.cost.linear) for g in groups]
        self._center = join(center)
        counts = [len(group.ids) for group in groups]
        self._by_prox = np.repeat([g.term.function is not None for g in groups], counts).astype(
            bool
        )
        self._by_callback = np.repeat([bool(g.cost.callback) for g in groups], counts).astype(bool)
        calls = sum(bool(g.cost.callback) + (g.term.function is not None) for g in groups)
        calls += sum(4 * len(g.ids) for g in groups if g.term.kind.solves_each_agent)
        #: The time of one iteration, counted in variables.
        self.effort = n + len(pairs) + CALL * (calls + 10)

    def gains(self, verdict: Verdict, multipliers: Vector, slack: Vector, iterations: int) -> Gains:
        """At the point where F was last asked. Each row's use may grow by its `slack`."""
        system, x = self._system, verdict.x
        self._x, self._at_x, self._step = x, verdict.gradient, verdict.scaling.step
        self._slack = slack[self._slot]
        root = verdict.scaling.root
        stake = self._each((np.abs(x) * root + np.abs(self._at_x) * np.sqrt(self._step)) ** 2)
        stake = np.maximum(stake, (FLOOR * max(verdict.size, FLOOR * verdict.data_size)) ** 2)
        with system.block.faults.ignored():
            best, prices, left, error = self._search(multipliers[self._slot], stake, iterations)
            # The Lagrangian's error is the square of the search's, even just outside a row.
            excess = self._pairs.transposed_times(best - x) - self._slack
            gain = -self._cost_change(best, stake) - self._each_payer(prices * excess)
            moved = system.terms.stepped(x, self._at_x + self._pairs.times(prices), self._step)
        bound = gain + self._room_to_fall(best, left)
        bound[self._by_prox | self._by_callback | ~np.isfinite(error + bound)] = np.inf
        misfit = np.sqrt(self._each(((moved - x) * verdict.scaling.root) ** 2) / stake)
        settled = (error <= SETTLED) & np.isfinite(gain)
        return Gains(gain.clip(0) + 0.0, bound.clip(0) + 0.0, stake, misfit, settled)

    def _each(self, by_variable: Vector) -> Vector:
        return add_up(self._owner, by_variable, len(self._by_prox))

    def _each_payer(self, by_pair: Vector) -> Vector:
        return add_up(self._payer, by_pair, len(self._by_prox))

    def _gradient(self, y: Vector) -> Vector:
        """Each agent's gradient at its own y, with all others at x."""
        gradient, move = self._system.gradient, y - self._x
        value: Vector = self._at_x + gradient.own_curvature * move
        self._off_diagonal.add_product(move, value)
        if gradient.callbacks:
            # Each agent gets its own copy of the aggregates, which only its own move changes.
            private, first = copy(gradient), 0
            private.sums = gradient.sums[join([c.slots.ravel() for c in gradient.callbacks])]
            self._contribution.add_transposed_product(move, private.sums)
            for cost in map(copy, gradient.callbacks):
                cost.slots = first + np.arange(cost.slots.size).reshape(cost.slots.shape)
                first += cost.slots.size
                value[cost.own] = private.alone(cost, y[cost.own])
        return value

    def _search(
        self, prices: Vector, stake: Vector, iterations: int
    ) -> tuple[Vector, Vector, Vector, Vector]:
        """The best responses, their multipliers, the Lagrangian's subgradient, and the residual."""
        system, matrix, owner, payer = self._system, self._pairs, self._owner, self._payer
        floor = np.where(system.rows.equality[self._slot], -np.inf, 0.0)
        stiffness = matrix.with_values(matrix.values**2).transposed_times(self._step)
        best = ahead = self._x
        best_prices, left, trial = prices, np.zeros(len(best)), np.empty(len(best))
        stride, penalty = np.full(len(stake), 0.5), np.ones(len(stake))
        error, last_excess = np.full((2, len(stake)), np.inf)
        age, failed = np.zeros(len(stake)), np.zeros(len(stake), bool)

        def pull(y: Vector, weight: Vector) -> tuple[Vector, Vector]:
            excess = matrix.transposed_times(y - self._x) - self._slack
            value, charged = self._gradient(y), np.maximum(prices + weight * excess, floor)
            matrix.add_product(charged, value)
            return value, charged

        def finite(y: Vector) -> Vector:
            return np.where(np.isfinite(self._each(y))[owner], y, best)

        for count in range(iterations):
            if not (going := error > (SOLVED if count < PATIENCE else SETTLED)).any():
                break
            step, weight = stride[owner] * self._step, ratio(penalty[payer], stiffness)
            per_step, before = ratio(1.0, step), pull(ahead, weight)[0]
            system.terms.backward(ahead, before, step, trial)
            after, charged = pull(new := finite(trial), weight)
            move, change = trial - ahead, after - before
            taken = going & (self._each(move * (move * per_step - change)) >= 0)
            subgradient = change - move * per_step
            # Neither round-off in a short step nor a steep start may hide the way still to go.
            slope = np.abs(subgradient) + LOST_STEP * np.abs(new) * per_step
            unrest = self._each(slope**2 * self._step) * np.maximum(stride, 1)
            excess = self._each_payer((charged - prices) ** 2 * stiffness) / penalty**2
            error = np.where(taken, np.sqrt((unrest + excess) / stake), error)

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
            if system.gradient.callbacks:
                ahead = finite(system.terms.project(finite(ahead), self._step))
            failed = ~taken
            stride[going] = (stride * np.where(taken, 1.1, 0.5)).clip(1e-12, 1e8)[going]
        return best, best_prices, left, error

    def _cost_change(self, y: Vector, stake: Vector) -> Vector:
        """cost(y) − cost(x). Callbacks and proxes are integrated along the line between the two."""
        x, terms = self._x, self._system.terms
        move, short, still = y - x, ENVELOPE * self._step, np.zeros(len(x))
        kinks = terms.slopes() * (np.abs(y - self._center) - np.abs(x - self._center))

        def rate(share: float) -> Vector:
            point = np.clip(x + share * move, terms.lower, terms.upper)
            slope = self._gradient(point)
            if self._by_prox.any():
                terms.backward(point, still, short, near := np.empty(len(x)), warm=False)
                slope += ratio(point - near, short) * self._by_prox[self._owner]
            return self._each(slope * move)

        # The midpoint rule is exact for a quadratic.
        if not (self._by_prox | self._by_callback).any():
            return self._each(kinks) + rate(0.5)
        return self._each(kinks) + _integral(rate, stake, max(2, 1_000_000 // self.effort))

    def _room_to_fall(self, y: Vector, subgradient: Vector) -> Vector:
        """How far below its value at y a quadratic Lagrangian with this subgradient can get."""
        terms, unit = self._system.terms, np.sqrt(self._step)
        reach = np.where(subgradient > 0, y - terms.lower, terms.upper - y)
        fall = np.abs(subgradient) * np.minimum(reach, terms.widths())
        # By Gershgorin's theorem the Hessian is at least this diagonal, if none of it is negative.
        least = self._system.gradient.own_curvature - ratio(
            self._off_diagonal.absolute().times(unit), unit
        )
        curved = (least > 0) & (self._each(1.0 * (least < 0)) == 0)[self._owner]
        fall[curved] = np.minimum(fall, ratio(subgradient**2, 2 * least))[curved]
        return self._each(np.where(subgradient == 0, 0, fall))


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


def _own_contribution(groups: list[Group], variables: int) -> Matrix:
    """Variables × the aggregates that their own agent's callback reads, agent after agent."""
    parts, width = [], 0
    for group, _, first in placed(groups):
        if group.cost.callback is not None:
            read, given = group.cost.callback.aggregates, group.contribution
            if given is not None:
                agent = given.rows // int(group.sizes[0])
                entry, place = (read[agent] == given.columns[:, None]).nonzero()
                columns = agent[entry] * read.shape[1] + place
                shape = (given.shape[0], read.size)
                own = Entries(given.rows[entry], columns, given.values[entry], shape)
                parts.append((own, first, width))
            width += read.size
    return Matrix(join_entries(parts, (variables, width)))
