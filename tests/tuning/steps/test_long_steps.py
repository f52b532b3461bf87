"""Long steps. On F(x) = x − 1, a step of s stretches by exactly s."""

import numpy as np
import pytest
from published import scalar_game
from tiny_games import rule_on

from mpignep.tuning.steps import long


def long_rule(jacobian):
    return rule_on(scalar_game(jacobian, -np.ones(len(jacobian))), "local", may_lengthen=True)


def test_steps_stay_long_where_row_sums_overstate_the_operator():
    # A Hadamard matrix has a quarter of its row sums as its norm.
    signs = np.kron(*[np.kron([[1, 1], [1, -1]], [[1, 1], [1, -1]])] * 2)
    jacobian = np.eye(32) + np.kron([[0, 1], [-1, 0]], signs)
    with long_rule(jacobian) as (rule, method):
        local = 1 / (17 * method.cost_margin)
        for iteration in range(1, 3 * long.TESTED_EVERY):
            assert rule.take_step() and not rule.reconsider(iteration)
        np.testing.assert_allclose(rule.at(1.0).diagonal, long.FIRST_FACTOR * local)


def test_a_step_that_fails_the_test_is_shortened_to_the_wanted_stretch(monkeypatch):
    with long_rule([[1]]) as (rule, method):
        # Room between the wanted stretch and that of the local step.
        monkeypatch.setattr(type(method), "cost_margin", 1.5)
        method.operators.set_steps(rule.at(1.0))
        assert method.space.steps[0] > long.LONGEST
        assert rule.take_step() and rule.reconsider(1)
        assert rule.at(1.0).diagonal[0] == pytest.approx(long.WANTED)


def test_steps_never_fall_below_the_local_ones_and_are_then_left_alone(monkeypatch):
    monkeypatch.setattr(long, "WANTED", 0.1)
    with long_rule([[1]]) as (rule, method):
        assert rule.take_step() and rule.reconsider(1)
        assert rule.at(1.0).diagonal[0] == pytest.approx(1 / method.cost_margin)
        assert not rule.reconsider(2)


def test_later_steps_are_tested_only_now_and_then():
    with long_rule([[1]]) as (rule, _):
        rule.take_step()
        due = 2 * long.TESTED_EVERY
        assert not any(map(rule.reconsider, range(long.TESTED_EVERY + 1, due)))
        assert rule.reconsider(due)
