"""Local terms, kinds of cost, stacks and graphs, each against another route to the answer."""

from dataclasses import replace

import networkx
import numpy as np
import published
import pytest
from hypothesis import given
from hypothesis import strategies as st
from potentials import minimise
from scipy import sparse

import mpignep as mg
from mpignep.games import charging, cournot, network
from mpignep.linalg.spectrum import laplacian_spectrum
from mpignep.model.graphs import NAMED, make_graph
from mpignep.parallel.world import World
from mpignep.solver.inputs import check_inputs
from mpignep.solver.settings import Settings
from mpignep.solver.solver import Solver

SEEDS = st.integers(0, 2**32 - 1)


def prox(term, point, step, kernels="numpy"):
    """Cold, and again warm from another point."""
    game, answers = mg.Game(1, lambda _: mg.Agent(len(point), local=term)), []
    with World() as world:
        inputs = check_inputs(world, game, Settings(kernels=kernels), {})
        terms = Solver(world, inputs).system.terms
        for v in (point, -3 * point, point):
            terms.backward(v, 0 * v, step, out := np.empty(len(v)))
            answers.append(out)
    np.testing.assert_allclose(answers[0], answers[2], atol=1e-9)
    return answers[0]


def draw(seed):
    rng = np.random.default_rng(seed)
    n = rng.integers(1, 7)
    inside = rng.normal(size=n)
    lower, upper = inside + [[-1], [1]] * rng.choice([0, 0.3, 2, np.inf], (2, n))
    return rng, 3 * rng.normal(size=n), 10 ** rng.uniform(-2, 2, n), inside, lower, upper


def assert_optimal(x, gradient, G, h, lower, upper, equalities=0):
    """x is feasible, and no feasible point nearby is better along the gradient."""
    from scipy.optimize import linprog

    assert ((lower <= x) & (x <= upper)).all()
    assert (G @ x - h).max() < 1e-9 and np.abs(G @ x - h)[:equalities].max(initial=0) < 1e-9
    near = np.column_stack([np.maximum(lower, x - 1), np.minimum(upper, x + 1)])
    e = equalities
    best = linprog(gradient, G[e:], h[e:], G[:e], h[:e], near)
    assert gradient @ x - best.fun < 1e-7 * (1 + np.abs(gradient).max())


@given(SEEDS)
def test_the_l1_prox_has_zero_in_its_subdifferential(seed):
    rng, point, step, _, lower, upper = draw(seed)
    weight, center = rng.uniform(0, 2, len(point)), rng.normal(size=len(point))
    x = prox(mg.L1(weight, center, lower, upper), point, step)
    pull = (point - x) / step
    assert ((lower <= x) & (x <= upper)).all()
    assert ((pull <= np.where(x >= center, weight, -weight) + 1e-9) | (x == upper)).all()
    assert ((pull >= np.where(x <= center, -weight, weight) - 1e-9) | (x == lower)).all()


@given(SEEDS)
def test_the_box_prox_leaves_a_normal(seed):
    _, point, step, _, lower, upper = draw(seed)
    x = prox(mg.Box(lower, upper), point, step)
    assert ((x == point) | ((x == upper) & (point > x)) | ((x == lower) & (point < x))).all()


@given(SEEDS)
def test_the_ball_prox_leaves_a_normal(seed):
    rng, point, step, center, *_ = draw(seed)
    radius = rng.uniform(0.01, 5)
    x = prox(mg.Ball(radius, center), point, step)
    pull = (point - x) / step
    assert np.linalg.norm(x - center) <= radius * (1 + 1e-12)
    assert pull @ (x - center) == pytest.approx(radius * np.linalg.norm(pull), rel=1e-9, abs=1e-9)


@given(SEEDS, st.sampled_from([0, 0.5]))
def test_the_budget_prox_is_optimal_with_both_kernels(seed, room):
    _, point, step, inside, lower, upper = draw(seed)
    least, most = inside.sum() - room, inside.sum() + room
    term = mg.Budget(None, lower, upper, least, most)
    x = prox(term, point, step)
    G = np.outer([1, -1], np.ones(len(x)))
    assert_optimal(x, (x - point) / step, G, np.array([most, -least]), lower, upper)
    np.testing.assert_allclose(prox(term, point, step, "numba"), x, atol=1e-11)


@given(SEEDS, st.integers(0, 2))
def test_the_polyhedron_prox_is_optimal(seed, equalities):
    rng, point, step, inside, lower, upper = draw(seed)
    G = rng.normal(size=(4, len(point)))
    h = G @ inside + rng.choice([0, 1], 4) * (np.arange(4) >= equalities)
    x = prox(mg.Polyhedron(G, h, lower, upper, range(equalities)), point, step)
    assert_optimal(x, (x - point) / step, G, h, lower, upper, equalities)


