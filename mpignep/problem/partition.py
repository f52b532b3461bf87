"""Which rank owns which agent, and how a rank reaches the agents of others."""

import numpy as np

from mpignep.base.arrays import Index, Vector, distinct
from mpignep.base.records import record


@record
class Partition:
    """Consecutive blocks between `bounds`, or any blocks by each agent's entry in `owners`."""

    bounds: Index | None = None
    owners: Index | None = None

    def block(self, rank: int) -> Index:
        """A rank's agents, rising."""
        if self.bounds is not None:
            return np.arange(self.bounds[rank], self.bounds[rank + 1])
        return np.flatnonzero(self.owners == rank)

    def owner(self, agents: Index) -> Index:
        if self.owners is not None:
            return self.owners[agents]
        assert self.bounds is not None
        return np.searchsorted(self.bounds, agents, side="right") - 1


def consecutive(agents: int, ranks: int, work: Vector | None = None) -> Partition:
    """Blocks of about equal work. Ranks get an agent each while there are any."""
    busy = min(agents, ranks)
    cuts = np.arange(busy + 1)
    if work is None or work.min() == work.max():
        bounds = cuts * agents // busy
    else:
        middles = np.cumsum(work) - work / 2
        bounds = np.searchsorted(middles, cuts * work.sum() / busy)
        bounds = np.maximum.accumulate(np.clip(bounds - cuts, 0, agents - busy)) + cuts
        bounds[0], bounds[-1] = 0, agents
    return Partition(bounds=np.concatenate([bounds, np.full(ranks - busy, agents)]))


def by_owner(agents: Index, partition: Partition) -> dict[int, Index]:
    """Some agents, each once and rising, split by their owners in the order of the ranks."""
    agents = distinct(agents)
    owners = partition.owner(agents)
    return {int(rank): agents[owners == rank] for rank in distinct(owners)}


def places_in(ids: Index, agents: Index) -> Index:
    """Where each of `agents` is in the rising `ids`, and -1 for those that are not."""
    if not len(ids):
        return np.full(len(agents), -1)
    if ids[-1] - ids[0] == len(ids) - 1:
        return np.where((agents >= ids[0]) & (agents <= ids[-1]), agents - ids[0], -1)
    places = np.minimum(np.searchsorted(ids, agents), len(ids) - 1)
    return np.where(ids[places] == agents, places, -1)
