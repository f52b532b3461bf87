"""When a restart is due, and to which point."""

import numpy as np
import pytest

from mpignep.tuning.restarts import ARTIFICIAL, NECESSARY, SUFFICIENT, Restarts

#: So late that a few more iterations are no share of the run.
LATE = 1_000_000


@pytest.fixture
def restarts():
    """Restarted late in a run, at an error of 1."""
    made = Restarts(np.zeros(2))
    made.restart(np.array([3.0, 4]), 1.0, LATE)
    return made


def test_the_average_of_a_circle_is_its_centre(restarts):
    for count, angle in enumerate(np.arange(8) * np.pi / 4):
        assert (restarts.average() is None) == (count < 2)
        restarts.add(np.array([1 + np.cos(angle), 2 + np.sin(angle)]))
    np.testing.assert_allclose(restarts.average(), [1, 2])


def test_a_restart_begins_a_new_average_and_keeps_a_copy_of_its_point(restarts):
    for _ in range(2):
        restarts.add(np.full(2, 100.0))
    restarts.restart(point := np.ones(2), 0.5, LATE)
    assert restarts.average() is None
    for _ in range(2):
        point += 1
        restarts.add(point)
    np.testing.assert_array_equal([restarts.average(), restarts.anchor], [[2.5, 2.5], [1, 1]])


@pytest.mark.parametrize(
    ("earlier", "error", "due"),
    [
        (1, 0.99 * SUFFICIENT, True),
        (1, 1.01 * SUFFICIENT, False),
        (1.01 * SUFFICIENT, 0.99 * NECESSARY, True),
        (1.01 * SUFFICIENT, 1.01 * NECESSARY, False),
    ],
)
def test_a_falling_error_must_fall_further_than_one_that_rises_again(restarts, earlier, error, due):
    assert not restarts.is_due(earlier, LATE + 1)
    assert restarts.is_due(error, LATE + 2) == due


def test_a_long_epoch_ends_whatever_its_error(restarts):
    end = int(LATE / (1 - ARTIFICIAL))
    assert [restarts.is_due(5.0, iteration) for iteration in (end - 2, end + 2)] == [False, True]


def test_under_new_steps_errors_are_compared_with_the_anchors_new_one(restarts):
    assert not restarts.is_due(1.01 * SUFFICIENT, LATE + 1)
    restarts.remeasure(np.linalg.norm)
    # This is above the last error, but that was in another norm, and so it is no rise.
    assert not restarts.is_due(5 * 1.01 * SUFFICIENT, LATE + 2)
    assert restarts.is_due(5 * 0.99 * SUFFICIENT, LATE + 3)
