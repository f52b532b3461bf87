"""The loop's vector work, in NumPy or in fused compiled kernels. Both give the same numbers."""

import sys
from collections.abc import Sequence
from importlib import import_module
from importlib.util import find_spec
from time import perf_counter
from typing import Any, NamedTuple

import numpy as np

from mpignep.linalg.budget_projection import project_on_budgets
from mpignep.linalg.matrix import Matrix
from mpignep.linalg.variable_errors import Variables, variable_errors
from mpignep.model.arrays import Index, Vector
from mpignep.model.errors import missing_extra

_MODULE = "mpignep.linalg.fused_kernels"
#: Loading the kernels takes about as long as they save on this many variable updates.
UPDATES_TO_REPAY = 50_000_000
#: A run is expected to take at least this many iterations.
EXPECTED_ITERATIONS = 80
#: On fewer variables NumPy's calls are as quick.
FEWEST_VARIABLES = 5_000
#: A variable in a Budget gains this many times more than one in a Box.
BUDGET_GAIN = 8


class Step(NamedTuple):
    """out = x − step·value."""

    step: Vector
    out: Vector


class BoxStep(NamedTuple):
    """out = clip(x − step·value)."""

    step: Vector
    lower: Vector
    upper: Vector
    out: Vector


class Correction(NamedTuple):
    """out = x + step·(earlier − value)."""

    step: Vector
    earlier: Vector
    out: Vector


#: What is done with an operator's value at x. The kernels tell them apart by their lengths.
Epilogue = Step | BoxStep | Correction


class Kernels:
    """`choice` is "numpy", "numba", or "auto": Numba from when it is expected to repay its load."""

    def __init__(self, choice: str, variables: int) -> None:
        self._choice, self._gain = choice, variables
        self.fused: Any = None
        self._spare: Vector = np.zeros(0)
        self._import_seconds = self._earlier_seconds = 0.0
        if choice == "numba" and find_spec("numba") is None:
            raise missing_extra("--kernels numba", "numba")

    def expect_budgets(self, variables: int) -> None:
        self._gain += BUDGET_GAIN * variables

    def reconsider(self, iterations: int) -> None:
        if self.fused is not None or self._choice == "numpy":
            return
        repays = self._gain * max(iterations, EXPECTED_ITERATIONS) >= UPDATES_TO_REPAY
        wanted = self._gain >= FEWEST_VARIABLES and (repays or _MODULE in sys.modules)
        if self._choice == "numba" or wanted:
            began = perf_counter()
            try:
                self.fused = import_module(_MODULE)
            except ImportError:
                if self._choice == "numba":
                    raise
                self._choice = "numpy"
                return
            self._import_seconds = perf_counter() - began
            self._earlier_seconds = self.fused.compile_clock.seconds

    @property
    def loading_seconds(self) -> float:
        """The time spent importing Numba, and compiling kernels or reading them from the cache."""
        if self.fused is None:
            return 0.0
        return float(
            self._import_seconds + self.fused.compile_clock.seconds - self._earlier_seconds
        )

    def affine(
        self,
        out: Vector,
        constant: Vector,
        diagonal: Vector,
        terms: Sequence[tuple[Matrix | None, Vector | None]],
        epilogue: Epilogue | None,
    ) -> None:
        """out = constant + diagonal·x + three products, of which the first is with x."""
        x = terms[0][1]
        assert x is not None
        if self.fused is not None and not any(m is not None and m.is_dense for m, _ in terms):
            products = (a for m, v in terms for a in (_arrays(m), x if v is None else v))
            self.fused.affine(out, constant, diagonal, *products, epilogue and tuple(epilogue))
            return
        np.multiply(diagonal, x, out=out)
        out += constant
        for matrix, vector in terms:
            if matrix is not None and vector is not None:
                matrix.add_product(vector, out)
        if epilogue is not None:
            self._follow(epilogue, x, out)

    def _follow(self, epilogue: Epilogue, x: Vector, value: Vector) -> None:
        if isinstance(epilogue, Correction):
            self.correct(x, epilogue.step, epilogue.earlier, value, epilogue.out)
        elif isinstance(epilogue, BoxStep):
            self.box_step(x, value, *epilogue)
        else:
            self.box_step(x, value, epilogue.step, None, None, epilogue.out)

    def redo(self, epilogue: Epilogue, x: Vector, value: Vector, places: Index) -> None:
        """An epilogue again, at the few places where its value has changed."""
        there = type(epilogue)(*(array[places] for array in epilogue))
        self._follow(there, x[places], value[places])
        epilogue.out[places] = there.out

    def transposed_product(self, matrix: Matrix, x: Vector, out: Vector) -> None:
        """out = matrixᵀ x."""
        if matrix.is_dense:
            np.dot(x, matrix.values, out=out)
            return
        out.fill(0)
        if self.fused is not None and matrix.count and matrix.one_a_row:
            self.fused.scatter(_arrays(matrix), x, out)
        else:
            matrix.add_transposed_product(x, out)

    def box_step(
        self,
        x: Vector,
        direction: Vector,
        step: Vector,
        lower: Vector | None,
        upper: Vector | None,
        out: Vector,
    ) -> None:
        """out = clip(x − step·direction). `out` is none of the others."""
        if self.fused is not None:
            self.fused.box_step(x, direction, step, lower, upper, out)
            return
        np.multiply(step, direction, out=out)
        np.subtract(x, out, out=out)
        if lower is not None:
            np.maximum(out, lower, out=out)
        if upper is not None:
            np.minimum(out, upper, out=out)

    def correct(
        self, point: Vector, step: Vector, plus: Vector, minus: Vector | None, out: Vector
    ) -> None:
        """out = point + step·(plus − minus). `out` is none of the others."""
        if self.fused is not None:
            self.fused.correct(point, step, plus, minus, out)
            return
        np.multiply(plus if minus is None else np.subtract(plus, minus, out=out), step, out=out)
        out += point

    def project_on_budgets(self, *arrays: Any) -> None:
        """It takes the arguments of `budget_projection.project_on_budgets`."""
        (project_on_budgets if self.fused is None else self.fused.project_on_budgets)(*arrays)

    def square_distance(self, one: Vector, other: Vector | None, metric: Vector) -> float:
        if self.fused is not None:
            return float(self.fused.square_distance(one, other, metric))
        if other is not None and self._spare.shape != one.shape:
            self._spare = np.empty(one.shape)
        move = one if other is None else np.subtract(one, other, out=self._spare)
        return float(np.einsum("k,k,k->", move, move, metric))

    def variable_errors(self, at: Variables, most: float) -> tuple[float, float, float, float]:
        """See the function of that name."""
        if self.fused is None:
            return variable_errors(at, most)
        error, size, gain, money = self.fused.variable_errors(*at, most)
        return error, size, gain, money


def _arrays(matrix: Matrix | None) -> Any:
    """A sparse matrix as the kernels take it. Unsigned indices spare them a sign test each."""
    if matrix is None or not matrix.count:
        return None
    unsigned = np.uint32 if matrix.columns.itemsize == 4 else np.uint64
    columns = matrix.columns.view(unsigned)
    if matrix.one_a_row:
        return (columns,) if matrix.selects else (columns, matrix.values)
    return matrix.starts.view(unsigned), columns, matrix.values
