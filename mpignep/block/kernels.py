"""The loop's vector work, in NumPy or in fused compiled kernels. Both give the same numbers."""

import sys
from importlib import import_module
from importlib.util import find_spec
from time import perf_counter
from typing import Any

import numpy as np

from mpignep.block.matrix import Matrix
from mpignep.model.arrays import Vector
from mpignep.model.errors import missing_extra

_MODULE = "mpignep.block.fused_kernels"
#: Loading the kernels takes about as long as they save on this many variable updates.
UPDATES_TO_REPAY = 50_000_000
#: A run is expected to take at least this many iterations.
EXPECTED_ITERATIONS = 80
#: On fewer variables NumPy's calls are as quick.
FEWEST_VARIABLES = 5_000
#: A variable in a Budget gains this many times more than one in a Box.
BUDGET_GAIN = 8


class Kernels:
    """`choice` is "numpy", "numba", or "auto": Numba from when it is expected to repay its load."""

    def __init__(self, choice: str, variables: int) -> None:
        self._choice, self._gain = choice, variables
        self.fused: Any = None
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
        x: Vector,
        inner: Matrix,
        weights: Matrix,
        sums: Vector,
        usage: Matrix | None,
        multipliers: Vector | None,
    ) -> None:
        """out = constant + diagonal·x + inner x + weights sums + usage multipliers."""
        dense = inner.is_dense or weights.is_dense or (usage is not None and usage.is_dense)
        if self.fused is not None and not dense:
            self.fused.affine(
                out, constant, diagonal, x, _arrays(inner), _arrays(weights), sums,
                _arrays(usage), sums if multipliers is None else multipliers,
            )  # fmt: skip
            return
        np.multiply(diagonal, x, out=out)
        out += constant
        inner.add_product(x, out)
        weights.add_product(sums, out)
        if usage is not None and multipliers is not None:
            usage.add_product(multipliers, out)

    def transposed_product(self, matrix: Matrix, x: Vector, out: Vector) -> None:
        """out = matrixᵀ x."""
        if matrix.is_dense:
            np.dot(x, matrix.values, out=out)
            return
        out.fill(0)
        if self.fused is not None and matrix.count and matrix.one_a_row:
            self.fused.scatter(*_arrays(matrix), x, out)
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


def _arrays(matrix: Matrix | None) -> Any:
    """A sparse matrix as the kernels take it. Unsigned indices spare them a sign test each."""
    if matrix is None or not matrix.count:
        return None
    unsigned = np.uint32 if matrix.columns.itemsize == 4 else np.uint64
    columns = matrix.columns.view(unsigned)
    if matrix.one_a_row:
        return columns, matrix.values
    return matrix.starts.view(unsigned), columns, matrix.values
