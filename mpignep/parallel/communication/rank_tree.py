"""A tree over the ranks, and sums that travel up it and down again.

On a communication graph it is a spanning tree, so that each message goes along an edge.
"""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from mpignep.base.arrays import Index, Mask, Vector, distinct, join
from mpignep.linalg.graphs.hops import depths, hops, toward
from mpignep.model.graphs import Graph
from mpignep.parallel.communication.world import World


class RankTree:
    """`parents` has each rank's, and the root is its own. Every method is collective."""

    def __init__(self, world: World, parents: Index) -> None:
        self.world, self.depth = world, int(depths(parents).max())
        self.parent = None if parents[world.rank] == world.rank else int(parents[world.rank])
        self.children = [
            r for r in np.flatnonzero(parents == world.rank).tolist() if r != world.rank
        ]

    @staticmethod
    def binomial(world: World) -> "RankTree":
        """Neighbouring blocks meet first, as in nested dissection."""
        ranks = np.arange(world.size)
        return RankTree(world, ranks & (ranks - 1).clip(0))

    @staticmethod
    def spanning(world: World, graph: Graph, owners: Index) -> "RankTree":
        """Breadth first, from the centre of the graph between the agents' `owners`."""
        busy = distinct(owners)
        ends = np.sort(
            [np.searchsorted(busy, owners[end]) for end in (graph.first, graph.second)], 0
        )
        first, second = np.divmod(
            distinct((ends[0] * len(busy) + ends[1])[ends[0] < ends[1]]), len(busy)
        )
        between = Graph(len(busy), first, second, np.ones(len(first)))
        one_end = hops(between, np.array([hops(between, np.array([0])).argmax()]))
        other_end = hops(between, np.array([one_end.argmax()]))
        centre = np.array([np.maximum(one_end, other_end).argmin()])
        # A rank without agents is on no edge. It only hears what the root decides.
        parents = np.full(world.size, busy[centre[0]])
        parents[busy] = busy[toward(between, hops(between, centre))]
        return RankTree(world, parents)

    def send(self, rank: int, values: ArrayLike) -> None:
        """Not collective. A last number shows that the whole message has come."""
        self.world.wait(self.world.send(np.append(values, 1.0), rank), [rank])

    def receive(self, rank: int, count: int) -> Vector:
        """Not collective."""
        self.world.wait(self.world.comm.Irecv(came := np.zeros(count + 1), rank), [rank])
        self.world.expect(came[-1] == 1)
        return came[:-1]

    def send_numbers(self, rank: int, numbers: Index) -> None:
        """Not collective. They are whole, and the receiver does not know how many."""
        self.send(rank, [len(numbers)])
        self.send(rank, numbers)

    def receive_numbers(self, rank: int) -> Index:
        """Not collective."""
        return self.receive(rank, int(self.receive(rank, 1)[0])).astype(np.int64)

    def through_parent(self, values: Vector) -> Vector:
        """The turn of a sweep up and down: what the parent answers, or at the root the values."""
        self.world.rounds += 2 * self.depth
        self.world.beats += 1
        if self.parent is None:
            return values
        self.send(self.parent, values)
        return self.receive(self.parent, len(values))

    def sum(self, values: Any) -> Vector:
        return self._reduced(np.array(values, np.float64), np.add)

    def max(self, values: Any) -> Vector:
        """NaN counts as infinity, as in `World.max`."""
        return self._reduced(
            np.nan_to_num(np.array(values, np.float64), nan=np.inf, posinf=np.inf), np.maximum
        )

    def any(self, flag: object) -> bool:
        return bool(self.max([bool(flag)])[0])

    def _reduced(self, values: Vector, combine: np.ufunc) -> Vector:
        for child in self.children:
            values = combine(values, self.receive(child, len(values)))
        values = self.through_parent(values)
        for child in self.children:
            self.send(child, values)
        return values


class SumAlongTree:
    """Each numbered sum is completed at the lowest common ancestor of the ranks that hold it.

    `held` are this rank's. It also handles those of its subtree: first the `ending` ones, which are
    completed here, and then those that it passes up. `own` and `of_children` are places among
    those. It offers what a `SharedSum` does, and is collective.
    """

    def __init__(self, tree: RankTree, held: Index, owned: Mask) -> None:
        self.tree, self.owned, parent = tree, owned, tree.parent
        below = {child: tree.receive_numbers(child) for child in tree.children}
        keys, holders = np.unique(join([held, *below.values()], np.int64), return_counts=True)
        is_passed = np.zeros(len(keys), bool)
        if parent is not None:
            tree.send_numbers(parent, keys)
            is_passed = tree.receive(parent, len(keys)) > 0
        self.size, self.ending = len(keys), int((~is_passed).sum())
        place = np.argsort(np.argsort(is_passed, kind="stable"))
        self.own, self.of_children = place[np.searchsorted(keys, held)], {}
        for child, theirs in below.items():
            at = np.searchsorted(keys, theirs)
            tree.send(child, is_shared := is_passed[at] | (holders[at] > 1))
            self.of_children[child] = place[at[is_shared]]

    def total(self, values: Vector) -> Vector:
        tree, sums = self.tree, np.zeros(self.size)
        sums[self.own] = values
        for child, places in self.of_children.items():
            sums[places] += tree.receive(child, len(places))
        sums[self.ending :] = tree.through_parent(sums[self.ending :])
        for child, places in self.of_children.items():
            tree.send(child, sums[places])
        values[:] = sums[self.own]
        return values

    def start(self, values: Vector) -> None:
        """Nothing can travel ahead."""

    def finish(self, values: Vector) -> None:
        self.total(values)

    def add_parts(self, *vectors: Vector) -> None:
        for values in vectors:
            self.total(values)
