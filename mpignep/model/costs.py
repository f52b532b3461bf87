"""The smooth part f_i of an agent's objective."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

from numpy.typing import ArrayLike

from mpignep.base.arrays import Entries, Index, MatrixLike, Vector
from mpignep.base.records import record


class _Summable:
    def __add__(self, other: "_Summable") -> "CostSum":
        return CostSum((self, other)) if isinstance(other, _Summable) else NotImplemented


@dataclass(frozen=True, eq=False)
class CostSum(_Summable):
    parts: tuple[_Summable, ...]


def parts_of_cost(cost: Any) -> list[Any]:
    """A list of costs stands for their sum too."""
    if isinstance(cost := cost.parts if isinstance(cost, CostSum) else cost, list | tuple):
        return [part for each in cost for part in parts_of_cost(each)]
    return [] if cost is None else [cost]


@dataclass(frozen=True, eq=False)
class Quadratic(_Summable):
    """½ xᵀQx + cᵀx + Σ_j xᵀ cross[j] x_j + xᵀ aggregate s.

    `Q` is a matrix, a diagonal or a number. `aggregate` is size × aggregates, and the
    aggregates s include the agent's own contribution, whose effect it takes into account.

    In `Agents`, `Q` may also be (count, size, size), a diagonal of length n, or sparse and block
    diagonal; `aggregate` has n rows, or `size` rows that every agent repeats; and `cross` is
    (readers, neighbours, blocks): agent readers[e] pays xᵀ blocks[e] x_j for j = neighbours[e].
    """

    Q: MatrixLike | None = None
    c: ArrayLike | None = None
    cross: Mapping[int, MatrixLike] | tuple[ArrayLike, ArrayLike, ArrayLike] | None = None
    aggregate: MatrixLike | None = None


@dataclass(frozen=True, eq=False)
class Smooth(_Summable):
    """Any smooth cost, by its gradient: `gradient(x, others)` returns ∇_i f_i.

    `others[j]` is x_j for each j in `reads`. With `aggregates`, a list of their numbers, the
    call is `gradient(x, others, s)`, and the gradient includes the agent's own effect on s.
    `lipschitz` bounds the gradient's change over the change in all its arguments together.

    It is called only within the agent's local term. `domain="bounds"` says that it is defined
    wherever x meets its bounds, which is quicker beside a large `Polyhedron`.

    In `Agents` one call serves all: x is (count, size), `reads` is (count, r) with `others`
    (count, r, size), and `aggregates` is (q,) or (count, q) with s (count, q).
    """

    gradient: Callable[..., ArrayLike]
    reads: ArrayLike = ()
    lipschitz: ArrayLike | None = None
    aggregates: ArrayLike = ()
    domain: str = "local"


@dataclass(frozen=True, eq=False)
class Autodiff(_Summable):
    """A cost by its value, written with `jax.numpy` and differentiated by JAX.

    `value` takes the arguments of `Smooth`'s gradient and returns a number; in `Agents`, one
    for each agent. The agent's own effect on the aggregates is differentiated too.
    """

    value: Callable[..., Any]
    reads: ArrayLike = ()
    lipschitz: ArrayLike | None = None
    aggregates: ArrayLike = ()
    domain: str = "local"


@record
class AffineRows:
    """Some agents' rows of F(x) = Mx + c, from `Game.from_matrices`.

    `M` has a column for each of the game's variables, and `offsets` says where each agent's begin.
    """

    M: Entries
    c: Vector
    offsets: Index


Cost = AffineRows | Quadratic | Smooth | Autodiff | CostSum
