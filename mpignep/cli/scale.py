"""Time a game on several rank counts. Start it on its own: it calls the launcher itself."""

import argparse
import math
import os
from contextlib import ExitStack
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import TYPE_CHECKING

from mpignep.base.errors import GameError
from mpignep.cli.game_options import DEFAULT_GAME, add_game_arguments, load_game
from mpignep.cli.solver_options import add_solver_arguments, solver_settings
from mpignep.parallel.launcher import launched_rank, may_have_peers
from mpignep.parallel.shutdown.abort import BAD_INPUT, INTERRUPTED, complain
from mpignep.parallel.shutdown.signals import stop_request
from mpignep.studies.plots.figures import FORMATS, label

if TYPE_CHECKING:
    from mpignep.model.game import Game
    from mpignep.model.graphs import Graph
    from mpignep.studies.scale.study import Plan, Study

#: About a million. A greater count is taken for a slip, before anything is planned for it.
MOST_RANKS = 2**20
#: The fewest runs whose median passes over one that was disturbed.
REPEATS = 3


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("the study").add_argument
    add("--ranks", default="1,2,4", metavar="1,2,4", help="rank counts to run (default 1,2,4)")
    add("--weak", action="store_true", help="grow the game: --agents is then the agents a rank")
    add(
        "--repeats",
        type=int,
        default=REPEATS,
        metavar="N",
        help=f"runs of each point (default {REPEATS})",
    )
    add("--graphs", metavar="A,B", help="graphs to sweep, by name or file")
    add("--launcher", metavar="COMMAND", help='such as "srun --mpi=pmi2" (default mpirun)')
    add("--run-timeout", type=float, metavar="SECONDS", help="fail a run that takes longer")
    add("--out", type=Path, metavar="DIR", help="folder for the results; give it again to go on")
    add("--format", choices=FORMATS, default="png", help="of the plots (default png)")
    add("--project", type=int, metavar="RANKS", help="also project the times up to this many ranks")
    add("--latency", type=float, metavar="US", help="project with these microseconds a message")
    add("--bandwidth", type=float, metavar="GBPS", help="project with these gigabytes a second")
    add_game_arguments(parser)
    add_solver_arguments(parser)


def run(args: argparse.Namespace) -> int:
    if may_have_peers():
        error = GameError(
            "scale starts the ranks itself, so run it without mpirun or srun, and name the "
            "launcher with --launcher."
        )
        error.agreed, error.speaker = True, launched_rank() == 0
        raise error

    from mpignep.files.printing import Printer
    from mpignep.studies.scale.folder import StudyFolder
    from mpignep.studies.scale.launch import Interrupted, find_launcher
    from mpignep.studies.scale.study import Study

    plan = _plan(args)
    launcher = find_launcher(args.launcher, args.run_timeout)
    with stop_request.listening(), ExitStack() as cleanup:
        try:
            plan.check()
            # Here and not in /tmp, which other hosts do not see.
            here = "." if os.access(".", os.W_OK) else None
            path = args.out or cleanup.enter_context(TemporaryDirectory("", ".mpignep-", here))
            folder = StudyFolder(Path(path))
            folder.claim(plan.arguments, plan.weak)
            study = Study(plan, folder, launcher, Printer(True, needed=not args.out).line)
            study.measure()
            return _report(study, args)
        except Interrupted:
            again = (
                "Run the same command again to go on." if args.out else "With --out it could go on."
            )
            complain(f"the study was interrupted. {again}")
            return INTERRUPTED
        except OSError as error:
            where = error.filename or args.out or "the study's folder"
            raise GameError(f"{where} cannot be written ({error.strerror}).") from None


