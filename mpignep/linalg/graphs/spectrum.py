"""The ends of a graph Laplacian's spectrum."""

import numpy as np

from mpignep.base.arrays import Vector, add_up
from mpignep.base.draws import uniform
from mpignep.linalg.krylov import extreme_eigenvalues
from mpignep.model.graphs import Graph

#: Up to this many nodes all eigenvalues are as quick to find as Lanczos' estimates.
DENSE_NODES = 300


def laplacian_spectrum(graph: Graph) -> tuple[float, float]:
    """The Laplacian's least positive eigenvalue (the algebraic connectivity) and its greatest.

    Above DENSE_NODES agents the first is an estimate from above.
    """
    if graph.nodes == 1:
        return 0.0, 0.0
    degrees, adjacency = graph.degrees(), graph.adjacency()
    if graph.nodes <= DENSE_NODES:
        values = np.linalg.eigvalsh(np.diag(degrees) - adjacency.toarray())
        return float(values[1]), float(values[-1])

    middle = degrees.sum() / (graph.nodes - 1)

    def apply(v: Vector) -> Vector:
        pulled = add_up(adjacency.rows, adjacency.values * v[adjacency.columns], graph.nodes)
        # The mean term lifts the zero eigenvalue into the middle of the others.
        result: Vector = degrees * v - pulled + middle * v.mean()
        return result

    start = uniform(0, "graph", np.arange(graph.nodes), -1, 1)
    return extreme_eigenvalues(apply, lambda a, b: float(a @ b), start)
