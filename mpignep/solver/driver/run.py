"""One run of an algorithm: its whole state, and the residuals of its points."""

from collections.abc import Sequence
from contextlib import nullcontext
from dataclasses import replace
from typing import ClassVar

from mpignep.base.caching import cached_property
from mpignep.base.stateful import Stateful
from mpignep.methods.algorithm import Algorithm
from mpignep.operators.system import System
from mpignep.solver.driver.history import History
from mpignep.solver.settings import Settings
from mpignep.stopping.diagnosis import Diagnosis
from mpignep.stopping.termination import Residuals, TerminationCriteria


class Run(Stateful):
    """Every method is collective."""

    STORED: ClassVar = {"loop.next_test": "next_check"}

    def __init__(
        self,
        system: System,
        criteria: TerminationCriteria,
        algorithm: Algorithm,
        settings: Settings,
    ) -> None:
        self.system, self.criteria = system, criteria
        self.algorithm, self.settings = algorithm, settings
        self.history = History(settings.tol)
        self.diagnosis = Diagnosis(system, algorithm, settings.tol)
        self.next_check = 0

    @property
    def parts(self) -> Sequence[Stateful]:
        return self.algorithm, self.system.terms, self.diagnosis, self.history

    def check(self) -> Residuals:
        """The residuals of the algorithm's point, with the copies of each multiplier averaged."""
        (x, copies), held = self.algorithm.point(), self.system.multipliers
        mean = held.mean(copies).copy()
        # Newton's point is put on the bounds that seem to hold, where a cost may be undefined.
        with nullcontext() if self.algorithm.is_first_order else self.system.block.faults.ignored():
            return self.criteria.check(x, mean, held.disagreement(copies, mean))

    def plan_check(self, interval: int | None = None) -> None:
        iteration = self.algorithm.iteration
        interval = interval or self.algorithm.check_interval
        self.next_check = iteration + (interval or self.history.check_interval(iteration))

    def best(self, now: Residuals) -> Residuals:
        """The residuals of the best point so far, where `now` are those of the last."""
        if now.residual <= self.history.best_residual:
            return now
        best = self.criteria.check(*self.history.best)
        # Only the mean of its copies was kept, so their disagreement comes from the history.
        parts = next(row[3:] for row in self.history.rows if row[2] == self.history.best_residual)
        return replace(best, parts=(*best.parts[:3], parts[3], *best.parts[4:]))

    @cached_property
    def quicker_domain(self) -> str:
        """What a slow run says if it keeps users' functions within polyhedra; else nothing."""
        keeps_within = self.system.domains.exact is not None and not self.settings.has_plain_steps
        if not self.system.world.any(keeps_within):
            return ""
        return (
            "Keeping callbacks within their Polyhedron takes time. If one is defined wherever its "
            'bounds hold, give it domain="bounds".'
        )

    def has_stalled(self) -> bool:
        return self.history.has_stalled(self.algorithm.iteration)
