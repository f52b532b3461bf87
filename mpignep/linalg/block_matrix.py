"""A square matrix of equal dense blocks, which needs one index a block and not one an entry."""

from copy import copy

import numpy as np

from mpignep.linalg.kernels import Kernels
from mpignep.linalg.matrix import sparse_products
from mpignep.model.arrays import Entries, Index, Vector, offsets_of

#: A kernel is compiled for each size of block.
LARGEST_BLOCK = 32


class BlockMatrix:
    """`blocks[e]` stands at (rows[e], columns[e]), counted in blocks, of `count` each way."""

    def __init__(
        self, rows: Index, columns: Index, blocks: Vector, count: int, kernels: Kernels
    ) -> None:
        if (rows[1:] < rows[:-1]).any():
            order = np.argsort(rows, kind="stable")
            rows, columns, blocks = rows[order], columns[order], blocks[order]
        self._starts = offsets_of(np.bincount(rows, minlength=count))
        self._columns, self._blocks = columns.astype(np.int64), np.ascontiguousarray(blocks)
        self._kernels, self._count, self._size = kernels, count, blocks.shape[1]
        self._absolute, self.count = False, blocks.size

    def absolute(self) -> "BlockMatrix":
        other = copy(self)
        other._absolute = True
        return other

    def entries(self) -> Entries:
        tops = np.repeat(np.arange(self._count), np.diff(self._starts)) * self._size
        shape = (self._count * self._size,) * 2
        return Entries.of_blocks(self._blocks, tops, self._columns * self._size, shape)

    def _values(self) -> Vector:
        return np.abs(self._blocks) if self._absolute else self._blocks

    def _for_kernels(self) -> tuple[object, ...]:
        """The size goes as a tuple's length, which makes it a constant of the compiled code."""
        shape = (0.0,) * self._size
        return self._starts, self._columns, self._blocks.ravel(), shape, self._absolute or None

    def product(self, x: Vector, constant: Vector, out: Vector) -> None:
        """out = constant + M x."""
        if self._kernels.fused is not None:
            self._kernels.fused.block_product(*self._for_kernels(), x, constant, out)
            return
        out[:] = constant
        shape = self._count, self._count, self._size, self._size
        sparse_products().bsr_matvec(*shape, self._starts, self._columns, self._values(), x, out)

    def add_transposed_product(self, y: Vector, out: Vector) -> None:
        """out += Mᵀ y."""
        if self._kernels.fused is not None:
            self._kernels.fused.add_transposed_block_product(*self._for_kernels(), y, out)
            return
        by_block = y.reshape(self._count, -1).repeat(np.diff(self._starts), axis=0)
        parts, stored = np.einsum("eik,ei->ek", self._values(), by_block), len(by_block)
        gathering = np.arange(stored + 1), self._columns, np.ones(stored)
        sparse_products().csc_matvecs(self._count, stored, self._size, *gathering, parts, out)
