"""Which method runs when, and stops in the middle of Newton's method."""

import os
import signal

import numpy as np
import pytest
from newton_games import pulled_game, ring_game, slow_game
from running import summary_of

import mpignep as mg
from mpignep.games import charging, cournot, network
from mpignep.methods.newton.interior_point import InteriorPoint
from mpignep.operators.linearisation.kkt_solver import KKTSolver
from mpignep.parallel.communication import memory
from mpignep.solver.driver import observers

SLOW = slow_game()
WITH_A_PROX = mg.Game(
    3,
    lambda i: mg.Agent(
        8, SLOW.game().build(i).cost, mg.Prox(lambda v, _: v.clip(-50, 50)), SLOW.A[:, :8]
    ),
    limit=[1, 1],
)


@pytest.fixture
def no_factor(monkeypatch):
    monkeypatch.setattr(KKTSolver, "factor", lambda *_: pytest.fail("a matrix was factored"))


@pytest.fixture(scope="module")
def whole_run(tmp_path_factory):
    out = tmp_path_factory.mktemp("run") / "out"
    return mg.solve(SLOW.game(), tol=1e-9, out=out), summary_of(out)["methods"]


def same_bits(one, other):
    return (
        (one.status, one.iterations) == (other.status, other.iterations)
        and np.array_equal(one.x.stacked, other.x.stacked)
        and np.array_equal(one.multipliers, other.multipliers)
    )


def before_step(monkeypatch, number, act):
    """`act` runs before that step of Newton's, which fails if it returns False."""
    step = InteriorPoint.step
    monkeypatch.setattr(
        InteriorPoint,
        "step",
        lambda self: (self.steps != number or act() is not False) and step(self),
    )


def test_a_slow_game_hands_over_says_when_and_repeats(whole_run, capsys):
    result, (first, second) = whole_run
    assert result.status == "converged"
    assert SLOW.kkt_error(result.x.stacked, result.multipliers) < 1e-8
    assert first == {"method": "fbf", "from": 0, "iterations": second["from"]}
    assert second["method"] == "newton" and 0 < second["iterations"] <= 15
    assert second["from"] + second["iterations"] == result.iterations < 200
    assert same_bits(result, mg.solve(SLOW.game(), tol=1e-9, verbose=True))
    assert f"takes over at iteration {second['from']}." in capsys.readouterr().out


@pytest.mark.parametrize("built_in", [cournot, charging, network])
def test_quick_games_never_factor(built_in, no_factor):
    assert mg.solve(built_in.build(), multipliers="pooled").status == "converged"


@pytest.mark.parametrize(
    ("game", "settings"),
    [
        (SLOW.game(), {"graph": "ring"}),
        (SLOW.game(), {"method": "fbf"}),
        (SLOW.game(), {"steps": "local"}),
        (SLOW.game(), {"tol": 0}),
        (WITH_A_PROX, {}),
    ],
)
def test_some_slow_runs_never_hand_over(game, settings, no_factor):
    result = mg.solve(game, max_iter=200, **{"tol": 1e-9, **settings})
    assert result.status == "iteration_limit"
    assert ("--multipliers pooled" in result.message) == ("graph" in settings)


def test_fbf_goes_on_from_the_best_point_when_newton_fails(monkeypatch, tmp_path, capsys):
    before_step(monkeypatch, 6, lambda: False)
    result = mg.solve(SLOW.game(), tol=1e-7, out=tmp_path / "out", verbose=True)
    phases = summary_of(tmp_path / "out")["methods"]
    assert result.status == "converged"
    assert [phase["method"] for phase in phases] == ["fbf", "newton", "fbf"]
    assert f"FBF goes on at iteration {phases[2]['from']}." in capsys.readouterr().out
    later, residuals = result.history["iteration"] > phases[2]["from"], result.history["residual"]
    assert residuals[later][0] < 10 * residuals[~later].min()


def test_a_named_newton_that_fails_is_not_replaced(monkeypatch):
    before_step(monkeypatch, 2, lambda: False)
    result = mg.solve(SLOW.game(), "newton")
    assert (result.status, result.iterations) == ("iteration_limit", 2)
    assert "Leave out --method" in result.message


def test_too_little_memory_is_found_before_a_factor_is_built(monkeypatch, no_factor, capsys):
    monkeypatch.setattr(memory, "host_memory", lambda: 20_000.0)
    assert mg.solve(SLOW.game(), tol=1e-9, max_iter=200, verbose=True).iterations == 200
    assert capsys.readouterr().out.count("So FBF goes on") == 1
    with pytest.raises(mg.GameError, match=r"factor of [\d,]+ entries.*interface of 0.*method fbf"):
        mg.solve(SLOW.game(), "newton")


@pytest.mark.parametrize(
    ("game", "settings", "words"),
    [
        (WITH_A_PROX, {}, "Prox.*--method fbf"),
        (SLOW.game(), {"steps": "paper"}, "no steps.*Leave those out"),
    ],
)
def test_newton_refuses_with_a_cure(game, settings, words):
    with pytest.raises(mg.GameError, match=words):
        mg.solve(game, "newton", **settings)


@pytest.mark.parametrize(
    "game", [SLOW.game(), ring_game(mg.Smooth, True)[0], pulled_game("ball")[0]]
)
def test_newton_resumes_from_every_stop_with_the_same_bits(game, tmp_path):
    whole = mg.solve(game, "newton", 1e-9)
    for stop in range(whole.iterations + 1):
        result = mg.solve(game, "newton", 1e-9, max_iter=stop, checkpoint=tmp_path, resume=True)
        assert result.iterations == stop
    assert same_bits(result, whole)


@pytest.mark.parametrize("fails", [False, True])
def test_auto_resumes_around_each_change_of_method(fails, whole_run, monkeypatch, tmp_path):
    if fails:
        before_step(monkeypatch, 3, lambda: False)
    began = whole_run[1][1]["from"]
    for stop in [*range(began - 1, began + 6), began + 30]:
        result = mg.solve(SLOW.game(), tol=1e-9, max_iter=stop, checkpoint=tmp_path, resume=True)
    assert same_bits(result, mg.solve(SLOW.game(), tol=1e-9, max_iter=stop))


@pytest.mark.parametrize("status", ["interrupted", "time_limit"])
def test_a_signal_or_the_clock_stops_newton(status, whole_run, monkeypatch, tmp_path):
    def stop():
        if status == "interrupted":
            os.kill(os.getpid(), signal.SIGUSR1)
        else:
            patch.setattr(
                observers, "perf_counter", lambda now=observers.perf_counter: now() + 1000
            )

    settings, whole = {"tol": 1e-9, "checkpoint": tmp_path}, whole_run[0]
    with monkeypatch.context() as patch:
        before_step(patch, 1, stop)
        result = mg.solve(SLOW.game(), time_limit=500, **settings)
    assert result.status == status
    assert whole_run[1][1]["from"] < result.iterations < whole.iterations
    assert same_bits(mg.solve(SLOW.game(), resume=True, **settings), whole)


def test_fbf_resumes_a_save_that_auto_made_during_newton(whole_run, tmp_path):
    stop = whole_run[1][1]["from"] + 2
    settings = {"tol": 1e-9, "checkpoint": tmp_path / "saves", "resume": True}
    mg.solve(SLOW.game(), max_iter=stop, **settings)
    result = mg.solve(SLOW.game(), "fbf", max_iter=stop + 50, out=tmp_path / "out", **settings)
    assert (result.status, result.iterations) == ("iteration_limit", stop + 50)
    assert [phase["method"] for phase in summary_of(tmp_path / "out")["methods"]] == ["fbf"]
