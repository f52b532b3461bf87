"""What observers see of a run, and how near a step is to the call."""

import inspect

import numpy as np
import pytest
from newton_games import slow_game

import mpignep as mg
from mpignep.games import cournot
from mpignep.methods.fbf import FBF
from mpignep.parallel.communication.world import World
from mpignep.solver.driver.observers import Observer
from mpignep.solver.settings import Settings
from mpignep.solver.workspace import Workspace


class Recorder(Observer):
    def __init__(self):
        self.steps, self.checks, self.endings = {}, [], []

    def after_step(self, algorithm):
        self.steps[algorithm.iteration] = algorithm.point().x

    def after_check(self, algorithm, now):
        self.checks.append(now.residual)

    def at_end(self, algorithm, ending):
        self.endings.append(ending.status)


@pytest.mark.parametrize("method", ["auto", "newton", "fbf", "forb"])
def test_an_observer_sees_every_iterate_of_every_method(method):
    seen = Recorder()
    with World() as world:
        workspace = Workspace(world, slow_game().game(), Settings(method, 1e-7), as_stated=True)
        result = workspace.solve(observers=[seen]).result
    assert list(seen.steps) == list(range(1, result.iterations + 1))
    np.testing.assert_array_equal(seen.steps[result.iterations], result.x.stacked)
    assert (seen.checks, seen.endings) == (list(result.history["residual"][:-1]), ["converged"])


def test_a_solve_by_the_active_set_warm_start_is_observed_too():
    seen = Recorder()
    with World() as world:
        workspace = Workspace(world, slow_game().game(), Settings(), lasting=True)
        workspace.solve()
        assert workspace.solve(observers=[seen]).result.iterations == 0
    assert (seen.steps, seen.endings) == ({}, ["converged"])


def test_at_most_six_calls_lie_above_a_step(monkeypatch):
    depths, step = set(), FBF.step

    def counted(self):
        depths.add(len(inspect.stack(0)) - 1)
        step(self)

    monkeypatch.setattr(FBF, "step", counted)
    assert mg.solve(cournot.build(), multipliers="pooled").status == "converged"
    assert 0 < max(depths) - len(inspect.stack(0)) <= 6
