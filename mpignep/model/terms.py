"""Local terms g_i: an agent's own constraints and non-smooth costs."""

from collections.abc import Callable
from dataclasses import dataclass
from math import inf

from numpy.typing import ArrayLike

from mpignep.model.arrays import MatrixLike, Vector


@dataclass(frozen=True, eq=False)
class Box:
    """lower ≤ x ≤ upper."""

    lower: ArrayLike = -inf
    upper: ArrayLike = inf


@dataclass(frozen=True, eq=False)
class L1:
    """The cost Σ weight·|x − center|, on a box."""

    weight: ArrayLike
    center: ArrayLike = 0.0
    lower: ArrayLike = -inf
    upper: ArrayLike = inf


@dataclass(frozen=True, eq=False)
class Ball:
    """‖x − center‖₂ ≤ radius."""

    radius: ArrayLike
    center: ArrayLike = 0.0


@dataclass(frozen=True, eq=False)
class Budget:
    """A box with Σx = total, or with at_least ≤ Σx ≤ at_most. `Budget(1)` is the simplex."""

    total: ArrayLike | None = None
    lower: ArrayLike = 0.0
    upper: ArrayLike = inf
    at_least: ArrayLike = -inf
    at_most: ArrayLike = inf


@dataclass(frozen=True, eq=False)
class Polyhedron:
    """Gx ≤ h within a box. The rows of G that `equalities` lists hold with equality.

    In `Agents`, G is (rows, size) or (count, rows, size), and h is (rows,) or (count, rows).
    """

    G: MatrixLike
    h: ArrayLike
    lower: ArrayLike = -inf
    upper: ArrayLike = inf
    equalities: ArrayLike = ()


@dataclass(frozen=True, eq=False)
class Prox:
    """Any convex term g, by its prox: `prox(v, step)` is argmin_x g(x) + ‖x − v‖²/(2 step).

    In `Agents` one call serves all: v is (count, size) and step is (count, 1).
    """

    prox: Callable[[Vector, float], ArrayLike] | Callable[[Vector, Vector], ArrayLike]


LocalTerm = Box | L1 | Ball | Budget | Polyhedron | Prox
