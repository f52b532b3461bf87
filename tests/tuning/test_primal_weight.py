"""The primal weight, from moves of (x, x, λ, z)."""

import numpy as np
import pytest

from mpignep.tuning.primal_weight import updated_weight


def change(space, move, weight=2.0, start=0.0, share=None):
    start = np.full(4, start)
    return updated_weight(weight, space, start, start + move, share) / weight


@pytest.mark.parametrize("wanted", [3, 1 / 3])
def test_it_goes_half_of_the_way_to_where_both_sides_travel_alike(space, wanted):
    assert change(space, [0.6, 0, wanted**2, 0.8]) == pytest.approx(wanted)


def test_moves_are_measured_in_the_metric_of_the_steps(space):
    space.measure_by(steps := np.array([9, 1, 1e-4, 400]))
    assert change(space, np.sqrt(steps) * [0.6, 0, 9, 0.8]) == pytest.approx(3)


def test_a_variable_in_no_row_has_no_say(space):
    assert change(space, [1, 50, 9, 0], share=np.array([1.0, 0])) == pytest.approx(3)


@pytest.mark.parametrize("move", [[1, 0, 1e12, 0], [0, 0, 1, 0], [1, 0, 1e-12, 0]])
def test_it_changes_by_less_than_ten_times_at_once_and_stays_finite(space, move):
    assert np.log(2) < abs(np.log(change(space, move))) < np.log(10)
    weight = 1.0
    for _ in range(500):
        weight *= change(space, move, weight)
    assert 1e-20 < weight < 1e20


@pytest.mark.parametrize(
    "move", [[1, 1, 0, 1], [1, 0, np.nan, 0], [np.inf, 0, 1, 0], [0, 0, 1e-15, 0]]
)
def test_a_move_that_says_nothing_leaves_it_alone(space, move):
    assert change(space, move, start=1.0) == 1
