"""The nonlinear parts h of the shared rows. All else sees only their tangents.

A pair is an agent and a row that its h adds to. Nothing here is collective.
"""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from mpignep.base.arrays import Entries, Index, Vector, add_up, join, ratio
from mpignep.base.errors import GameError
from mpignep.base.tolerances import DIFFERENCE_ROUND_OFF, LONG_ROUND_OFF
from mpignep.linalg.differences.coloured import Change
from mpignep.linalg.matrix import ColumnMatrix, Matrix
from mpignep.model.game import agent_label
from mpignep.problem.assembly import Problem, placed
from mpignep.problem.precision import load_jax
from mpignep.problem.reading.uses import ReadUses
from mpignep.problem.user_code import UserFunction

#: The topic of the warning about a function that does not lie above its tangents.
NOT_CONVEX = "uses that are not convex"


class NonlinearRows:
    """A block's h. Its `slopes` are the Jacobian's entries, pair after pair."""

    def __init__(self, problem: Problem) -> None:
        self.block, self.groups, places, first = problem.block, [], [], 0
        self.are_confined: list[bool] = []
        for group, _, start in placed(problem.groups):
            first += 0 if group.coefficients is None else len(group.coefficients.values)
            if (uses := group.uses) is not None:
                own = slice(start, start + len(group.cost.linear))
                self.groups.append((own, *_with_jacobian(uses), uses))
                self.are_confined.append(group.is_confined)
                places.append(np.arange(first - uses.rows.size * group.sizes[0], first))
        #: Where each slope is among the entries of Aᵀ.
        self.places: Index = join(places, np.int64)
        counts = [
            np.full(uses.rows.size, (own.stop - own.start) // len(uses.rows))
            for own, _, _, uses in self.groups
        ]
        #: Each pair's number of slopes, and each slope's pair.
        self.sizes: Index = join(counts, np.int64)
        self.pair = np.repeat(np.arange(len(self.sizes)), self.sizes)

    def _called(self, x: Vector, which: int) -> Iterator[Vector]:
        for own, *functions, uses in self.groups:
            yield self.answer(functions[which], uses, x[own])

    def answer(self, function: UserFunction, uses: ReadUses, x: Vector) -> Vector:
        if not np.isfinite(x).all():
            return np.full(function.shape or (), np.nan).ravel()
        shape = (len(uses.rows), -1) if uses.stacked else (-1,)
        return function.numbers(self.block.faults, x.reshape(shape).copy())

    def values(self, x: Vector) -> Vector:
        return join(list(self._called(x, 0)))

    def slopes(self, x: Vector) -> Vector:
        return join(list(self._called(x, 1)))

    @property
    def calls(self) -> int:
        return 2 * len(self.groups)


class NonlinearJacobian:
    """The functions within one form of Aᵀ, whose `entries` have a place for each slope."""

    def __init__(self, functions: NonlinearRows, entries: Entries) -> None:
        self.functions, self.entries = functions, entries
        #: Each slope's variable, and each pair's column.
        self.variables = entries.rows[functions.places]
        self.columns = entries.columns[functions.places][np.cumsum(functions.sizes) - 1]

    def by_pair(self, by_slope: Vector) -> Vector:
        return add_up(self.functions.pair, by_slope, len(self.columns))

    def by_column(self, by_pair: Vector) -> Vector:
        return add_up(self.columns, by_pair, self.entries.shape[1])

    def matrix(self, slopes: Vector, absolute: bool = False) -> ColumnMatrix:
        values = np.abs(self.entries.values) if absolute else self.entries.values.copy()
        values[self.functions.places] = slopes
        return Matrix(replace(self.entries, values=values)).T

    def tangent(self, x: Vector) -> tuple[ColumnMatrix, Vector]:
        """The A and the offset of the rows' tangent at x, for this block's part of them."""
        slopes = self.functions.slopes(x)
        offsets = self.functions.values(x) - self.by_pair(slopes * x[self.variables])
        return self.matrix(slopes), self.by_column(offsets)

    def priced(self, by_slope: Vector, multipliers: Vector) -> Vector:
        """For each variable, its values times their rows' multipliers. Of slopes, that is ∇hᵀλ."""
        prices = multipliers[self.columns][self.functions.pair]
        return add_up(self.variables, by_slope * prices, self.entries.shape[0])

    def priced_slopes(self, multipliers: Vector) -> Iterator[tuple[Index, Change, bool]]:
        """For each group: its variables, with a line for each agent; ∇hᵀλ as a function of them;
        and whether they must keep to constraints beyond their bounds."""
        functions, prices = self.functions, multipliers[self.columns]
        for (own, _, jacobian, uses), is_confined in zip(
            functions.groups, functions.are_confined, strict=True
        ):
            mine, prices = np.split(prices, [uses.rows.size])
            call = partial(functions.answer, jacobian, uses)
            places = np.arange(own.start, own.stop).reshape(len(uses.rows), -1)
            yield places, partial(_priced, call, mine.reshape(uses.rows.shape)), is_confined

    def curvatures(self, x: Vector, moved: Vector) -> Vector:
        """About each slope's rate of change. It warns where the way to `moved` shows a fault."""
        functions, move = self.functions, (moved - x)[self.variables]
        with functions.block.faults.ignored():
            (value, slopes), (later, later_slopes) = (
                (functions.values(point), functions.slopes(point)) for point in (x, moved)
            )
        # A convex function rises by more than its first tangent says, and less than its last.
        least, most = self.by_pair(slopes * move), self.by_pair(later_slopes * move)
        terms = np.abs(slopes) + np.abs(later_slopes)
        noise = LONG_ROUND_OFF * (np.abs(value) + self.by_pair(terms * np.abs(x[self.variables])))
        noise += 100 * DIFFERENCE_ROUND_OFF * self.by_pair(terms * np.abs(move))
        if (wrong := (later - value < least - noise) | (later - value > most + noise)).any():
            self._doubt(int(wrong.argmax()))
        return np.nan_to_num(np.abs(ratio(later_slopes - slopes, move)), posinf=0)

    def _doubt(self, pair: int) -> None:
        block = self.functions.block
        agent = block.agent_of_variable(self.variables[np.searchsorted(self.functions.pair, pair)])
        block.faults.doubt(
            NOT_CONVEX,
            agent,
            f"{agent_label(block.game, agent)}: its Convex value does not lie above its tangents, "
            "so it is not convex, or `jacobian` is not its derivative. The answer may be wrong.",
        )


def _priced(slopes_at: Change, prices: Vector, x: Vector) -> Vector:
    found: Vector = np.einsum("ir,irk->ik", prices, slopes_at(x).reshape(*prices.shape, -1))
    return found


def nonlinear_jacobian(
    functions: NonlinearRows | None, entries: Entries
) -> NonlinearJacobian | None:
    return None if functions is None else NonlinearJacobian(functions, entries)


def _with_jacobian(uses: ReadUses) -> tuple[UserFunction, UserFunction]:
    if uses.jacobian is not None:
        return uses.value, uses.jacobian
    jax, value = load_jax("mg.Convex without a jacobian"), uses.value
    count, rows = uses.rows.shape

    def each_row(x: Any) -> Any:
        # Agents do not read each other, so the slope of their sum has each one's own.
        return jax.numpy.asarray(value.function(x)).reshape(count, rows).sum(axis=0)

    def jacobian(x: Any) -> Any:
        slopes = jax.jacrev(each_row)(x)
        return slopes.swapaxes(0, 1) if uses.stacked else slopes

    def compiled(function: Callable[[Any], Any]) -> Callable[[Any], Any]:
        ways = [jax.jit(function)]

        def call(x: Vector) -> Any:
            try:
                return ways[-1](x)
            except jax.errors.ConcretizationTypeError:
                # A Python `if` on a value can be differentiated, but not compiled.
                ways.append(function)
                return function(x)

        return call

    size = uses.slopes_shape[-1]
    try:
        jax.eval_shape(lambda x: value(x), np.ones((count, size) if uses.stacked else size))
    except jax.errors.TracerArrayConversionError:
        raise GameError(
            f"JAX cannot differentiate {value}. Write it with jax.numpy in place of NumPy, or give "
            "its jacobian."
        ) from None
    except jax.errors.ConcretizationTypeError:
        pass
    return (
        replace(value, function=compiled(value.function)),
        replace(
            value, function=compiled(jacobian), role="Convex value's slope", shape=uses.slopes_shape
        ),
    )
