"""`mpignep verify GAME RUN`."""

import argparse
import math
import os
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

import mpignep
from mpignep.base.errors import GameError
from mpignep.cli.game_options import (
    add_game_arguments,
    game_source,
    given_parameters,
    load_game,
    whole_number,
)
from mpignep.games import BUILT_IN

if TYPE_CHECKING:
    from mpignep.files.printing import Printer
    from mpignep.model.game import Game
    from mpignep.verify.deviation import Gains
    from mpignep.verify.examination import Findings

TOLERANCE, LARGEST_SHOWN = 1e-5, 10


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_game_arguments(parser, optional=False)
    add = parser.add_argument
    add("run", type=Path, metavar="RUN", help="a run folder, or any folder with a solution.npz")
    add(
        "--tol",
        type=float,
        default=TOLERANCE,
        metavar="T",
        help=f"the largest relative KKT residual to accept (default {TOLERANCE:g})",
    )
    add("--gains", type=Path, metavar="FILE", help="write every agent's gain to a new CSV file")
    add(
        "--max-iter",
        type=whole_number,
        metavar="K",
        help="the most iterations for best responses (default: fewer, the larger the game)",
    )


def run(args: argparse.Namespace) -> int:
    import numpy as np

    from mpignep.files.printing import Printer, counted
    from mpignep.parallel.communication.world import World
    from mpignep.verify.conclusion import conclusion, hint
    from mpignep.verify.examination import examine
    from mpignep.verify.stored import form_of_run, stored_summary

    with World() as world, np.errstate(all="ignore"):
        printer = Printer(world.rank == 0)
        if not world.any(os.path.isdir(args.run)):
            raise world.refusal(f"{args.run} is not a folder. Give one that --out wrote.")
        with world.together():
            _check_options(args, world.rank)
            summary = stored_summary(args.run)
        # A host that did not hold rank 0 has no summary.
        summary = next(filter(None, world.allgather(summary)), {})
        if recalled := _recalled_parameters(args, summary):
            printer.line(f"note: {', '.join(recalled)}, as in the run's summary.json.")
            args.set = [*recalled, *args.set]
        with world.together():
            game, source = load_game(args), game_source(args)
        found = examine(world, game, args.run, args.tol, source, args.max_iter)
        # A converted point has other normalisers, so only the run's own form may fail it.
        if not found.passes(args.tol) and (own := form_of_run(world, game, args.run)):
            game, found = own, examine(world, own, args.run, args.tol, source, args.max_iter)
        printer.line(
            f"mpignep {mpignep.__version__}: {args.run} as a point of {game.name}, "
            f"{counted(game.agents, 'agent')}, {counted(found.block.rows, 'shared row')}, "
            f"on {counted(world.size, 'rank')}"
        )
        gains = found.all_gains()
        passed = found.passes(args.tol)
        with world.together():
            if world.rank == 0:
                _print_residuals(printer, found, args.tol)
                if gains is not None:
                    _print_gains(printer, game, gains, args.tol)
                printer.line(f"\n{conclusion(found, gains, args.tol)}")
                if not passed and (advice := hint(summary, found, args.tol)):
                    printer.line(advice)
                if gains is not None and args.gains is not None:
                    _write_gains(args.gains, game, gains)
    return 0 if passed else 1


def _check_options(args: argparse.Namespace, rank: int) -> None:
    from mpignep.files.atomic import check_writable

    if args.max_iter is not None and args.max_iter < 1:
        raise GameError(f"--max-iter must be 1 or more, not {args.max_iter}.")
    if rank == 0 and args.gains is not None:
        if os.path.lexists(args.gains):
            raise GameError(f"--gains {args.gains} exists. Remove it, or choose another name.")
        check_writable(args.gains.parent, "--gains")


def _recalled_parameters(args: argparse.Namespace, summary: Mapping[str, Any]) -> list[str]:
    """KEY=VALUE for each of a built-in game's parameters that only the summary gives."""
    game, given = summary.get("game", {}), given_parameters(args)
    stored = game.get("parameters")
    if args.game not in BUILT_IN or game.get("source") != args.game or not isinstance(stored, dict):
        return []
    return [f"{key}={value}" for key, value in stored.items() if key not in given]


def _print_residuals(printer: "Printer", found: "Findings", tol: float) -> None:
    printer.line(f"\nRelative KKT residuals, against the tolerance {tol:g}:")
    for name, value in found.residuals.items():
        if name != "disagreement" or value:
            culprit = f": {found.culprits[name]}" if name in found.culprits else ""
            printer.line(f"  {name:<16}{value:8.1e}  {'ok' if value <= tol else 'FAILS' + culprit}")


def _print_gains(printer: "Printer", game: "Game", gains: "Gains", tol: float) -> None:
    import numpy as np

    from mpignep.files.printing import MOST_ROWS, counted

    shown, which = np.arange(game.agents), "Each agent's gain"
    if game.agents > MOST_ROWS:
        shown = np.argsort(-gains.estimate, kind="stable")[:LARGEST_SHOWN]
        which = f"The {LARGEST_SHOWN} largest gains"
    printer.line(f"\n{which} from deviating alone, in the game's cost units:")
    names = game.agent_names
    columns = {
        "agent": shown if names is None else [names[agent] for agent in shown.tolist()],
        "estimate": gains.estimate[shown],
        "upper bound": [bound if bound < math.inf else "none" for bound in gains.bound[shown]],
    }
    printer.table(columns)
    if game.agents > MOST_ROWS and gains.bound.max() < math.inf:
        printer.line(f"No agent can gain more than {gains.bound.max():.5g} (a bound).")
    if rough := int((~gains.settled & ~(gains.bound <= tol * gains.cost_scale)).sum()):
        printer.line(
            f"note: the search had not settled for {counted(rough, 'agent')}, whose estimate is "
            "rough. Raise --max-iter. An estimate that keeps growing means a cost with no minimum."
        )


def _write_gains(path: Path, game: "Game", gains: "Gains") -> None:
    import numpy as np

    from mpignep.files.atomic import staged_file
    from mpignep.files.tables.csv_out import Column, write_csv

    columns: dict[str, Column] = {"agent": np.arange(game.agents)}
    if game.agent_names is not None:
        columns["name"] = game.agent_names
    columns |= {"estimate": gains.estimate, "bound": gains.bound, "settled": 1 * gains.settled}
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        with staged_file(path) as stage:
            write_csv(stage, columns)
    except OSError as error:
        raise GameError(f"--gains {path} could not be written ({error.strerror}).") from None
