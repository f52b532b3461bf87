"""Shortest paths in a graph whose edges all count as one hop."""

import numpy as np

from mpignep.base.arrays import Index, Mask
from mpignep.model.graphs import Graph

#: Up to this many edges, sweeps over all of them are quicker than importing SciPy.
MOST_SWEPT = 2_000


def hops(graph: Graph, sources: Index) -> Index:
    """How far each node is from the nearest of `sources`. One of them must reach it."""
    if len(graph.first) > MOST_SWEPT:
        return _by_search(graph, sources)
    distance, total = np.full(graph.nodes, graph.nodes), -1
    distance[sources] = 0
    while total != (total := distance.sum()):
        np.minimum.at(distance, graph.first, distance[graph.second] + 1)
        np.minimum.at(distance, graph.second, distance[graph.first] + 1)
    return distance


def _by_search(graph: Graph, sources: Index) -> Index:
    from scipy.sparse import csr_array
    from scipy.sparse.csgraph import breadth_first_order

    # One more node joins the sources, so that a single search serves them all.
    origin = graph.nodes
    ends = np.append(graph.first, np.full(len(sources), origin)), np.append(graph.second, sources)
    matrix = csr_array((np.ones(len(ends[0])), ends), (origin + 1, origin + 1))
    parent = breadth_first_order(matrix, origin, directed=False)[1][:origin].astype(np.int64)
    parent[sources] = sources
    return depths(parent)


def depths(parent: Index) -> Index:
    """Each node's steps to its root, which is its own parent."""
    depth: Index = (parent != np.arange(len(parent))).astype(np.int64)
    while (further := depth[parent]).any():
        depth += further
        parent = parent[parent]
    return depth


def toward(graph: Graph, distance: Index, preferred: Mask | None = None) -> Index:
    """For each node a neighbour that is one hop nearer, or itself at a distance of 0.

    It is the lowest such neighbour, of the `preferred` ones if there is any. So paths merge.
    """
    nodes = graph.nodes
    order = np.arange(nodes) if preferred is None else np.arange(nodes) + nodes * ~preferred
    best = np.where(distance == 0, order, 2 * nodes)
    for one, other in ((graph.first, graph.second), (graph.second, graph.first)):
        nearer = distance[other] < distance[one]
        np.minimum.at(best, one[nearer], order[other[nearer]])
    parent: Index = best % nodes
    return parent


def with_ancestors(parent: Index, chosen: Mask) -> Mask:
    """The nodes on the ways from the `chosen` ones to their roots."""
    chosen = chosen.copy()
    while not chosen[above := parent[chosen]].all():
        chosen[above] = True
        parent = parent[parent]
    return chosen
