"""Answers against published points, closed forms, Clarabel and a dense KKT check."""

from dataclasses import replace

import numpy as np
import published
import pytest
from dense_games import KINDS, random_game, random_units
from hypothesis import given, settings
from hypothesis import strategies as st
from potentials import charging_equilibrium, cournot_equilibrium
from published import scalar_game
from tiny_games import one_each

import mpignep as mg
from mpignep.games import charging, cournot, network

BOTH = pytest.mark.parametrize("graph", [None, "ring"])


def solved(game, **settings):
    """By FBF unless told otherwise: the hand-over to Newton would hide a slow FBF."""
    result = mg.solve(game, **{"method": "fbf"} | settings)
    assert result.status == "converged", result.message
    return result


@BOTH
@pytest.mark.parametrize("name", published.MONOTONE)
def test_published_points_with_default_settings(name, graph):
    case = published.MONOTONE[name]
    result = solved(case.game, graph=graph)
    np.testing.assert_allclose(
        result.gather().x, case.x, rtol=0, atol=case.digits or 2e-5 * max(case.x)
    )
    assert result.warnings == ()


@pytest.mark.parametrize("multipliers", ["consensus", "pooled"])
@pytest.mark.parametrize("steps", ["local", "adaptive"])
@pytest.mark.parametrize("method", ["fbf", "fbhf", "fb", "forb"])
def test_every_method_solves_a_non_symmetric_game(method, steps, multipliers):
    dense = random_game(1, agents=3)
    result = solved(dense.game(), method=method, steps=steps, multipliers=multipliers, tol=1e-8)
    assert dense.kkt_error(result.x.stacked, result.multipliers) < 1e-6


@pytest.mark.parametrize("method", ["fbhf", "fb", "forb"])
def test_every_method_solves_a_nonlinear_game(method):
    case = published.MONOTONE["A16a"]
    np.testing.assert_allclose(solved(case.game, method=method).x.stacked, case.x, atol=3e-4)


@settings(max_examples=25)
@given(st.integers(0, 10_000), st.sampled_from(KINDS), st.sampled_from(["consensus", "pooled"]))
def test_random_games_on_random_graphs_pass_an_independent_check(seed, kind, multipliers):
    dense = random_game(seed, kind)
    result = solved(dense.game(), multipliers=multipliers)
    assert dense.kkt_error(result.x.stacked, result.multipliers) < 1e-4
    assert result.warnings == ()


@pytest.mark.parametrize("multipliers", ["consensus", "pooled"])
@pytest.mark.parametrize("kind", KINDS)
def test_units_change_neither_the_answer_nor_the_iterations(kind, multipliers):
    dense = random_game(8, kind)
    plain = solved(dense.game(), multipliers=multipliers)
    for units in [(1e4, 1e-4, 1e4), (1e-4, 1e4, 1e-4), random_units(dense, 0)]:
        cost, rows, variables = units
        result = solved(dense.in_units(*units).game(), multipliers=multipliers)
        assert (
            dense.kkt_error(result.x.stacked / variables, result.multipliers * rows / cost) < 1e-4
        )
        assert result.iterations <= 1.5 * plain.iterations


def test_cournot_at_another_size_agrees_with_clarabel():
    x, multipliers = cournot_equilibrium(400, seed=3)
    result = solved(cournot.build(agents=400, seed=3), tol=1e-9)
    np.testing.assert_allclose(result.x.stacked, x, atol=1e-6)
    np.testing.assert_allclose(result.multipliers, multipliers, atol=1e-6)
    assert set(result.x.sizes) == {1, 2, 3}
    assert len(multipliers) == 140


def test_charging_agrees_with_clarabel_and_its_capacity_binds():
    x, multipliers = charging_equilibrium(20)
    result = solved(charging.build(agents=20), tol=1e-9)
    np.testing.assert_allclose(result.x.stacked, x, atol=1e-6)
    np.testing.assert_allclose(result.multipliers, multipliers, atol=1e-7)
    assert (multipliers > 1e-4).sum() >= 3


@pytest.mark.parametrize("monotonicity", [1, 0])
def test_network_is_as_monotone_as_asked_and_is_solved(monotonicity):
    game = network.build(agents=11, monotonicity=monotonicity)
    agents = game.build(np.arange(11))
    J = np.diag(agents.cost.Q)
    for i, j, block in zip(*agents.cost.cross, strict=True):
        J[4 * i : 4 * i + 4, 4 * j : 4 * j + 4] += block
    assert np.abs(J - J.T).max() > 0.5
    assert np.linalg.eigvalsh(J + J.T)[0] > 1 if monotonicity else not (J + J.T).any()
    result = solved(game, tol=1e-9)
    x, A = result.x.stacked, agents.A.toarray()
    moved = x - J @ x - agents.cost.c.ravel() - A.T @ result.multipliers
    np.testing.assert_allclose(moved.clip(0, agents.local.upper.ravel()), x, atol=1e-7)
    np.testing.assert_allclose(np.minimum(result.multipliers, game.limit - A @ x), 0, atol=1e-7)


