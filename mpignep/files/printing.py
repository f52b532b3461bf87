"""What rank 0 prints: a header, progress lines, the status and tables, in whole flushed lines."""

import math
import os
import signal
import sys
from collections.abc import Mapping, Sequence
from contextlib import suppress
from numbers import Real
from time import perf_counter
from typing import Any

import numpy as np

from mpignep.parallel.shutdown.signals import stop_request

#: Letters in the progress bar and rows of a printed table, so that each fits on a screen.
BAR, MOST_ROWS = 20, 30
#: A progress line is due after a second and this part of the time so far, so that a long log stays
#: short, but after these seconds at most, so that the run is seen to live.
PART_OF_RUN, LONGEST_SILENCE = 5, 60
#: A quick run still shows so many lines on its way.
STAGES = 5


class Printer:
    """Prints if `speaks`. A closed output stops the run if `needed`: if nothing else keeps it."""

    def __init__(self, speaks: bool, needed: bool = False) -> None:
        self.speaks, self._needed = speaks, needed
        self._shown_at, self._shown_filled, self._began = -math.inf, -1, perf_counter()

    def line(self, text: str = "") -> None:
        if not self.speaks or sys.stdout is None:
            return
        try:
            encoding = sys.stdout.encoding or "utf-8"
            print(text.encode(encoding, "replace").decode(encoding), flush=True)
        except (OSError, ValueError):
            self.speaks = False
            # Python would complain once more when it flushes at its exit.
            with suppress(OSError, ValueError):
                os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
            if self._needed and stop_request.listeners:
                stop_request.number = signal.SIGPIPE

    def progress(self, history: Sequence[Sequence[float]], tol: float, max_iter: int) -> None:
        """A line for each stage of the way, and otherwise ever more rarely."""
        iteration, seconds, residual = history[-1][:3]
        done, now = iteration / max(max_iter, 1), perf_counter()
        if tol > 0:
            first, best = max(history[0][2], 2 * tol), max(residual, tol)
            done = max(math.log(first / best) / math.log(first / tol), 0)
        filled = int(BAR * done)
        due = now - self._shown_at > min(1 + (now - self._began) / PART_OF_RUN, LONGEST_SILENCE)
        if not self.speaks or not (due or filled >= self._shown_filled + BAR // STAGES):
            return
        if self._shown_filled < 0:
            self.line(f"\n{'iteration':>10}  {'residual':>8}  {'':{BAR + 2}}  {'time':>8}  left")
        self._shown_at, self._shown_filled = now, max(filled, self._shown_filled)
        left = _time_left(history, tol, max_iter)
        self.line(
            f"{int(iteration):>10,}  {residual:8.1e}  [{'#' * filled:.<{BAR}}]  "
            f"{duration(seconds):>8}  {'?' if left is None else '~' + duration(left)}"
        )

    def figures(self, figures: Mapping[str, Any]) -> None:
        """Those of a game's own figures that are single numbers."""
        shown = [
            f"{_cell(k).replace('_', ' ')} {_cell(v)}"
            for k, v in figures.items()
            if isinstance(v, Real)
        ]
        if shown:
            self.line(", ".join(shown))

    def table(self, columns: Mapping[str, Any], more: str = "") -> None:
        """The first rows of a table. `more` says where the rest is."""
        cells = {
            _cell(heading): [_cell(value) for value in column[:MOST_ROWS]]
            for heading, column in columns.items()
        }
        widths = [max(map(len, [heading, *column])) for heading, column in cells.items()]
        self.line()
        for row in (cells, *zip(*cells.values(), strict=True)):
            self.line("  ".join(cell.rjust(width) for cell, width in zip(row, widths, strict=True)))
        if (rest := max(map(len, columns.values()), default=0) - MOST_ROWS) > 0:
            self.line(f"... and {rest:,} more rows{more}")

    def timings(self, accounts: Sequence[Mapping[str, Any]]) -> None:
        figures = {
            **{
                f"{name.replace('_', ' ')} (s)": [rank["seconds"][name] for rank in accounts]
                for name in accounts[0]["seconds"]
            },
            **{
                f"{name} an iteration": [rank[name] for rank in accounts]
                for name in ("exchanges", "messages", "bytes", "reductions")
            },
            "peak memory (MiB)": [rank["peak_bytes"] / 2**20 for rank in accounts],
        }
        rows = np.array(list(figures.values()))
        most, mean = rows.max(axis=1), rows.mean(axis=1)
        imbalance = [f"{a / b:.2f}" if b else "" for a, b in zip(most, mean, strict=True)]
        columns = {"least": rows.min(axis=1), "mean": mean, "most": most, "imbalance": imbalance}
        self.table({"for one rank": list(figures), **columns})


def _time_left(history: Sequence[Sequence[float]], tol: float, max_iter: int) -> float | None:
    """By the rate of the run's later half."""
    (then, earlier_seconds, earlier), (now, seconds, residual) = (
        row[:3] for row in (history[(len(history) - 1) // 2], history[-1])
    )
    if now == then or (tol > 0 and not 0 < residual < earlier):
        return None
    left = max_iter - now
    if tol > 0:
        left = min(left, (now - then) * math.log(tol / residual) / math.log(residual / earlier))
    return max(left, 0) * (seconds - earlier_seconds) / (now - then)


def duration(seconds: float) -> str:
    if seconds < 100:
        return f"{seconds:.2f} s" if seconds < 10 else f"{seconds:.0f} s"
    return f"{seconds / 60:.0f} min" if seconds < 6000 else f"{seconds / 3600:.1f} h"


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def _cell(value: Any) -> str:
    if isinstance(value, float | np.floating):
        return f"{value + 0:,.0f}" if 1e5 <= abs(float(value)) < 1e12 else f"{value + 0:.5g}"
    text = "" if value is None else str(value)
    return "".join(letter if letter.isprintable() else " " for letter in text)
