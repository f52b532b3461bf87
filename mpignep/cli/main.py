"""The `mpignep` command: picks a subcommand, and turns errors into messages and exit codes."""

import argparse
import gc
import os
import re
import sys
from collections.abc import Sequence
from importlib import import_module
from typing import NoReturn

import mpignep
from mpignep.base.errors import GameError, did_you_mean
from mpignep.games import BUILT_IN
from mpignep.parallel.launcher import launched_rank, may_have_peers
from mpignep.parallel.shutdown import abort
from mpignep.parallel.shutdown.departures import departures
from mpignep.parallel.threads import limit_blas

COMMANDS = {
    "solve": "find an equilibrium (the default command)",
    "verify": "recheck a stored result, without the solver's state",
    "export": "write a game as a game folder",
    "compare": "run several methods on the same games, as in the paper",
    "scale": "measure how a solve scales with the number of ranks",
    "plot": "draw a run folder",
    "doctor": "check the MPI set-up under your launcher",
}
#: New objects between the collector's runs: more than all imports make.
LATE_COLLECTION = 100_000


class Parser(argparse.ArgumentParser):
    """Speaks on one rank only, and in one message."""

    def error(self, message: str) -> NoReturn:
        if unknown := re.match(r"unrecognized arguments: (--?[\w-]+)", message):
            message = f"there is no option {unknown[1]}."
            hint = did_you_mean(unknown[1], self._option_string_actions)
            message += hint if "Did you mean" in hint else ""
        elif stray := re.fullmatch(r"unrecognized arguments: (.*\.(csv|xlsx|m|mat))", message):
            message += f". A built-in game takes its file as --data {stray[1]}"
        ending = "" if message.endswith((".", "?")) else "."
        raise GameError(f"{message}{ending} See {self.prog} --help.")

    def _print_message(self, message: str, file: object = None) -> None:
        if launched_rank() == 0:
            print(message, end="")


def _parse(words: Sequence[str]) -> tuple[str, argparse.Namespace]:
    named = bool(words) and words[0] in COMMANDS
    command = words[0] if named else "solve"
    if words and not named and words[0].isalpha() and not os.path.exists(words[0]):
        hint = did_you_mean(words[0], [*COMMANDS, *BUILT_IN])
        if any(f"mean {name!r}" in hint for name in COMMANDS):
            raise GameError(f"there is no command or game {words[0]!r}.{hint}")
    what = COMMANDS[command]
    others = "".join(f"  {name:<10}{text}\n" for name, text in COMMANDS.items())
    parser = Parser(
        prog=f"mpignep {command}" if named else "mpignep",
        description=f"{what[0].upper()}{what[1:]}." if named else mpignep.__doc__,
        epilog=None if named else f"commands (each has its own --help):\n{others}",
        formatter_class=argparse.RawDescriptionHelpFormatter,
        allow_abbrev=False,
    )
    parser.add_argument("--version", action="version", version=f"mpignep {mpignep.__version__}")
    import_module(f"mpignep.cli.{command}").add_arguments(parser)
    return command, parser.parse_args(words[named:])


def main(words: Sequence[str]) -> int:
    departures.guarding = False
    limit_blas(1)
    try:
        try:
            command, args = _parse(words)
        except GameError as error:
            if may_have_peers():
                _agree_on(error)
            raise
        return int(import_module(f"mpignep.cli.{command}").run(args))
    except (Exception, KeyboardInterrupt) as error:
        if isinstance(error, GameError) and (error.agreed or not may_have_peers()):
            return abort.leave_together(error)
        abort.abort(abort.describe(error), abort.exit_code(error))


def _agree_on(error: GameError) -> None:
    """Other ranks may have been given other words, and would wait for this one."""
    from mpignep.parallel.communication.world import World

    with World() as world, world.together():
        raise error


def run() -> NoReturn:
    abort.process.is_ours = True
    # Looking for cycles during imports and at the exit would cost each rank a fifth of its start.
    gc.set_threshold(LATE_COLLECTION)
    code = main(sys.argv[1:])
    gc.freeze()
    sys.exit(code)
