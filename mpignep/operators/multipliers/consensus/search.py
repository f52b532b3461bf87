"""Finds, for many rows at once, connected parts of the graph that join each row's agents.

A copy is the number row · agents + agent, and a set of copies is a rising array. What is found for
a row depends on the graph and on that row's members alone.
"""

from itertools import count

import numpy as np

from mpignep.base.arrays import Index, Mask, distinct, offsets_of, ranges, run_starts
from mpignep.base.caching import cached_property
from mpignep.linalg.graphs.hops import hops, toward, with_ancestors
from mpignep.model.graphs import Graph, components

#: A search first takes in all neighbours, so many times, but only while that costs at most the
#: second number of edges a member. In a well-connected graph it would soon take in everyone.
SPREADS, EDGES_A_MEMBER = 2, 48
#: After that it walks toward so many agents that lie far apart, first by the second number of hops.
LANDMARKS, FIRST_WALK = 4, 4
#: A row whose paths hold this share of the agents takes them all, which closes rings.
NEARLY_ALL = 0.5


class TooManyCopies(Exception):
    """Its argument is a number of copies that the rows need at least."""


class Search:
    def __init__(self, graph: Graph) -> None:
        self._graph, self._nodes = graph, graph.nodes
        self.counts = np.bincount(np.append(graph.first, graph.second), minlength=graph.nodes)
        # An edge is looked up from its end with fewer neighbours, so that a hub costs little.
        flipped = self.counts[graph.first] > self.counts[graph.second]
        tails = np.where(flipped, graph.second, graph.first)
        self._edges = np.argsort(tails, kind="stable")
        self._heads = np.where(flipped, graph.first, graph.second)[self._edges]
        self._fan = np.bincount(tails, minlength=graph.nodes)
        self._starts = offsets_of(self._fan)

    def ties(self, copies: Index) -> tuple[Graph, Index]:
        """The graph of the copies, with a tie for each edge within a row; and each tie's edge."""
        agents = copies % self._nodes
        slots = ranges(self._starts[agents], fan := self._fan[agents])
        tails = np.repeat(np.arange(len(copies)), fan)
        wanted = (copies - agents)[tails] + self._heads[slots]
        heads = np.searchsorted(copies, wanted).clip(max=len(copies) - 1)
        found = np.flatnonzero(copies[heads] == wanted)
        tails, heads = tails[found], heads[found]
        ends = np.minimum(tails, heads), np.maximum(tails, heads)
        return Graph(len(copies), *ends, np.ones(len(found))), self._edges[slots[found]]

    def copies(self, members: Index, most: float) -> Index:
        """The members, and the relays on short paths from each row's first member to the rest."""
        found = []
        region = members
        for round_ in count():
            ties, rows = self.ties(region)[0], region // self._nodes
            piece, firsts = components(ties), run_starts(rows)
            sizes = np.diff(firsts, append=len(region))
            is_open = np.repeat(np.maximum.reduceat(piece, firsts) > firsts, sizes)
            found.append(self._paths(region[~is_open], _among(ties, ~is_open), members))
            if not is_open.any():
                break
            if round_ < SPREADS:
                further = self._neighbours(region[is_open], members)
            else:
                length = FIRST_WALK << (round_ - SPREADS)
                further = self._walks(region[is_open], piece[is_open], length, most)
            region = distinct(np.append(region[is_open], further))
        copies = np.concatenate(found)
        rows, sizes = np.unique(copies // self._nodes, return_counts=True)
        wide = rows[sizes > NEARLY_ALL * self._nodes]
        everyone = wide[:, None] * self._nodes + np.arange(self._nodes if len(wide) else 0)
        return distinct(np.append(copies, everyone))

    def _paths(self, region: Index, ties: Graph, members: Index) -> Index:
        """Each row's part of `region` is connected."""
        is_member = members[np.searchsorted(members, region).clip(max=len(members) - 1)] == region
        if is_member.all():
            return region
        places = np.flatnonzero(is_member)
        roots = places[run_starts(region[places] // self._nodes)]
        return region[with_ancestors(toward(ties, hops(ties, roots), is_member), is_member)]

    def _neighbours(self, region: Index, members: Index) -> Index:
        starts, neighbours = self._around
        rows, agents = np.divmod(region, self._nodes)
        firsts = run_starts(rows)
        bounds = np.searchsorted(members, (rows[firsts] + [[0], [1]]) * self._nodes)
        cheap = np.add.reduceat(self.counts[agents], firsts) <= EDGES_A_MEMBER * np.diff(bounds.T).T
        fan = self.counts[agents] * np.repeat(cheap, np.diff(firsts, append=len(region)))
        further: Index = np.repeat(region - agents, fan) + neighbours[ranges(starts[agents], fan)]
        return further

    def _walks(self, region: Index, piece: Index, length: int, most: float) -> Index:
        """From each piece toward each landmark. The ways meet there at the latest."""
        rows, agents = np.divmod(region, self._nodes)
        distances, parents = self._landmarks
        firsts, (leaders, piece) = run_starts(rows), _renumbered(piece)
        at, widths = np.full((LANDMARKS, len(leaders)), np.iinfo(np.int64).max), 0
        for nearest, distance in zip(at, distances, strict=True):
            there = distance[agents]
            np.minimum.at(nearest, piece, there * self._nodes + agents)
            across = np.maximum.reduceat(there, firsts) - np.minimum.reduceat(there, firsts)
            widths = np.maximum(widths, across)
        if (needed := np.sum(widths)) > most:
            raise TooManyCopies(needed)
        at %= self._nodes
        landmark, walked = np.arange(LANDMARKS)[:, None], []
        for _ in range(min(length, distances[landmark, at].max())):
            walked.append(at := parents[landmark, at])
        further: Index = (np.array(walked) + rows[leaders] * self._nodes).ravel()
        return further

    @cached_property
    def _around(self) -> tuple[Index, Index]:
        """Where each agent's neighbours start, and all those."""
        adjacency = self._graph.adjacency()
        return offsets_of(self.counts), adjacency.columns[np.argsort(adjacency.rows, kind="stable")]

    @cached_property
    def _landmarks(self) -> tuple[Index, Index]:
        """For each landmark, every agent's distance from it and next agent on the way."""
        distances, apart = list[Index](), hops(self._graph, np.zeros(1, np.int64))
        for _ in range(LANDMARKS):
            distances.append(hops(self._graph, np.array([apart.argmax()])))
            apart = np.min(distances, axis=0)
        return np.array(distances), np.array([toward(self._graph, each) for each in distances])


def _among(ties: Graph, kept: Mask) -> Graph:
    """No tie joins a kept copy to another one."""
    number, inside = np.cumsum(kept) - 1, kept[ties.first]
    ends = number[ties.first[inside]], number[ties.second[inside]]
    return Graph(int(kept.sum()), *ends, ties.weights[inside])


def _renumbered(piece: Index) -> tuple[Index, Index]:
    _, leaders, numbers = np.unique(piece, return_index=True, return_inverse=True)
    return leaders, numbers
