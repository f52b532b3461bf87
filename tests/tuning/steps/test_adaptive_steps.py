"""The line search. On F(x) = x − 1, a step of s has a ratio of exactly s in Tseng's test."""

import numpy as np
from published import scalar_game
from tiny_games import one_each, splitting_on, watched

from mpignep.parallel.communication.world import World

LINE = scalar_game([[1]], [-1])


def steps_from(splitting, first, count):
    """The step's length after `count` iterations that began with a length of `first`."""
    if splitting.is_equilibration_due:
        splitting.equilibrate()
    splitting.rule.factor = first / splitting.space.steps[0]
    splitting.rule.set_steps()
    assert all(splitting.step() for _ in range(count))
    return splitting.space.steps[0]


def test_a_long_step_is_halved_until_it_passes_and_only_that_one_is_taken():
    with splitting_on(LINE, "adaptive") as splitting:
        # 100/64 is over the bound of 1, and 100/128 is not.
        found = [steps_from(splitting, 100.0, 1), *splitting.point().x, *splitting.method.u]
        step = 100 / 128
        np.testing.assert_allclose(found, [step, step, step - step**2])


def test_a_short_step_grows_to_near_its_bound():
    with splitting_on(LINE, "adaptive") as splitting:
        assert 0.4 < steps_from(splitting, 1e-3, 25) < 1


def test_fbs_steps_do_not_outgrow_the_local_ones_since_its_test_leaves_out_the_rows():
    with splitting_on(LINE, "adaptive", "fb") as splitting:
        local = splitting.space.steps[0]
        assert 0.4 < steps_from(splitting, 1e-3, 25) <= local


def test_steps_under_a_constant_gradient_grow_but_never_overflow():
    with splitting_on(scalar_game([[0]], [-1]), "adaptive") as splitting:
        assert 1e6 < steps_from(splitting, 1.0, 1100) < np.inf


def test_a_step_to_where_the_gradient_is_undefined_is_taken_back():
    game = one_each([lambda x: x[0] - 1 if x[0] < 5 else np.nan], x0=0)
    with splitting_on(game, "adaptive") as splitting:
        assert steps_from(splitting, 1e3, 1) < 5
        assert 0 < splitting.method.u[0] < 1


def test_at_a_jump_in_the_gradient_it_gives_up_where_it_was():
    game = one_each([lambda x: 1.0 if x[0] >= 0 else -1.0], x0=0)
    with splitting_on(game, "adaptive") as splitting:
        assert (splitting.step(), splitting.point().x[0]) == (False, 0)
        assert "no step is short enough" in splitting.advice().failure


def test_adaptive_steps_grow_again_after_shrinking():
    game = one_each([lambda x: np.sinh(x[0]) + 40 * x[1], lambda x: x[1] - 40 * x[0]], x0=12)
    steps = []
    with World() as world:
        result = watched(world, game, lambda splitting: steps.append(splitting.space.steps[1]))
    changes = np.diff(steps)
    assert result.status == "converged"
    assert (changes[np.argmax(changes < 0) :] > 0).any() and (changes < 0).any()
