"""Who keeps each copy of λ and each z on a graph, and how the z tie the copies together.

Consensus is the constraint Kλ = 0, and z is its multiplier. The paper takes K = L, with one z an
agent. With one z an edge, K is the incidence matrix and KᵀK = L, so the iterations grow only with
the root of L's condition number.
"""

import numpy as np

from mpignep.base.arrays import Entries, Index, Vector, join_entries
from mpignep.base.records import record
from mpignep.model.graphs import Graph
from mpignep.problem.partition import places_in

#: A denser graph is as a rule well connected, and one z on every edge would only cost memory.
MOST_EDGES_AN_AGENT = 8


@record
class CopyPlan:
    """Dual entries are the nodes of `ties`, and then the z: one a tie, or one a node.

    Each entry stands for `width` rows. Its key is its first row + `rows` · its place, where places
    count the agents and then the graph's edges (or the agents again). Keys rise.
    """

    graph: Graph
    ties: Graph
    keys: Index
    rows: int
    width: int
    on_edges: bool

    @staticmethod
    def of_all(graph: Graph, rows: int, papers_form: bool) -> "CopyPlan":
        """Every agent keeps every row."""
        on_edges = not papers_form and len(graph.first) <= MOST_EDGES_AN_AGENT * graph.nodes
        places = np.arange(graph.nodes + (len(graph.first) if on_edges else graph.nodes))
        return CopyPlan(graph, graph, places, 1, rows, on_edges)

    @staticmethod
    def of_some(graph: Graph, rows: int, copies: Index, ties: Index) -> "CopyPlan":
        """From rising arrays of agent · rows + row, and of edge · rows + row."""
        edge, row = np.divmod(ties, rows)
        ends = (places_in(copies, end[edge] * rows + row) for end in (graph.first, graph.second))
        tied = Graph(len(copies), next(ends), next(ends), np.broadcast_to(1.0, len(ties)))
        return CopyPlan(graph, tied, np.append(copies, ties + graph.nodes * rows), rows, 1, True)

    def keepers(self) -> Index:
        """The agent that keeps each dual entry. An edge goes to its end with fewer neighbours."""
        graph, agents = self.graph, np.arange(self.graph.nodes)
        if not self.on_edges:
            return np.tile(agents, 2)
        counts = np.bincount(np.concatenate([graph.first, graph.second]), minlength=graph.nodes)
        more = counts[graph.first] - counts[graph.second]
        to_second = (more > 0) | ((more == 0) & (2 * (graph.second - graph.first) > graph.nodes))
        by_place = np.concatenate([agents, np.where(to_second, graph.second, graph.first)])
        return by_place[self.keys // self.rows]

    def scales(self) -> Vector:
        """Each z's natural size, beside a λ of size 1."""
        return np.sqrt(self.ties.weights) if self.on_edges else np.ones(self.ties.nodes)

    def laplacian(self) -> Entries:
        nodes, adjacency = np.arange(self.ties.nodes), self.ties.adjacency()
        own = Entries(nodes, nodes, self.ties.degrees(), adjacency.shape)
        others = Entries(adjacency.rows, adjacency.columns, -adjacency.values, adjacency.shape)
        return join_entries([(own, 0, 0), (others, 0, 0)], adjacency.shape)

    def matrix(self) -> Entries:
        """K, with a row for each z and a column for each copy."""
        if not self.on_edges:
            return self.laplacian()
        ties, root = self.ties, self.scales()
        ends = np.concatenate([ties.first, ties.second])
        edges = np.tile(np.arange(len(root)), 2)
        return Entries(edges, ends, np.concatenate([root, -root]), (len(root), ties.nodes))

    def skew(self) -> Entries:
        """The map from (λ, z) to (−Kᵀz, Kλ)."""
        matrix, nodes = self.matrix(), self.ties.nodes
        back = Entries(matrix.columns, matrix.rows, -matrix.values, matrix.shape[::-1])
        return join_entries([(back, 0, nodes), (matrix, nodes, 0)], (len(self.keys),) * 2)

    def reads(self) -> tuple[Index, Index]:
        """Pairs of dual entries, of which each needs the other's value."""
        matrix, ties = self.matrix(), self.ties
        return (
            np.concatenate([ties.first, matrix.columns]),
            np.concatenate([ties.second, matrix.rows + ties.nodes]),
        )
