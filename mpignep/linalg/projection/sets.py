"""The sparse polyhedra of many agents: their sizes, their round-off and their KKT matrix."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from mpignep.base.arrays import Entries, Index, Mask, Vector, join_entries, offsets_of, ratio
from mpignep.base.caching import cached_property
from mpignep.base.deadline import deadline
from mpignep.base.records import record
from mpignep.base.tolerances import EPSILON, ROUND_OFF
from mpignep.linalg.matrix import Matrix
from mpignep.linalg.sparse.elimination import Elimination, elimination_of

#: On the scaled diagonal: what rows that follow from others need, and what takes an unknown out.
REGULARISATION, HELD = 1e-9, 1e60


@record
class Sets:
    """Each agent's term is the largest μᵀ(Gx − h) over least ≤ μ ≤ most, within its box.

    A constraint has `most` = ∞. `sizes` counts each agent's variables, and `owner` is each row's.
    """

    G: Entries
    h: Vector
    least: Vector
    most: Vector
    lower: Vector
    upper: Vector
    sizes: Index
    owner: Index


class SparseSets:
    def __init__(self, sets: Sets) -> None:
        self.sets, self._G, self._starts = sets, Matrix(sets.G), offsets_of(sets.sizes)
        self._absolute, self._squares = self._G.absolute(), self._G.mapped(np.square)
        self._of_variable = np.repeat(np.arange(len(sets.sizes)), sets.sizes)
        self._of_unknown, self._factored = np.append(self._of_variable, sets.owner), np.zeros(0)

    def _solver(self, step: Vector, norms: Vector, diagonal: Vector) -> Callable[[Vector], Vector]:
        """Of the KKT matrix plus `diagonal`, with x over √step and rows of length 1."""
        scale, diagonal = np.append(np.sqrt(step + (step == 0)), 1 / norms), diagonal.clip(0, HELD)
        diagonal[len(step) :] += REGULARISATION
        elimination, values, signs = self._kkt
        if not np.array_equal(unscaled := signs * diagonal / scale**2, self._factored):
            elimination.factor(values, unscaled, signs)
            self._factored = np.zeros(0) if deadline.was_cut else unscaled
        before, after = signs / scale, (diagonal < HELD) / scale
        return lambda target: after * elimination.backward(elimination.forward(before * target))

    @cached_property
    def _kkt(self) -> tuple[Elimination, Vector, Vector]:
        """With the rows' equations negated, it is symmetric."""
        G, (m, n) = self.sets.G, self.sets.G.shape
        matrix = join_entries([(G.transposed, 0, n), (G, n, 0)], (n + m, n + m))
        return elimination_of(matrix), matrix.values, np.repeat([1.0, -1.0], [n, m])

    @cached_property
    def _by_rows(self) -> Any:
        return self.sets.G.tocoo().tocsr()

    @cached_property
    def _column_sizes(self) -> Vector:
        """Each variable's largest entry in the rows, once those are of one size."""
        G, (of_rows, sizes) = self.sets.G, (np.zeros(count) for count in self.sets.G.shape)
        np.maximum.at(of_rows, G.rows, np.abs(G.values))
        np.maximum.at(sizes, G.columns, np.abs(G.values) / of_rows[G.rows])
        return sizes

    def _norms(self, step: Vector) -> Vector:
        squares = self._squares.matvec(step)
        return np.sqrt(np.where(squares > 0, squares, 1))

    def _misses(self, x: Vector, share: float) -> Mask:
        sets, excess = self.sets, self._G.matvec(x) - self.sets.h
        excess = np.where(np.isinf(sets.least), np.abs(excess), excess) * np.isinf(sets.most)
        return self._any_row(~(excess <= share * (np.abs(sets.h) + self._reach(x))))

    def _round_off(self, x: Vector) -> Vector:
        own = np.abs(self.sets.h) + self._absolute.matvec(np.abs(x))
        return 10 * ROUND_OFF * own + 10 * EPSILON * self._reach(x)

    def _reach(self, x: Vector) -> Vector:
        """Each row's terms, if all were as large as any of its agent's.

        Where rows follow from one another, the round-off of one can show up in any other.
        """
        sizes = self._column_sizes
        largest = np.maximum.reduceat(np.abs(x) * sizes, self._starts[:-1])[self._of_variable]
        return self._absolute.matvec(ratio(largest, sizes))

    def _any_variable(self, marks: Mask) -> Mask:
        return np.logical_or.reduceat(marks, self._starts[:-1])

    def _any_row(self, marks: Mask) -> Mask:
        return np.bincount(self.sets.owner[marks], minlength=len(self.sets.sizes)) > 0

    def _merged(
        self, chosen: Mask, new: Sequence[Vector], old: Sequence[Vector]
    ) -> tuple[Vector, Vector]:
        """The `new` x and μ for the chosen agents."""
        x = np.where(chosen[self._of_variable], new[0], old[0])
        return x, np.where(chosen[self.sets.owner], new[1], old[1])
