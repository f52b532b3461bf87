"""When a restart is due, by the rule of docs/methods.md, and what restarts do to a run."""

import numpy as np
import pytest
from published import scalar_game
from tiny_games import watched

import mpignep as mg
from mpignep.games import charging, cournot
from mpignep.methods.accelerated import Accelerated
from mpignep.parallel.communication.world import World
from mpignep.tuning.restarts import Restarts

#: So late that a few more iterations are no share of the run.
LATE = 3_000_000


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
    [(1, 0.19, True), (1, 0.21, False), (0.21, 0.79, True), (0.21, 0.81, False)],
)
def test_the_error_must_fall_to_a_fifth_or_to_four_fifths_and_rise(restarts, earlier, error, due):
    assert not restarts.is_due(earlier, LATE + 1)
    assert restarts.is_due(error, LATE + 2) == due


def test_an_epoch_of_a_quarter_of_the_run_ends_whatever_its_error(restarts):
    assert [restarts.is_due(5.0, at) for at in (3_999_998, 4_000_002)] == [False, True]


def test_under_new_steps_errors_are_compared_with_the_anchors_new_one(restarts):
    assert not restarts.is_due(0.21, LATE + 1)
    restarts.remeasure(np.linalg.norm)
    # This is above the last error, but that was in another norm, and so it is no rise.
    assert not restarts.is_due(5 * 0.21, LATE + 2)
    assert restarts.is_due(5 * 0.19, LATE + 3)


def test_restarts_end_the_slow_circling_of_a_zero_sum_game():
    payoff = np.array([[1, 1], [1, 1.1]])
    game = scalar_game(np.block([[0 * payoff, payoff], [-payoff.T, 0 * payoff]]), np.ones(4))
    plain, restarted = (
        mg.solve(game, acceleration=name, max_iter=1_000) for name in ("none", "restarts")
    )
    assert (plain.status, restarted.status) == ("iteration_limit", "converged")


@pytest.mark.parametrize(
    ("game", "settings"),
    [
        (cournot.build(), {}),
        (charging.build(agents=8), {"method": "fbf", "multipliers": "pooled"}),
        (cournot.build(), {"steps": "adaptive", "method": "forb"}),
    ],
)
def test_the_iterates_do_not_depend_on_when_the_stop_test_runs(game, settings, monkeypatch):
    def run(**more):
        iterates = []
        with World() as world:
            result = watched(
                world, game, lambda it: iterates.append(it.point().x), **settings, **more
            )
        return result, iterates

    stopped, iterates = run(tol=1e-9)
    monkeypatch.setattr(Accelerated, "check_interval", 7)
    counted, others = run(tol=0, max_iter=stopped.iterations)
    assert not np.array_equal(stopped.history["iteration"], counted.history["iteration"])
    np.testing.assert_array_equal(iterates, others)
