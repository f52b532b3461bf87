"""Communication graphs: who exchanges λ and z. A graph is public, so every rank reads it."""

from collections.abc import Callable
from math import isqrt
from typing import Any

import numpy as np

from mpignep.base.arrays import Entries, Index, Vector, add_up, as_entries, as_numbers, is_sparse
from mpignep.base.draws import scramble
from mpignep.base.errors import GameError, did_you_mean
from mpignep.base.records import record

#: Every rank holds the whole graph, and this many edges take over a gigabyte.
MAX_EDGES = 50_000_000
#: Each cycle of an expander costs an agent two neighbours, and three keep it well connected.
EXPANDER_CYCLES = 3
#: Two weights of one edge that differ by this share differ only by round-off.
SAME_WEIGHT = 1e-12


@record
class Graph:
    """A connected, undirected graph. Each edge stands once, with first < second, in order."""

    nodes: int
    first: Index
    second: Index
    weights: Vector

    def degrees(self) -> Vector:
        return add_up(self.first, self.weights, self.nodes) + add_up(
            self.second, self.weights, self.nodes
        )

    def adjacency(self) -> Entries:
        return Entries(
            np.concatenate([self.first, self.second]),
            np.concatenate([self.second, self.first]),
            np.tile(self.weights, 2),
            (self.nodes, self.nodes),
        )


def _path(nodes: int, _: int) -> tuple[Index, Index]:
    return np.arange(nodes - 1), np.arange(1, nodes)


def _ring(nodes: int, _: int) -> tuple[Index, Index]:
    return np.arange(nodes), np.roll(np.arange(nodes), -1)


def _star(nodes: int, _: int) -> tuple[Index, Index]:
    return np.zeros(nodes - 1, np.int64), np.arange(1, nodes)


def _complete(nodes: int, _: int) -> tuple[Index, Index]:
    if nodes * (nodes - 1) // 2 > MAX_EDGES:
        raise GameError(
            f"graph: the complete graph on {nodes:,} agents has more than {MAX_EDGES:,} edges. "
            "Use 'expander', or pooled multipliers."
        )
    first, second = np.triu_indices(nodes, 1)
    return first, second


def _grid(nodes: int, _: int) -> tuple[Index, Index]:
    width, node = isqrt(nodes - 1) + 1, np.arange(nodes)
    across = node[(node % width < width - 1) & (node + 1 < nodes)]
    down = node[node + width < nodes]
    return np.concatenate([across, down]), np.concatenate([across + 1, down + width])


def _expander(nodes: int, seed: int) -> tuple[Index, Index]:
    # A union of random cycles is an expander with high probability, and always connected.
    orders = [
        np.argsort(scramble(np.arange(nodes) + cycle * nodes, seed))
        for cycle in range(EXPANDER_CYCLES)
    ]
    return np.concatenate(orders), np.concatenate([np.roll(order, 1) for order in orders])


NAMED: dict[str, Callable[[int, int], tuple[Index, Index]]] = {
    "ring": _ring,
    "path": _path,
    "star": _star,
    "complete": _complete,
    "grid": _grid,
    "expander": _expander,
}


def is_graph_name(text: str) -> bool:
    return text.partition(":")[0] in NAMED


