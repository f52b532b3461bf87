"""Warnings about a game that runs, but may not be what its author meant. All are collective."""

from collections.abc import Callable, Iterator

from mpignep.operators.system import System
from mpignep.stopping.diagnosis import Diagnosis, Ending, about_weights
from mpignep.stopping.termination import Residuals


def of_game(system: System) -> Iterator[str]:
    """Parts of a game that are stated, but that do not count as they were stated."""
    yield from (remark.text for remark in system.block.game.remarks if remark.is_warning)
    yield from _doubts(system)
    entries = [system.rows.coefficients.count, system.gradient.contribution.count]
    in_rows, in_aggregates = system.world.max(entries)
    if system.block.rows and not in_rows:
        yield "the game has shared rows, but no agent's A has an entry in them."
    if system.block.aggregates and not in_aggregates:
        yield "costs read aggregates, but no agent has a `contribution`, so they are 0."


def _doubts(system: System) -> Iterator[str]:
    """One warning for each new topic, about its first agent on any rank."""
    faults = system.block.faults
    found = system.world.allgather(faults.doubts)
    for topic in sorted({topic for doubts in found for topic in doubts} - faults.told):
        faults.told.add(topic)
        yield min(doubts[topic] for doubts in found if topic in doubts)[1]


def of_run(
    system: System,
    diagnosis: Diagnosis,
    bends_down: Callable[[], bool],
    ending: Ending,
    last: Residuals,
) -> Iterator[str]:
    yield from _doubts(system)
    if ending.status in ("diverged", "not_monotone"):
        return
    # The iterates may have passed by the directions that would show it.
    if diagnosis.witness(last) or bends_down():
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
