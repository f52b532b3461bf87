"""The rows' subgraphs, against NetworkX."""

import networkx
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from mpignep.linalg.graphs import hops
from mpignep.model.graphs import make_graph
from mpignep.operators.multipliers.consensus import search, subgraphs
from mpignep.operators.multipliers.consensus.search import TooManyCopies
from mpignep.operators.multipliers.consensus.subgraphs import find_subgraphs

SHAPES = {
    "ring": networkx.cycle_graph,
    "path": networkx.path_graph,
    "star": lambda n: networkx.star_graph(n - 1),
    "complete": networkx.complete_graph,
    "tree": lambda n: networkx.random_labeled_tree(n, seed=n),
    "scale-free": lambda n: networkx.barabasi_albert_graph(n, 2, seed=n),
    "small world": lambda n: networkx.connected_watts_strogatz_graph(n, 4, 0.02, seed=n),
    "lollipop": lambda n: networkx.lollipop_graph(n // 2 + 1, n - n // 2 - 1),
}


def find(graph, rows, most=np.inf):
    members = [r * graph.nodes + agent for r, agents in enumerate(rows) for agent in agents]
    return find_subgraphs(graph, np.array(members, np.int64), range(len(rows)), most)


def drawn(graph, found, row):
    """One row's subgraph."""
    part = networkx.Graph()
    part.add_nodes_from(found.copies[found.copies // graph.nodes == row] % graph.nodes)
    edges = found.ties[found.ties // len(graph.first) == row] % len(graph.first)
    part.add_edges_from(zip(graph.first[edges], graph.second[edges], strict=True))
    return part


@settings(max_examples=60)
@given(st.sampled_from(list(SHAPES)), st.integers(5, 120), st.integers(0, 10**6))
def test_each_subgraph_is_connected_holds_its_agents_and_depends_on_its_row_alone(name, n, seed):
    rng = np.random.default_rng(seed)
    graph = make_graph(SHAPES[name](n), n)
    rows = [rng.choice(n, min(count, n), replace=False) for count in (0, 1, 2, 2, 3, 5, 30)]
    found = find(graph, rows)
    for row, agents in enumerate(rows):
        part = drawn(graph, found, row)
        here = found.copies // n == row
        assert set(agents) <= set(part) and len(part) == here.sum()
        assert networkx.is_connected(part)
        assert len(part) == 1 or len(agents) > 1
        assert found.degrees[row] == pytest.approx(2 * part.size() / len(part))
        tree = zip(found.copies[here] % n, found.parents[here], strict=True)
        tree = [(agent, parent) for agent, parent in tree if agent != parent]
        assert len(tree) == len(part) - 1 and all(part.has_edge(*edge) for edge in tree)
        if len(part) > 1:
            true = networkx.laplacian_spectrum(part)[1]
            assert true * (1 - 1e-9) <= found.connectivities[row] <= 8 * true
        alone = find_subgraphs(graph, row * n + agents, range(row, row + 1))
        assert np.array_equal(alone.copies, found.copies[here])
        assert networkx.utils.graphs_equal(drawn(graph, alone, row), part)


@pytest.mark.parametrize(("name", "stretch"), [("ring", 1), ("grid", 1.5), ("expander", 3)])
def test_two_agents_are_joined_by_a_short_path(name, stretch):
    graph, rng = make_graph(name, 2_500), np.random.default_rng(0)
    whole = networkx.Graph(zip(graph.first.tolist(), graph.second.tolist(), strict=True))
    rows = [(a, (a + d) % 2_500) for d in (1, 7, 130, 900) for a in rng.choice(2_500, 25).tolist()]
    found = find(graph, rows)
    lengths = np.bincount(found.copies // 2_500) - 1
    shortest = [networkx.shortest_path_length(whole, *pair) for pair in rows]
    assert (lengths <= stretch * np.array(shortest) + 2 * (stretch > 1)).all()


def test_the_graphs_other_edges_are_kept_where_they_help():
    grid, ring = make_graph("grid", 100), make_graph("ring", 100)
    assert drawn(grid, find(grid, [[0, 1, 10, 11]]), 0).size() == 4
    assert drawn(ring, find(ring, [range(0, 100, 10)]), 0).size() == 100
    complete = make_graph("complete", 100)
    thinned = drawn(complete, find(complete, [range(100)]), 0)
    assert 6 * 100 < thinned.size() < 10 * 100 and networkx.diameter(thinned) == 2


def test_batches_and_scipys_search_change_nothing(monkeypatch):
    graph, rng = make_graph("grid", 400), np.random.default_rng(1)
    rows = [rng.choice(400, 4) for _ in range(40)]
    whole = find(graph, rows)
    monkeypatch.setattr(subgraphs, "BATCH", 50)
    monkeypatch.setattr(hops, "MOST_SWEPT", 0)
    for name, values in vars(find(graph, rows)).items():
        np.testing.assert_array_equal(values, getattr(whole, name), name)


@pytest.mark.parametrize("name", ["ring", "star", "expander"])
def test_the_search_looks_at_about_as_many_copies_a_row_on_a_larger_graph(name, monkeypatch):
    seen, ties = [], search.Search.ties
    monkeypatch.setattr(search.Search, "ties", lambda s, c: (seen.append(len(c)), ties(s, c))[1])
    work = []
    for n in (1_000, 10_000):
        seen.clear()
        find(make_graph(name, n), [(a, a + 3, a + 8) for a in range(0, n - 8, 3)])
        work.append(sum(seen) / n)
    assert work[1] < 2.5 * work[0]


def test_copies_that_cannot_fit_are_foreseen_before_they_are_listed():
    rows = [(a, a + 50_000) for a in range(0, 50_000, 5)]
    with pytest.raises(TooManyCopies) as caught:
        find(make_graph("ring", 100_000), rows, most=10**6)
    assert 10**6 < caught.value.args[0] <= len(rows) * 50_001
