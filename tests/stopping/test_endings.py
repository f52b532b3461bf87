"""Every status comes with its cause, and none is given falsely."""

from dataclasses import replace

import numpy as np
import published
import pytest
from dense_games import random_game
from published import scalar_game

import mpignep as mg
from mpignep.games import charging, cournot

BOTH = pytest.mark.parametrize("graph", [None, "ring"])


@BOTH
@pytest.mark.parametrize(
    "local",
    [None, mg.Box(-5, 5), mg.Ball(9), mg.Budget(at_most=8, lower=-5), mg.Polyhedron([[1, 1]], [9])],
)
def test_infeasible_names_only_the_rows_in_conflict(local, graph):
    def agent(i):
        return mg.Agent(2, mg.Quadratic(1, [-3, -i]), local, A=[[1, 0], [0, 1], [-1, 0]])

    game = mg.Game(3, agent, graph, limit=[1, 1, -1.1], row_names=["cap", "other", "need"])
    result = mg.solve(game)
    assert result.status == "infeasible"
    assert "row 0 (cap), row 2 (need) together" in result.message
    assert result.iterations < 2_000


@BOTH
@pytest.mark.parametrize(
    ("need", "status"), [(2.001, "infeasible"), (2, "converged"), (1.999, "converged")]
)
def test_a_tight_game_is_feasible_and_a_tighter_one_is_not(need, status, graph):
    assert (
        mg.solve(scalar_game(np.eye(2), [1, 50], 0, 1, [[-1, -1]], [-need]), graph=graph).status
        == status
    )


def test_a_row_that_nobody_is_in_can_be_infeasible():
    result = mg.solve(scalar_game(np.eye(2), [1, 1], rows=[[1, 1], [0, 0]], limit=[1, -1]))
    assert (result.status, "meet row 1." in result.message) == ("infeasible", True)


def test_a_fleet_that_the_grid_cannot_serve_is_infeasible():
    game = charging.build(agents=40)
    assert mg.solve(replace(game, limit=game.limit / 3)).status == "infeasible"


@BOTH
def test_a_game_that_is_not_monotone_and_does_not_converge(graph):
    """The gradient spirals outward from the only KKT point, faster than any method turns in."""
    jacobian = 0.01 * np.eye(3) + np.roll(np.eye(3), 1, axis=1)
    result = mg.solve(scalar_game(jacobian, [-1, -2, -3]), graph=graph, acceleration="none")
    assert result.status == "not_monotone"
    assert "cross" in result.message


def test_a_game_that_is_not_monotone_may_converge_with_a_warning(capsys):
    result = mg.solve(scalar_game([[1, 3], [3, 1]], [-4, -3], 0, 10), acceleration="none")
    assert result.status == "converged"
    np.testing.assert_allclose(result.x.stacked, [4, 0], atol=1e-4)
    assert "not monotone" in result.warnings[0]
    assert "not monotone" in capsys.readouterr().err


def test_the_negative_control_ends_at_a_true_equilibrium_or_says_why_not():
    result = mg.solve(published.reshop())
    equilibria = np.array(
        [[6 / 7, 2.5, 0.5], [6 / 7, 4, 0], [1 / 8, 1 / 8, 23 / 8], [1 / 5, 1 / 5, 14 / 5]]
    )
    assert result.status == "converged"
    x = result.x.stacked
    assert np.abs(equilibria - x).max(axis=1).min() < 1e-4


@pytest.mark.parametrize("method", ["fbf", "fbhf", "fb", "forb"])
def test_steps_that_are_too_large_diverge(method):
    result = mg.solve(cournot.build(), method, steps=(2, 2, 2))
    assert result.status == "diverged"
    assert "steps are too large" in result.message
    assert np.isfinite(result.x.stacked).all()


@BOTH
@pytest.mark.parametrize("callbacks", [False, True])
def test_a_game_without_an_equilibrium_diverges(callbacks, graph):
    def agent(i):
        cost = mg.Smooth(lambda x, _: (1 - i) * x - 1) if callbacks else mg.Quadratic(1 - i, -1)
        return mg.Agent(1, cost, mg.Box(0))

    result = mg.solve(mg.Game(2, agent), graph=graph, tol=1e-3)
    assert result.status == "diverged"
    assert "no equilibrium" in result.message
    assert result.iterations < 2_000


