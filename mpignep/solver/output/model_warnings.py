"""Warnings about a game that runs, but may not be what its author meant."""

from collections.abc import Iterable, Iterator

from mpignep.operators.system import System
from mpignep.stopping.diagnosis import Diagnosis, Ending, about_weights
from mpignep.stopping.termination import Residuals
from mpignep.tuning.constants import shows_a_negative_direction
from mpignep.tuning.equilibration import Scaling


class ModelWarnings:
    """Collective. The warnings `so_far` hold for later solves of the game too."""

    def __init__(self, system: System) -> None:
        self._system = system
        self.so_far: tuple[str, ...] = ()
        self._has_negative_direction: bool | None = None

    def forget_search(self) -> None:
        """For when other variables may be fixed."""
        self._has_negative_direction = None

    def of_game(self) -> tuple[str, ...]:
        """Parts of a game that are stated, but that do not count as they were stated."""
        return self._kept(self._of_game())

    def of_run(
        self, diagnosis: Diagnosis, ending: Ending, last: Residuals, scaling: Scaling
    ) -> tuple[str, ...]:
        return self._kept(self._of_run(diagnosis, ending, last, scaling))

    def _kept(self, warnings: Iterable[str]) -> tuple[str, ...]:
        found = tuple(warnings)
        self.so_far = tuple(dict.fromkeys(self.so_far + found))
        return found

    def _of_game(self) -> Iterator[str]:
        system = self._system
        # Each host has read its own files.
        own = [remark.text for remark in system.block.game.remarks if remark.is_warning]
        yield from (text for texts in system.world.allgather(own) for text in texts)
        yield from self._doubts()
        entries = [system.shared.rows.coefficients.count, system.gradient.contribution.count]
        in_rows, in_aggregates = system.world.max(entries)
        if system.block.rows and not in_rows:
            yield "the game has shared rows, but no agent's A has an entry in them."
        if system.block.aggregates and not in_aggregates:
            yield "costs read aggregates, but no agent has a `contribution`, so they are 0."

    def _doubts(self) -> Iterator[str]:
        """One warning for each new topic, about its first agent on any rank."""
        faults = self._system.block.faults
        found = self._system.world.allgather(faults.doubts)
        for topic in sorted({topic for doubts in found for topic in doubts} - faults.told):
            faults.told.add(topic)
            yield min(doubts[topic] for doubts in found if topic in doubts)[1]

    def _of_run(
        self, diagnosis: Diagnosis, ending: Ending, last: Residuals, scaling: Scaling
    ) -> Iterator[str]:
        system = self._system
        yield from self._doubts()
        if ending.status in ("diverged", "not_monotone"):
            return
        if not diagnosis.certify_not_monotone(last):
            # The iterates may have passed by the directions that would show it.
            if self._has_negative_direction is None:
                self._has_negative_direction = shows_a_negative_direction(system, scaling)
            if not self._has_negative_direction:
                return
        meaning = "The method need not converge on it."
        if ending.status == "converged":
            meaning = "This point meets the KKT conditions, but there may be other equilibria."
        if not system.gradient.is_affine:
            meaning += (
                " It is no equilibrium if a cost is not convex in its own decision. Check the "
                "callbacks' signs: agents minimise, so a profit needs its sign changed."
            )
        doubt = f"the game is not monotone: ⟨F(x) − F(y), x − y⟩ < 0 occurs. {meaning}"
        yield doubt + about_weights(system)
