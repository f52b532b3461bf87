"""Extreme eigenvalues of a symmetric operator that is known only by its products."""

from collections.abc import Callable

import numpy as np

from mpignep.model.arrays import Vector, add_up
from mpignep.model.draws import uniform
from mpignep.model.graphs import Graph

MAX_LANCZOS_STEPS = 400
DENSE_NODES = 300


def extreme_eigenvalues(
    apply: Callable[[Vector], Vector],
    dot: Callable[[Vector, Vector], float],
    start: Vector,
    most_steps: int = MAX_LANCZOS_STEPS,
) -> tuple[float, float]:
    """The least and greatest eigenvalue, by Lanczos' method, which approaches both from inside.

    Written out because SciPy's eigsh needs the whole vector in one process.
    """
    length = np.sqrt(dot(start, start))
    if length == 0:
        return 0.0, 0.0
    current, previous, coupling = start / length, np.zeros_like(start), 0.0
    diagonal: list[float] = []
    beside: list[float] = []
    ends = np.full(2, np.inf)
    for step in range(1, most_steps + 1):
        following = apply(current) - coupling * previous
        diagonal.append(dot(following, current))
        following -= diagonal[-1] * current
        coupling = np.sqrt(dot(following, following))
        exhausted = coupling <= 1e-12 * max(np.abs(diagonal).max(), max(beside, default=0))
        if exhausted or step % 10 == 0:
            earlier = ends
            ends = np.linalg.eigvalsh(np.diag(diagonal) + np.diag(beside, -1))[[0, -1]]
            if exhausted or np.abs(ends - earlier).max() <= 1e-13 * np.abs(ends).max():
                break
        beside.append(coupling)
        previous, current = current, following / coupling
    return float(ends[0]), float(ends[1])


def laplacian_spectrum(graph: Graph) -> tuple[float, float]:
    """The Laplacian's least positive eigenvalue (the algebraic connectivity) and its greatest.

    Above DENSE_NODES agents the first is an estimate from above.
    """
    if graph.nodes == 1:
        return 0.0, 0.0
    degrees, adjacency = graph.degrees(), graph.adjacency()
    if graph.nodes <= DENSE_NODES:
        values = np.linalg.eigvalsh(np.diag(degrees) - adjacency.dense())
        return float(values[1]), float(values[-1])

    middle = degrees.sum() / (graph.nodes - 1)

    def apply(v: Vector) -> Vector:
        pulled = add_up(adjacency.rows, adjacency.values * v[adjacency.columns], graph.nodes)
        # The mean term lifts the zero eigenvalue into the middle of the others.
        result: Vector = degrees * v - pulled + middle * v.mean()
        return result

    start = uniform(0, "graph", np.arange(graph.nodes), -1, 1)
    return extreme_eigenvalues(apply, lambda a, b: float(a @ b), start)
