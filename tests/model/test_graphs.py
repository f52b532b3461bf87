"""Communication graphs, as users give them and by name."""

from dataclasses import replace

import networkx
import numpy as np
import published
import pytest
from scipy import sparse

import mpignep as mg
from mpignep.linalg.graphs.spectrum import laplacian_spectrum
from mpignep.model.graphs import NAMED, make_graph


def test_a_graph_is_the_same_however_it_is_given():
    edges = [(0, 1, 2.0), (2, 1, 0.5)]
    drawn = networkx.Graph([(i, j, {"weight": weight}) for i, j, weight in edges])
    matrix = sparse.csr_array([[0, 2, 0], [2, 0, 0.5], [0, 0.5, 0]])
    runs = [
        mg.solve(replace(published.RIVER_BASIN, graph=graph), tol=0, max_iter=9, steps=(0.1,) * 3)
        for graph in (edges, drawn, matrix, "path")
    ]
    assert [np.array_equal(runs[0].x.stacked, run.x.stacked) for run in runs] == [1, 1, 1, 0]


@pytest.mark.parametrize("nodes", [1, 2, 3, 10, 400])
@pytest.mark.parametrize("name", NAMED)
def test_named_graphs_are_connected_and_have_networkxs_spectrum(name, nodes):
    graph, drawn = make_graph(name, nodes), networkx.empty_graph(nodes)
    drawn.add_edges_from(zip(graph.first.tolist(), graph.second.tolist(), strict=True))
    assert networkx.is_connected(drawn)
    values = networkx.laplacian_spectrum(drawn)
    np.testing.assert_allclose(
        laplacian_spectrum(graph), [values[min(1, nodes - 1)], values[-1]], rtol=1e-3
    )
