"""Starts mpignep under a launcher. This process never starts MPI, which would break mpirun."""

import json
import os
import re
import shlex
import shutil
import subprocess
import sys
import time
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeVar

from mpignep.base.errors import GameError
from mpignep.parallel.launcher import in_slurm_shell, inherited_ties
from mpignep.parallel.shutdown.abort import BAD_INPUT
from mpignep.parallel.shutdown.signals import stop_request

Answer = TypeVar("Answer")

#: Seconds that a launcher gets to end its ranks before it is killed: longer than a stuck rank
#: waits before it obeys a signal.
GRACE = 15.0
#: Open MPI 4 and 5 refuse more ranks than cores without these. The user's own values win.
_OVERSUBSCRIBE = {
    "OMPI_MCA_rmaps_base_oversubscribe": "1",
    "PRTE_MCA_rmaps_default_mapping_policy": ":oversubscribe",
}
#: A line, and the traceback below it if the user's code raised.
_ERROR = re.compile(r"mpignep: error: (.*(?:\n(?:Traceback.*\n)?(?:  .*\n)+.*)?)")
#: Seconds between looks at a child: soon enough for Ctrl-C, and too rare to disturb its timing.
POLL = 0.05
#: A launcher gives its reason last, so only so many lines and letters of its output are quoted.
LAST_LINES, LAST_LETTERS = 8, 500


class Interrupted(Exception):
    """A signal asked the study to stop."""


@dataclass(frozen=True)
class Ending:
    """How a launch ended. `code` is None if it ran out of time."""

    code: int | None
    output: str

    def reason(self) -> str:
        """Our own error if there is one, and otherwise the launcher's last words."""
        if self.code is None:
            return "it ran longer than --run-timeout."
        if ours := _ERROR.search(self.output):
            return ours[1]
        lines = [line.strip(" =-*") for line in self.output.splitlines()]
        words = " ".join([line for line in lines if line][-LAST_LINES:])[-LAST_LETTERS:]
        return f"it ended with code {self.code}" + (f": {words}" if words else ".")


@dataclass(frozen=True)
class Launcher:
    """`words` get the rank count in place of {ranks}, or else after them as -n COUNT."""

    words: list[str]
    timeout: float | None = None

    def command(self, ranks: int, arguments: Sequence[str]) -> list[str]:
        words = [word.replace("{ranks}", str(ranks)) for word in self.words]
        if words == self.words:
            words += ["-n", str(ranks)]
        return [*words, sys.executable, "-m", "mpignep", *arguments]

    def run(self, ranks: int, arguments: Sequence[str], log: Path) -> Ending:
        """Writes the command and all of its output to `log`."""
        command = self.command(ranks, arguments)
        deadline = time.monotonic() + (self.timeout or float("inf"))
        heading = os.fsencode(f"$ {shlex.join(command)}\n")
        log.write_bytes(heading)
        with log.open("ab") as file, stop_request.listening():
            try:
                process = subprocess.Popen(
                    command,
                    stdin=subprocess.DEVNULL,
                    stdout=file,
                    stderr=subprocess.STDOUT,
                    env=_environment(),
                )
            except OSError as error:
                raise GameError(
                    f"--launcher: {command[0]} cannot run ({error.strerror})."
                ) from None
            while (
                process.poll() is None and not stop_request.number and time.monotonic() < deadline
            ):
                time.sleep(POLL)
            code = process.poll()
            if code is None:
                _end(process)
            if stop_request.number:
                raise Interrupted
        return Ending(code, log.read_bytes()[len(heading) :].decode(errors="replace"))

    def checkup(self, ranks: int, log: Path) -> dict[str, Any]:
        """The report of `doctor` under this launcher. A bad launch is refused with its cure."""
        ending = self.run(ranks, ["doctor", "--json"], log)
        tried = f"{shlex.join(self.words)} did not start a sound job of {ranks} ranks"
        reports = [line for line in ending.output.splitlines() if '{"format"' in line]
        if not reports:
            if ending.code == BAD_INPUT and _ERROR.search(ending.output):
                raise GameError(ending.reason())
            raise GameError(
                f"{tried}. Give --launcher the mpirun that came with the MPI library, or under "
                f'Slurm "srun --mpi=pmi2" (pmix for Open MPI). What happened: {ending.reason()}'
            )
        # A launcher may put a rank's label before each line.
        report: dict[str, Any] = json.loads(reports[0][reports[0].index('{"format"') :])
        if report["ranks"] != ranks:
            raise GameError(
                f"{tried}: MPI saw {report['ranks']}. Use the launcher that came with "
                f"{report['library']['name']}, and leave the rank count to scale: it adds "
                "-n COUNT, or fills in {ranks}."
            )
        for finding in report["findings"]:
            if finding["fatal"]:
                raise GameError(f"{finding['trouble']} {finding['cure']}")
        return report