def test_on_a_merely_monotone_game_fbf_converges_and_fb_does_not():
    game = scalar_game([[0, 1], [-1, 0]], [-0.5, 0.25], -1, 1)
    np.testing.assert_allclose(solved(game, steps=(0.5,) * 3).x.stacked, [0.25, 0.5], atol=1e-5)
    for step in (0.5, 0.1, 0.01):
        result = mg.solve(game, "fb", steps=(step,) * 3, max_iter=3_000)
        assert result.status != "converged"
        assert np.abs(result.x.stacked - [0.25, 0.5]).max() > 0.1
        assert "--method fbf" in result.message


AWKWARD = {
    "ill-conditioned": (scalar_game([[1, 0.9999], [0.9999, 1]], [-2.9998, -2.9999]), [1, 2]),
    "far from its start": (scalar_game([[1e-6, 0], [0, 1e6]], [-1, -1]), [1e6, 1e-6]),
    "a row given twice": (
        scalar_game(2 * np.eye(2), [-2, -1], rows=[[1, 1], [1, 1]], limit=[1, 1]),
        [0.75, 0.25],
    ),
    "a tight row with no price": (scalar_game(np.eye(2), [-1, -2], 0, 2, [[1, 1]], [3]), [1, 2]),
    "no interior": (scalar_game(np.eye(2), [1, 1], 0, [1, 2], [[-1, -1]], [-3]), [1, 2]),
    "linear with huge bounds": (
        scalar_game(np.zeros((2, 2)), [1, 2], 0, 1e12, [[-1, -1]], [-5]),
        [5, 0],
    ),
    "a fixed variable": (scalar_game([[1, 1], [0, 1]], [0, 0], [-9, 3], [9, 3]), [-3, 3]),
    "a huge limit": (scalar_game(np.eye(2), [-1, -1], rows=np.eye(2), limit=[1e20, 0.5]), [1, 0.5]),
    "bilinear and unbounded": (scalar_game([[0, 300], [-300, 0]], [-3, 6]), [0.02, 0.01]),
    "logarithms": (
        one_each([lambda x: -1 / x[0], lambda x: -3 / x[1]], mg.Box(0), limit=[8e3]),
        [2e3, 6e3],
    ),
    "exponentials": (
        one_each([lambda x: np.exp(x[0]) - 1 + x[1], lambda x: np.exp(x[1]) - 1 - x[0]], x0=30),
        [0, 0],
    ),
    "square roots": (
        one_each([lambda x: np.sqrt(x[0]) - 0.01, lambda x: np.sqrt(x[1]) + 1], mg.Box(0)),
        [1e-4, 0],
    ),
    "entropy": (
        one_each([lambda x: np.log(x[0]) + 5, lambda x: np.log(x[1])], mg.Box(0)),
        [np.exp(-5), 1],
    ),
    "quartic": (one_each([lambda x: (x[0] - 2) ** 3, lambda x: x[1] ** 3 - 8], x0=100), [2, 2]),
    "bilinear callbacks": (one_each([lambda x: x[1] - 2, lambda x: 1 - x[0]]), [1, 2]),
}


@BOTH
@pytest.mark.parametrize("name", AWKWARD)
def test_awkward_games_need_no_tuning(name, graph):
    game, x = AWKWARD[name]
    result = solved(game, graph=graph, tol=1e-9 if name == "ill-conditioned" else 1e-6)
    np.testing.assert_allclose(result.x.stacked, x, rtol=2e-4, atol=1e-9)


@BOTH
def test_of_many_equilibria_one_is_found(graph):
    result = solved(scalar_game(np.ones((3, 3)), [-6] * 3, 0, 5, [[1, 1, 1]], [4]), graph=graph)
    np.testing.assert_allclose([result.x.stacked.sum(), *result.multipliers], [4, 2], rtol=1e-5)


def test_an_equality_row_may_have_a_negative_multiplier():
    game = replace(scalar_game(np.eye(2), [0, -1], rows=[[1, 1]], limit=[5]), equalities=[0])
    result = solved(game, tol=1e-9)
    np.testing.assert_allclose([*result.x.stacked, *result.multipliers], [2, 3, -2], atol=1e-8)


def test_a_restart_never_keeps_an_untested_leap():
    """Small dispatch games, whose flat costs invite extrapolations far past the answer."""
    from scipy.optimize import linprog

    for seed in range(30):
        rng = np.random.default_rng(seed)
        upper, cost = rng.uniform(20, 300, 6), rng.uniform(0, 60, 6)
        rows = np.vstack([-np.ones(6), rng.uniform(-0.5, 0.5, (2, 6))])
        limit = rows @ (upper * rng.random(6)) + [0, 5, 5]
        result = solved(scalar_game(np.zeros((6, 6)), cost, 0, upper, rows, limit), max_iter=3_000)
        best = linprog(cost, rows, limit, bounds=np.column_stack([0 * upper, upper]))
        assert cost @ result.x.stacked == pytest.approx(best.fun, rel=1e-5)
