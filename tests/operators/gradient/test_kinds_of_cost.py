"""Kinds of cost, stacks and aggregates, each against another route to the answer."""

import numpy as np
import pytest
from potentials import minimise
from scipy import sparse

import mpignep as mg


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