def _environment() -> dict[str, str]:
    # Slurm's interactive shell holds the job's CPUs, and srun would wait for them.
    sharing = {"SLURM_OVERLAP": "1"} if in_slurm_shell() else {}
    ties = inherited_ties()
    return _OVERSUBSCRIBE | sharing | {k: v for k, v in os.environ.items() if k not in ties}


def _end(process: subprocess.Popen[bytes]) -> None:
    process.terminate()
    with suppress(subprocess.TimeoutExpired):
        process.wait(GRACE)
    process.kill()
    process.wait()


def find_launcher(stated: str | None, timeout: float | None) -> Launcher:
    """A bare name is looked for beside this Python first, where a wheel puts its own mpirun."""
    path = os.pathsep.join([os.path.dirname(sys.executable), *os.get_exec_path()])
    if stated is None:
        for name in ("mpirun", "mpiexec", "srun"):
            if found := shutil.which(name, path=path):
                return Launcher([found], timeout)
        raise GameError(
            "found no mpirun, mpiexec or srun. On a cluster, load its MPI module or give "
            '--launcher. On your own machine, in your clone of mpignep: pip install ".[mpich]"'
        )
    try:
        name, *options = shlex.split(stated)
    except ValueError:
        raise GameError(
            f'--launcher {stated!r} is not a command. Give one such as "srun --mpi=pmi2".'
        ) from None
    if not (found := shutil.which(os.path.expanduser(name), path=path)):
        raise GameError(
            f"--launcher: found no command {name!r}. Load its module, or give its path."
        )
    return Launcher([found, *options], timeout)


def in_child(function: Callable[..., Answer], *arguments: object) -> Answer:
    """Call a function in a new process: a user's game may import mpi4py, or fill the memory."""
    from multiprocessing import get_context

    context = get_context("spawn")
    receiving, sending = context.Pipe(duplex=False)
    child = context.Process(target=_answer, args=(sending, function, arguments))
    with receiving, stop_request.listening():
        with sending:
            child.start()
        try:
            while not stop_request.number and not receiving.poll(POLL):
                pass
            if stop_request.number:
                raise Interrupted
            answer, complaint = receiving.recv()
            child.join(GRACE)
        except EOFError:
            complaint = "the process that loads the game died. Does the game fit in memory?"
        finally:
            child.kill()
            child.join()
    if complaint:
        raise GameError(complaint)
    result: Answer = answer
    return result


def _answer(pipe: Any, function: Callable[..., object], arguments: tuple[object, ...]) -> None:
    from mpignep.parallel.shutdown.abort import describe

    # The game's own prints are in the runs' logs, and would only break up the table.
    os.dup2(os.open(os.devnull, os.O_WRONLY), 1)
    try:
        pipe.send((function(*arguments), ""))
    except KeyboardInterrupt:
        pass  # The parent had the same signal, and speaks.
    except (Exception, SystemExit) as error:
        pipe.send((None, describe(error).removeprefix("error: ")))
