"""Local terms g_i: an agent's own constraints and non-smooth costs."""

from dataclasses import dataclass
from math import inf
from typing import Any

from numpy.typing import ArrayLike


class LocalTerm:
    """What `local` takes. Each kind but the box is stated in `operators/terms`, with its prox.

    Terms add up: the sum has the constraints and the costs of both.
    """

    def __add__(self, other: "LocalTerm") -> "TermSum":
        return TermSum((self, other)) if isinstance(other, LocalTerm) else NotImplemented


@dataclass(frozen=True, eq=False)
class TermSum(LocalTerm):
    parts: tuple[LocalTerm, ...]


def parts_of_term(term: Any) -> list[Any]:
    """A list of terms stands for their sum too."""
    if isinstance(term := term.parts if isinstance(term, TermSum) else term, list | tuple):
        return [part for each in term for part in parts_of_term(each)]
    return [] if term is None else [term]


@dataclass(frozen=True, eq=False)
class Box(LocalTerm):
    """lower ≤ x ≤ upper."""

    lower: ArrayLike = -inf
    upper: ArrayLike = inf
