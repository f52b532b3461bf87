"""Kinds of game that others write, each of which once got a false residuals or stalled."""

from dataclasses import replace

import numpy as np
import pytest
from potentials import minimise
from published import scalar_game
from scipy.optimize import linprog

import mpignep as mg

BOTH = pytest.mark.parametrize("graph", [None, "ring"])


def solved(game, most, **settings):
    result = mg.solve(game, "fbf", max_iter=most, **settings)
    assert (result.status, result.warnings) == ("converged", ()), result.message
    return result


def in_four_parts(c, A, b, upper=np.inf):
    """min cᵀx with Ax = b and 0 ≤ x ≤ upper."""
    parts, upper = np.array_split(np.arange(len(c)), 4), np.broadcast_to(upper, len(c))

    def agent(i):
        own = parts[i]
        return mg.Agent(len(own), mg.Quadratic(c=c[own]), mg.Box(0, upper[own]), A[:, own])

    return mg.Game(4, agent, equalities=range(len(b)), limit=b)


def grid_of_streets(side):
    nodes = np.arange(side * side).reshape(side, side)
    one, other = (
        np.concatenate([nodes[:, at].ravel(), nodes[at].ravel()])
        for at in (slice(-1), slice(1, None))
    )
    return np.eye(nodes.size)[:, np.r_[other, one]] - np.eye(nodes.size)[:, np.r_[one, other]]


@BOTH
@pytest.mark.parametrize("noise", [0, 1e-16, 1e-13])
def test_limits_that_are_round_off_set_no_size(noise, graph):
    """A shortest path. Its balances depend on each other, and all but two should be zero."""
    rng, A = np.random.default_rng(0), grid_of_streets(5)
    length, b = rng.uniform(1, 5, A.shape[1]), np.zeros(len(A))
    b[[0, -1]] = -1, 1
    best = linprog(length, A_eq=A, b_eq=b)
    b += A @ rng.normal(0, noise, A.shape[1])
    result = solved(in_four_parts(length, A, b), 3_000, graph=graph)
    assert length @ result.x.stacked == pytest.approx(best.fun, rel=1e-5)
    assert np.abs(result.multipliers).max() < 1e3


def test_a_program_whose_answer_spans_many_sizes():
    """Its data is of size 1, so only the run itself can tell the units."""
    rng = np.random.default_rng(1)
    A = rng.normal(size=(30, 60)) * (rng.random((30, 60)) < 0.1) + np.eye(30, 60)
    x = np.r_[10 ** rng.uniform(-2, 3, 30), np.zeros(30)]
    c = A.T @ (10 ** rng.uniform(-2, 3, 30)) + (x == 0) * rng.uniform(0.1, 1, 60)
    assert c @ solved(in_four_parts(c, A, A @ x), 5_000).x.stacked == pytest.approx(c @ x, rel=1e-5)


@BOTH
@pytest.mark.parametrize("penalty", [1e3, 1e6])
def test_a_slack_with_a_large_penalty_and_a_trace_of_curvature(penalty, graph):
    rng = np.random.default_rng(2)
    Y, target = rng.normal(size=(12, 6)), rng.normal(size=6)
    P, q = np.diag([1] * 6 + [1e-3]), np.append(-3 * target, penalty)
    A, lower = np.column_stack([Y, -np.ones(12)]), np.append(np.full(6, -np.inf), 0)
    x, _ = minimise(P, q, np.vstack([A, -np.eye(7)[6]]), np.append(np.ones(12), 0))
    result = solved(scalar_game(P, q, lower, np.inf, A, np.ones(12)), 2_000, graph=graph)
    np.testing.assert_allclose(result.x.stacked, x, atol=1e-4)


