"""A neighbourhood collective that is planned once, then started and finished."""

from collections.abc import Mapping
from itertools import pairwise
from time import perf_counter
from typing import Any

import numpy as np

from mpignep.base.arrays import Index, Vector, add_up, join, offsets_of, parts_of
from mpignep.parallel.communication.world import World

#: From this mean length on, copying runs whole is quicker than picking their entries.
LONG_RUN = 200


class Exchange:
    """Sends `outgoing` and fills `incoming`, on a distributed graph communicator of its own.

    `sends` and `receives` give the count of numbers for each neighbouring rank, and the buffers
    hold them in the order of the ranks. Collective, as are `start` and `finish`. Unless
    `tried` is false, a round of known numbers shows that messages of these lengths arrive.
    """

    def __init__(
        self,
        world: World,
        name: str,
        sends: Mapping[int, int],
        receives: Mapping[int, int],
        tried: bool = True,
    ) -> None:
        self.world, self.name = world, name
        self.sends = {rank: count for rank, count in sorted(sends.items()) if count}
        self.receives = {rank: count for rank, count in sorted(receives.items()) if count}
        self._neighbours = sorted({*self.sends, *self.receives})
        self.outgoing = np.zeros(sum(self.sends.values()))
        self.incoming = np.zeros(sum(self.receives.values()))
        self.rounds = 0
        self.starting_seconds = self.waiting_seconds = 0.0
        self.persistent = False
        self._request: Any = None
        self._comm = _graph_communicator(world, list(self.receives), list(self.sends))
        world.exchanges.append(self)
        if self._comm is None:
            return
        # Always the v form: Open MPI 5.0's plain Neighbor_alltoall breaks on a one-way edge.
        self._buffers = (
            _described(self.outgoing, self.sends, world),
            _described(self.incoming, self.receives, world),
        )
        try:
            self._request = self._comm.Neighbor_alltoallv_init(*self._buffers)
            self.persistent = True
        except NotImplementedError:
            pass  # Before MPICH 4 and Open MPI 5. Version numbers do not tell.
        if tried:
            self._try()

    def _try(self) -> None:
        self.outgoing[:] = self.world.rank + 1
        self.start()
        self.finish()
        self.world.expect(all((came == rank + 1).all() for rank, came in self.by_sender().items()))
        self.outgoing[:] = self.incoming[:] = self.rounds = 0
        self.starting_seconds = self.waiting_seconds = 0.0

    def by_sender(self) -> dict[int, Vector]:
        counts = np.fromiter(self.receives.values(), np.int64)
        return dict(zip(self.receives, parts_of(self.incoming, counts), strict=True))

    def start(self) -> None:
        self.rounds += 1
        began = self.world.timed and perf_counter()
        if self.persistent:
            self._request.Start()
        elif self._comm is not None:
            self._request = self._comm.Ineighbor_alltoallv(*self._buffers)
        if began:
            self.starting_seconds += perf_counter() - began

    def finish(self) -> None:
        if self._comm is not None:
            began = self.world.timed and perf_counter()
            self.world.wait(self._request, self._neighbours)
            if began:
                self.waiting_seconds += perf_counter() - began

    def free(self) -> None:
        if self.persistent:
            self._request.Free()
        if self._comm is not None:
            self._comm.Free()
        self._comm, self.persistent = None, False


def _described(buffer: Vector, counts: Mapping[int, int], world: World) -> list[Any]:
    sizes = np.array(list(counts.values()), np.int64)
    return [buffer, sizes.tolist(), offsets_of(sizes)[:-1].tolist(), world.mpi.DOUBLE]


def _graph_communicator(world: World, sources: list[int], destinations: list[int]) -> Any:
    """The communicator of the ranks that have neighbours; None on the others."""
    if world.comm is None:
        return None
    takes_part = np.zeros(world.size, np.int32)
    takes_part[world.rank] = bool(sources or destinations)
    if not world.count(takes_part).any():
        return None
    if takes_part.all():
        return world.comm.Create_dist_graph_adjacent(sources, destinations, reorder=False)
    members = world.comm.Split(0 if takes_part[world.rank] else world.mpi.UNDEFINED, world.rank)
    if not members:
        return None
    place = np.cumsum(takes_part) - 1
    graph = members.Create_dist_graph_adjacent(
        place[sources].tolist(), place[destinations].tolist(), reorder=False
    )
    members.Free()
    return graph


class Halo:
    """Keeps copies (ghosts) of entries that other ranks own. Collective.

    `offers` gives, for each rank, the positions of the entries that it wants from this one, and
    `wants` the count that this rank wants from each.
    """

    def __init__(
        self, world: World, name: str, offers: Mapping[int, Index], wants: Mapping[int, int]
    ) -> None:
        sends = {rank: len(positions) for rank, positions in offers.items()}
        self.exchange = Exchange(world, name, sends, wants)
        self._positions = join([offers[rank] for rank in sorted(offers)], np.int64)
        cuts = np.flatnonzero(np.diff(self._positions, prepend=-2, append=-2) != 1).tolist()
        self._runs = [
            (self.exchange.outgoing[a:b], slice(self._positions[a], self._positions[b - 1] + 1))
            for a, b in pairwise(cuts if len(cuts) * LONG_RUN < len(self._positions) else ())
        ]
        self._back: Exchange | None = None
        self.ghosts = self.exchange.incoming
        self.finish = self.exchange.finish

    def start(self, owned: Vector) -> None:
        if self._runs:
            for target, source in self._runs:
                target[:] = owned[source]
        elif self._positions.size:
            # With the default mode, take copies its output to be able to undo it.
            owned.take(self._positions, None, self.exchange.outgoing, "clip")
        self.exchange.start()

    def add_back(self, ghost_values: Vector, owned: Vector) -> None:
        """The transpose of an exchange: add each ghost's value to its owner's entry."""
        if self._back is None:
            ahead = self.exchange
            self._back = Exchange(ahead.world, f"{ahead.name} back", ahead.receives, ahead.sends)
        self._back.outgoing[:] = ghost_values
        self._back.start()
        self._back.finish()
        if self._positions.size:
            owned += add_up(self._positions, self._back.incoming, len(owned))
