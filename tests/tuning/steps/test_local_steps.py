"""Local steps, against the dense operator that they must bound."""

import numpy as np
import pytest
from dense_games import KINDS, random_game, random_units
from published import scalar_game
from tiny_games import forward_matrix, one_each, splitting_on

import mpignep as mg

BOTH = pytest.mark.parametrize("multipliers", ["pooled", "consensus"])


def scaled_norm(rule, operators, weight):
    """‖S^½ D S^½‖."""
    operators.set_steps(steps := rule.at(weight))
    root = np.sqrt(steps.diagonal)
    assert (root > 0).all()
    return np.linalg.norm(root[:, None] * forward_matrix(operators) * root, 2)


@BOTH
@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize(("method", "bound"), [("fbf", 1), ("forb", 0.5)])
def test_steps_keep_the_methods_bound_at_any_weight_in_any_units(method, bound, kind, multipliers):
    for seed in range(3):
        dense = random_game(seed, kind)
        game = (dense.in_units(*random_units(dense, seed)) if seed else dense).game()
        with splitting_on(game, "local", method, multipliers=multipliers) as splitting:
            rule, stepper = splitting.rule, splitting.method
            norms = [scaled_norm(rule, stepper.operators, weight) for weight in (1e-3, 1, 1e3)]
        # Steps of nothing would keep the bound too.
        assert bound / 4 < min(norms) <= max(norms) < bound


@pytest.mark.parametrize("method", ["fbf", "fbhf", "fb", "forb"])
def test_a_lone_variables_step_is_one_over_its_curvature_less_the_margin(method):
    with splitting_on(scalar_game(np.diag([4, 1e-3]), [1, 1]), "local", method) as splitting:
        rule, stepper = splitting.rule, splitting.method
        np.testing.assert_allclose(rule.at(1.0).diagonal * stepper.cost_margin, [0.25, 1e3])


def test_a_greater_weight_trades_steps_on_x_for_steps_on_the_multipliers():
    game = scalar_game(np.eye(2), [1, 1], rows=[[1, 2]], limit=[1])
    with splitting_on(game, "local") as splitting:
        rule = splitting.rule
        change = rule.at(10.0).diagonal / rule.at(1.0).diagonal
    assert (change[:2] < 1).all() and change[2] == pytest.approx(10)


@BOTH
@pytest.mark.parametrize("steps", ["local", "adaptive", "paper"])
def test_asking_for_steps_changes_no_operator(steps, multipliers):
    with splitting_on(random_game(1).game(), steps, multipliers=multipliers) as splitting:
        rule, method = splitting.rule, splitting.method
        before = forward_matrix(method.operators), method.space.steps.copy()
        rule.at(100.0)
        np.testing.assert_array_equal(forward_matrix(method.operators), before[0])
        np.testing.assert_array_equal(method.space.steps, before[1])


@pytest.mark.parametrize(
    ("game", "method", "cure"),
    [
        (scalar_game([[0, 1], [-1, 0]], [1, 1]), "fb", "not cocoercive"),
        (one_each([lambda x: x[0] - 1]), "fbf", "needs `lipschitz`"),
    ],
)
def test_steps_that_would_have_no_proof_are_refused(game, method, cure):
    with pytest.raises(mg.GameError, match=cure), splitting_on(game, "local", method):
        pass
