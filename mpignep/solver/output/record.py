"""What a finished solve puts in its run folder. Every function is collective."""

import os
import platform
import sys
from collections.abc import Mapping
from functools import partial
from typing import Any, cast

import numpy as np

import mpignep
from mpignep.base.arrays import offsets_of
from mpignep.files import run_folder
from mpignep.files.archives import write_archive
from mpignep.files.atomic import check_writable
from mpignep.files.tables.csv_out import write_csv
from mpignep.model.report import Report, Solution
from mpignep.parallel.communication.world import World
from mpignep.problem.block import Block
from mpignep.solver.duals import OwnDuals
from mpignep.solver.inputs import Inputs
from mpignep.solver.result import Result, gathered_duals
from mpignep.solver.settings import Settings
from mpignep.stopping.termination import PARTS

#: A run folder keeps a communication graph for `plot`, where more edges would be only a blot.
MOST_KEPT_EDGES = 5_000


def check_folders(world: World, settings: Settings) -> None:
    """Find out before solving whether the run folder and the checkpoints can be written."""
    with world.together():
        names = [run_folder.decisions_name(world.rank)] if settings.per_rank else []
        if world.rank == 0:
            names += [run_folder.SUMMARY, run_folder.SOLUTION, run_folder.HISTORY]
        if settings.out is not None and names:
            run_folder.check_room(settings.out, names)
    with world.together():
        if settings.checkpoint is not None:
            check_writable(settings.checkpoint, "--checkpoint")


def write_record(
    block: Block,
    inputs: Inputs,
    result: Result,
    phases: list[dict[str, Any]],
    solution: Solution | None,
    report: Report,
    accounts: list[dict[str, Any]],
) -> None:
    """`solution` is the gathered point, or None if each rank writes its own decisions."""
    world, settings, graph, folder = block.world, inputs.settings, inputs.graph, inputs.settings.out
    run = world.allgather(int.from_bytes(os.urandom(6)))[0]
    rows: dict[str, Any] = {
        "multipliers": result.multipliers,
        "usage": result.usage,
        "limits": result.limits,
    }
    rows["equalities"] = np.flatnonzero(block.equality)
    duals = cast(OwnDuals, result.duals)
    duals = duals if solution is None else gathered_duals(world, duals)
    rows |= {f"duals_{name}": array for name, array in vars(duals.stacked).items()}
    rows["duals_offsets"] = offsets_of(duals.counts)
    files: dict[str, run_folder.Writer] = {}
    if solution is None:
        own = {
            "agents": result.x.agents,
            "offsets": offsets_of(result.x.sizes),
            "x": result.x.stacked,
        }
        arrays = {"format": run_folder.FORMAT, "run": run, **own, **rows}
        files[run_folder.decisions_name(world.rank)] = partial(write_archive, arrays=arrays)
    if world.rank > 0:
        run_folder.write_run(folder, files, None, world.together)
        return
    if solution is not None:
        arrays = {"x": solution.x, "offsets": solution.offsets, **rows}
        files[run_folder.SOLUTION] = partial(write_archive, arrays=arrays)
    history = {**result.history, "iteration": result.history["iteration"].astype(np.int64)}
    files[run_folder.HISTORY] = partial(write_csv, columns=history)
    for name, table in report.tables.items():
        files[run_folder.free_name(folder, name, ".csv")] = partial(
            write_csv, columns=table.columns
        )
    if report.arrays:
        files[run_folder.free_name(folder, "report", ".npz")] = partial(
            write_archive, arrays=report.arrays
        )
    if graph is not None and len(graph.first) <= MOST_KEPT_EDGES:
        edges = {"edges": np.column_stack([graph.first, graph.second]), "weights": graph.weights}
        files[run_folder.free_name(folder, "graph", ".npz")] = partial(write_archive, arrays=edges)
    others = map(run_folder.decisions_name, range(1, world.size if solution is None else 0))
    summary = {
        **_outcome(result),
        "methods": phases,
        "report": report.figures,
        "game": _game(block, inputs.source),
        "settings": settings.plain(),
        "versions": _versions(world),
        "ranks": accounts,
        "run": run,
        "files": [run_folder.SUMMARY, *files, *others],
    }
    run_folder.write_run(folder, files, summary, world.together)


def _outcome(result: Result) -> dict[str, Any]:
    return {
        "status": result.status,
        "message": result.message,
        "warnings": result.warnings,
        "iterations": result.iterations,
        "residual": result.residual,
        "residuals": {part: result.history[part][-1] for part in PARTS},
        "seconds": result.seconds,
    }


def _game(block: Block, source: Mapping[str, Any]) -> dict[str, Any]:
    game = block.game
    return {
        "name": game.name,
        **{key: value for key, value in source.items() if key != "identity"},
        "agents": game.agents,
        "variables": block.all_variables,
        "rows": block.rows,
        "row_names": None if game.row_names is None else list(game.row_names),
    }


def _versions(world: World) -> dict[str, str]:
    versions = {"mpignep": mpignep.__version__, "python": platform.python_version()}
    for name in ("numpy", "scipy", "jax", "mpi4py"):
        if name in sys.modules:
            versions[name] = sys.modules[name].__version__
    if world.mpi is not None:
        vendor, number = world.mpi.get_vendor()
        versions["mpi"] = f"{vendor} {'.'.join(map(str, number))}"
    return versions
