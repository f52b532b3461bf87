"""The tangent and its solver, against dense matrices."""

import numpy as np
import pytest
from dense_games import random_game
from newton_games import ring_game
from tiny_games import system_of

import mpignep as mg
from mpignep.operators.linearisation.kkt_solver import KKTSolver
from mpignep.operators.linearisation.linearisation import Linearisation


def dense_of(entries):
    matrix = np.zeros(entries.shape)
    np.add.at(matrix, (entries.rows, entries.columns), entries.values)
    return matrix


def on_x(system, x):
    """The Jacobian and the value of F at x, once the aggregates are eliminated."""
    model = Linearisation(system, x, np.ones(len(x)), system.rows.absolute, 1.0)
    tangent = model.tangent(y := model.scaled(x, np.zeros(len(system.rows.held))))
    D, own, sums = dense_of(tangent.matrix), model.unknowns.x, model.unknowns.sums
    through = D[own, sums] @ np.linalg.solve(D[sums, sums], D[sums, own])
    return D[own, own] - through, (D @ y + tangent.constant)[own]


@pytest.mark.parametrize(
    ("kind", "stacked", "error"),
    [(mg.Smooth, False, 1e-5), (mg.Smooth, True, 1e-5), (mg.Autodiff, True, 1e-9)],
)
def test_the_tangent_of_callbacks_is_their_jacobian(kind, stacked, error):
    (game, F), x = ring_game(kind, stacked), np.linspace(0.3, 1.2, 8)
    exact = np.array([F(x + 1e-30j * move).imag * 1e30 for move in np.eye(8)]).T
    with system_of(game) as system:
        jacobian, value = on_x(system, x)
    np.testing.assert_allclose(jacobian, exact, atol=error)
    np.testing.assert_allclose(value, F(x), atol=1e-9)


def test_the_tangent_of_a_quadratic_game_is_its_kkt_matrix():
    dense = random_game(4, agents=4)
    n, m, x = len(dense.c), len(dense.b), np.zeros(len(dense.c))
    with system_of(dense.game(), multipliers="pooled") as system:
        tangent = Linearisation(system, x, np.ones(n), system.rows.absolute, 1.0).tangent(
            np.zeros(n + m)
        )
    unit = np.append(np.ones(n), 1 / np.linalg.norm(dense.A, axis=1))
    D = np.block([[dense.J, dense.A.T], [-dense.A, np.zeros((m, m))]])
    np.testing.assert_allclose(dense_of(tangent.matrix), D * np.outer(unit, unit), atol=1e-14)
    np.testing.assert_allclose(tangent.constant, np.append(dense.c, dense.b) * unit, atol=1e-14)


@pytest.mark.parametrize("level", [0, 2])
@pytest.mark.parametrize("kind", ["strong", "stiff", "skew"])
def test_the_solver_agrees_with_numpy(kind, level):
    dense, rng = random_game(4, kind, agents=4), np.random.default_rng(0)
    with system_of(dense.game(), multipliers="pooled") as system:
        model = Linearisation(system, 0 * dense.c, np.ones(len(dense.c)), system.rows.absolute, 1.0)
        matrix = model.tangent(np.zeros(length := model.unknowns.length)).matrix
        solver = KKTSolver(model.unknowns, matrix, model.signs)
        solver.level = level
        for diagonal in 10 ** rng.uniform(-4, 4, (2, length)):
            solver.factor(diagonal)
            exact = np.linalg.solve(
                dense_of(matrix) + np.diag(diagonal), target := np.cos(diagonal)
            )
            np.testing.assert_allclose(solver.solve(target), exact, rtol=1e-8)
