"""Every public name of `import mpignep as mg`. A name that is released stays for good."""

from mpignep.base.errors import GameError as GameError
from mpignep.files.game_folder.loading import load_game as load_game
from mpignep.model.agents import Agent as Agent
from mpignep.model.agents import Agents as Agents
from mpignep.model.costs import Autodiff as Autodiff
from mpignep.model.costs import Quadratic as Quadratic
from mpignep.model.costs import Smooth as Smooth
from mpignep.model.game import Game as Game
from mpignep.model.report import Report as Report
from mpignep.model.report import Solution as Solution
from mpignep.model.report import Table as Table
from mpignep.model.terms import Box as Box
from mpignep.model.uses import Convex as Convex
from mpignep.operators.terms.ball import Ball as Ball
from mpignep.operators.terms.budget import Budget as Budget
from mpignep.operators.terms.l1 import L1 as L1
from mpignep.operators.terms.polyhedron import Polyhedron as Polyhedron
from mpignep.operators.terms.prox import Prox as Prox
from mpignep.solver.differentiation.slopes import Slopes as Slopes
from mpignep.solver.duals import Duals as Duals
from mpignep.solver.result import Result as Result
from mpignep.solver.solve import solve as solve
from mpignep.solver.solver import Solver as Solver
