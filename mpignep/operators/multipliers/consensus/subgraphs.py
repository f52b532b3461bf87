"""Each row's subgraph: the copies of its multiplier, their ties, and how well they are connected.

The idea is that of Bianchi and Grammatico, "The END: Estimation Network Design for games under
partial-decision information". Nothing here is collective.
"""

from dataclasses import fields

import numpy as np

from mpignep.base.arrays import Index, Vector, add_up, distinct, join, run_starts
from mpignep.base.draws import uniform
from mpignep.base.records import record
from mpignep.linalg.graphs.hops import hops, toward
from mpignep.model.graphs import Graph
from mpignep.operators.multipliers.consensus.plan import MOST_EDGES_AN_AGENT
from mpignep.operators.multipliers.consensus.search import Search, TooManyCopies

#: Rows are searched in batches with about this many edges at their members, which fit a cache.
BATCH = 200_000
#: Distances stand in for a subgraph's slowest mode, after so many steps of a lazy random walk.
SMOOTHINGS, LAZINESS = 4, 3


@record
class Subgraphs:
    """`copies` are row · agents + agent, rising, and `ties` are row · edges + edge.

    `parents` has, for each copy, the next agent on a tree of shortest paths. The rest is by row:
    the mean number of ties at a copy, and an estimate from above of the algebraic connectivity.
    """

    copies: Index
    parents: Index
    ties: Index
    degrees: Vector
    connectivities: Vector

    def keys(self, graph: Graph, rows: int) -> tuple[Index, Index]:
        """The copies and the ties as `CopyPlan` numbers them, though not yet in its order."""
        row, agent = np.divmod(self.copies, graph.nodes)
        tied_row, edge = np.divmod(self.ties, max(len(graph.first), 1))
        return agent * rows + row, edge * rows + tied_row


def find_subgraphs(graph: Graph, members: Index, rows: range, most: float = np.inf) -> Subgraphs:
    """`members` are the copies that the rows must have. It gives up beyond `most` copies."""
    search, nodes = Search(graph), graph.nodes
    members = distinct(members)
    unused = np.flatnonzero(np.bincount(members // nodes - rows.start, minlength=len(rows)) == 0)
    unused += rows.start
    members = distinct(np.append(members, unused * nodes + unused % nodes))
    firsts = run_starts(members // nodes)
    work = np.cumsum(search.counts[members % nodes])[firsts]
    batches, found = list[Subgraphs](), 0
    for batch in np.split(members, firsts[run_starts(work // BATCH)][1:]):
        try:
            batches.append(_tied(graph, search, search.copies(batch, most - found)))
        except TooManyCopies as error:
            raise TooManyCopies(found + error.args[0]) from None
        if (found := found + len(batches[-1].copies)) > most:
            raise TooManyCopies(found)
    return Subgraphs(*(join([getattr(b, f.name) for b in batches]) for f in fields(Subgraphs)))


def _tied(graph: Graph, search: Search, copies: Index) -> Subgraphs:
    (ties, edges), (rows, agents) = search.ties(copies), np.divmod(copies, graph.nodes)
    firsts = run_starts(rows)
    sizes = np.diff(firsts, append=len(copies))
    row = np.repeat(np.arange(len(firsts)), sizes)
    distance = hops(ties, firsts)
    parent = toward(ties, distance)
    counts = np.bincount(row[ties.first], minlength=len(sizes))
    if (counts > MOST_EDGES_AN_AGENT * sizes).any():
        # A random share of a dense graph's edges joins it about as well. The tree's always stay.
        share = (MOST_EDGES_AN_AGENT * sizes / counts.clip(1))[row[ties.first]]
        kept = (parent[ties.first] == ties.second) | (parent[ties.second] == ties.first)
        kept |= uniform(0, "ties", edges, 0, 1) < share
        ties = Graph(ties.nodes, ties.first[kept], ties.second[kept], ties.weights[kept])
        edges, counts = edges[kept], np.bincount(row[ties.first], minlength=len(sizes))
    furthest = np.maximum.reduceat(distance * ties.nodes + np.arange(ties.nodes), firsts)
    connectivities = _connectivities(ties, row, sizes, hops(ties, furthest % ties.nodes))
    numbers = rows[ties.first] * len(graph.first) + edges
    return Subgraphs(copies, agents[parent], numbers, 2 * counts / sizes, connectivities)


def _connectivities(ties: Graph, row: Index, sizes: Index, distance: Index) -> Vector:
    """The Rayleigh quotient of each row's distances from one of its ends."""
    mode, spread = distance.astype(np.float64), 1 / (LAZINESS * ties.degrees().clip(1))
    for _ in range(SMOOTHINGS):
        step = mode[ties.first] - mode[ties.second]
        mode += spread * (add_up(ties.second, step, len(row)) - add_up(ties.first, step, len(row)))
    mode -= (add_up(row, mode, len(sizes)) / sizes)[row]
    energy = add_up(row[ties.first], (mode[ties.first] - mode[ties.second]) ** 2, len(sizes))
    found: Vector = energy / np.where(sizes > 1, add_up(row, mode**2, len(sizes)), 1)
    return found
