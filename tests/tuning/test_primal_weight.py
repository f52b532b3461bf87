"""The primal-dual weight, from moves of (x, x, λ, z)."""

import numpy as np
import pytest

from mpignep.tuning.primal_weight import BLIND_LEAP, LEAP, NO_MOVE, RANGE, SLACK, reweighed

#: A change that is neither held back nor cut short.
FREE = np.sqrt(SLACK * LEAP)


def change(space, move, weight=2.0, start=0.0):
    start = np.full(4, start)
    return reweighed(weight, space, start, start + move) / weight


@pytest.mark.parametrize("wanted", [FREE, 1 / FREE])
def test_it_goes_half_of_the_way_to_where_both_sides_travel_alike(space, wanted):
    assert change(space, [0.6, 0, wanted**2, 0.8]) == pytest.approx(wanted)


def test_moves_are_measured_in_the_metric_of_the_steps(space):
    space.measure_by(steps := np.array([9, 1, 1e-4, 400]))
    assert change(space, np.sqrt(steps) * [0.6, 0, FREE**2, 0.8]) == pytest.approx(FREE)


@pytest.mark.parametrize("way", [1, -1])
def test_it_passes_over_small_changes_and_limits_large_ones(space, way):
    def after(wanted, weight=2.0):
        return change(space, [1, 0, wanted ** (2 * way), 0], weight)

    assert after(0.99 * SLACK) == 1 != after(1.01 * SLACK)
    assert after(10 * LEAP) == pytest.approx(LEAP**way)
    assert after(FREE, weight=RANGE**way) == pytest.approx(1)


def test_it_rises_blindly_where_only_the_multipliers_moved(space):
    assert change(space, [0, 0, 1, 0]) == BLIND_LEAP


@pytest.mark.parametrize(
    "move", [[1, 1, 0, 1], [1, 0, np.nan, 0], [np.inf, 0, 1, 0], [0, 0, np.sqrt(NO_MOVE), 0]]
)
def test_a_move_that_says_nothing_leaves_it_alone(space, move):
    assert change(space, move, start=1.0) == 1
