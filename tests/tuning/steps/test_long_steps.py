"""Long steps, against the bound ‖S^½ D S^½‖ < 1 that local steps keep."""

import numpy as np
from published import scalar_game
from tiny_games import watched

from mpignep.parallel.communication.world import World


def steps_on(jacobian, iterations):
    """The first variable's step after each iteration."""
    game, steps = scalar_game(jacobian, -np.ones(len(jacobian))), []
    with World() as world:
        watched(world, game, lambda it: steps.append(it.space.steps[0]), tol=0, max_iter=iterations)
    return np.array(steps)


def test_steps_stay_long_where_row_sums_overstate_the_operator():
    # A Hadamard matrix has a quarter of its row sums as its norm. Here the row sums are 17.
    signs = np.kron(*[np.kron([[1, 1], [1, -1]], [[1, 1], [1, -1]])] * 2)
    assert (steps_on(np.eye(32) + np.kron([[0, 1], [-1, 0]], signs), 12) > 1.5 / 17).all()


def test_where_row_sums_are_exact_one_step_shows_it_and_the_rest_keep_the_bound():
    np.testing.assert_allclose(steps_on([[1]], 12), 0.9)
