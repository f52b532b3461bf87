"""`mpignep compare [GAME]`."""

import argparse
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

from mpignep.base.errors import GameError
from mpignep.cli.game_options import (
    add_game_arguments,
    game_source,
    given_parameters,
    load_game,
    whole_number,
)
from mpignep.games import BUILT_IN
from mpignep.methods import METHODS
from mpignep.parallel.shutdown.abort import INTERRUPTED, RANK_FAILED, complain
from mpignep.parallel.shutdown.signals import stop_request
from mpignep.solver.choices import CHOICES, MAX_ITER
from mpignep.studies.plots.figures import FORMATS, require_matplotlib

if TYPE_CHECKING:
    from mpignep.files.printing import Printer
    from mpignep.model.game import Game
    from mpignep.solver.settings import Settings
    from mpignep.studies.compare.comparison import Comparison, Run

#: The paper's three methods, on enough draws that no single game decides their order.
PAPER_METHODS, PAPER_DRAWS = "fb,fbf,fbhf", 10
#: The paper's steps are so short that its experiment would take minutes to reach 1e-6.
DISTANCE, PAPER_DISTANCE = 1e-6, 1e-4
TABLE = "compare.csv"
_SHARED = (
    "multipliers",
    "graph",
    "copies",
    "acceleration",
    "max_iter",
    "time_limit",
    "stall_timeout",
)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_game_arguments(parser)
    add = parser.add_argument_group("the comparison").add_argument
    add("--methods", default=PAPER_METHODS, metavar="A,B", help="default: %(default)s; also forb")
    add(
        "--steps",
        action="append",
        metavar="|".join(["default", *CHOICES["steps"], "RHO,SIGMA,TAU"]),
        help="may be repeated; paper with no GAME, else the solver's default",
    )
    add(
        "--draws",
        type=whole_number,
        metavar="N",
        help=f"of a built-in game, from --seed on; default: {PAPER_DRAWS} with no GAME, else 1",
    )
    add(
        "--tol",
        type=float,
        metavar="T",
        help="the relative distance from the equilibrium at which a run ends; default: "
        f"{PAPER_DISTANCE:g} with no GAME, else {DISTANCE:g}",
    )
    add = parser.add_argument_group("each run, as for solve").add_argument
    add("--multipliers", metavar="|".join(CHOICES["multipliers"]))
    add("--graph", metavar="NAME|FILE")
    add("--copies", metavar="|".join(CHOICES["copies"]))
    add("--acceleration", metavar="|".join(CHOICES["acceleration"]))
    add("--max-iter", type=whole_number, metavar="K", help=f"default: {MAX_ITER:,}")
    add("--time-limit", type=float, metavar="SECONDS")
    add("--stall-timeout", type=float, metavar="SECONDS")
    add = parser.add_argument_group("files").add_argument
    add("--out", metavar="DIR", help=f"write {TABLE} and the figure")
    add("--format", type=str.lower, choices=FORMATS, default="png", help="default: png")


def run(args: argparse.Namespace) -> int:
    with stop_request.listening():
        from mpignep.files.manifest import check_room
        from mpignep.files.printing import Printer, counted
        from mpignep.parallel.communication.world import World
        from mpignep.parallel.shutdown.watchdog import Watchdog
        from mpignep.solver.inputs import check_inputs
        from mpignep.studies.compare.comparison import REACHED, REFUSED, Comparison

        with World() as world:
            with Watchdog(world, args.stall_timeout or None), world.together():
                if args.tol is None:
                    args.tol = PAPER_DISTANCE if _is_papers(args) else DISTANCE
                contenders, draws, game = _contenders(args), _draws(args), _game(args, 0)
                source = game_source(args)
                source["identity"] |= {"--draws": draws, "--tol": args.tol}
                source["identity"] |= {"--methods": args.methods, "--steps": str(args.steps)}
                if args.out is not None and world.rank == 0:
                    check_room(Path(args.out), [TABLE, f"compare.{args.format}"])
            multipliers = check_inputs(world, game, contenders[0], source).settings.multipliers
            title = (
                f"{game.name}, {counted(game.agents, 'agent')}, {multipliers} multipliers, "
                f"{counted(draws, 'draw')}"
            )
            printer = Printer(world.rank == 0, needed=args.out is None)
            printer.line(f"{title}, on {counted(world.size, 'rank')}")
            printer.line(f"Each run ends at a relative distance of {args.tol:g}.\n")
            comparison = Comparison(world, contenders, args.tol, source)
            for draw in range(draws):
                with world.together():
                    game = _game(args, draw) if draw else game
                comparison.add_draw(game, partial(_print_run, printer))
                if comparison.interrupted:
                    break
                if all(run.status == REFUSED for run in comparison.runs):
                    raise world.refusal(comparison.runs[0].message)
            unwritten = world.any(world.rank == 0 and not _report(comparison, args, title, printer))
    if unwritten or comparison.interrupted:
        return RANK_FAILED if unwritten else INTERRUPTED
    return 0 if all(run.status in (REACHED, REFUSED) for run in comparison.runs) else 1