def _plan(args: argparse.Namespace) -> "Plan":
    from mpignep.studies.scale.study import Plan

    words = args.ranks.replace(",", " ").split()
    if not words or not all(
        w.isdecimal() and len(w) < 9 and 1 <= int(w) <= MOST_RANKS for w in words
    ):
        raise GameError(
            f"--ranks takes counts from 1 to {MOST_RANKS:,}, as in 1,2,4, not {args.ranks!r}."
        )
    ranks = sorted(set(map(int, words)))
    for name in ("repeats", "run_timeout", "latency", "bandwidth"):
        if (value := getattr(args, name)) is not None and not 0 < value < math.inf:
            raise GameError(f"--{name.replace('_', '-')} must be above 0, not {value:g}.")
    if args.project is None and (args.latency or args.bandwidth):
        raise GameError("--latency and --bandwidth are for a projection. Add --project RANKS.")
    if args.project is not None and not ranks[0] <= args.project <= MOST_RANKS:
        raise GameError(f"--project must be from {ranks[0]} to {MOST_RANKS:,}, not {args.project}.")
    if args.weak and not args.agents:
        raise GameError("--weak needs a built-in game and --agents N, the number of agents a rank.")
    if args.max_iter == 0:
        raise GameError("--max-iter 0 leaves no iteration to time. Give 1 or more.")
    graphs = list(dict.fromkeys(filter(None, map(str.strip, (args.graphs or "").split(",")))))
    if args.graphs is not None and not graphs:
        raise GameError("--graphs takes names or files, as in ring,grid,expander.")
    if graphs and (args.graph is not None or (args.multipliers or "").lower() == "pooled"):
        raise GameError("--graphs sets each run's graph, so leave out --graph and --multipliers.")
    parameters = {name: getattr(args, name) for name in ("agents", "seed", "data")}
    arguments = [args.game or DEFAULT_GAME, *(f"--set={pair}" for pair in args.set)]
    for name, value in (parameters | solver_settings(args)).items():
        if value is not None:
            arguments.append(f"--{name.replace('_', '-')}={value}")
    return Plan(arguments, load, args.agents, args.weak, graphs or [None], ranks, args.repeats)


def load(arguments: list[str]) -> "tuple[Game, Graph | None]":
    """The game and the graph that a solve with these arguments would use."""
    from mpignep.parallel.communication.world import World
    from mpignep.solver.inputs import check_inputs
    from mpignep.solver.settings import Settings

    parser = argparse.ArgumentParser()
    add_game_arguments(parser)
    add_solver_arguments(parser)
    args = parser.parse_args(arguments)
    game = load_game(args)
    with World() as world:
        return game, check_inputs(world, game, Settings(**solver_settings(args)), {}).graph


def _report(study: "Study", args: argparse.Namespace) -> int:
    from mpignep.files.atomic import staged_file
    from mpignep.studies.scale import table
    from mpignep.studies.scale.plots import draw_plots

    points = study.lines()
    timed = [point for point, line in points.items() if line.kind == table.MEASURED]
    if not timed and all(ending.code == BAD_INPUT for ending in study.failures.values()):
        raise GameError(next(iter(study.reasons.values())))
    troubles = list(study.troubles())
    study.add_connectivity(points)
    lines = list(points.values())
    if args.project and timed:
        latency, bandwidth = (
            args.latency and args.latency * 1e-6,
            args.bandwidth and args.bandwidth * 1e9,
        )
        try:
            lines += study.project(points, args.project, latency, bandwidth)
        except GameError as error:
            troubles.append(f"there is no projection: {error}")
    table.add_efficiency(lines, args.weak)
    for text in ("", *table.printed_tables(lines)):
        study.say(text)
    if args.out:
        with staged_file(args.out / "scaling.csv") as stage:
            table.write_table(stage, lines)
        written = ["scaling.csv"]
        if timed:
            game = study.summaries(timed[0])[0]["game"]
            size = f"{args.agents:,} agents a rank" if args.weak else f"{game['agents']:,} agents"
            try:
                plots = draw_plots(
                    args.out, args.format, lines, f"{label(game['name'])}, {size}", args.weak
                )
                written += [path.name for path in plots]
            except GameError as error:
                complain(f"warning: {error}\nThe same command will then draw the stored runs.")
        study.say(f"\nWrote {', '.join(written)} in {args.out}. Logs are in its runs folder.")
    for trouble in troubles:
        complain(trouble)
    return 1 if troubles else 0