def make_graph(stated: Any, nodes: int) -> Graph:
    """The checked graph for an edge list, NetworkX graph, SciPy matrix or name."""
    if isinstance(stated, Graph):
        return stated
    edges = _edges(stated, nodes)
    ends, weights = edges[:, :2], edges[:, 2]
    for wrong, reason in (
        (
            ((ends < 0) | (ends >= nodes) | (ends != ends.round())).any(axis=1),
            f"names an unknown agent. Agents count from 0 to {nodes - 1}.",
        ),
        (
            ends[:, 0] == ends[:, 1],
            "joins an agent to itself. Remove it. A weight matrix must be a SciPy sparse array.",
        ),
        (weights < 0, "has a negative weight. Weights must be positive."),
        (~np.isfinite(weights), "has a weight that is NaN or infinite."),
    ):
        if wrong.any():
            i, j, _ = edges[wrong.argmax()]
            raise GameError(f"graph: edge ({i:.15g}, {j:.15g}) {reason}")
    pairs = np.sort(ends.astype(np.int64), axis=1)
    keys, chosen, group = np.unique(
        pairs[:, 0] * nodes + pairs[:, 1], return_index=True, return_inverse=True
    )
    if (clash := ~np.isclose(weights, weights[chosen][group], rtol=SAME_WEIGHT, atol=0)).any():
        i, j = pairs[clash.argmax()]
        raise GameError(f"graph: edge ({i}, {j}) has two different weights. Give it once.")
    keep = weights[chosen] > 0
    graph = Graph(nodes, keys[keep] // nodes, keys[keep] % nodes, weights[chosen][keep])
    if (apart := components(graph) != 0).any():
        raise GameError(
            f"graph: it is disconnected: no path joins agent 0 and agent {apart.argmax()}. "
            "Add edges until it is connected, or use pooled multipliers."
        )
    return graph


def _edges(stated: Any, nodes: int) -> Vector:
    """One row (i, j, weight) an edge."""
    if isinstance(stated, str):
        name, _, seed = stated.partition(":")
        if name not in NAMED:
            raise GameError(f"graph: there is none named {name!r}.{did_you_mean(name, NAMED)}")
        if seed and (name != "expander" or not seed.isdecimal()):
            raise GameError(f"graph: {stated!r} is not a name. Only 'expander:7' takes a seed.")
        first, second = NAMED[name](nodes, int(seed or 0))
        named: Vector = np.column_stack([first, second, np.ones(len(first))])[first != second]
        return named
    if is_sparse(stated):
        return _matrix_edges(stated, nodes)
    if hasattr(stated, "is_directed"):
        if stated.is_directed():
            raise GameError("graph: it is directed, but λ and z go both ways. Use to_undirected().")
        stated = list(stated.edges(data="weight", default=1.0))
    if not isinstance(stated, np.ndarray):
        try:
            stated = [(*edge, 1.0) if len(edge) == 2 else tuple(edge) for edge in stated]
        except TypeError:
            raise GameError(
                "graph: give edges (i, j) or (i, j, weight), a NetworkX graph, a SciPy matrix "
                "or a name."
            ) from None
    edges = as_numbers(stated, "graph: its edges")
    if edges.size == 0:
        return np.zeros((0, 3))
    if edges.ndim != 2 or edges.shape[1] not in (2, 3):
        raise GameError(
            "graph: each edge is (i, j) or (i, j, weight). Give a weight matrix as a SciPy "
            "sparse array."
        )
    return edges if edges.shape[1] == 3 else np.column_stack([edges, np.ones(len(edges))])


def _matrix_edges(matrix: Any, nodes: int) -> Vector:
    if matrix.shape != (nodes, nodes):
        raise GameError(f"graph: its matrix is {matrix.shape}, but there are {nodes} agents.")
    matrix = matrix.tocsr().astype(np.float64)
    if abs(matrix - matrix.T).max() > SAME_WEIGHT * abs(matrix).max():
        raise GameError("graph: its weight matrix is not symmetric. Use (W + W.T) / 2.")
    entries = as_entries(matrix, "graph")
    # A diagonal, as in a doubly stochastic matrix, cancels in the Laplacian.
    entries = entries.where(entries.rows < entries.columns)
    return np.column_stack([entries.rows, entries.columns, entries.values])


def components(graph: Graph) -> Index:
    """For each node, the lowest node that it is connected to (hooking and pointer jumping)."""
    root = np.arange(graph.nodes)
    while (root[graph.first] != root[graph.second]).any():
        one, other = root[graph.first], root[graph.second]
        np.minimum.at(root, np.maximum(one, other), np.minimum(one, other))
        while (root[root] != root).any():
            root = root[root]
    return root
