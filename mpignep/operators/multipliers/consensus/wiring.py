"""The products with K and L on one rank, and the one exchange that they need."""

import numpy as np

from mpignep.base.arrays import Entries, Index, Vector, add_up, distinct
from mpignep.linalg.matrix import Matrix
from mpignep.operators.multipliers.consensus.plan import CopyPlan
from mpignep.parallel.communication.exchange import Halo
from mpignep.problem.block import Block


class Wiring:
    """`own` are the plan's dual entries that this rank keeps: first its `copies`. Collective."""

    def __init__(self, block: Block, plan: CopyPlan) -> None:
        owners, count = block.partition.owner(plan.keepers()), len(plan.keys)
        is_own = owners == block.world.rank
        self.own, self._width = np.flatnonzero(is_own), plan.width
        self.copies = int(np.count_nonzero(is_own[: plan.ties.nodes]))

        one, other = plan.reads()
        crossing = is_own[one] != is_own[other]
        one, other = one[crossing], other[crossing]
        near, far = np.where(is_own[one], one, other), np.where(is_own[one], other, one)
        # Ghosts lie in the order of their owners, and then of their keys.
        senders, ghosts = np.divmod(distinct(owners[far] * np.int64(count) + far), count or 1)
        receivers, sent = np.divmod(distinct(owners[far] * np.int64(count) + near), count or 1)
        #: Each entry's place among the own ones and then the ghosts.
        place = np.full(count, -1)
        place[np.append(self.own, ghosts)] = np.arange(len(self.own) + len(ghosts))
        positions = place[sent, None] * plan.width + np.arange(plan.width)
        ranks = distinct(senders).tolist()
        offers = {rank: positions[receivers == rank].ravel() for rank in ranks}
        wants = {rank: int(np.count_nonzero(senders == rank)) * plan.width for rank in ranks}
        self._halo = Halo(block.world, "multipliers", offers, wants)
        self._ghosts = self._as_table(self._halo.ghosts, len(ghosts))
        self.start = self._halo.start

        def product(entries: Entries, height: int) -> _Product:
            entries = entries.where(is_own[entries.rows])
            shape = (height, len(self.own) + len(ghosts))
            placed = Entries(place[entries.rows], place[entries.columns], entries.values, shape)
            return _Product(placed, len(self.own))

        self._skew = product(plan.skew(), len(self.own))
        self._laplacian = product(plan.laplacian(), self.copies)

    def sums(self, plan: CopyPlan) -> tuple[Vector, Vector, Vector]:
        """Those of `GraphSums`, for each own entry."""
        matrix, scales, nodes = plan.matrix(), plan.scales(), plan.ties.nodes
        sizes, (copies, z) = np.abs(matrix.values), np.split(self.own, [self.copies])
        return (
            add_up(matrix.columns, sizes * scales[matrix.rows], nodes)[copies],
            plan.ties.degrees()[copies],
            (add_up(matrix.rows, sizes, len(scales)) / scales)[z - nodes],
        )

    def finish(self, dual: Vector, skew: Vector | None, laplacian: Vector | None) -> None:
        """Add (−Kᵀz, Kλ) to `skew` and Lλ to `laplacian`, once `dual` has been started."""
        wanted = [
            (product, self._as_table(out, product.inner.shape[0]))
            for product, out in ((self._skew, skew), (self._laplacian, laplacian))
            if out is not None
        ]
        dual = self._as_table(dual, len(self.own))
        for product, out in wanted:
            product.inner.add_matvec(dual, out)
        self._halo.finish()
        for product, out in wanted:
            if product.border.count:
                part = out[product.border_rows]
                product.border.add_matvec(self._ghosts, part)
                out[product.border_rows] = part

    def _as_table(self, values: Vector, count: int) -> Vector:
        return values if self._width == 1 else values.reshape(count, self._width)


class _Product:
    """A matrix whose columns beyond the `own` ones are ghosts, which only a few rows read."""

    def __init__(self, entries: Entries, own: int) -> None:
        (height, width), is_far = entries.shape, entries.columns >= own
        near, far = entries.where(~is_far), entries.where(is_far)
        self.inner = Matrix(Entries(near.rows, near.columns, near.values, (height, own)))
        self.border_rows: Index = distinct(far.rows)
        rows, shape = (
            np.searchsorted(self.border_rows, far.rows),
            (len(self.border_rows), width - own),
        )
        self.border = Matrix(Entries(rows, far.columns - own, far.values, shape))
