"""Check MPI, the launcher and the hosts. Run it under the launcher that you solve with."""

import argparse
import json
import textwrap
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import asdict
from typing import TYPE_CHECKING

from mpignep.base.errors import GameError

if TYPE_CHECKING:
    from mpignep.studies.doctor import Checkup

FORMAT = 1
#: Seconds. The default leaves room for a slow start, and the bound keeps timers from overflowing.
STALL_TIMEOUT, LONGEST_TIMEOUT = 120.0, 1e6
#: More hosts that are alike are counted, so that they fit on a line.
MOST_HOSTS_NAMED = 4


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--json", action="store_true", help="print the report as one line of JSON")
    parser.add_argument(
        "--stall-timeout",
        type=float,
        default=STALL_TIMEOUT,
        metavar="SECONDS",
        help=f"give up if the ranks have not finished by then (default {STALL_TIMEOUT:g})",
    )


def run(args: argparse.Namespace) -> int:
    from mpignep.files.printing import Printer
    from mpignep.studies.doctor import examine

    if not 0 < args.stall_timeout < LONGEST_TIMEOUT:
        raise GameError(
            f"--stall-timeout must be above 0 and below 1e6, not {args.stall_timeout:g}."
        )
    checkup = examine(args.stall_timeout)
    if checkup is None:
        return 0
    report = {"format": FORMAT, **asdict(checkup)}
    Printer(True).line(json.dumps(report) if args.json else "\n".join(report_lines(checkup)))
    return int(any(finding.fatal for finding in checkup.findings))


def report_lines(checkup: "Checkup") -> Iterator[str]:
    from mpignep.files.printing import counted

    library, speeds = checkup.library, checkup.speeds
    wheel = ", from a PyPI wheel" * library.is_wheel
    yield f"MPI library   {library.name} (standard {library.standard}){wheel}"
    if library.path:
        yield f"              {library.path}"
    yield f"Persistent    {'yes' if library.persistent else 'no'}"
    yield "Versions      " + ", ".join(
        f"{n} {v}" for n, v in checkup.versions.items() if n != "MPI"
    )
    yield f"Ranks         {checkup.ranks:,} on {counted(len(checkup.hosts), 'host')}"
    alike = defaultdict(list)
    for host in checkup.hosts:
        alike[host.ranks, host.cores, host.cpus, host.threads].append(host.name)
    for (ranks, cores, cpus, threads), names in alike.items():
        few = len(names) <= MOST_HOSTS_NAMED
        listed = ", ".join(names) if few else f"{names[0]} and {len(names) - 1} others"
        yield (
            f"              {listed}: {counted(ranks, 'rank')} on {counted(cores, 'core')} "
            f"({counted(cpus, 'CPU')}); ranks a core {ranks / cores:.3g}, "
            f"threads a core {threads / cores:.3g}"
        )
    if speeds is None:
        yield "Exchange      needs two ranks. Try: mpirun -n 2 python -m mpignep doctor"
    else:
        yield f"Exchange      {'all numbers arrived intact' if checkup.intact else 'WRONG NUMBERS'}"
        yield f"Latency       {speeds.latency * 1e6:,.1f} µs a message"
        yield f"Bandwidth     {speeds.bandwidth / 1e9:.3g} GB/s a rank"
        yield f"Reduction     {speeds.reduction * 1e6:,.1f} µs a sum over all ranks"
    for finding in checkup.findings:
        yield ""
        kind = "Problem" if finding.fatal else "Warning"
        for heading, text in ((kind, finding.trouble), ("Cure", finding.cure)):
            yield from textwrap.wrap(
                text,
                100,
                initial_indent=f"{heading:14}",
                subsequent_indent=" " * 14,
                break_long_words=False,
                break_on_hyphens=False,
            )
    if not checkup.findings:
        yield "\nNo problems found."
