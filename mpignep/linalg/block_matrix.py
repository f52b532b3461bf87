"""A square matrix of equal dense blocks, which needs one index a block and not one an entry."""

from copy import copy

import numpy as np

from mpignep.base.arrays import Entries, Index, Vector, offsets_of
from mpignep.linalg import compiled

#: The kernels keep a block's sums on the stack. fused.pyx has the same number.
LARGEST_BLOCK = 32


class BlockMatrix:
    """`blocks[e]` stands at (rows[e], columns[e]), counted in blocks, of `count` each way.

    Those in column −1 are left out, which spares a copy of the rest. It needs the kernels.
    """

    def __init__(self, rows: Index, columns: Index, blocks: Vector, count: int) -> None:
        if (rows[1:] < rows[:-1]).any():
            order = np.argsort(rows, kind="stable")
            rows, columns, blocks = rows[order], columns[order], blocks[order]
        self._starts = offsets_of(np.bincount(rows, minlength=count)).astype(np.int32)
        self._columns, self._blocks = columns.astype(np.int32), np.ascontiguousarray(blocks)
        self._count, self._size, self._absolute = count, blocks.shape[1], False
        self.count = int(np.count_nonzero(columns >= 0)) * self._size**2
        self._packed = compiled.fused.Packed(self._starts, self._columns, self._blocks.ravel())

    def absolute(self) -> "BlockMatrix":
        other = copy(self)
        other._absolute = True
        return other

    def entries(self) -> Entries:
        size, kept = self._size, self._columns >= 0
        tops = np.repeat(np.arange(self._count), np.diff(self._starts))[kept] * size
        lefts, shape = self._columns[kept] * np.int64(size), (self._count * size,) * 2
        return Entries.of_blocks(self._blocks[kept], tops, lefts, shape)

    def product(self, x: Vector, constant: Vector, out: Vector) -> None:
        """out = constant + M x."""
        compiled.fused.block_product(self._packed, self._size, self._absolute, x, constant, out)

    def add_rmatvec(self, y: Vector, out: Vector) -> None:
        """out += Mᵀ y."""
        add = compiled.fused.add_transposed_block_product
        add(self._packed, self._size, self._absolute, y, out)
