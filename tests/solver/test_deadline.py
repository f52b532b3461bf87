"""Long work gives up when the time is up. A clock that the test moves stands in for waiting."""

import threading

import numpy as np
import pytest
from storage_markets import sites

import mpignep as mg
from mpignep.base import deadline as module
from mpignep.base.deadline import deadline
from mpignep.linalg.projection.polytopes import Polytopes


def test_a_limit_that_passes_during_set_up_stops_the_building(monkeypatch):
    built = []

    def agent(i):
        built.append(i)
        if i == 3:
            monkeypatch.setattr(module, "perf_counter", lambda: np.inf)
        return mg.Agent(1, mg.Quadratic(1))

    result = mg.solve(mg.Game(1000, agent), time_limit=1000)
    assert (result.status, result.iterations, len(built)) == ("time_limit", 0, 4)


def test_a_projection_gives_up_at_once(monkeypatch):
    term, solves = sites(1, 200).agent(0).local, []
    plain = Polytopes._solver

    def late(*arguments):
        solves.append(1)
        monkeypatch.setattr(module, "perf_counter", lambda: np.inf)
        return plain(*arguments)

    monkeypatch.setattr(Polytopes, "_solver", late)
    agent = mg.Agent(600, mg.Smooth(lambda x, others: x), term)
    assert mg.solve(mg.Game(1, lambda _: agent), time_limit=1000).status == "time_limit"
    assert len(solves) <= 2


def test_a_long_compiled_call_is_left_behind():
    release = threading.Event()
    assert deadline.awaited(lambda: 7) == 7
    with pytest.raises(ZeroDivisionError):
        deadline.awaited(lambda: 1 / 0)
    deadline.stop_by(-np.inf)
    try:
        assert deadline.awaited(lambda: release.wait(60)) is None and deadline.was_cut
    finally:
        release.set()
        deadline.clear()
