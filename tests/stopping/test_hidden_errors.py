"""Points whose single errors are all tiny, though they are far from the equilibrium."""

import numpy as np
import pytest
import scipy.sparse as sp

import mpignep as mg


@pytest.mark.parametrize("rows", ["shared", "local"])
def test_errors_may_not_add_up_along_a_horizon(rows):
    """A cart covers a distance d from rest to rest in the time H, with ∫u² = 12 d²/H³ at least."""
    steps, span, distance = 2500, 1500.0, 4000.0
    now, then, n = sp.eye_array(steps, steps + 1), sp.eye_array(steps, steps + 1, k=1), steps + 1
    rise, mean = then - now, span / steps * (now + then) / 2
    G = sp.block_array([[rise, -mean, None], [None, rise, -mean]])
    lower, upper = np.full(3 * n, -np.inf), np.full(3 * n, np.inf)
    ends = [0, steps, n, n + steps]
    lower[ends] = upper[ends] = 0, distance, 0, 0
    Q, zeros, every = np.repeat([0, 0, 2 * span / steps], n), np.zeros(2 * steps), range(2 * steps)
    if rows == "shared":
        agent = mg.Agent(3 * n, mg.Quadratic(Q), mg.Box(lower, upper), G)
        game = mg.Game(1, lambda _: agent, limit=zeros, equalities=every)
    else:
        agent = mg.Agent(3 * n, mg.Quadratic(Q), mg.Polyhedron(G, zeros, lower, upper, every))
        game = mg.Game(1, lambda _: agent)
    result = mg.solve(game, max_iter=2000)
    assert result.status == "converged"
    assert Q @ result.x[0] ** 2 / 2 == pytest.approx(12 * distance**2 / span**3, rel=2e-3)


@pytest.mark.parametrize("graph", [None, "ring"])
@pytest.mark.parametrize("large", [1e4, 1e7])
def test_a_small_agent_sets_the_price_beside_large_ones(large, graph):
    """The large ones take all that they can, which leaves it 0.25. So the price is 4 − 0.25."""
    game = mg.Game.from_matrices(
        1,
        np.diag([1 / large, 2 / large, 1]),
        [-30, -12, -4],
        0,
        [large, large, 1],
        [[1, 1, 1]],
        [2 * large + 0.25],
    )
    result = mg.solve(game, graph=graph)
    assert result.status == "converged"
    assert result.multipliers[0] == pytest.approx(3.75, abs=1e-3)


@pytest.mark.parametrize("method", ["fbf", "newton"])
def test_an_empty_row_with_a_negative_limit_is_infeasible(method):
    game = mg.Game.from_matrices(1, np.zeros((2, 2)), -1, 0, 3, [[0, 0], [1, 1]], [-2, 1])
    result = mg.solve(game, method)
    assert result.status == "infeasible" and "meet row 0." in result.message


@pytest.mark.parametrize("graph", [None, "ring"])
def test_a_coupling_that_is_not_monotone_names_its_agents(graph):
    M = 3 * np.eye(9) + 0.05
    M[1, 6] = M[6, 1] = -5
    result = mg.solve(mg.Game.from_matrices(1, M, -4, lower=0), graph=graph)
    assert result.status == "not_monotone"
    assert "the costs of agent 1 and agent 6." in result.message
