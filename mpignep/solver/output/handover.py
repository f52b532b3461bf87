"""What becomes of a result: the game's report, the run folder and the closing lines."""

from dataclasses import replace
from typing import Any

import numpy as np

from mpignep.base.errors import GameError
from mpignep.files.printing import Printer
from mpignep.model.report import Report, Solution
from mpignep.parallel.shutdown.abort import describe
from mpignep.problem.block import Block
from mpignep.problem.user_code import UserFunction
from mpignep.solver.driver.meter import Meter
from mpignep.solver.inputs import Inputs
from mpignep.solver.output.answer import print_answer
from mpignep.solver.output.logger import Logger, status_line
from mpignep.solver.result import Result, gathered


def hand_over(
    block: Block,
    inputs: Inputs,
    result: Result,
    phases: list[dict[str, Any]],
    meter: Meter,
    iterations: int,
    log: Logger,
) -> bool:
    """False if the run folder was not written. Collective.

    `phases` says which method ran when, and the `meter` has seen so many `iterations`.
    """
    settings, world = inputs.settings, block.world
    if not (settings.verbose or settings.out or settings.timings):
        return True
    accounts = (
        world.allgather(meter.account(iterations)) if settings.out or settings.timings else []
    )
    solution, report, failures, written = None, Report(), list[str](), True
    shown = world.any(log.printer.speaks and (inputs.game.report is not None or world.size == 1))
    if not settings.per_rank and (settings.out is not None or shown):
        solution = gathered(world, result, everywhere=False)
        if world.rank == 0:
            report, failures = _own_report(block, solution)
        log.warn(*world.allgather(failures)[0])
    if settings.out is not None:
        from mpignep.solver.output.record import write_record

        try:
            result = replace(result, warnings=log.warnings)
            write_record(block, inputs, result, phases, solution, report, accounts)
        except GameError as error:
            written = False
            log.warn(f"{error} The result was not stored.")
    log.printer.line(f"\n{status_line(result)}")
    if result.status == "converged":
        if log.printer.speaks and inputs.game.report is None:
            print_answer(log.printer, inputs.game, result, solution)
        log.printer.figures(report.figures)
        for name, table in report.tables.items():
            if table.show:
                more = f" in {name}.csv" if settings.out else "; --out DIR writes them all"
                log.printer.table(table.columns, more)
    if settings.timings:
        Printer(world.rank == 0).timings(accounts)
    return written


def _own_report(block: Block, solution: Solution) -> tuple[Report, list[str]]:
    """The game's report, or a warning: its failure must not cost the run. Not collective."""
    game = block.game
    if game.report is None:
        return Report(), []
    try:
        report = UserFunction(game.report, "report", game, np.array([0, game.agents - 1]))(solution)
        if not isinstance(report, Report):
            raise GameError(f"it returned {type(report).__name__}, not an mg.Report.")
        for name, table in report.tables.items():
            if len({len(column) for column in table.columns.values()}) > 1:
                raise GameError(f"the columns of its table {name!r} differ in length.")
    except Exception as error:
        return Report(), [f"the game's report failed: {describe(error).removeprefix('error: ')}"]
    return report, []