def _is_papers(args: argparse.Namespace) -> bool:
    return args.game is None and given_parameters(args).keys() <= {"seed"}


def _contenders(args: argparse.Namespace) -> list["Settings"]:
    from mpignep.solver.settings import Settings, checked
    from mpignep.studies.compare.comparison import LEAST_DISTANCE

    if not LEAST_DISTANCE <= args.tol < 1:
        raise GameError(
            f"--tol is a relative distance, from {LEAST_DISTANCE:g} to below 1, not {args.tol:g}."
        )
    if args.out == "":
        raise GameError("--out must be the path of a folder.")
    if not (methods := args.methods.replace(",", " ").split()):
        raise GameError(f"--methods takes names, as in {PAPER_METHODS}.")
    shared = {name: value for name in _SHARED if (value := getattr(args, name)) is not None}
    contenders = [
        checked(Settings(method, steps=None if steps.lower() == "default" else steps, **shared))
        for steps in args.steps or ["paper" if _is_papers(args) else "default"]
        for method in methods
    ]
    if others := [each.method for each in contenders if each.method not in METHODS]:
        raise GameError(f"compare measures {', '.join(METHODS)} step by step, and not {others[0]}.")
    return list({(each.method, each.steps): each for each in contenders}.values())


def _draws(args: argparse.Namespace) -> int:
    if args.draws is None:
        return PAPER_DRAWS if _is_papers(args) else 1
    if args.draws < 1:
        raise GameError(f"--draws must be 1 or more, not {args.draws}.")
    if args.draws > 1 and (args.game not in (None, *BUILT_IN) or "data" in given_parameters(args)):
        raise GameError(
            "only a built-in game with no --data is drawn at random, so every draw would be the "
            "same. Leave out --draws."
        )
    return int(args.draws)


def _game(args: argparse.Namespace, draw: int) -> "Game":
    from mpignep.studies.compare.comparison import paper_draw

    if draw == 0:
        return load_game(args)
    seed = whole_number(given_parameters(args).get("seed", "0"))
    if _is_papers(args):
        return paper_draw(seed, draw)
    return load_game(argparse.Namespace(**vars(args) | {"seed": seed + draw}))


def _print_run(printer: "Printer", run: "Run") -> None:
    figures = ""
    if len(run.points):
        count, distance, seconds = run.points[-1]
        figures = f": {distance:.1e} after {int(count):,} iterations, {seconds:.3g} s of CPU"
    method = run.settings.method.upper()
    printer.line(f"draw {run.draw}  {method:4}  {run.steps} steps  {run.status}{figures}")


def _report(
    comparison: "Comparison", args: argparse.Namespace, title: str, printer: "Printer"
) -> bool:
    """Print the outcome, and write the files. False if they could not be written."""
    from mpignep.files.manifest import write_files
    from mpignep.files.printing import counted
    from mpignep.studies.compare import output

    runs, residuals = comparison.runs, comparison.reference_residuals
    if runs:
        printer.table(output.overview(runs))
        printer.line()
        draws = counted(len(residuals), "draw")
        for name, wins in output.fewest_iterations(runs).items():
            printer.line(f"{name} took the fewest iterations on {wins} of {draws}.")
        printer.line(f"The references' KKT residual is at most {max(residuals):.1e}.")
    if any(run.tests_steps for run in runs):
        printer.line(
            "note: the rounds leave out what adaptive steps need to test and retry a step."
        )
    for name, group in output.by_contender(runs).items():
        for status, message in {run.status: run.message for run in group if run.message}.items():
            complain(f"{name}: {status}: {message}")
    if comparison.interrupted:
        complain("the comparison was interrupted, so it has only the runs above.")
    if args.out is None or not any(len(run.points) for run in runs):
        return True
    folder, drawing = Path(args.out), f"compare.{args.format}"
    if len({run.steps for run in runs}) == 1:
        title += f", {runs[0].steps} steps"
    try:
        # The numbers go first, so that no trouble with the figure can lose them.
        table = partial(output.write_table, runs=runs, reference_residuals=residuals)
        write_files(folder, {TABLE: table}, outdated=[f"compare.{kind}" for kind in FORMATS])
        printer.line(f"Wrote {folder / TABLE}")
        try:
            require_matplotlib("the figure")
        except GameError as error:
            complain(f"note: {error}")
            return True
        write_files(
            folder, {drawing: lambda path: output.draw_figure(path, runs, title, comparison.wanted)}
        )
    except GameError as error:
        complain(f"error: {error}")
        return False
    printer.line(f"Wrote {folder / drawing}")
    return True
