"""The paper's steps, and those that a user gives."""

import numpy as np
import pytest
from dense_games import random_game
from paper_forms import laplacian
from published import scalar_game
from tiny_games import one_each, rule_on

import mpignep as mg
from mpignep.games import cournot
from mpignep.parallel.communication.world import World
from mpignep.solver.job import run_job
from mpignep.solver.settings import Settings
from mpignep.tuning.steps.paper import JUST_UNDER


@pytest.mark.parametrize("method", ["fbf", "fbhf", "fb"])
def test_the_papers_steps_follow_from_dense_constants(method):

    dense, seen = random_game(2, agents=5), []
    with World() as world:
        settings = Settings(method, steps="paper", max_iter=1)
        run_job(world, dense.game(), settings, observe=lambda it: seen.append(it.space.steps))
    L, blocks = laplacian(dense.edges, 5), [dense.A[:, part] for part in dense.parts]
    lipschitz, kappa = np.linalg.norm(dense.J, 2), np.linalg.norm(L, 2)
    skew = 2 * max(np.linalg.norm(A, 2) for A in blocks) + 2 * kappa
    theta = min(0.5 / L.max(), np.linalg.eigvalsh(dense.J + dense.J.T)[0] / 2 / lipschitz**2)
    bound = {
        "fbf": 1 / (lipschitz + kappa + skew),
        "fbhf": 4 * theta / (1 + np.sqrt(1 + 16 * theta**2 * skew**2)),
        "fb": 1 / (np.linalg.norm(blocks[0], 1) + 0.5 / theta),
    }[method]
    assert 0.98 * bound < seen[0][0] < bound


def test_default_steps_need_thirty_times_fewer_iterations_than_the_papers():
    default = mg.solve(cournot.build())
    assert default.status == "converged"
    paper = mg.solve(cournot.build(), steps="paper", max_iter=30 * default.iterations)
    assert (paper.status, paper.residual < 1e-1) == ("iteration_limit", True)


@pytest.mark.parametrize(("method", "bound"), [("fbf", 1), ("forb", 0.5)])
def test_the_papers_pooled_steps_know_no_graph_and_no_weight(method, bound):
    dense = random_game(2, agents=5)
    lipschitz = np.linalg.norm(dense.J, 2) + 2 * np.linalg.norm(dense.A, 2)
    with rule_on(dense.game(), "paper", method, multipliers="pooled") as (rule, _):
        for weight in (1.0, 30.0):
            np.testing.assert_allclose(rule.at(weight).diagonal, JUST_UNDER * bound / lipschitz)


@pytest.mark.parametrize(
    ("game", "method", "cure"),
    [
        (scalar_game([[0, 1], [-1, 0]], [1, 1]), "fb", "strongly monotone"),
        (scalar_game([[0, 1], [-1, 0]], [1, 1]), "fbhf", "strongly monotone"),
        (one_each([lambda x: x[0] - 1]), "fbf", "--steps adaptive"),
    ],
)
def test_the_papers_steps_are_refused_without_their_constants(game, method, cure):
    with pytest.raises(mg.GameError, match=cure), rule_on(game, "paper", method):
        pass


def test_explicit_steps_are_rho_on_x_sigma_on_z_and_tau_on_the_multipliers():
    with rule_on(random_game(2).game(), (0.1, 0.2, 0.3)) as (rule, method):
        space = method.space
        for weight in (1.0, 30.0):
            steps = rule.at(weight)
            parts = space.x, space.auxiliaries, space.multipliers
            assert [set(steps.diagonal[part]) for part in parts] == [{0.1}, {0.2}, {0.3}]
            assert steps.damping is None