@pytest.mark.parametrize("graph", [None, "star"])
def test_kinds_of_cost_and_term_mix_in_one_game(graph):
    """Each agent pays ½‖x − t‖² + ¼ xᵀs, where s is the sum of all decisions."""
    targets = np.random.default_rng(0).uniform(0, 4, (6, 2))
    terms = [
        mg.Box(0, 0.5),
        mg.Budget(1),
        mg.Polyhedron([[1, -1]], [-0.5]),
        mg.Prox(lambda v, step: np.maximum(v - step * 0.3, 0)),
        mg.L1(0.3, lower=0),
        None,
    ]

    def agent(i):
        t = targets[i]
        cost = [
            mg.Quadratic(1, -t, aggregate=np.eye(2) / 4),
            mg.Smooth(lambda x, _, s: x - t + (s + x) / 4, aggregates=[0, 1]),
            mg.Autodiff(lambda x, _, s: ((x - t) ** 2).sum() / 2 + x @ s / 4, aggregates=[0, 1]),
        ][i % 3]
        return mg.Agent(2, cost, terms[i], A=[[1, 0]], contribution=sparse.eye_array(2))

    result = mg.solve(mg.Game(6, agent, graph, limit=[2]), tol=1e-9)
    assert result.status == "converged"
    rows = [np.eye(12)[2] + np.eye(12)[3], np.tile([1, 0], 6), np.eye(12)[4] - np.eye(12)[5]]
    G = np.vstack([*rows, np.eye(12)[:2], -np.eye(12)[[0, 1, 2, 3, 6, 7, 8, 9]]])
    P = 1.25 * np.eye(12) + np.kron(np.ones((6, 6)), np.eye(2)) / 4
    q = np.repeat([0, 0, 0, 0.3, 0.3, 0], 2) - targets.ravel()
    x, multipliers = minimise(P, q, G, np.array([1, 2, -0.5, 0.5, 0.5, *[0] * 8]), equalities=1)
    np.testing.assert_allclose(result.x.stacked, x, atol=1e-7)
    assert result.multipliers[0] == pytest.approx(multipliers[1], abs=1e-7)
    assert multipliers[1] > 0.1


@pytest.mark.parametrize("lipschitz", [None, 3.0])
def test_one_callback_serves_a_whole_stack(lipschitz):
    """On a ring, agent i's gradient is 2x_i + x_next − x_previous − i, within a ball."""

    def stack(ids):
        def gradient(x, others):
            assert (np.linalg.norm(x, axis=1) <= 2 + 1e-12).all()
            return 2 * x + others[:, 0] - others[:, 1] - ids[:, None]

        reads = np.column_stack([(ids + 1) % 9, (ids - 1) % 9])
        return mg.Agents(len(ids), 2, mg.Smooth(gradient, reads, lipschitz), mg.Ball(2))

    result = mg.solve(mg.Game(9, stack, stacked=True), tol=1e-9)
    x = result.x.stacked.reshape(9, 2)
    moved = -x - np.roll(x, -1, 0) + np.roll(x, 1, 0) + np.arange(9)[:, None]
    assert result.status == "converged"
    np.testing.assert_allclose(
        x, moved / np.maximum(1, np.linalg.norm(moved, axis=1) / 2)[:, None], atol=1e-7
    )


def test_one_market_of_many_firms_has_cournots_closed_form():
    count = 20_000

    def firms(ids):
        cost = mg.Quadratic(c=-10, aggregate=[[1]])
        return mg.Agents(len(ids), 1, cost, mg.Box(0), contribution=[[1]])

    result = mg.solve(mg.Game(count, firms, stacked=True), kernels="numpy")
    assert result.status == "converged"
    np.testing.assert_allclose(result.x.stacked, 10 / (count + 1), rtol=1e-5)


@pytest.mark.parametrize("method", ["fbf", "fbhf", "fb", "forb"])
@pytest.mark.parametrize(
    "game", [cournot.build(agents=500), charging.build(agents=50), network.build(agents=200)]
)
def test_numba_and_numpy_give_the_same_numbers(game, method):
    one, other = (mg.solve(game, method, 0, max_iter=25, kernels=k) for k in ("numpy", "numba"))
    np.testing.assert_allclose(one.x.stacked, other.x.stacked, rtol=0, atol=1e-11)
    assert one.residual == pytest.approx(other.residual, rel=1e-4, abs=1e-12)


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


def test_idle_variables_and_dense_links_change_no_answer(monkeypatch):
    games = charging.build(agents=1_000), network.build(agents=700)
    quick = [mg.solve(game, tol=1e-9) for game in games]
    monkeypatch.setattr("mpignep.problem.presolve.FEWEST", np.inf)
    monkeypatch.setattr("mpignep.operators.gradient.cross_terms.LARGEST_BLOCK", 0)
    for game, result in zip(games, quick, strict=True):
        np.testing.assert_allclose(
            mg.solve(game, tol=1e-9).gather().x, result.gather().x, atol=1e-6
        )
    monkeypatch.undo()
    assert quick[0].x[999].shape == (24,)
    assert mg.solve(games[0], start=quick[0]).iterations == 0
