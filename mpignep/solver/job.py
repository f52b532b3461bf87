"""One solve from its inputs to its outputs, on a world that is already open."""

import signal
from collections.abc import Callable, Mapping
from dataclasses import replace
from time import perf_counter
from typing import Any

import numpy as np

import mpignep
from mpignep.block.operators import Operators
from mpignep.files.atomic import check_writable
from mpignep.methods.iteration import Iteration
from mpignep.model.arrays import Vector
from mpignep.model.errors import GameError
from mpignep.model.game import Game
from mpignep.model.report import Report
from mpignep.parallel.abort import complain
from mpignep.parallel.signals import stop_request
from mpignep.parallel.watchdog import Watchdog
from mpignep.parallel.world import World
from mpignep.solver.diagnosis import Ending
from mpignep.solver.kkt import Judge, Verdict
from mpignep.solver.loop import HISTORY, Loop
from mpignep.solver.printing import Printer, counted, duration
from mpignep.solver.record import check_out, own_report, write_record
from mpignep.solver.result import OwnDecisions, Result, gathered
from mpignep.solver.saving import Checkpoints
from mpignep.solver.settings import Settings
from mpignep.solver.setup import build_operators, check_inputs, with_defaults
from mpignep.solver.starts import first_state


class Job:
    """Collective. `source` says where the game came from, and `observe` sees every iteration."""

    def __init__(
        self,
        world: World,
        game: Game,
        settings: Settings,
        source: Mapping[str, Any] | None = None,
        observe: Callable[[Iteration], None] | None = None,
    ) -> None:
        self._began = perf_counter()
        self._world, self._game, self._source, self._observe = world, game, source or {}, observe
        self.settings, self._public, self._graph = check_inputs(world, game, settings, self._source)
        kept = self.settings.out is not None or self.settings.checkpoint is not None
        self._printer = Printer(self.settings.verbose and world.rank == 0, needed=not kept)
        self._warnings: list[str] = []
        #: Whether a checkpoint holds the run, and whether the run folder could not be written.
        self.resumable = self.unwritten = False

    def run(self) -> Result:
        settings, world = self.settings, self._world
        world.timed = settings.timings
        # Without a checkpoint, TERM and USR1 keep the meaning that the user's program gave them.
        signals = None if settings.checkpoint is not None else [signal.SIGINT]
        watchdog = Watchdog(world, settings.stall_timeout)
        with stop_request.listening(signals), watchdog, np.errstate(all="ignore"):
            check_out(world, settings)
            with world.together():
                if settings.checkpoint is not None:
                    check_writable(settings.checkpoint, "--checkpoint")
            loop, checkpoints = self._set_up()
            kernels, first = loop.iteration.operators.kernels, loop.iteration.count
            set_up_at, loading = perf_counter(), kernels.loading_seconds
            watchdog.solving = True
            ending, verdict = loop.run()
            watchdog.solving = False
            seconds = [set_up_at - self._began - loading, perf_counter() - set_up_at + loading]
            seconds[1] -= kernels.loading_seconds
            account = loop.meter.account(loop.iteration.count - first)
            if checkpoints is not None:
                if ending.status in ("converged", "iteration_limit", "time_limit", "interrupted"):
                    self._save(checkpoints)
                self.resumable = checkpoints.iteration is not None
            self._warn_of_oddities(loop, ending, verdict)
            result = self._result(loop, ending, verdict, [*seconds, kernels.loading_seconds])
            return self._hand_over(loop.iteration.operators, result, account)

    def _set_up(self) -> tuple[Loop, Checkpoints | None]:
        # An observer reads x as it was stated.
        compact = self._observe is None and not self.settings.has_fixed_steps
        operators = build_operators(
            self._world, self._game, self.settings, self._public, self._graph, compact
        )
        self.settings = settings = with_defaults(self.settings, operators)
        judge = Judge(operators)
        assert settings.acceleration is not None
        start = first_state(operators, judge, settings)
        iteration = Iteration(
            operators, judge.scaling, start, settings.method, settings.steps, settings.acceleration
        )
        loop, checkpoints = Loop(iteration, judge, settings, self._began), None
        loop.observe = self._observe
        loop.show = lambda history: self._printer.progress(history, settings.tol, settings.max_iter)
        if settings.checkpoint is not None:
            checkpoints = Checkpoints(loop, judge, settings)
            loop.save = lambda: self._save(checkpoints)
        self._print_header(operators)
        self._warn_of_gaps(operators)
        if checkpoints is not None:
            self._warn(*checkpoints.warnings)
            for note in checkpoints.notes:
                self._printer.line(f"note: {note}")
        return loop, checkpoints

    def _save(self, checkpoints: Checkpoints) -> None:
        checkpoints.save()
        self._warn(*checkpoints.warnings)

    def _warn(self, *warnings: str) -> None:
        for warning in warnings:
            if warning not in self._warnings:
                self._warnings.append(warning)
                if self._world.rank == 0:
                    complain(f"warning: {warning}")

    def _print_header(self, operators: Operators) -> None:
        settings, block, world, line = (
            self.settings,
            operators.block,
            self._world,
            self._printer.line,
        )
        line(
            f"mpignep {mpignep.__version__}: {self._game.name}, "
            f"{counted(self._game.agents, 'agent')}, {counted(block.all_variables, 'variable')}, "
            f"{counted(block.rows, 'shared row')}, on {counted(world.size, 'rank')}"
        )
        steps = (
            f"{settings.steps} steps"
            if isinstance(settings.steps, str)
            else f"steps {settings.steps}"
        )
        kept = "pooled multipliers"
        if self._graph is not None:
            kept = f"consensus over {counted(len(self._graph.first), 'edge')}"
        line(
            f"{settings.method.upper()}, {steps}, {kept}, acceleration: {settings.acceleration}, "
            f"tolerance {settings.tol:g}"
        )
        if (idle := world.size - self._game.agents) > 0:
            line(f"note: there are more ranks than agents, so {idle} of them will sit idle.")

    def _warn_of_gaps(self, operators: Operators) -> None:
        """Parts of a game that are stated, but that no agent takes part in."""
        entries = [operators.rows.usage.count, operators.gradient.contribution.count]
        usage, contribution = self._world.max(entries)
        if operators.block.rows and not usage:
            self._warn("the game has shared rows, but no agent's A has an entry in them.")
        if operators.block.aggregates and not contribution:
            self._warn("costs read aggregates, but no agent has a `contribution`, so they are 0.")

    def _warn_of_oddities(self, loop: Loop, ending: Ending, verdict: Verdict) -> None:
        if ending.status in ("diverged", "not_monotone"):
            return
        if loop.diagnosis.doubts_monotonicity(verdict):
            meaning = "The method need not converge on it."
            if ending.status == "converged":
                meaning = "This point meets the KKT conditions, but there may be other equilibria."
            if not loop.iteration.operators.gradient.is_affine:
                meaning += (
                    " It is no equilibrium if a cost is not convex in its own decision. Check the "
                    "callbacks' signs: agents minimise, so a profit needs its sign changed."
                )
            self._warn(f"the game is not monotone: ⟨F(x) − F(y), x − y⟩ < 0 occurs. {meaning}")
        faults = loop.iteration.operators.block.faults
        avoided = faults.first or faults.forgiven
        if message := next(filter(None, self._world.everyones(avoided and avoided.message)), None):
            self._warn(
                f"{message}. The run stepped back. That is harmless where the function is "
                "undefined on a bound."
            )

    def _result(self, loop: Loop, ending: Ending, verdict: Verdict, seconds: list[float]) -> Result:
        block, rows = loop.iteration.operators.block, loop.iteration.operators.rows

        def whole(by_row: Vector) -> Vector:
            values = np.zeros(block.rows)
            values[rows.held[rows.owned]] = by_row[rows.owned]
            return self._world.sum(values)

        earlier = [row for row in loop.history if row[0] < loop.iteration.count]
        history = np.array([*earlier, loop.row(verdict)], np.float64)
        return Result(
            ending.status,
            ending.message,
            loop.iteration.count,
            verdict.residual,
            OwnDecisions(block.ids, np.array(block.stated_sizes), block.as_stated(verdict.x)),
            whole(verdict.multipliers),
            whole(verdict.usage),
            whole(rows.limits),
            tuple(self._warnings),
            dict(
                zip(("setup", "solve", "kernels"), self._world.max(seconds).tolist(), strict=True)
            ),
            dict(zip(HISTORY, history.T, strict=True)),
            self._world.given,
        )

    def _hand_over(self, operators: Operators, result: Result, account: dict[str, Any]) -> Result:
        settings, world, printer = self.settings, self._world, self._printer
        solution, report, failures = None, Report(), list[str]()
        shown = world.any(printer.speaks) and self._game.report is not None
        if not settings.per_rank and (settings.out is not None or shown):
            solution = gathered(world, result, everywhere=False)
            if world.rank == 0:
                report, failures = own_report(operators.block, solution)
            self._warn(*world.everyones(failures)[0])
        accounts = world.everyones(account) if settings.out or settings.timings else []
        if settings.out is not None:
            result = replace(result, warnings=tuple(self._warnings))
            try:
                block, graph, source = operators.block, self._graph, self._source
                write_record(block, graph, settings, source, result, solution, report, accounts)
            except GameError as error:
                self.unwritten = True
                self._warn(f"{error} The result was not stored.")
        printer.line(f"\n{status_line(result)}")
        if result.status == "converged":
            printer.figures(report.figures)
        for name, table in report.tables.items() if result.status == "converged" else ():
            if table.show:
                more = f" in {name}.csv" if settings.out else "; --out DIR writes them all"
                printer.table(table.columns, more)
        if settings.timings:
            Printer(world.rank == 0).timings(accounts)
        return replace(result, warnings=tuple(self._warnings))


def status_line(result: Result) -> str:
    figures = (
        f"residual {result.residual:.1e} after {counted(result.iterations, 'iteration')} in "
        f"{duration(sum(result.seconds.values()))}"
    )
    if result.status == "converged":
        return f"converged: {figures}"
    return f"{result.status}: {result.message} ({figures})"
