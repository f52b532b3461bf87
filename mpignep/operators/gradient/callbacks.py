"""The gradients of Smooth and Autodiff costs."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from mpignep.model.arrays import Entries, Index, Vector, add_up
from mpignep.model.errors import GameError, missing_extra
from mpignep.problem.costs import Callback
from mpignep.problem.precision import is_single
from mpignep.problem.user_code import Faults


class Others(dict[int, Vector]):
    """The decisions that a cost reads, by agent."""

    def __missing__(self, agent: int) -> Vector:
        raise KeyError(f"agent {agent} is not in this cost's `reads`; add it there")


class CallbackCost:
    """One group's gradient. `known` is the block's x followed by its ghosts.

    `starts` and `sizes` locate each agent in `reads` there, and `slots` each aggregate among
    those that the rank holds.
    """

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
        if stated.stacked:
            if sizes.size and sizes.min() != sizes.max():
                raise GameError(f"{stated.function} is stacked, so those it reads need one size.")
            self._read = starts[:, :, None] + np.arange(sizes.max(initial=0))
        else:
            ends = (starts + sizes)[0].tolist()
            spans = map(slice, starts[0].tolist(), ends)
            self._spans = list(zip(stated.reads[0].tolist(), spans, strict=True))

    def contribute(self, contribution: Entries | None) -> None:
        """Keep the part of the group's `contribution` that goes to aggregates which it reads."""
        read = self.stated.aggregates
        self._own_part = Entries.empty((self._count * self.size, read.size))
        if contribution is not None and read.size:
            agent = contribution.rows // self.size
            entry, place = (read[agent] == contribution.columns[:, None]).nonzero()
            columns, shape = agent[entry] * read.shape[1] + place, self._own_part.shape
            self._own_part = Entries(
                contribution.rows[entry], columns, contribution.values[entry], shape
            )

    def differentiate(self, contribution: Entries | None) -> None:
        """Replace a cost's value by its gradient. `contribution` is the group's own."""
        weights = np.zeros((*self.stated.aggregates.shape, self.size))
        if contribution is not None and weights.size:
            agent, variable = np.divmod(contribution.rows, self.size)
            entry, slot = (self.stated.aggregates[agent] == contribution.columns[:, None]).nonzero()
            np.add.at(weights, (agent[entry], slot, variable[entry]), contribution.values[entry])
        gradient = _by_jax(
            self._function.function,
            weights if self.stated.stacked else weights[0],
            partial(self._function.doubt_precision, self._faults, "computes in"),
        )
        self._function = replace(self._function, function=gradient, role="cost's gradient")

    @property
    def size(self) -> int:
        return int(self.own.stop - self.own.start) // self._count

    def gradient(self, x: Vector, known: Vector, sums: Vector, move: Vector | None) -> Vector:
        """At the group's own `x`. The function gets copies, so it may write to them."""
        if self.stated.stacked:
            x, slots = x.reshape(self._count, -1), self.slots
            others: Any = known[self._read]
        else:
            slots = self.slots[0]
            others = Others((agent, known[span].copy()) for agent, span in self._spans)
        read, part = sums[slots], self._own_part
        if move is not None:
            read += add_up(part.columns, part.values * move[part.rows], read.size).reshape(
                read.shape
            )
        arguments = (others, read) if slots.size else (others,)
        return self._function.numbers(self._faults, x.copy(), *arguments)


def _by_jax(
    value: Callable[..., Any], weights: Vector, on_single: Callable[[], None]
) -> Callable[..., Any]:
    try:
        import jax
    except ImportError:
        raise missing_extra("mg.Autodiff", "jax") from None
    # JAX computes in single precision unless told, which could never reach the tolerance.
    jax.config.update("jax_enable_x64", True)

    def total(x: Any, others: Any, *sums: Any) -> Any:
        moved = x - jax.lax.stop_gradient(x)
        sums = tuple(s + jax.numpy.einsum("...qk,...k->...q", weights, moved) for s in sums)
        return jax.numpy.sum(value(x, others, *sums))

    compiled, is_new = jax.jit(jax.grad(total)), True

    def gradient(x: Vector, others: Any, *sums: Vector) -> Any:
        nonlocal compiled, is_new
        others = dict(others) if isinstance(others, dict) else others
        try:
            if is_new:
                # Data from before the switch is still single, though the result is widened.
                is_new = False
                if _has_single(compiled.trace(x, others, *sums).jaxpr):
                    on_single()
            return compiled(x, others, *sums)
        except jax.errors.ConcretizationTypeError:
            # A Python `if` on a value can be differentiated, but not compiled.
            compiled = jax.grad(total)
            return compiled(x, others, *sums)

    return gradient


def _has_single(traced: Any) -> bool:
    """Whether a jaxpr, or one inside it, reads a number in single precision."""
    if isinstance(traced, list | tuple):
        return any(map(_has_single, traced))
    return any(
        any(is_single(argument.aval) for argument in equation.invars)
        or _has_single(list(equation.params.values()))
        for equation in getattr(traced, "eqns", ())
    )
