"""Backtracking. On F(x) = x − 1, a step of s stretches by exactly s."""

import numpy as np
from published import scalar_game
from tiny_games import one_each, rule_on

from mpignep.operators.space import Steps
from mpignep.parallel.communication.world import World
from mpignep.solver.job import run_job
from mpignep.solver.settings import Settings
from mpignep.tuning.steps import adaptive

LINE = scalar_game([[1]], [-1])


def test_a_long_step_is_halved_until_it_passes_and_only_that_one_is_taken():
    with rule_on(LINE, "adaptive") as (rule, method):
        rule.begin(Steps(np.array([100.0])))
        assert rule.take_step()
        step = 100 * rule.accepted
        assert adaptive.LONGEST / 2 < step <= adaptive.LONGEST
        np.testing.assert_allclose([*method.reported, *method.u], [step, step - step**2])


def test_a_short_step_grows_until_it_is_no_longer_short():
    with rule_on(LINE, "adaptive") as (rule, method):
        rule.begin(Steps(np.array([1e-3])))
        assert all(rule.take_step() for _ in range(25))
        assert adaptive.SHORT <= method.space.steps[0] <= adaptive.LONGEST


def test_fbs_steps_do_not_grow_since_its_test_leaves_out_the_rows():
    with rule_on(LINE, "adaptive", "fb") as (rule, method):
        rule.begin(Steps(np.array([1e-3])))
        assert all(rule.take_step() for _ in range(25))
        assert method.space.steps[0] == 1e-3


def test_steps_under_a_constant_gradient_grow_only_so_far():
    with rule_on(scalar_game([[0]], [-1]), "adaptive") as (rule, _):
        assert all(rule.take_step() for _ in range(100))
        assert rule.factor == adaptive.MOST_FACTOR


def test_a_step_to_where_the_gradient_is_undefined_is_taken_back():
    game = one_each([lambda x: x[0] - 1 if x[0] < 5 else np.nan], x0=0)
    with rule_on(game, "adaptive") as (rule, method):
        rule.begin(Steps(np.array([100.0])))
        assert rule.take_step() and rule.factor < 5 / 100
        assert 0 < method.u[0] < 1


def test_at_a_jump_in_the_gradient_it_gives_up_where_it_was():
    game = one_each([lambda x: 1.0 if x[0] >= 0 else -1.0], x0=0)
    with rule_on(game, "adaptive") as (rule, method):
        assert not rule.has_given_up
        assert (rule.take_step(), rule.has_given_up, method.u[0]) == (False, True, 0)


def test_adaptive_steps_grow_again_after_shrinking():
    game = one_each([lambda x: np.sinh(x[0]) + 40 * x[1], lambda x: x[1] - 40 * x[0]], x0=12)
    steps = []
    with World() as world:
        job = run_job(world, game, Settings(), observe=lambda it: steps.append(it.space.steps[1]))
        assert job.result.status == "converged"
    changes = np.diff(steps)
    assert (changes[np.argmax(changes < 0) :] > 0).any() and (changes < 0).any()
