"""Weighted equilibria, against best responses by Clarabel and closed forms."""

from dataclasses import replace

import numpy as np
import pytest
from design_games import SIZE, mixed_game
from hypothesis import given, settings
from hypothesis import strategies as st

import mpignep as mg
from mpignep.files.game_folder.export import export_game
from mpignep.files.game_folder.reading import read_game_folder
from mpignep.games import cournot, network
from mpignep.parallel.communication.world import World
from mpignep.verify.examination import examine

WEIGHTS = [1, 2, 4]
#: With λ = 4, agent i pays 4/WEIGHTS[i] and takes 10 − 1 − that.
X, LIMIT = [5, 7, 8], 20


def plants(cost=None, local=None, **public):
    cost, local = cost or mg.Quadratic(1, -10), local or mg.L1(1)
    stated = {"limit": [LIMIT], "weights": WEIGHTS, **public}
    return mg.Game(3, lambda i: mg.Agent(1, cost, local, [[1]]), **stated)


def check(result):
    assert result.status == "converged"
    np.testing.assert_allclose([*result.x.stacked, *result.multipliers], [*X, 4], atol=1e-4)


@settings(max_examples=10)
@given(st.integers(0, 10**6), st.booleans())
def test_no_agent_gains_by_its_best_response(seed, curved):
    mixed, weights = mixed_game(seed, curved=curved), np.geomspace(0.5, 2, 5)
    result = mg.solve(mixed.game(weights=weights), tol=1e-10)
    assert result.status == "converged"
    for i in range(5):
        best = result.x.stacked.copy()
        best[SIZE * i : SIZE * (i + 1)] = mixed.alone(i, best).minimiser()
        assert mixed.cost(i, result.x.stacked) == pytest.approx(mixed.cost(i, best), abs=1e-6)


@pytest.mark.parametrize("graph", [None, "path"])
@pytest.mark.parametrize("method", ["fbf", "fbhf", "fb", "forb"])
def test_every_method_finds_the_closed_form(method, graph):
    check(mg.solve(plants(graph=graph), method))


@pytest.mark.parametrize(
    ("game", "method"),
    [
        (plants(), "newton"),
        (plants(mg.Smooth(lambda x, others: x - 10)), "newton"),
        (plants(mg.Smooth(lambda x, others: x - 10, lipschitz=1)), "fbf"),
        (plants(mg.Autodiff(lambda x, others: (x[0] - 10) ** 2 / 2)), "newton"),
        (plants(local=mg.Prox(lambda v, step: v - np.clip(v, -step, step))), "fbf"),
    ],
)
def test_every_kind_of_cost_is_weighted(game, method):
    check(mg.solve(game, method))


@pytest.mark.parametrize("game", [cournot.build(agents=30), network.build(agents=30)])
def test_in_a_stack_each_agent_pays_its_own_price(game):
    weights, stack = np.linspace(0.8, 1.3, 30), game.build(np.arange(30))
    result = mg.solve(replace(game, weights=weights), tol=1e-10)
    charges = result.multipliers @ stack.A.toarray() / np.repeat(weights, result.x.sizes)
    taxed = replace(stack, A=None, cost=replace(stack.cost, c=stack.cost.c.ravel() + charges))
    free = mg.solve(mg.Game(30, lambda _: taxed, stacked=True), tol=1e-10)
    assert charges.any()
    np.testing.assert_allclose(result.x.stacked, free.x.stacked, atol=1e-8)


def test_updates_are_in_each_agents_own_units():
    with mg.Solver(plants(mg.Quadratic(1, -3), mg.L1(1, upper=1))) as solver:
        solver.update(c={0: -10, 1: -10}, upper=99)
        solver.update(c={2: -10}, lower={1: -1})
        check(solver.solve())


def test_a_folder_keeps_them(tmp_path):
    with World() as world:
        export_game(world, plants(), tmp_path / "folder")
    assert "c = -10" in (tmp_path / "folder/agents/2.toml").read_text()
    check(mg.solve(read_game_folder(tmp_path / "folder")))


def test_verify_knows_them_and_gives_gains_in_each_agents_own_units(tmp_path):
    mg.solve(plants(), out=tmp_path)
    with World() as world:
        right, plain, loose = (
            examine(world, plants(**changes), tmp_path, 1e-4, {})
            for changes in ({}, {"weights": None}, {"limit": [99]})
        )
    assert right.passes(1e-4) and not plain.passes(1e-4)
    np.testing.assert_allclose(loose.gains.estimate, (9 - np.array(X)) ** 2 / 2, rtol=1e-4)


def test_a_checkpoint_of_other_weights_is_refused(tmp_path):
    mg.solve(plants(), max_iter=2, checkpoint=tmp_path)
    with pytest.raises(mg.GameError, match="another game"):
        mg.solve(plants(weights=[1, 2, 3]), checkpoint=tmp_path, resume=True)


def test_weights_that_spoil_monotonicity_are_named():
    M = [[1, 0.9], [0.9, 1]]
    game = mg.Game.from_matrices(1, M, -1, 0, 9, [[1, 1]], [1], weights=[1, 100])
    assert "weights that differ less" in mg.solve(game).warnings[0]


@pytest.mark.parametrize("weights", [[1, 2], [1, 0, 1], [1, -1, 1], [1, np.inf, 1], "heavy"])
def test_bad_weights_are_refused(weights):
    with pytest.raises(mg.GameError, match="weights"):
        mg.solve(plants(weights=weights))
