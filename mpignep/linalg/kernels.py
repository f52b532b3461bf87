"""The loop's vector work, in NumPy or in fused compiled kernels. They agree up to round-off."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, TypeVar

import numpy as np

from mpignep.base.arrays import Index, Vector, ratio
from mpignep.linalg import compiled
from mpignep.linalg.anderson_passes import anderson_step, anderson_sums
from mpignep.linalg.kkt_errors import Variables, row_errors, variable_errors
from mpignep.linalg.matrix import ColumnMatrix, Matrix
from mpignep.linalg.projection.budgets import project_on_budgets

Function = TypeVar("Function", bound=Callable[..., Any])


class Epilogue(NamedTuple):
    """What is done with an operator's value at x.

    With `earlier`, out = x + step·(earlier − value). Without, out = clip(x − step·value).
    """

    step: Vector
    lower: Vector | None
    upper: Vector | None
    earlier: Vector | None
    out: Vector


class Kernels:
    """Any `choice` but "numpy" takes the compiled ones, where the install could build them."""

    def __init__(self, choice: str) -> None:
        self.fused: Any = None if choice == "numpy" else compiled.fused
        self.box_step = self._twin_of(box_step)
        self.correct = self._twin_of(correct)
        self.product_of_moves = self._twin_of(product_of_moves)
        self.largest_product = self._twin_of(largest_product)
        self.row_errors = self._twin_of(row_errors)
        self.project_on_budgets = self._twin_of(project_on_budgets)
        self.anderson_sums = self._twin_of(anderson_sums)
        self.anderson_step = self._twin_of(anderson_step)

    def _twin_of(self, function: Function) -> Function:
        return function if self.fused is None else getattr(self.fused, function.__name__)

    def affine(
        self,
        out: Vector,
        constant: Vector,
        diagonal: Vector,
        terms: Sequence[tuple[Matrix, Vector]],
        epilogue: Epilogue | None,
        keeps: bool = True,
    ) -> None:
        """out = constant + diagonal·x + three products, of which the first is with x.

        Unless it `keeps` that value, only the epilogue's result need be written.
        """
        (first, x), (second, y), (third, z) = terms
        if self.fused is not None and first.packed and second.packed and third.packed:
            products = first.packed, x, second.packed, y, third.packed, z
            self.fused.affine(
                out if keeps else None, constant, diagonal, *products, *epilogue or ()
            )
            return
        np.multiply(diagonal, x, out=out)
        out += constant
        for matrix, vector in terms:
            matrix.add_matvec(vector, out)
        if epilogue is not None:
            self._follow(epilogue, x, out)

    def _follow(self, epilogue: Epilogue, x: Vector, value: Vector) -> None:
        step, lower, upper, earlier, out = epilogue
        if earlier is None:
            self.box_step(x, value, step, lower, upper, out)
        else:
            self.correct(x, step, earlier, value, out)

    def redo(self, epilogue: Epilogue, x: Vector, value: Vector, places: Index) -> None:
        """An epilogue again, at the few places where its value has changed."""
        there = Epilogue._make(None if array is None else array[places] for array in epilogue)
        self._follow(there, x[places], value[places])
        epilogue.out[places] = there.out

    def variable_errors(
        self, rows: ColumnMatrix, multipliers: Vector, at: Variables, most: float
    ) -> tuple[float, ...]:
        """See the function of that name."""
        if self.fused is None or not rows.T.packed:
            charges = rows.rmatvec(multipliers), rows.absolute().rmatvec(np.abs(multipliers))
            return variable_errors(*charges, at, most)
        return tuple(self.fused.variable_errors(rows.T.packed, multipliers, *at, most))


def box_step(
    x: Vector,
    direction: Vector,
    step: Vector,
    lower: Vector | None,
    upper: Vector | None,
    out: Vector,
) -> None:
    """out = clip(x − step·direction). `out` is none of the others."""
    np.multiply(step, direction, out=out)
    np.subtract(x, out, out=out)
    if lower is not None:
        np.maximum(out, lower, out=out)
    if upper is not None:
        np.minimum(out, upper, out=out)


def correct(point: Vector, step: Vector, plus: Vector, minus: Vector | None, out: Vector) -> None:
    """out = point + step·(plus − minus). `out` is none of the others."""
    np.multiply(plus if minus is None else np.subtract(plus, minus, out=out), step, out=out)
    out += point


def product_of_moves(
    a: Vector, a_from: Vector | None, b: Vector, b_from: Vector | None, metric: Vector | None
) -> float:
    """Σ (a − a_from)·(b − b_from)·metric. Both starts are given, or neither."""
    one = a if a_from is None else a - a_from
    other = one if b is a and b_from is a_from else b if b_from is None else b - b_from
    return float(one @ other if metric is None else np.einsum("k,k,k->", one, other, metric))


def largest_product(one: Vector, other: Vector, power: int = 1) -> float:
    """The largest |one|·other^power where `other` is positive, or 0. `power` is 1, 2 or −1."""
    sizes = ratio(one, other) if power < 0 else one * other**power
    return float(np.abs(sizes).max(initial=0, where=other > 0))
