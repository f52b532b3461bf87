"""Tiny games, and ways to look inside the algorithm that runs on one."""

from contextlib import contextmanager

import numpy as np

import mpignep as mg
from mpignep.methods.splitting import Splitting
from mpignep.parallel.communication.world import World
from mpignep.solver.driver.observers import Observer
from mpignep.solver.settings import Settings
from mpignep.solver.workspace import Workspace
from mpignep.tuning.cold_start import cold_start


def one_each(gradients, local=None, x0=None, **game):
    """Agents of one variable, each with its gradient as a function of all of x."""
    count = len(gradients)

    def agent(i):
        def gradient(x, others):
            return gradients[i](np.concatenate([others.get(j, x) for j in range(count)]))

        cost = mg.Smooth(gradient, reads=[j for j in range(count) if j != i])
        return mg.Agent(1, cost, local, A=[[1]] if "limit" in game else None, x0=x0)

    return mg.Game(count, agent, **game)


@contextmanager
def system_of(game, **settings):
    with World() as world:
        yield Workspace(world, game, Settings(**settings)).system


@contextmanager
def splitting_on(game, steps, method="fbf", **settings):
    """The method with its step rule, at the game's cold start and outside the driver."""
    with system_of(game, method=method, steps=steps, **settings) as system:
        origin, scaling = cold_start(system)
        splitting = Splitting(system, scaling, method, steps)
        splitting.start_at(splitting.space.joined(origin, 0, 0))
        yield splitting


def watched(world, game, after_step, **settings):
    """Solves, and calls `after_step` with the splitting method after each iteration."""

    class Watch(Observer):
        def after_step(self, algorithm):
            while hasattr(algorithm, "inner"):
                algorithm = algorithm.inner
            after_step(algorithm)

    workspace = Workspace(world, game, Settings(**settings), as_stated=True)
    return workspace.solve(observers=[Watch()]).result


def forward_matrix(operators):
    """The linear part of D, for a quadratic game."""
    length = operators.space.length
    values = np.zeros((length + 1, length))
    for u, value in zip(np.eye(length + 1, length), values, strict=True):
        operators.forward(u, value)
    return (values[:-1] - values[-1]).T
