"""Tools for the tests here, which use each released name and keyword as a user's script does.

Later versions may add to the interface, but these tests must keep passing unchanged. They pin no
iteration count or residual, and name the method wherever they rely on it.
"""

from pathlib import Path

import running
from worked_games import (
    PLANTS_MULTIPLIER,
    PLANTS_X,
    close,
)

import mpignep as mg


def solved(game, **settings):
    result = mg.solve(game, **settings)
    assert result.status == "converged", result.message
    return result.gather()


def alone(agent):
    return solved(mg.Game(1, lambda i: agent)).x


def start_of(game):
    return mg.solve(game, "fbf", 0, steps=(0.1, 0.1, 0.1), max_iter=0).gather().x


def figures_of(game):
    return game.report(solved(game)).figures


def check_plants(solution):
    close(solution.x, PLANTS_X)
    close(solution.multipliers, [PLANTS_MULTIPLIER])


def plant(i):
    return mg.Agent(1, mg.Quadratic(2, [-8, -6][i]), A=[[1]], b=[4.5])


def run_script(function, ranks=None):
    """Runs a test file's function as a user's script."""
    folders = [str(folder) for folder in Path(__file__).parents[:2]]
    call = f"from {function.__module__} import {function.__name__} as script; script()"
    return running.python("-c", f"import sys; sys.path[:0] = {folders}; {call}", ranks=ranks)
