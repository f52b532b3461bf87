"""Who keeps each copy of λ and each z on a graph, and how the z tie the copies together.

Consensus is the constraint Kλ = 0, and z is its multiplier. The paper takes K = L, with one z an
agent. With one z an edge, K is the incidence matrix and KᵀK = L, so the iterations grow only with
the root of L's condition number. Like the graph, all of this is public.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from mpignep.linalg.spectrum import laplacian_spectrum
from mpignep.model.arrays import Entries, Index, Vector, join_entries
from mpignep.model.graphs import Graph

#: A denser graph is as a rule well connected, and one z an edge would only cost memory.
MOST_EDGES_AN_AGENT = 8


@dataclass(frozen=True, eq=False)
class CopyPlan:
    """Dual entries count the agents' λ first, and then the z: one an edge, or one an agent."""

    graph: Graph
    on_edges: bool

    @staticmethod
    def of(graph: Graph | None, papers_form: bool) -> "CopyPlan | None":
        if graph is None:
            return None
        return CopyPlan(
            graph, not papers_form and len(graph.first) <= MOST_EDGES_AN_AGENT * graph.nodes
        )

    @cached_property
    def connectivity(self) -> float:
        return laplacian_spectrum(self.graph)[0]

    def keepers(self) -> Index:
        """The agent that keeps each dual entry. An edge goes to its end with fewer neighbours."""
        graph, agents = self.graph, np.arange(self.graph.nodes)
        if not self.on_edges:
            return np.tile(agents, 2)
        counts = np.bincount(np.concatenate([graph.first, graph.second]), minlength=graph.nodes)
        more = counts[graph.first] - counts[graph.second]
        to_second = (more > 0) | ((more == 0) & (2 * (graph.second - graph.first) > graph.nodes))
        return np.concatenate([agents, np.where(to_second, graph.second, graph.first)])

    def units(self) -> Vector:
        """Each z's natural size, beside a λ of size 1."""
        return np.sqrt(self.graph.weights) if self.on_edges else np.ones(self.graph.nodes)

    def laplacian(self) -> Entries:
        agents, adjacency = np.arange(self.graph.nodes), self.graph.adjacency()
        own = Entries(agents, agents, self.graph.degrees(), adjacency.shape)
        others = Entries(adjacency.rows, adjacency.columns, -adjacency.values, adjacency.shape)
        return join_entries([(own, 0, 0), (others, 0, 0)], adjacency.shape)

    def matrix(self) -> Entries:
        """K, with a row for each z and a column for each agent."""
        if not self.on_edges:
            return self.laplacian()
        graph, root = self.graph, self.units()
        ends = np.concatenate([graph.first, graph.second])
        edges = np.tile(np.arange(len(root)), 2)
        return Entries(edges, ends, np.concatenate([root, -root]), (len(root), graph.nodes))

    def products(self) -> tuple[Entries, Index]:
        """The map from the dual entries to (Lλ, Kᵀz, Kλ), and the agent that needs each row."""
        nodes, matrix, keepers = self.graph.nodes, self.matrix(), self.keepers()
        parts = [
            (self.laplacian(), 0, 0),
            (matrix.transposed, nodes, nodes),
            (matrix, 2 * nodes, 0),
        ]
        readers = np.concatenate([np.arange(nodes), keepers])
        return join_entries(parts, (len(readers), len(keepers))), readers
