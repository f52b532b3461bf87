"""Sums that only some ranks take part in: a row's use, a market's supply."""

from collections.abc import Mapping

import numpy as np

from mpignep.base.arrays import Index, Mask, Vector, add_up, join
from mpignep.base.records import record
from mpignep.parallel.communication.exchange import Exchange
from mpignep.parallel.communication.rank_tree import RankTree, SumAlongTree
from mpignep.parallel.communication.world import World

#: Up to this many ranks swap their parts of a sum directly; more would be too many messages.
DIRECT_SHARERS = 8
#: A reduction involves every rank, so it pays only for a sum that this share of them hold.
WIDELY_SHARED = 0.25


@record
class Routes:
    """How each sum travels: straight among its sharers, to a home and back, or by a reduction.

    `home` counts among a sum's sharers, in the order of their ranks.
    """

    direct: Mask
    relayed: Mask
    reduced: Mask
    home: Index


def routes(keys: Index, sharers: Index, ranks: int, may_reduce: bool) -> Routes:
    """For the sums numbered `keys`, with so many `sharers` each. Not collective."""
    many = sharers > DIRECT_SHARERS
    reduced = many & may_reduce & (sharers >= WIDELY_SHARED * ranks)
    # Homes rotate among the sharers, so that no rank collects every sum.
    return Routes(~many, many & ~reduced, reduced, keys % np.maximum(sharers, 1))


class SharedSum:
    """Replaces each rank's part of some numbered sums by the totals. Collective.

    `held` is this rank's sums, rising, and `sharers` the count of ranks that hold each. Every
    holder gets the same bits, so copies of a multiplier never drift apart.
    """

    def __init__(
        self, world: World, name: str, held: Index, sharers: Index, may_reduce: bool
    ) -> None:
        self._world = world
        #: True on exactly one holder of each sum, which counts it in norms.
        self.owned: Mask = np.ones(len(held), bool)
        shared = np.flatnonzero(sharers > 1)
        keys, sharers = held[shared], sharers[shared]
        keys_by_rank = world.allgather(keys)
        common = {
            rank: np.flatnonzero(np.isin(keys, theirs, assume_unique=True))
            for rank, theirs in enumerate(keys_by_rank)
            if len(theirs) and len(keys) and theirs[0] <= keys[-1] and keys[0] <= theirs[-1]
        }
        own = routes(keys, sharers, world.size, may_reduce)
        direct, relayed, reduced = own.direct, own.relayed, own.reduced
        home, seen = np.zeros((2, len(keys)), np.int64)
        for rank, places in common.items():
            home[places[seen[places] == own.home[places]]] = rank
            seen[places] += 1
        self.owned[shared] = at_home = home == world.rank

        all_keys, all_sharers = np.unique(join(keys_by_rank, np.int64), return_counts=True)
        overall = routes(all_keys, all_sharers, world.size, may_reduce)
        reduced_keys = all_keys[overall.reduced]
        self._reduced = shared[reduced]
        self._reduced_slots = np.searchsorted(reduced_keys, keys[reduced])
        self._reduced_values = np.zeros(len(reduced_keys))

        def select(wanted: Mapping[int, Mask]) -> dict[int, Index]:
            return {r: shared[at[wanted[r][at]]] for r, at in common.items() if r != world.rank}

        to_home = {rank: relayed & (home == rank) for rank in common}
        from_sharers = dict.fromkeys(common, relayed & at_home)
        self._collect = _Round(
            world,
            name,
            select({rank: direct | to_home[rank] for rank in common}),
            select({rank: direct | from_sharers[rank] for rank in common}),
        )
        self._spread = None
        if overall.relayed.any():
            self._spread = _Round(world, f"{name} totals", select(from_sharers), select(to_home))

        # Parts are added in the order of the ranks, with this rank's own in its place.
        self._summed = shared[direct | (relayed & at_home)]
        below = sum(n for rank, n in self._collect.exchange.receives.items() if rank < world.rank)
        came = np.searchsorted(self._summed, self._collect.targets)
        self._slots = np.concatenate([came[:below], np.arange(len(self._summed)), came[below:]])
        self._below = below

    def start(self, values: Vector) -> None:
        self._collect.start(values)

    def finish(self, values: Vector) -> None:
        """`values` must not have changed since `start`."""
        self._collect.exchange.finish()
        if self._summed.size:
            came, below = self._collect.exchange.incoming, self._below
            parts = np.concatenate([came[:below], values[self._summed], came[below:]])
            values[self._summed] = add_up(self._slots, parts, len(self._summed))
        if self._spread is not None:
            self._spread.start(values)
            self._spread.exchange.finish()
            values[self._spread.targets] = self._spread.exchange.incoming
        if self._reduced_values.size:
            self._reduced_values[self._reduced_slots] = values[self._reduced]
            values[self._reduced] = self._world.sum(self._reduced_values)[self._reduced_slots]

    def total(self, values: Vector) -> Vector:
        """`start` and `finish` at once; returns `values`."""
        self.start(values)
        self.finish(values)
        return values

    def add_parts(self, *vectors: Vector) -> None:
        for values in vectors:
            self.total(values)


class _Round:
    """An exchange, with the positions that it sends from and that its messages are about."""

    def __init__(
        self, world: World, name: str, sends: dict[int, Index], receives: dict[int, Index]
    ) -> None:
        self.exchange = Exchange(
            world,
            name,
            {rank: len(places) for rank, places in sends.items()},
            {rank: len(places) for rank, places in receives.items()},
        )
        self._sources = join(list(sends.values()), np.int64)
        self.targets = join(list(receives.values()), np.int64)

    def start(self, values: Vector) -> None:
        if self._sources.size:
            values.take(self._sources, None, self.exchange.outgoing, "clip")
        self.exchange.start()


def plan_shared_sum(
    world: World, name: str, touched: Mask, may_reduce: bool, tree: RankTree | None = None
) -> tuple[Index, SharedSum | SumAlongTree]:
    """The sums that this rank holds, and how they travel: along the `tree`, if one is given.

    Rank 0 takes those that none touches.
    """
    # Each rank counts the sharers of a range of the sums, so that no message covers them all.
    bounds = np.arange(world.size + 1) * len(touched) // world.size
    first, held = bounds[world.rank], np.flatnonzero(touched)
    ranges = np.split(held, np.searchsorted(held, bounds[1:-1]))
    asked = world.deliver({rank: keys for rank, keys in enumerate(ranges) if len(keys)})
    counts = np.zeros(bounds[world.rank + 1] - first, np.int64)
    for keys in asked.values():
        counts[keys - first] += 1
    told = world.deliver({rank: counts[keys - first] for rank, keys in asked.items()})
    sharers, unused = join(list(told.values()), np.int64), np.flatnonzero(counts == 0) + first
    if len(unused := world.gather(unused)):
        places = np.searchsorted(held, unused)
        held, sharers = np.insert(held, places, unused), np.insert(sharers, places, 0)
    if tree is None:
        return held, SharedSum(world, name, held, sharers, may_reduce)
    # The lowest rank that holds a sum owns it.
    lowest = np.zeros(len(counts), np.int64)
    for rank, keys in reversed(asked.items()):
        lowest[keys - first] = rank
    told = world.deliver({rank: lowest[keys - first] for rank, keys in asked.items()})
    owned = sharers == 0
    owned[sharers > 0] = join(list(told.values()), np.int64) == world.rank
    return held, SumAlongTree(tree, held, owned)
