"""Tiny games, and a method with its step rule set up on one, outside any loop."""

from contextlib import contextmanager

import numpy as np

import mpignep as mg
from mpignep.methods.method import method_class
from mpignep.operators.operators import Operators
from mpignep.parallel.communication.world import World
from mpignep.solver.inputs import check_inputs
from mpignep.solver.prepared import Prepared
from mpignep.solver.settings import Settings
from mpignep.tuning.cold_start import cold_start
from mpignep.tuning.steps.choice import make_rule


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
        yield Prepared(world, check_inputs(world, game, Settings(**settings), {})).system


@contextmanager
def rule_on(game, steps, method="fbf", may_lengthen=False, **settings):
    """The rule and its method, ready to step from the game's cold start at a weight of 1."""
    with system_of(game, method=method, steps=steps, **settings) as system:
        origin, scaling = cold_start(system)
        stepper = method_class(method)(Operators(system))
        rule = make_rule(steps, system, stepper, scaling, may_lengthen)
        stepper.operators.set_steps(first := rule.at(1.0))
        rule.begin(first)
        stepper.begin_at(stepper.space.joined(origin, 0, 0))
        rule.start_afresh()
        yield rule, stepper


def forward_matrix(operators):
    """The linear part of D, for a quadratic game."""
    length = operators.space.length
    values = np.zeros((length + 1, length))
    for u, value in zip(np.eye(length + 1, length), values, strict=True):
        operators.forward(u, value)
    return (values[:-1] - values[-1]).T
