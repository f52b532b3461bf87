"""The gradients of Smooth and Autodiff costs."""

from collections.abc import Callable
from dataclasses import replace
from itertools import pairwise, starmap
from typing import Any

import numpy as np

from mpignep.base.arrays import Entries, Index, Vector, add_up, matches, offsets_of, ranges
from mpignep.base.errors import GameError
from mpignep.operators.gradient.by_jax import by_jax
from mpignep.problem.reading.costs import Callback
from mpignep.problem.user_code import Faults

#: A group's own x, what each of its agents reads of others, and each one's aggregates.
Arguments = tuple[Vector, Vector, Vector]


class Others(dict[int, Vector]):
    """The decisions that a cost reads, by agent."""

    def __missing__(self, agent: int) -> Vector:
        raise KeyError(f"agent {agent} is not in this cost's `reads`; add it there")


class CallbackCost:
    """One group's gradient. `known` is the block's x followed by its ghosts.

    `starts` and `sizes` locate each agent in `reads` there, and `slots` each aggregate among
    those that the rank holds.
    """

    #: Whether x must keep to constraints beyond its bounds.
    is_confined = False

    def __init__(
        self,
        stated: Callback,
        own: slice,
        starts: Index,
        sizes: Index,
        slots: Index,
        faults: Faults,
    ) -> None:
        self.stated, self.own, self.slots, self._faults = stated, own, slots, faults
        self.starts, self.sizes = starts, sizes
        self._function = stated.function
        self._count = len(stated.reads)
        self._derivative: Callable[..., Any] | None = None
        if stated.stacked and sizes.size and sizes.min() != sizes.max():
            raise GameError(f"{stated.function} is stacked, so those it reads need one size.")
        #: For each agent, the places in `known` of all that it reads, one neighbour after another.
        self.read = ranges(starts.ravel(), sizes.ravel()).reshape(self._count, -1)
        spans = starmap(slice, pairwise(offsets_of(sizes[0]).tolist()))
        self._spans = list(zip(stated.reads[0].tolist(), spans, strict=True))

    def contribute(self, contribution: Entries | None) -> None:
        """Keep the part of the group's `contribution` that goes to aggregates which it reads."""
        read, (n, width) = (
            self.stated.aggregates,
            (0, 0) if contribution is None else contribution.shape,
        )
        self.own_part = Entries.empty((self._count * self.size, read.size))
        if contribution is not None and read.size:
            wanted = (np.arange(self._count)[:, None] * width + read).ravel()
            entry, place = matches(
                contribution.rows // self.size * np.int64(width) + contribution.columns, wanted
            )
            self.own_part = Entries(
                contribution.rows[entry], place, contribution.values[entry], (n, read.size)
            )

    def differentiate(self) -> None:
        """Replace a cost's value by its gradient."""
        gradient, self._derivative = by_jax(self._function, self.own_part, self._faults)
        self._function = replace(self._function, function=gradient, role="cost's gradient")

    @property
    def size(self) -> int:
        return int(self.own.stop - self.own.start) // self._count

    def gradient(self, x: Vector, known: Vector, sums: Vector, move: Vector | None) -> Vector:
        """At the group's own `x`. The function gets copies, so it may write to them."""
        read, part = sums[self.slots], self.own_part
        if move is not None:
            effect = add_up(part.columns, part.values * move[part.rows], read.size)
            read += effect.reshape(read.shape)
        return self._called(self._shaped(x.copy(), known[self.read], read))

    def _called(self, arguments: tuple[Any, ...]) -> Vector:
        return self._function.numbers(self._faults, *arguments) * self.stated.factor

    def change(self, base: Arguments, move: Arguments, value: Vector) -> Vector:
        """How the gradient, which is `value` at `base`, answers a small move of its arguments."""
        if self._derivative is not None:
            change: Vector = np.ravel(self._derivative(self._shaped(*base), self._shaped(*move)))
            return np.asarray(change) * self.stated.factor
        return self._called(self._shaped(*map(np.add, base, move))) - value

    def _shaped(self, x: Vector, others: Vector, sums: Vector) -> tuple[Any, ...]:
        """As the user's function takes them."""
        if self.stated.stacked:
            shape = *self.starts.shape, self.sizes.max(initial=0)
            arguments: Any = x.reshape(self._count, -1), others.reshape(shape), sums
        else:
            arguments = x.ravel(), Others((j, others[0, span]) for j, span in self._spans), sums[0]
        return tuple(arguments if sums.size else arguments[:2])
