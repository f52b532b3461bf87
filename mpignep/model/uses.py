"""An agent's nonlinear part of the shared rows."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from numpy.typing import ArrayLike


@dataclass(frozen=True, eq=False)
class Convex:
    """`value(x)` is added to the shared `rows`, one convex and smooth function for each.

    `jacobian(x)` is (len(rows), size). Without it, JAX differentiates `value`. `domain` is as
    for `Smooth`.

    In `Agents` one call serves all: x is (count, size), `rows` is (q,) or (count, q), the value
    (count, q) and the Jacobian (count, q, size).
    """

    value: Callable[[Any], Any]
    rows: ArrayLike
    jacobian: Callable[[Any], ArrayLike] | None = None
    domain: str = "local"
