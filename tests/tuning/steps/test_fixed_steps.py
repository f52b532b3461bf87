"""The paper's steps, and those that a user gives."""

import numpy as np
import pytest
from dense_games import random_game
from paper_forms import laplacian
from published import scalar_game
from tiny_games import one_each, splitting_on

import mpignep as mg
from mpignep.games import cournot


@pytest.mark.parametrize("method", ["fbf", "fbhf", "fb"])
def test_the_papers_steps_follow_from_dense_constants(method):
    dense = random_game(2, agents=5)
    with splitting_on(dense.game(), "paper", method) as splitting:
        step = splitting.space.steps[0]
    L, blocks = laplacian(dense.edges, 5), [dense.A[:, part] for part in dense.parts]
    lipschitz, kappa = np.linalg.norm(dense.J, 2), np.linalg.norm(L, 2)
    skew = 2 * max(np.linalg.norm(A, 2) for A in blocks) + 2 * kappa
    theta = min(0.5 / L.max(), np.linalg.eigvalsh(dense.J + dense.J.T)[0] / 2 / lipschitz**2)
    bound = {
        "fbf": 1 / (lipschitz + kappa + skew),
        "fbhf": 4 * theta / (1 + np.sqrt(1 + 16 * theta**2 * skew**2)),
        "fb": 1 / (np.linalg.norm(blocks[0], 1) + 0.5 / theta),
    }[method]
    assert 0.98 * bound < step < bound


def test_default_steps_need_thirty_times_fewer_iterations_than_the_papers():
    default = mg.solve(cournot.build())
    assert default.status == "converged"
    paper = mg.solve(cournot.build(), steps="paper", max_iter=30 * default.iterations)
    assert (paper.status, paper.residual < 1e-1) == ("iteration_limit", True)


@pytest.mark.parametrize(("method", "bound"), [("fbf", 1), ("forb", 0.5)])
def test_the_papers_pooled_steps_know_no_graph(method, bound):
    dense = random_game(2, agents=5)
    lipschitz = np.linalg.norm(dense.J, 2) + 2 * np.linalg.norm(dense.A, 2)
    with splitting_on(dense.game(), "paper", method, multipliers="pooled") as splitting:
        np.testing.assert_allclose(splitting.space.steps, 0.99 * bound / lipschitz)


@pytest.mark.parametrize(
    ("game", "method", "cure"),
    [
        (scalar_game([[0, 1], [-1, 0]], [1, 1]), "fb", "strongly monotone"),
        (scalar_game([[0, 1], [-1, 0]], [1, 1]), "fbhf", "strongly monotone"),
        (one_each([lambda x: x[0] - 1]), "fbf", "--steps adaptive"),
    ],
)
def test_the_papers_steps_are_refused_without_their_constants(game, method, cure):
    with pytest.raises(mg.GameError, match=cure):
        mg.solve(game, method, steps="paper")


def test_explicit_steps_are_rho_on_x_sigma_on_z_and_tau_on_the_multipliers():
    with splitting_on(random_game(2).game(), (0.1, 0.2, 0.3)) as splitting:
        space = splitting.space
    parts = space.x, space.auxiliaries, space.multipliers
    assert [set(space.steps[part]) for part in parts] == [{0.1}, {0.2}, {0.3}]
