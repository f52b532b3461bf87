"""The unknowns of the KKT system on one rank, and which of them other ranks share.

In order: x; the ghosts; the aggregates; the multipliers of the shared rows and of the local terms'
rows; and a copy of each x that other ranks read. A copy and its ghosts are one unknown. So no x is
shared, and no cost or bound is in a shared equation.
"""

import numpy as np

from mpignep.base.arrays import Index, Mask, Vector, offsets_of
from mpignep.operators.system import System


class Unknowns:
    """Collective. Each row has one multiplier, also on a graph.

    `shared` lists this rank's unknowns on the interface, and `places` where they are in it.
    `owned` is true on exactly one holder of each unknown.
    """

    def __init__(self, system: System, local_rows: int) -> None:
        self._world, gradient, rows, n = (
            system.world,
            system.gradient,
            system.rows,
            system.block.variables,
        )
        self._system = system
        halo, held_sums = gradient.halo, len(gradient.sums)
        halo.add_back(np.ones(len(halo.ghosts)), readers := np.zeros(n))
        #: The variables that other ranks read.
        self.read: Index = np.flatnonzero(readers)
        counts = n, len(halo.ghosts), held_sums, len(rows.held), local_rows, len(self.read)
        ends = offsets_of(np.array(counts)).tolist()
        self.x, self.ghosts, self.sums, self.multipliers, self.local, self.copies = map(
            slice, ends, ends[1:]
        )
        self.length = ends[-1]
        self.owned: Mask = np.ones(self.length, bool)
        self.owned[self.ghosts] = False
        self.owned[self.sums], self.owned[self.multipliers] = gradient.owned_sums, rows.owned
        is_shared = np.zeros(self.length, bool)
        is_shared[self.ghosts] = is_shared[self.copies] = True
        is_shared[self.sums] = gradient.total(np.ones(held_sums)) > 1
        is_shared[self.multipliers] = rows.total(np.ones(len(rows.held))) > 1
        self.shared, self.interior = np.flatnonzero(is_shared), np.flatnonzero(~is_shared)

        # Each owner numbers its own, and tells the other holders.
        own = np.flatnonzero(is_shared & self.owned)
        firsts = offsets_of(np.array(self._world.allgather(len(own))))
        self.interface, number = int(firsts[-1]), np.zeros(self.length)
        number[own] = firsts[self._world.rank] + np.arange(len(own))
        gradient.total(number[self.sums])
        rows.total(number[self.multipliers])
        readers[self.read] = number[self.copies]
        halo.start(readers)
        halo.finish()
        number[self.ghosts] = halo.ghosts
        self.places: Index = number[self.shared].astype(np.int64)

    def on_interface(self, parts: Vector) -> Vector:
        """The sum of all ranks' parts, which are given for `shared`."""
        return self._world.sum(np.bincount(self.places, parts, self.interface))

    def add_up(self, parts: Vector) -> Vector:
        """Replace, in place, this rank's parts of the shared entries by their sums."""
        if self.interface:
            parts[self.shared] = self.on_interface(parts[self.shared])[self.places]
        return parts

    def add_up_by_neighbours(self, parts: Vector) -> Vector:
        """The same, by the exchanges of the first-order methods and with no reduction."""
        gradient, by_variable = self._system.gradient, np.zeros(self.x.stop)
        gradient.total(parts[self.sums])
        self._system.rows.total(parts[self.multipliers])
        by_variable[self.read] = parts[self.copies]
        gradient.halo.add_back(parts[self.ghosts], by_variable)
        gradient.halo.start(by_variable)
        gradient.halo.finish()
        parts[self.ghosts], parts[self.copies] = gradient.halo.ghosts, by_variable[self.read]
        return parts
