"""One agent's private data, or that of many similar agents at once."""

from collections.abc import Callable
from contextvars import ContextVar
from dataclasses import dataclass
from typing import Any

from numpy.typing import ArrayLike

from mpignep.base.arrays import MatrixLike
from mpignep.model.costs import Cost
from mpignep.model.terms import LocalTerm
from mpignep.model.uses import Convex

#: Is told of each agent as it is made, while a stacked build function runs: by the time that one
#: returns its list, it may have refilled the arrays of the first.
on_making: ContextVar[Callable[[Any], None] | None] = ContextVar("on_making", default=None)


class _Announced:
    def __post_init__(self) -> None:
        if (listener := on_making.get()) is not None:
            listener(self)


@dataclass(frozen=True, eq=False)
class Agent(_Announced):
    """A player that minimises `cost` + `local` over its `size` variables.

    `A` (rows × size) and `b` (rows) are its part of the shared rows Σ A_i x_i ≤ Σ b_i, and
    `uses` is a nonlinear part.
    `contribution` (aggregates × size) is its part of the aggregates s = Σ contribution_j x_j.
    Matrices are dense or SciPy sparse, and None means zero. `x0` is an optional start.
    """

    size: int
    cost: Cost | None = None
    local: LocalTerm | None = None
    A: MatrixLike | None = None
    b: ArrayLike | None = None
    x0: ArrayLike | None = None
    contribution: MatrixLike | None = None
    uses: Convex | None = None


@dataclass(frozen=True, eq=False)
class Agents(_Announced):
    """`count` agents with one kind of cost and of local term, as stacked arrays.

    `size` is one number, or one for each agent. With n variables in all, agent after agent:

    - a value for each variable (c, bounds, x0) is a number, (size,), (count, size) or (n,);
    - a value for each agent (a radius, a total) is a number or (count,);
    - `A` and `contribution` have n columns, or `size` columns that every agent repeats;
    - `b` is (count, rows), or (rows,) that every agent repeats.
    """

    count: int
    size: ArrayLike
    cost: Cost | None = None
    local: LocalTerm | None = None
    A: MatrixLike | None = None
    b: MatrixLike | None = None
    x0: ArrayLike | None = None
    contribution: MatrixLike | None = None
    uses: Convex | None = None
