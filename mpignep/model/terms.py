"""Local terms g_i: an agent's own constraints and non-smooth costs."""

from dataclasses import dataclass
from math import inf

from numpy.typing import ArrayLike


class LocalTerm:
    """What `local` takes. Each kind but the box is stated in `operators/terms`, with its prox."""


@dataclass(frozen=True, eq=False)
class Box(LocalTerm):
    """lower ≤ x ≤ upper."""

    lower: ArrayLike = -inf
    upper: ArrayLike = inf
