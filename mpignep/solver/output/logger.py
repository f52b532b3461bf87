"""What a solve tells its user: lines on rank 0, and warnings, which the result keeps too."""

import mpignep
from mpignep.files.printing import Printer, counted, duration
from mpignep.methods.algorithm import Algorithm
from mpignep.operators.system import System
from mpignep.parallel.shutdown.abort import complain
from mpignep.solver.driver.history import History
from mpignep.solver.driver.observers import Observer
from mpignep.solver.output.bottleneck import bottleneck
from mpignep.solver.result import Result
from mpignep.solver.settings import Settings
from mpignep.stopping.termination import Residuals

SLOW_SECONDS = 10


class Logger:
    """All ranks must give it the same warnings."""

    def __init__(self, rank: int, settings: Settings) -> None:
        kept = settings.out is not None or settings.checkpoint is not None
        self.printer = Printer(settings.verbose and rank == 0, needed=not kept)
        self.warnings: tuple[str, ...] = ()
        self._rank, self._waiting, self._has_begun = rank, list[str](), False
        self._printed = set[str]()

    def start_over(self, warnings: tuple[str, ...]) -> None:
        """For another solve, to which only these of the earlier warnings apply."""
        self.warnings, self._waiting, self._has_begun = warnings, [], False

    def warn(self, *warnings: str) -> None:
        for warning in warnings:
            if warning not in self.warnings:
                self.warnings += (warning,)
            if self._rank == 0 and warning not in self._printed:
                self._printed.add(warning)
                complain(f"warning: {warning}")

    def note(self, text: str) -> None:
        """A remark from set-up waits for the header."""
        if self._has_begun:
            self.printer.line(f"note: {text}")
        else:
            self._waiting.append(text)

    def header(self, system: System, settings: Settings) -> None:
        """Collective."""
        if not settings.verbose:
            return
        block, ranks, line = system.block, system.world.size, self.printer.line
        line(
            f"mpignep {mpignep.__version__}: {block.game.name}, "
            f"{counted(block.game.agents, 'agent')}, {counted(block.all_variables, 'variable')}, "
            f"{counted(block.rows, 'shared row')}, on {counted(ranks, 'rank')}"
        )
        named = isinstance(settings.steps, str)
        steps = f"{settings.steps} steps" if named else f"steps {settings.steps}"
        kept = "pooled multipliers"
        if system.tree is not None:
            kept = f"along a spanning tree of the graph, {counted(system.tree.depth, 'level')} deep"
        if (network := system.multipliers.network) is not None:
            if slow := bottleneck(system, network, settings.copies):
                self._waiting.insert(0, slow)
            copies = int(system.world.sum([system.shared.copies])[0])
            kept = f"consensus over {counted(len(network.graph.first), 'edge')}"
            kept += f" with {copies:,} {'copy' if copies == 1 else 'copies'}"
        how = f"{settings.first_order.upper()}, {steps}, {kept}"
        how += f", acceleration: {settings.acceleration}"
        how = f"Newton's method, {kept}" if settings.method == "newton" else how
        line(f"{how}, tolerance {settings.tol:g}")
        if (idle := ranks - block.game.agents) > 0:
            line(f"note: there are more ranks than agents, so {idle} of them will sit idle.")
        self._has_begun = True
        for remark in block.game.remarks:
            if not remark.is_warning:
                self.note(remark.text)
        for text in self._waiting:
            self.note(text)


class ProgressLog(Observer):
    """`if_slow` is a note for a run that takes long."""

    def __init__(
        self, printer: Printer, history: History, settings: Settings, if_slow: str
    ) -> None:
        self._printer, self._history, self._settings = printer, history, settings
        self._if_slow = if_slow

    def after_check(self, algorithm: Algorithm, now: Residuals) -> None:
        if self._history.rows:
            self._printer.progress(self._history.rows, self._settings.tol, self._settings.max_iter)
            if self._if_slow and self._history.seconds > SLOW_SECONDS:
                self._printer.line(f"note: {self._if_slow}")
                self._if_slow = ""


def status_line(result: Result) -> str:
    figures = (
        f"residual {result.residual:.1e} after {counted(result.iterations, 'iteration')} in "
        f"{duration(sum(result.seconds.values()))}"
    )
    if result.status == "converged":
        return f"converged: {figures}"
    return f"{result.status}: {result.message} ({figures})"
