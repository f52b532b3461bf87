"""The unknowns of the KKT system on one rank, and which of them other ranks share.

In order: x; the ghosts, each of which is the same unknown as its owner's x; the aggregates; the
multipliers of the rows; and those of budgets, balls and L1 costs.
"""

import numpy as np

from mpignep.base.arrays import Mask, Vector, offsets_of
from mpignep.base.caching import cached_property
from mpignep.operators.system import System
from mpignep.parallel.communication.rank_tree import RankTree, SumAlongTree


class Unknowns:
    """Collective. Each row has one multiplier, also on a graph.

    `owned` is true on exactly one holder of each unknown. `reducer` takes sums and maxima over the
    ranks, and keeps to the graph if the system does.
    """

    def __init__(self, system: System, local_rows: int) -> None:
        self._system, gradient, rows = system, system.gradient, system.rows
        self.reducer = system.tree or system.world
        counts = system.block.variables, len(gradient.halo.ghosts), len(gradient.sums)
        ends = offsets_of(np.array([*counts, len(rows.held), local_rows])).tolist()
        self.x, self.ghosts, self.sums, self.multipliers, self.local = map(slice, ends, ends[1:])
        self.length = ends[-1]
        self.owned: Mask = np.ones(self.length, bool)
        self.owned[self.ghosts] = False
        self.owned[self.sums], self.owned[self.multipliers] = gradient.owned_sums, rows.owned
        is_shared = self.add_up_by_neighbours(np.ones(self.length)) > 1
        self.shared, self.interior = np.flatnonzero(is_shared), np.flatnonzero(~is_shared)

    @cached_property
    def route(self) -> SumAlongTree:
        """How the `shared` unknowns travel. Each owner numbers its own, and tells the others."""
        world, owned = self._system.world, self.owned[self.shared]
        numbers, first = np.zeros(self.length), sum(world.allgather(int(owned.sum()))[: world.rank])
        numbers[self.shared[owned]] = first + np.arange(owned.sum())
        keys = self.add_up_by_neighbours(numbers)[self.shared].astype(np.int64)
        return SumAlongTree(self._system.tree or RankTree.binomial(world), keys, owned)

    def add_up(self, parts: Vector) -> Vector:
        """Replace, in place, this rank's parts of the shared entries by their sums."""
        if self._system.world.size > 1:
            parts[self.shared] = self.route.total(parts[self.shared])
        return parts

    def add_up_by_neighbours(self, parts: Vector) -> Vector:
        """The same, by the exchanges of the first-order methods."""
        gradient = self._system.gradient
        gradient.total(parts[self.sums])
        self._system.rows.total(parts[self.multipliers])
        gradient.halo.add_back(parts[self.ghosts], parts[self.x])
        return self.with_ghosts(parts)

    def with_ghosts(self, values: Vector) -> Vector:
        """Give each ghost its owner's value, in place."""
        halo = self._system.gradient.halo
        halo.start(values[self.x])
        halo.finish()
        values[self.ghosts] = halo.ghosts
        return values
