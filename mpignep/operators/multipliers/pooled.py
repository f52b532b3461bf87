"""Shared rows whose multipliers are pooled."""

import numpy as np

from mpignep.base.arrays import Vector, add_up, renumbered, renumbering
from mpignep.linalg.matrix import Matrix
from mpignep.operators.multipliers.multipliers import Multipliers
from mpignep.operators.nonlinear_rows import NonlinearRows, nonlinear_jacobian
from mpignep.operators.rows import Rows
from mpignep.parallel.communication.rank_tree import RankTree
from mpignep.parallel.communication.shared_sum import plan_shared_sum
from mpignep.problem.assembly import Numbers, Problem, stack


class Pooled(Multipliers):
    """One multiplier a row, on each rank whose agents touch the row, and no z."""

    def __init__(
        self, problem: Problem, functions: NonlinearRows | None, tree: RankTree | None
    ) -> None:
        block, shares = problem.block, problem.numbers.shares
        self._world = block.world
        entries = stack(problem.groups, lambda group: group.coefficients, block.rows)
        touched = np.zeros(block.rows, bool)
        touched[entries.columns] = touched[shares.columns] = True
        held, self._shared = plan_shared_sum(block.world, "rows", touched, True, tree)
        slot = renumbering(held, block.rows)
        self.network, self.copies, self.auxiliaries = None, len(held), 0
        self.dual_keys, self.width, self.counted = held, 1, self._shared.owned
        self.coefficients = Matrix(entries := renumbered(entries, slot, self.copies)).T
        self.nonlinear = nonlinear_jacobian(functions, entries)
        own_shares = add_up(slot[shares.columns], shares.values, self.copies)
        limits = self.total(own_shares) + problem.numbers.limit[held]
        equality, add = block.equality[held], self._shared.add_parts
        self.rows = Rows(
            held, self.counted, equality, limits, self.coefficients, add, self.nonlinear
        )

    def set_limits(self, limits: Vector, numbers: Numbers) -> None:
        self.rows.limits[:] = limits[self.rows.held]

    def total(self, by_copy: Vector) -> Vector:
        return self._shared.total(by_copy)

    def spread(self, by_row: Vector) -> Vector:
        return by_row

    def mean(self, copies: Vector) -> Vector:
        return copies

    def disagreement(self, copies: Vector, mean: Vector) -> Vector:
        return np.zeros(len(mean))

    def unify(self, copies: Vector) -> None:
        """Each holder of a row gets its owner's bits."""
        if self._world.size > 1:
            copies *= self.counted
            self.total(copies)

    def largest_of_keeper(self, by_copy: Vector) -> Vector:
        return np.full(self.copies, self._world.max([by_copy.max(initial=0)])[0])

    def graph_sums(self) -> None:
        return None

    def balancing_auxiliaries(self, x: Vector) -> Vector:
        return np.zeros(0)

    def start(self, x: Vector, dual: Vector, out: Vector, known: Vector | None = None) -> None:
        if known is None:
            out.fill(0)
            self.coefficients.add_matvec(x, out)
        else:
            out[:] = known
        self._shared.start(out)

    def finish(self, dual: Vector, out: Vector, damping: Vector | None) -> None:
        self._shared.finish(out)
        np.subtract(self.rows.limits, out, out=out)

    def finish_skew(self, dual: Vector, out: Vector) -> None:
        self._shared.finish(out)
        np.subtract(0.0, out, out=out)
