"""Rechecks a stored point from the game alone. Only x, its offsets and the multipliers are read."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from mpignep.files import run_folder
from mpignep.files.archives import read_archive
from mpignep.model.arrays import Index, Vector, join, ratio
from mpignep.model.game import Game, agent_label, row_label
from mpignep.operators.system import System
from mpignep.parallel.world import World
from mpignep.problem.assembly import assemble
from mpignep.problem.block import Block
from mpignep.problem.partition import Partition, consecutive
from mpignep.solver.inputs import check_inputs
from mpignep.solver.settings import Settings
from mpignep.solver.starts import own_share
from mpignep.stopping.judge import FLOOR, PARTS, Judge, Verdict
from mpignep.tuning.scaling import cold_start
from mpignep.verify.deviation import Deviations, Gains

#: By default a search updates about this many variables on a rank, which takes some seconds.
EFFORT, FEWEST_ITERATIONS = 25_000_000, 25
#: The best common multipliers must miss the tolerance by this factor to show that none fit.
CLEARLY = 10


@dataclass(frozen=True, eq=False)
class Findings:
    """`residuals` are relative, and `culprits` say where some of them are largest.

    `common` is the residual with the best common multipliers that were found; they are sought
    only for a point that fails. `none_fit` says that the search ended, and they clearly miss.
    `gains` covers this rank's agents, and is None if some cost is undefined at the point.
    """

    block: Block
    residuals: dict[str, float]
    culprits: dict[str, str]
    common: float
    none_fit: bool
    gains: Gains | None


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
    partition = _partition_of_files(world, folder, game.agents)
    problem = assemble(
        world, game, public, partition or consecutive(game.agents, world.size, public.work)
    )
    block = problem.block
    stored, given, apart = _stored_point(block, folder)
    system = System(problem, None, settings.kernels)
    deviations, rows = Deviations(system, problem.groups), system.rows
    del problem
    if iterations is None:
        iterations = max(EFFORT // int(world.max([deviations.effort])[0]), FEWEST_ITERATIONS)

    given = given[rows.held]
    multipliers = rows.signed(given)
    with block.faults.ignored():
        origin, scaling = cold_start(system)
        judge = Judge(system, origin)
    # Twice, because a point that is very far off is projected with a large round-off.
    ones = np.ones(len(stored))
    x = system.terms.project(system.terms.project(stored, ones), ones)
    verdict = judge.check(scaling.at(x), x, multipliers, apart[rows.held])
    undefined = _fault(block)

    residuals, culprits = dict(zip(PARTS, verdict.parts, strict=True)), {}
    for name, (value, culprit) in _blame(system, verdict, stored, given).items():
        residuals.setdefault(name, value)
        culprits[name] = culprit
    if undefined or world.any(not np.isfinite(verdict.gradient @ x + np.square(verdict.size))):
        residuals["stationarity"] = np.inf
        culprits["stationarity"] = undefined or "the point is too large to evaluate"
        return Findings(block, residuals, culprits, np.inf, False, None)

    # No agent has to mend a row that is exceeded already, but none may make it worse.
    slack = np.where(rows.equality, 0, (rows.limits - verdict.usage).clip(0))
    common, none_fit = max(residuals.values()), False
    if common > tol:
        multipliers, ended = _common_multipliers(system, verdict, slack, tol, iterations)
        common = max(judge.check(verdict.scaling, x, multipliers).residual, residuals["domain"])
        none_fit = ended and common > CLEARLY * tol and block.rows > 0
    # Callbacks read the others' decisions as they were last exchanged.
    system.gradient.at(x)
    gains = deviations.gains(verdict, multipliers, slack, iterations)
    _fault(block)
    return Findings(block, residuals, culprits, common, none_fit, gains)


def _partition_of_files(world: World, folder: Path, agents: int) -> Partition | None:
    """Gives each per-rank file to a rank that can see it. None if any partition would do."""
    heads: dict[int, tuple[int, Index]] = {}
    with world.together():
        for path in [] if (folder / run_folder.SOLUTION).exists() else _per_rank_files(folder):
            head = read_archive(path, ["run", "agents"])
            heads[int(path.stem.partition("-")[2])] = int(head["run"].sum()), head["agents"].ravel()
    listed = world.allgather({number: run for number, (run, _) in heads.items()})
    # Files of an earlier run on more ranks may be left on a host.
    latest = next((runs[0] for runs in listed if 0 in runs), None)
    seen = [{number for number, run in runs.items() if run == latest} for runs in listed]
    numbers = set().union(*seen)
    if len(numbers) != world.size and all(visible == numbers for visible in seen):
        return None

    def reader(number: int) -> int:
        ranks = [rank for rank, visible in enumerate(seen) if number in visible]
        return number if number in ranks else ranks[number % len(ranks)]

    mine = [heads[number][1] for number in seen[world.rank] if reader(number) == world.rank]
    blocks = world.allgather(join(mine, np.int64).astype(np.int64))
    order = np.argsort(everyone := join(blocks))
    if not np.array_equal(everyone[order], np.arange(agents)):
        return None
    return Partition(owners=np.repeat(np.arange(world.size), [len(ids) for ids in blocks])[order])


def _per_rank_files(folder: Path) -> list[Path]:
    found = folder.glob(run_folder.decisions_name(0).replace("0", "*"))
    return [path for path in found if path.stem.partition("-")[2].isdecimal()]


def _stored_point(block: Block, folder: Path) -> tuple[Vector, Vector, Vector]:
    """The block's x, the multipliers, and how far those in this rank's file are from them."""
    x, own = np.zeros(0), np.zeros(block.rows)
    with block.world.together():
        if len(block.ids):
            whole = folder / run_folder.SOLUTION
            if whole.exists() and not _per_rank_files(folder):
                found = run_folder.read_solution(whole)
            else:
                found = run_folder.read_decisions(folder, block.ids)
            x, own = own_share(block, found, f"the run in {folder}"), found.multipliers
    # Per-rank files each hold the multipliers, and all agents must be judged by the same ones.
    first = block.world.allgather(len(x) > 0).index(True)
    multipliers = block.world.sum(own * (block.world.rank == first))
    return x, multipliers, np.abs(own - multipliers) * (len(x) > 0)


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


def _blame(
    system: System, verdict: Verdict, stored: Vector, multipliers: Vector
) -> dict[str, tuple[float, str]]:
    """The residuals that the stop test has no need of, and where each kind is largest."""
    block, rows, x = system.block, system.rows, verdict.x
    scale = min(max(verdict.size, FLOOR * verdict.data_size), verdict.data_size)
    outside, slack = np.abs(stored - x), rows.limits - verdict.usage
    stray = (
        outside
        * verdict.scaling.root
        / np.clip(np.abs(x) * verdict.scaling.root, FLOOR * scale, scale)
    )
    # A fixed variable has no curvature to be measured by.
    largest = float(block.world.max([np.abs(x).max(initial=0)])[0]) or 1.0
    stray = np.where(
        verdict.scaling.root > 0, stray, outside / np.maximum(np.abs(x), FLOOR * largest)
    )
    negative = np.where(rows.equality, 0, (-multipliers).clip(0))
    excess = np.where(rows.equality, np.abs(slack), (-slack).clip(0))
    room = np.maximum(rows.magnitude(x), np.abs(rows.limits))

    def worst(
        scores: Vector, text: str, *figures: Vector, by_row: bool = True
    ) -> tuple[float, str]:
        found = 0.0, ""
        if len(scores):
            at = int(scores.argmax())
            label = (
                row_label(block.game, int(rows.held[at]))
                if by_row
                else agent_label(block.game, int(block.ids[block.owner()[at]]))
            )
            score = np.inf if np.isnan(scores[at]) else float(scores[at])
            found = score, text.format(label, *(figure[at] for figure in figures))
        return max(block.world.allgather(found), key=lambda pair: pair[0])

    return {
        "feasibility": worst(ratio(excess, room), "{} misses its limit by {:.4g}", excess),
        "complementarity": worst(
            multipliers * slack * ~rows.equality,
            "{} has {:.4g} to spare, but the multiplier {:.4g}",
            slack,
            multipliers,
        ),
        "disagreement": (0.0, "the ranks' files hold different multipliers"),
        "domain": worst(stray, "{} is {:.4g} outside its own limits", outside, by_row=False),
        "sign": worst(
            negative * np.sqrt(verdict.scaling.stiffness) / (FLOOR * scale),
            "{} is an inequality, but has the multiplier {:.4g}",
            multipliers,
        ),
    }


def _common_multipliers(
    system: System, verdict: Verdict, slack: Vector, tol: float, iterations: int
) -> tuple[Vector, bool]:
    """Those of the projection of x − step·F(x) on all the constraints, and whether they converged.

    x is a v-GNE exactly if that projection is x, and then they fit. They maximise a smooth
    concave function, here by accelerated ascent.
    """
    rows, world, x = system.rows, system.world, verdict.x
    spread = rows.absolute.times(ratio(1.0, np.sqrt(verdict.scaling.stiffness)))
    step = ratio(
        1.0, rows.magnitude(spread * verdict.scaling.step) * np.sqrt(verdict.scaling.stiffness)
    )
    floor = np.where(rows.equality, -np.inf, 0.0)
    best = ahead = np.zeros(len(slack))
    age, enough = 0, 1e-2 * tol * FLOOR * min(verdict.size or np.inf, verdict.data_size)
    for _ in range(iterations):
        move = (
            system.terms.stepped(x, verdict.gradient + rows.charges(ahead), verdict.scaling.step)
            - x
        )
        new = np.maximum(ahead + step * (rows.usage(move) - slack), floor)
        rise = ratio(new - ahead, step) * rows.owned
        unrest = np.abs(rise) / np.sqrt(verdict.scaling.stiffness)
        onward, open_rows = world.sum([rise @ (new - best), (~(unrest <= enough)).sum()])
        if not open_rows:
            return new, True
        age = age + 1 if onward > 0 else 0
        best, ahead = new, new + age / (age + 3) * (new - best)
    return best, False
