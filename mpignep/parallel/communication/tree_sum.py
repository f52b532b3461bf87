"""Sums that travel only between neighbours: up a tree of their holders, and down again."""

import numpy as np

from mpignep.base.arrays import Index, Mask, Vector, distinct
from mpignep.parallel.communication.exchange import Halo
from mpignep.parallel.communication.world import World

#: A pass takes a round for each level of the trees, so it carries all the stop test's sums at once.
WIDTH = 3


class TreeSum:
    """Each sum has a tree of its own, and every holder gets the same bits. Collective.

    `parents` has a rank for each sum that this one holds, which is itself at the root. `children`
    has a rank for each of the rising `places` among them. The largest `depth` of any rank is
    that of the deepest tree.
    """

    def __init__(
        self, world: World, name: str, parents: Index, places: Index, children: Index, depth: int
    ) -> None:
        #: True on exactly one holder of each sum.
        self.owned: Mask = parents == world.rank
        self._depth = int(world.max([depth])[0])
        below = np.flatnonzero(~self.owned)
        below = below[np.argsort(parents[below], kind="stable")]
        self._shared = distinct(np.append(below, places))
        self._below, places = (np.searchsorted(self._shared, each) for each in (below, places))
        offers = {
            int(child): (places[children == child, None] * WIDTH + np.arange(WIDTH)).ravel()
            for child in distinct(children)
        }
        ranks, counts = np.unique(parents[below], return_counts=True)
        wants = dict(zip(ranks.tolist(), (WIDTH * counts).tolist(), strict=True))
        self._halo = Halo(world, name, offers, wants)

    def add_parts(self, *vectors: Vector) -> None:
        """Replaces this rank's parts by the totals, in up to WIDTH vectors at once."""
        own = sums = np.zeros((len(self._shared), WIDTH))
        for column, values in enumerate(vectors):
            own[:, column] = values[self._shared]
        for _ in range(self._depth):
            self._halo.add_back(sums[self._below].ravel(), (sums := own.copy()).ravel())
        for _ in range(self._depth):
            self._halo.start(sums.ravel())
            self._halo.finish()
            sums[self._below] = self._halo.ghosts.reshape(-1, WIDTH)
        for column, values in enumerate(vectors):
            values[self._shared] = sums[:, column]