def test_tiny_steps_are_not_convergence():
    result = mg.solve(published.RIVER_BASIN, steps=(1e-14,) * 3, max_iter=1_500)
    assert (result.status, result.residual > 0.1) == ("iteration_limit", True)


def test_a_runaway_start_does_not_inflate_the_scale():
    game = mg.Game(1, lambda _: mg.Agent(1, mg.Quadratic(0, -1), x0=1e30))
    assert mg.solve(game, max_iter=300).status != "converged"


@pytest.mark.parametrize("lipschitz", [None, 1])
@pytest.mark.parametrize(
    ("answer", "words"),
    [
        ([np.nan, 0], "NaN"),
        ([np.inf, 0], "an infinity"),
        ([1, 2, 3], "shape (3,), not (2,),"),
        (None, "NoneType"),
    ],
)
def test_a_bad_gradient_names_its_agent_and_iteration(answer, words, lipschitz):
    def agent(i):
        def gradient(x, others):
            return answer if i == 1 and x[0] > 3 else x - 5

        return mg.Agent(2, mg.Smooth(gradient, lipschitz=lipschitz))

    result = mg.solve(mg.Game(2, agent, agent_names=["Ada", "Bo"]))
    assert result.status == "diverged"
    assert f"agent 1 (Bo) returned {words}" in result.message
    assert " in iteration " in result.message
    assert result.iterations < 2_000


@pytest.mark.parametrize("method", ["fb", "fbhf"])
@pytest.mark.parametrize("steps", ["local", "paper"])
def test_fb_and_fbhf_refuse_a_game_that_is_not_cocoercive(method, steps):
    with pytest.raises(mg.GameError, match="Use FBF"):
        mg.solve(random_game(1, "skew").game(), method, steps=steps)


def test_fb_on_callbacks_that_are_not_cocoercive_recommends_fbf():
    result = mg.solve(random_game(1, "skew").game(callbacks=True), "fb", max_iter=500)
    assert result.status == "converged" or "--method fbf" in result.message


def test_limits_stop_a_run():
    assert mg.solve(cournot.build(), time_limit=0).status == "time_limit"
    result = mg.solve(cournot.build(), max_iter=37)
    assert (result.status, result.iterations) == ("iteration_limit", 37)
    assert result.history["residual"][-1] == result.residual
    assert mg.solve(published.MONOTONE["A12"].game, tol=0, max_iter=500).iterations == 500


@BOTH
@pytest.mark.parametrize("huge", [1e12, 1e24, 1e100])
def test_one_huge_agent_does_not_excuse_the_others(huge, graph):
    game = scalar_game(np.diag([huge, 1, 1]), [0, -3, -1], [1, -9, -9], 9, [[0, 1, 1]], [2])
    result = mg.solve(game, graph=graph)
    assert result.status == "converged"
    np.testing.assert_allclose(result.x.stacked, [1, 2, 0], atol=1e-4)


@BOTH
@pytest.mark.parametrize("penalty", [1e4, 1e8, 1e12])
@pytest.mark.parametrize(
    ("curvature", "cost", "upper", "need", "x"),
    [
        ([0, 0, 0], [0.1, 0.101], 150, 200, [150, 50, 0]),
        ([0.02, 0.04, 0], [20, 21], 300, 200, [150, 50, 0]),
        ([0, 0.04, 0], [0, 21], [150, np.inf, np.inf], 200, [150, 50, 0]),
        ([0, 0, 0], [20, 21], 150, 350, [150, 150, 50]),
    ],
)
def test_a_huge_penalty_does_not_hide_other_costs(curvature, cost, upper, need, x, penalty, graph):
    game = scalar_game(np.diag(curvature), [*cost, penalty], 0, upper, [[1, 1, 1]], [need])
    result = mg.solve(replace(game, equalities=[0]), graph=graph, max_iter=20_000)
    assert result.status == "converged"
    np.testing.assert_allclose(result.x.stacked, x, atol=0.02)
