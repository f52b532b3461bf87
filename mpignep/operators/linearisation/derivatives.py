"""The derivatives of users' functions, from JAX or from differences within the domains."""

from collections import defaultdict
from collections.abc import Callable, Iterator
from functools import cache

import numpy as np

from mpignep.base.arrays import Entries, Index, Vector, join_entries
from mpignep.base.tolerances import ROUND_OFF
from mpignep.linalg.differences.coloured import Change, ColouredDifferences, Slopes
from mpignep.linalg.differences.fitted import FittedDifferences
from mpignep.operators.gradient.callbacks import CallbackCost
from mpignep.operators.system import System

#: A move is this share of its variable: about the root of round-off. A variable at zero counts as
#: the second share of its scale factor.
DIFFERENCE_STEP, NEAR_ZERO = 1e-7, 1e-2


class Derivatives:
    """`scale` is each variable's typical size, and `slopes` is that of its gradient. Collective."""

    def __init__(self, system: System, scale: Vector, slopes: Vector) -> None:
        self._system, self._scale, self._slopes = system, scale, slopes
        #: By the kind of function and its first variable. They keep the patterns.
        self._searches: dict[tuple[str, int], ColouredDifferences] = defaultdict(
            ColouredDifferences
        )
        self._fits: dict[tuple[str, int], FittedDifferences] = defaultdict(FittedDifferences)

    def of_costs(self, x: Vector) -> Entries:
        """With columns for x, the ghosts and the aggregates. F must last have been asked at x."""
        gradient, (steps, size, inner_move) = self._system.gradient, self._moves(x)
        gradient.halo.start(steps)
        gradient.halo.finish()
        typical = gradient.total(gradient.contribution.absolute().matvec(size))
        of_sums = DIFFERENCE_STEP * typical * np.where(gradient.sums < 0, -1, 1)
        steps = np.concatenate([steps, gradient.halo.ghosts, of_sums])
        with self._system.block.faults.ignored():
            parts = [
                (part, 0, 0)
                for cost in gradient.callbacks
                for part in self._of_cost(cost, steps, inner_move)
            ]
        return join_entries(parts, (len(x), len(steps)))

    def _of_cost(
        self, cost: CallbackCost, steps: Vector, inner_move: Callable[[int], Vector]
    ) -> Iterator[Entries]:
        gradient, count = self._system.gradient, len(cost.read)
        own, known = np.arange(cost.own.start, cost.own.stop).reshape(count, -1), gradient.known
        base = known[own], known[cost.read], gradient.sums[cost.slots]
        value = gradient.alone(cost, known[cost.own])
        noise = self._noise(value, own)
        for argument, columns in enumerate((own, cost.read, len(known) + cost.slots)):

            def change(move: Vector, argument: int = argument) -> Vector:
                x, others, sums = (move if k == argument else 0 * at for k, at in enumerate(base))
                return cost.change(base, (x, others, sums), value).reshape(count, -1)

            if argument == 0 and cost.is_confined and not cost.stated.by_value:
                fit = self._fits["costs", cost.own.start]
                found = fit.at(change, lambda k: inner_move(k)[own], noise)
            elif columns.size:
                search = self._searches[f"argument {argument}", cost.own.start]
                found = search.at(change, steps[columns], noise)
            else:
                continue
            yield _placed(found, own, columns)

    def of_rows(self, x: Vector, multipliers: Vector) -> Entries:
        """Σ λ ∇²h, for the nonlinear parts h of the rows."""
        nonlinear, parts = self._system.rows.nonlinear, []
        if nonlinear is not None:
            steps, _, inner_move = self._moves(x)
            for own, priced, is_confined in nonlinear.priced_slopes(multipliers):
                with self._system.block.faults.ignored():
                    change, noise = self._changes(priced, x[own], own)
                    if is_confined:
                        fit = self._fits["rows", own[0, 0]]
                        found = fit.at(change, lambda k: inner_move(k)[own], noise)  # noqa: B023
                    else:
                        found = self._searches["rows", own[0, 0]].at(change, steps[own], noise)
                # Symmetric ones are factored quicker.
                half = _placed(found._replace(values=found.values / 2), own, own)
                parts += [(half, 0, 0), (half.transposed, 0, 0)]
        return join_entries(parts, (len(x), len(x)))

    def _changes(self, function: Change, x: Vector, own: Index) -> tuple[Change, Vector]:
        value = function(x)
        return lambda move: function(x + move) - value, self._noise(value, own)

    def _noise(self, value: Vector, own: Index) -> Vector:
        return ROUND_OFF * (np.abs(value).reshape(own.shape) + self._slopes[own])

    def _moves(self, x: Vector) -> tuple[Vector, Vector, Callable[[int], Vector]]:
        """A step for each variable within its bounds, its size, and random moves in the domains.

        A domain without interior shows only the directions within it, which are all that matter.
        """
        block, terms = self._system.block, self._system.domains
        # Near a bound a cost may be singular, so the distance to it is the variable's size.
        room = np.minimum(x - terms.lower, terms.upper - x)
        size = np.maximum(np.abs(x), NEAR_ZERO * self._scale)
        steps = np.where(room > 0, np.minimum(size, room / DIFFERENCE_STEP**0.5), size)
        steps *= DIFFERENCE_STEP * (self._scale > 0)
        inward = np.where(terms.upper - x >= x - terms.lower, steps, -steps)
        within = cache(lambda: terms.moves_at(x, steps))

        @cache
        def inner_move(number: int) -> Vector:
            shares = block.noise(f"difference {number}")
            return within()(inward * np.where(room > 0, shares, np.abs(shares)))

        return (x + inward) - x, size, inner_move


def _placed(slopes: Slopes, rows: Index, columns: Index) -> Entries:
    """`rows` and `columns` have a line for each agent. A slope that is not finite counts as 0."""
    values = np.where(np.isfinite(slopes.values), slopes.values, 0).ravel()
    places = rows[:, slopes.rows].ravel(), columns[:, slopes.columns].ravel()
    return Entries(*places, values, (0, 0))