@pytest.mark.parametrize("balances", ["shared", "local"])
@pytest.mark.parametrize("power", [1, 4])
def test_traffic_whose_curvature_comes_only_through_the_aggregates(power, balances):
    """At a Wardrop equilibrium nobody could travel for less than they do."""
    rng, streets = np.random.default_rng(3), grid_of_streets(3)
    nodes, links = streets.shape
    free, capacity = rng.uniform(1, 4, links), rng.uniform(2e3, 6e3, links)
    trips = np.zeros((3, nodes))
    for origin, (start, end) in enumerate([(0, 8), (2, 6), (7, 1)]):
        trips[origin, [start, end]] = -5e3, 5e3

    def time(load):
        return free * (1 + (load / capacity) ** power)

    def agent(i):
        cost = mg.Smooth(lambda x, _, s: time(s), aggregates=range(links))
        own = mg.Polyhedron(streets, trips[i], lower=0, equalities=range(nodes))
        A = np.kron(np.eye(3)[:, [i]], streets)
        local, A = (own, None) if balances == "local" else (mg.Box(0), A)
        return mg.Agent(links, cost, local, A, contribution=np.eye(links))

    rows = {"limit": trips.ravel(), "equalities": range(trips.size)} if balances == "shared" else {}
    flows = solved(mg.Game(3, agent, **rows), 3_000).x.stacked.reshape(3, links)
    np.testing.assert_allclose(flows @ streets.T, trips, atol=0.1)
    times = time(flows.sum(axis=0))
    least = [linprog(times, A_eq=streets, b_eq=own).fun for own in trips]
    np.testing.assert_allclose(flows @ times, least, rtol=1e-4)


def test_variables_that_a_polyhedron_holds_at_zero_need_no_slope():
    """Prices only fall, so a store that starts empty stays idle."""
    hours, load = 6, np.linspace(1, 2, 6)
    G = np.block([[np.eye(hours), np.eye(hours)], [np.zeros((hours, hours)), np.tri(hours)]])
    own = mg.Polyhedron(G, np.append(load, np.zeros(hours)), -3, 3, equalities=range(hours))
    cost = mg.Quadratic(np.repeat([0, 0.1], hours), np.append(np.linspace(2, 1, hours), 0 * load))
    result = solved(mg.Game(1, lambda _: mg.Agent(2 * hours, cost, own, x0=1)), 200)
    np.testing.assert_allclose(result.x.stacked, np.append(load, 0 * load), atol=1e-6)


@BOTH
@pytest.mark.parametrize("far", [1e2, 1e5])
def test_a_slow_drift_to_a_far_equilibrium_is_not_divergence(far, graph):
    H = np.diag([1, 1 / far]) @ [[0.8, -0.6], [0.6, 0.8]]
    J = np.block([[0 * H, H], [-H.T, 0 * H]])
    result = mg.solve(scalar_game(J, np.ones(4)), "fbf", graph=graph, max_iter=3_000)
    assert result.status == "converged"
    np.testing.assert_allclose(result.x.stacked, np.linalg.solve(J, -np.ones(4)), rtol=1e-3)


@BOTH
def test_a_trade_that_gains_without_end_is_divergence(graph):
    game = scalar_game(np.diag([0, 0, 1]), [-2, 1, -1], 0, np.inf, [[1, -1, 1]], [3])
    result = mg.solve(replace(game, equalities=[0]), "fbf", graph=graph, max_iter=3_000)
    assert result.status == "diverged" and "no equilibrium" in result.message


@BOTH
@pytest.mark.parametrize("capacity", [1e-3, 1, 1e4])
def test_log_utilities_share_a_link_without_a_warning(capacity, graph, capsys):
    weights = np.array([0.1, 1, 30, 4])

    def user(i):
        return mg.Agent(1, mg.Smooth(lambda x, _: -weights[i] / x), mg.Box(0), [[1]])

    result = solved(mg.Game(4, user, graph, limit=[capacity]), 3_000)
    np.testing.assert_allclose(result.x.stacked, capacity * weights / weights.sum(), rtol=1e-4)
    assert capsys.readouterr().err == ""


def test_a_log_utility_starts_off_the_bounds_of_a_small_polyhedron():
    own = mg.Polyhedron([[1, 100]], [0.01], lower=0)
    game = mg.Game(1, lambda _: mg.Agent(2, mg.Smooth(lambda x, _: -1 / x), own))
    np.testing.assert_allclose(solved(game, 1_000).x.stacked, [5e-3, 5e-5], rtol=1e-4)
