"""Rechecks a stored point from the game alone. Only x, its offsets and the multipliers are read."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from mpignep.base.arrays import Vector
from mpignep.base.records import record
from mpignep.model.game import Game
from mpignep.operators.system import System
from mpignep.parallel.communication.world import World
from mpignep.problem.assembly import assemble
from mpignep.problem.block import Block
from mpignep.problem.partition import consecutive
from mpignep.solver.inputs import check_inputs
from mpignep.solver.settings import Settings
from mpignep.verify.common_multipliers import common_multipliers
from mpignep.verify.convexity import why_not_convex
from mpignep.verify.deviation import Deviations, Gains
from mpignep.verify.geometric_scaling import Links
from mpignep.verify.measures import Measures
from mpignep.verify.own_costs import OwnCosts
from mpignep.verify.sizes import sizes_at
from mpignep.verify.stored import partition_of_files, stored_point

#: By default a search updates about this many variables on a rank, which takes some seconds.
EFFORT, FEWEST_ITERATIONS = 25_000_000, 25
#: The best common multipliers must miss the tolerance by this factor to show that none fit.
CLEARLY = 10


@record
class Findings:
    """`residuals` are relative, and `culprits` say where some of them are largest.

    `common` is the residual with the best common multipliers that were found; they are sought
    only for a point that fails. `none_fit` says that the search ended, and they clearly miss.
    `gains` covers this rank's agents, and is None if some cost is undefined at the point.
    `not_convex` says whose cost or use of a row was seen not to be convex.
    """

    block: Block
    residuals: dict[str, float]
    culprits: dict[str, str]
    common: float
    none_fit: bool
    gains: Gains | None
    not_convex: str = ""

    def passes(self, tol: float) -> bool:
        return max(self.residuals.values()) <= tol and not self.not_convex

    def all_gains(self) -> Gains | None:
        """Every agent's, on rank 0. Collective."""
        if self.gains is None:
            return None
        world = self.block.world
        order = np.argsort(world.gather(self.block.ids))
        return Gains(**{name: world.gather(own)[order] for name, own in vars(self.gains).items()})


def examine(
    world: World,
    game: Game,
    folder: Path,
    tol: float,
    source: Mapping[str, Any],
    iterations: int | None = None,
) -> Findings:
    """Collective. `iterations` limits the searches for best responses and common multipliers."""
    settings = Settings(tol=tol, multipliers="pooled", max_iter=iterations or 0)
    public = check_inputs(world, game, settings, source).public
    partition = partition_of_files(world, folder, game.agents)
    problem = assemble(
        world, game, public, partition or consecutive(game.agents, world.size, public.work)
    )
    block = problem.block
    stored, given, apart = stored_point(block, folder)
    system = System(problem, None, settings.kernels, projects=True).with_whole_terms()
    costs, stated_rows = OwnCosts(system, problem.groups), system.rows
    project, ones = system.terms.project, np.ones(len(stored))

    def stand_at(x: Vector) -> None:
        """Nonlinear rows have the KKT conditions of their tangents."""
        costs.stand_at(x)
        system.rows = stated_rows.at(x)

    # Twice, because a point that is very far off is projected with a large round-off.
    stand_at(project(project(stored, ones), ones))
    links, rows = Links(system, problem.groups), stated_rows
    deviations = Deviations(system, problem.groups, costs)
    del problem
    if iterations is None:
        iterations = max(EFFORT // int(world.max([deviations.effort])[0]), FEWEST_ITERATIONS)

    given, apart = given[rows.held], apart[rows.held]
    multipliers, undefined = rows.signed(given), _fault(block)
    with block.faults.ignored():
        sizes = sizes_at(system, links, costs, multipliers)
    del links
    # Again, now in a metric that is free of the user's units.
    stand_at(project(project(stored, sizes.step), sizes.step))
    undefined = undefined or _fault(block)
    if not undefined and world.any(not np.isfinite(costs.at_x @ costs.x)):
        undefined = "the point is too large to evaluate"

    measures = Measures(system, costs, sizes, tol)
    found = measures.of_point(stored, given, apart)
    if undefined:
        found["stationarity"] = np.inf, undefined
    residuals = {name: value for name, (value, _) in found.items()}
    culprits = {name: culprit for name, (_, culprit) in found.items()}
    if undefined:
        return Findings(block, residuals, culprits, np.inf, False, None)

    # No agent has to mend a row that is exceeded already, but none may make it worse.
    slack = np.where(rows.equality, 0, measures.slack.clip(0))
    common, none_fit = max(residuals.values()), False
    if common > tol:
        multipliers, ended = common_multipliers(system, costs, sizes, slack, tol, iterations)
        refitted = measures.of_point(stored, multipliers, 0 * apart)
        common = max(value for value, _ in refitted.values())
        none_fit = ended and common > CLEARLY * tol and block.rows > 0
    not_convex = why_not_convex(system, costs, sizes)
    gains = deviations.gains(sizes, multipliers, slack, iterations)
    _fault(block)
    return Findings(block, residuals, culprits, common, none_fit, gains, not_convex)


def _fault(block: Block) -> str:
    """Why a callback has no value at the point. One that can have none anywhere is bad input."""
    faults = [fault for fault in block.world.allgather(block.faults.first) if fault]
    if not faults:
        return ""
    fault = max(faults, key=lambda fault: fault.lasting)
    message = fault.message.removesuffix(" in iteration 0").rstrip(",")
    if fault.lasting:
        raise block.world.refusal(f"{message}.")
    return message
