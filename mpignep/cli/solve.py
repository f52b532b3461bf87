"""`mpignep [solve] GAME`."""

import argparse
from time import perf_counter

from mpignep.base.deadline import Overdue
from mpignep.cli.game_options import MOST_AGENTS, add_game_arguments, game_source, load_game
from mpignep.cli.solver_options import add_solver_arguments, solver_settings
from mpignep.parallel.launcher import in_slurm_shell
from mpignep.parallel.shutdown.abort import INTERRUPTED, RANK_FAILED, complain
from mpignep.parallel.shutdown.signals import stop_request
from mpignep.solver.choices import CHECKPOINT_EVERY

_FILES = ("out", "per_rank", "start", "checkpoint", "checkpoint_every", "resume", "timings")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_game_arguments(parser)
    add_solver_arguments(parser)
    add = parser.add_argument_group("files and output").add_argument
    add("--out", metavar="DIR", help="write the run folder, whatever the status")
    add("--per-rank", action="store_true", help="each rank writes only its own agents' decisions")
    add("--start", metavar="RUN", help="start from the point in a run folder")
    add("--checkpoint", metavar="DIR", help="save periodically, at the time limit and on signals")
    add("--checkpoint-every", type=float, metavar="SECONDS", help=f"default: {CHECKPOINT_EVERY:g}")
    add("--resume", action="store_true", help="go on from the checkpoint, if there is one")
    add("--timings", action="store_true", help="print where the ranks' time and messages went")
    add("-q", "--quiet", action="store_true", help="print only errors and warnings")


def run(args: argparse.Namespace) -> int:
    # A signal during start-up waits for the first stop test, so that the run is saved.
    with stop_request.listening():
        from mpignep.parallel.communication.memory import make_room
        from mpignep.parallel.communication.world import World
        from mpignep.parallel.shutdown.watchdog import Watchdog
        from mpignep.solver.driver.clock import Clock
        from mpignep.solver.output.logger import status_line
        from mpignep.solver.result import result_without_a_point
        from mpignep.solver.settings import Settings
        from mpignep.solver.workspace import Outcome, Workspace

        files = {name: getattr(args, name) for name in _FILES}
        settings = Settings(**solver_settings(args), **files, verbose=not args.quiet)
        if in_slurm_shell() and not args.quiet:
            complain(
                "note: in Slurm's interactive shell this runs on one rank. For more, put "
                "`srun --overlap --mpi=pmi2` before it (pmix for Open MPI)."
            )
        clock = Clock()
        with World() as world, clock.limiting_set_up(args.time_limit):
            with Watchdog(world, args.stall_timeout or None), world.together():
                if 0 < (args.agents or 0) <= MOST_AGENTS:
                    make_room(world, args.agents)
                game, source = load_game(args), game_source(args)
            try:
                outcome = Workspace(world, game, settings, source).solve(clock=clock)
            except Overdue:
                stopped = result_without_a_point(world, perf_counter() - clock.began)
                outcome, args.quiet = Outcome(stopped, resumable=False, written=True), True
            result = outcome.result
            if args.quiet and world.rank == 0 and result.status != "converged":
                complain(status_line(result))
            # Some launchers end all ranks when one exits with an error, so none may leave early.
            world.any(False)
    if not outcome.written:
        return RANK_FAILED
    if result.status == "interrupted" or (result.status == "time_limit" and outcome.resumable):
        return INTERRUPTED
    return 0 if result.status == "converged" else 1
