"""Variational generalized Nash equilibria of monotone games, distributed over MPI."""

from importlib import import_module
from typing import TYPE_CHECKING

from mpignep.parallel.abort import end_job_on_uncaught_errors
from mpignep.parallel.departures import departures

__version__ = "0.1.0"

if TYPE_CHECKING:
    from mpignep.model.agents import Agent, Agents
    from mpignep.model.costs import Autodiff, Quadratic, Smooth
    from mpignep.model.errors import GameError
    from mpignep.model.game import Game
    from mpignep.model.report import Report, Solution, Table
    from mpignep.model.terms import L1, Ball, Box, Budget, Polyhedron, Prox
    from mpignep.solver.result import Result
    from mpignep.solver.solve import solve

__all__ = [
    "L1",
    "Agent",
    "Agents",
    "Autodiff",
    "Ball",
    "Box",
    "Budget",
    "Game",
    "GameError",
    "Polyhedron",
    "Prox",
    "Quadratic",
    "Report",
    "Result",
    "Smooth",
    "Solution",
    "Table",
    "solve",
]

# Loaded on first use: the command must limit BLAS threads before NumPy is imported.
_HOMES = {
    "model.agents": ("Agent", "Agents"),
    "model.costs": ("Autodiff", "Quadratic", "Smooth"),
    "model.errors": ("GameError",),
    "model.game": ("Game",),
    "model.report": ("Report", "Solution", "Table"),
    "model.terms": ("L1", "Ball", "Box", "Budget", "Polyhedron", "Prox"),
    "solver.result": ("Result",),
    "solver.solve": ("solve",),
}


def __getattr__(name: str) -> object:
    for home, names in _HOMES.items():
        if name in names:
            globals()[name] = value = getattr(import_module(f"mpignep.{home}"), name)
            return value
    from mpignep.model.errors import did_you_mean

    raise AttributeError(f"mpignep has no {name!r}.{did_you_mean(name, __all__)}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]


end_job_on_uncaught_errors()
departures.guard_early_exits()
