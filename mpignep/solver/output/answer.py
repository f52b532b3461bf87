"""The printed answer of a game that has no report of its own."""

import numpy as np

from mpignep.files.printing import MOST_ROWS, Printer
from mpignep.model.game import Game
from mpignep.model.report import Solution
from mpignep.solver.result import Result


def print_answer(printer: Printer, game: Game, result: Result, solution: Solution | None) -> None:
    """Decisions are private, so they are shown only if rank 0 has them anyway."""
    more = "; --out DIR keeps all, in solution.npz"
    if solution is not None:
        places = np.arange(min(len(solution.x), MOST_ROWS))
        agents = np.searchsorted(solution.offsets, places, side="right") - 1
        names = range(game.agents) if game.agent_names is None else game.agent_names
        columns: dict[str, object] = {"agent": [names[i] for i in agents.tolist()]}
        if len(solution.x) != game.agents:
            columns["variable"] = places - solution.offsets[agents]
        printer.table({**columns, "x": solution.x}, more)
    if rows := len(result.multipliers):
        figures = {"use": result.usage, "limit": result.limits, "multiplier": result.multipliers}
        names = range(rows) if game.row_names is None else game.row_names
        printer.table({"row": names, **figures}, more)
    if solution is None:
        printer.line(
            "\nThe decisions stay on their ranks. --out DIR, without --per-rank, shows them."
        )
