"""One agent's private data, or that of many similar agents at once."""

from dataclasses import dataclass

from numpy.typing import ArrayLike

from mpignep.model.arrays import MatrixLike
from mpignep.model.costs import Cost
from mpignep.model.terms import LocalTerm


@dataclass(frozen=True, eq=False)
class Agent:
    """A player that minimises `cost` + `local` over its `size` variables.

    `A` (rows × size) and `b` (rows) are its part of the shared rows Σ A_i x_i ≤ Σ b_i.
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


@dataclass(frozen=True, eq=False)
class Agents:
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
