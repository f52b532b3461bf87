"""Shared rows whose multipliers are pooled."""

import numpy as np

from mpignep.block.assembly import Block, shares_of, stack
from mpignep.block.gradient import renumbered, renumbering
from mpignep.block.groups import Group
from mpignep.block.kernels import Kernels
from mpignep.block.matrix import Matrix
from mpignep.model.arrays import Mask, Vector, add_up
from mpignep.parallel.shared_sum import plan_shared_sum


class Pooled:
    """One multiplier a row, on each rank whose agents touch the row. Methods are collective.

    Vectors over rows have an entry for each row in `held`. `usage` is Aᵀ on those rows, and
    `copy_usage` is Aᵀ on the copies of the multipliers, which here are the same.
    """

    auxiliaries = 0

    def __init__(self, block: Block, groups: list[Group], kernels: Kernels) -> None:
        self._block, self._kernels = block, kernels
        usage, shares = stack(groups, lambda g: g.usage, block.rows), shares_of(block, groups)
        touched = np.zeros(block.rows, bool)
        touched[usage.columns] = touched[shares.columns] = True
        self.held, self._shared = plan_shared_sum(block.world, "rows", touched, may_reduce=True)
        slot = renumbering(self.held, block.rows)
        self.copies = len(self.held)
        #: What each stretch of `width` dual entries is, in the same words on any partition.
        self.dual_keys, self.width = self.held, 1
        self.usage = self.copy_usage = Matrix(renumbered(usage, slot, self.copies))
        self.owned = self.copy_owned = self._shared.owned
        self.total = self.copy_total = self._shared.total
        own_shares = add_up(slot[shares.columns], shares.values, self.copies)
        self.limits = self.total(own_shares) + block.limit[self.held]
        self.equality: Mask = block.equality[self.held]

    def spread(self, by_row: Vector) -> Vector:
        """A value for each copy of each row's multiplier."""
        return by_row

    def mean(self, multipliers: Vector) -> Vector:
        return multipliers

    def unify(self, multipliers: Vector) -> None:
        """Give each holder of a row its owner's bits: copies that differ would never meet."""
        if self._block.world.size > 1:
            multipliers *= self.owned
            self.total(multipliers)

    def disagreement(self, multipliers: Vector, mean: Vector) -> Vector:
        """How far this rank's copies are from each row's mean. Not collective."""
        return np.zeros(len(mean))

    def start(self, x: Vector, dual: Vector, out: Vector, known: Vector | None = None) -> None:
        """`known` is this rank's part of Ax, if that is at hand."""
        if known is None:
            self._kernels.transposed_product(self.usage, x, out)
        else:
            out[:] = known
        self._shared.start(out)

    def finish(self, dual: Vector, out: Vector, whole: bool) -> None:
        """out = −Ax, plus b if `whole`."""
        self._shared.finish(out)
        np.subtract(self.limits if whole else 0.0, out, out=out)
