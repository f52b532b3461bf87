"""The pseudo-gradient F on one block."""

from copy import copy

import numpy as np

from mpignep.base.arrays import (
    Entries,
    Index,
    Mask,
    Vector,
    add_up,
    join,
    join_entries,
    ranges,
    renumbered,
    renumbering,
)
from mpignep.linalg.kernels import Epilogue, Kernels
from mpignep.linalg.matrix import Matrix
from mpignep.operators.gradient.callbacks import CallbackCost
from mpignep.operators.gradient.cross_terms import CostNeighbours, cross_terms
from mpignep.parallel.communication.rank_tree import RankTree, SumAlongTree
from mpignep.parallel.communication.shared_sum import SharedSum, plan_shared_sum
from mpignep.problem.assembly import Problem, placed, stack
from mpignep.problem.block import Block
from mpignep.problem.reading.groups import Group
from mpignep.problem.reading.own_curvature import check_convex, own_effect


class Gradient:
    """F(x) = linear + diagonal·x + (inner + blocks) x + border ghosts + weights s + callbacks.

    The aggregates are s = contribution x, added over the ranks. Every method is collective.
    """

    def __init__(
        self,
        problem: Problem,
        kernels: Kernels,
        may_reduce: bool,
        twin: Matrix,
        tree: RankTree | None,
    ) -> None:
        """`twin` is a matrix that the weights often share their pattern with."""
        block, groups = problem.block, problem.groups
        self._kernels, self.linear = kernels, problem.numbers.linear
        n, world = block.variables, block.world
        stated = [g.cost.callback for g in groups if g.cost.callback is not None]
        read = [g.cost.cross.neighbours for g in groups] + [c.reads.ravel() for c in stated]
        neighbours = CostNeighbours(block, join(read, np.int64))
        self.halo = neighbours.halo

        weights = stack(groups, lambda group: group.cost.aggregate, block.aggregates)
        contribution = stack(groups, lambda group: group.contribution, block.aggregates)
        touched = np.zeros(block.aggregates, bool)
        for used in (weights.columns, contribution.columns, *(c.aggregates for c in stated)):
            touched[used] = True
        self._shared: SharedSum | SumAlongTree | None = None
        held = np.zeros(0, np.int64)
        if block.aggregates:
            held, self._shared = plan_shared_sum(world, "aggregates", touched, may_reduce, tree)
        slot = renumbering(held, block.aggregates)
        self.held_sums, self.sums = held, np.zeros(len(held))

        with world.together():
            diagonal = join([group.cost.diagonal for group in groups])
            off_diagonal = join_entries(
                [(g.cost.off_diagonal, at, at) for g, _, at in placed(groups)], (n, n)
            )
            effect_diagonal, effect = own_effect(block, weights, contribution)
            check_convex(block, diagonal, off_diagonal, effect_diagonal, effect)
            cross, self.blocks = cross_terms(block, groups, neighbours)
            self.callbacks = _callbacks(block, groups, neighbours, slot)
        self.diagonal = diagonal + effect_diagonal
        #: The Jacobian's diagonal, which includes the agent's own part of weights·s.
        self.own_curvature = np.add(self.diagonal, effect_diagonal, out=effect_diagonal)
        np.maximum(self.own_curvature, 0, out=self.own_curvature)
        inside = cross.columns < n
        self.inner = Matrix(
            join_entries([(e, 0, 0) for e in (off_diagonal, effect, cross.where(inside))], (n, n))
        )
        far = cross.where(~inside)
        self.border_rows, rows = np.unique(far.rows, return_inverse=True)
        shape = (len(self.border_rows), len(self.halo.ghosts))
        self.border = Matrix(Entries(rows, far.columns - n, far.values, shape))
        self.weights = Matrix(renumbered(weights, slot, len(held)), twin)
        self.contribution = Matrix(renumbered(contribution, slot, len(held)), twin).T
        self._no_rows = Matrix(Entries.empty((n, n)))
        self._through_blocks = np.zeros(0 if self.blocks is None else n)
        self._known = np.zeros(n + len(self.halo.ghosts) if self.callbacks else 0)
        has_callbacks, lacks_constant = world.max(
            [bool(stated), any(callback.lipschitz is None for callback in stated)]
        )
        self.is_affine, self.has_constants = not has_callbacks, not lacks_constant

    def start(self, x: Vector) -> None:
        """Send x and this rank's part of the aggregates on their way."""
        self.halo.start(x)
        if self._shared is not None:
            self.sums.fill(0)
            self.contribution.add_matvec(x, self.sums)
            self._shared.start(self.sums)

    def finish(
        self,
        x: Vector,
        out: Vector,
        rows: tuple[Matrix, Vector] | None = None,
        epilogue: Epilogue | None = None,
        keeps: bool = True,
    ) -> None:
        """out = F(x), plus the product of `rows` if they are given.

        An `epilogue` is the step that uses `out`, done in the same pass. It needs an affine F.
        Unless it `keeps` the value, `out` may then be left as it is.
        """
        # The block's interior is worked on while the ghosts travel.
        constant = self.linear
        if self.blocks is not None:
            self.blocks.product(x, self.linear, constant := self._through_blocks)
        if self._shared is not None:
            self._shared.finish(self.sums)
        terms = (self.inner, x), (self.weights, self.sums), rows or (self._no_rows, x)
        keeps = keeps or self.border.count > 0
        self._kernels.affine(out, constant, self.diagonal, terms, epilogue, keeps)
        self.halo.finish()
        if self.border.count:
            out[self.border_rows] += self.border.matvec(self.halo.ghosts)
            if epilogue is not None:
                self._kernels.redo(epilogue, x, out, self.border_rows)
        if self.callbacks:
            self._known[: len(x)], self._known[len(x) :] = x, self.halo.ghosts
            usable = np.isfinite(self._known).all() and np.isfinite(self.sums).all()
            for cost in self.callbacks:
                out[cost.own] += self.alone(cost, x[cost.own]) if usable else np.nan

    def at(self, x: Vector) -> Vector:
        self.start(x)
        self.finish(x, out := np.empty(len(x)))
        return out

    def alone(self, cost: CallbackCost, own: Vector, move: Vector | None = None) -> Vector:
        """One callback at `own`, with all else as it last was. Not collective.

        Each agent sees the aggregates as its own `move` alone would change them.
        """
        return cost.gradient(own, self._known, self.sums, move)

    def jacobian(self, absolute: bool = False) -> "Gradient":
        """The linear map of the quadratic costs, or one whose entries bound its sizes."""
        linear = copy(self)
        linear.linear, linear.callbacks = np.zeros(len(self.linear)), []
        if absolute:
            if self.diagonal.min(initial=0) < 0:
                linear.diagonal = np.abs(self.diagonal)
            linear.inner, linear.border = self.inner.absolute(), self.border.absolute()
            linear.blocks = self.blocks and self.blocks.absolute()
            linear.weights = self.weights.absolute()
            linear.contribution = self.contribution.absolute()
        return linear

    @property
    def known(self) -> Vector:
        """The last x and its ghosts, where the block has callbacks."""
        return self._known

    @property
    def count(self) -> int:
        """The entries of the quadratic costs' matrices."""
        matrices = self.inner, self.border, self.weights, self.contribution
        return sum(m.count for m in matrices) + (0 if self.blocks is None else self.blocks.count)

    def total(self, by_aggregate: Vector) -> Vector:
        """Add up, in place, the parts of the ranks that hold each aggregate."""
        return by_aggregate if self._shared is None else self._shared.total(by_aggregate)

    @property
    def owned_sums(self) -> Mask:
        """True on exactly one holder of each aggregate."""
        return np.zeros(0, bool) if self._shared is None else self._shared.owned

    def entries(self) -> Entries:
        """The quadratic costs' Jacobian, with columns for x, the ghosts and the aggregates.

        Not collective.
        """
        n, every, far = len(self.linear), np.arange(len(self.linear)), self.border.entries()
        parts = [
            (Entries(every, every, self.diagonal, (n, n)).without_zeros(), 0, 0),
            (self.inner.entries(), 0, 0),
            (Entries(self.border_rows[far.rows], far.columns, far.values, far.shape), 0, n),
            (self.weights.entries(), 0, n + far.shape[1]),
            *([] if self.blocks is None else [(self.blocks.entries(), 0, 0)]),
        ]
        return join_entries(parts, (n, n + far.shape[1] + len(self.sums)))

    def rmatvec(self, y: Vector) -> Vector:
        """Jᵀy, for the Jacobian J of the quadratic costs."""
        out: Vector = self.diagonal * y
        self.inner.add_rmatvec(y, out)
        if self.blocks is not None:
            self.blocks.add_rmatvec(y, out)
        self.halo.add_back(self.border.rmatvec(y[self.border_rows]), out)
        if self._shared is not None:
            self.contribution.add_rmatvec(self._shared.total(self.weights.rmatvec(y)), out)
        return out

    def lipschitz_bound(self) -> Vector:
        """A diagonal that bounds the callbacks' Jacobian as row and column sums would.

        With R what agent i reads, itself included, L‖a_i‖‖b_R‖ ≤ ½ L (t‖a_i‖² + ‖b_R‖²/t), and
        an aggregate's square is at most ‖C‖₁ Σ|C_l| b_l².
        """
        n = len(self.linear)
        spread = self.contribution.absolute()
        contributed = spread.matvec(np.ones(n))
        if self._shared is not None:
            self._shared.total(contributed)
        rows, columns = np.zeros(n), np.zeros(n + len(self.halo.ghosts))
        through_sums = np.zeros(len(contributed))
        for cost in self.callbacks:
            constant = cost.stated.lipschitz
            assert constant is not None
            balance = np.sqrt(1 + cost.starts.shape[1] + (contributed[cost.slots] ** 2).sum(axis=1))
            rows[cost.own] = np.repeat(constant * balance, cost.size)
            share = constant / balance
            columns[cost.own] += np.repeat(share, cost.size)
            read = ranges(cost.starts.ravel(), cost.sizes.ravel())
            np.add.at(columns, read, np.repeat(share, cost.sizes.sum(axis=1)))
            each = np.repeat(share, cost.slots.shape[1])
            through_sums += add_up(cost.slots.ravel(), each, len(contributed))
        self.halo.add_back(columns[n:], columns[:n])
        if self._shared is not None:
            spread.add_rmatvec(self._shared.total(through_sums) * contributed, columns[:n])
        bound: Vector = np.maximum(rows, columns[:n])
        return bound


def _callbacks(
    block: Block, groups: list[Group], neighbours: CostNeighbours, slot: Index
) -> list[CallbackCost]:
    costs = []
    for group, _, first in placed(groups):
        if (stated := group.cost.callback) is not None:
            starts, sizes = (
                a.reshape(stated.reads.shape) for a in neighbours.locate(stated.reads.ravel())
            )
            own = slice(first, first + len(group.cost.linear))
            cost = CallbackCost(stated, own, starts, sizes, slot[stated.aggregates], block.faults)
            cost.is_confined = group.is_confined
            cost.contribute(group.contribution)
            if stated.by_value:
                cost.differentiate()
            costs.append(cost)
    return costs
