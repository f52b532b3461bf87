"""Shared rows that cannot be met together, and how a message puts it."""

from typing import Protocol, runtime_checkable

import numpy as np

from mpignep.base.arrays import Index, Vector
from mpignep.base.errors import listed
from mpignep.base.records import record
from mpignep.model.game import Game, agent_label, row_label

#: More would not fit a message.
MOST_NAMED_ROWS, MOST_NAMED_AGENTS = 12, 4


@record
class Conflict:
    """Within the agents' own constraints, Σ weights · use over these `rows` is at least `least`.
    That is more than Σ weights · limits. The largest weight is ±1.

    `count` agents take part. `agents` has the first few, each with its local rows that do.
    """

    rows: Index
    weights: Vector
    limits: Vector
    least: float
    count: int
    agents: list[tuple[int, Index]]


@runtime_checkable
class Explaining(Protocol):
    """A built-in game that knows what its rows mean. Neither call is collective."""

    def _explain(self, conflict: Conflict) -> str | None:
        """Better words than the rows' sums, if it has any."""

    def _sharpen(self, weights: Vector) -> Vector:
        """Weights of all rows that prove a conflict but for round-off, or zeros. The rows must
        have one unit, and the domains be boxes. The caller checks the weights."""


def apart(one: float, other: float) -> tuple[str, str]:
    """Both figures, with six digits or as many more as tell them apart."""
    for digits in range(6, 18):
        if (texts := (f"{one + 0:,.{digits}g}", f"{other + 0:,.{digits}g}"))[0] != texts[1]:
            break
    return texts


def describe(game: Game, conflict: Conflict) -> str:
    if isinstance(game, Explaining) and (own_words := game._explain(conflict)):
        return own_words
    if not len(conflict.rows):
        return f"no decision meets an agent's own constraints. {_who(game, conflict)}"
    return f"{_sums(game, conflict)} {_who(game, conflict)}".rstrip()


def _who(game: Game, conflict: Conflict) -> str:
    if not conflict.count:
        return ""
    named = [
        agent_label(game, agent) + (f" (its local rows {listed(rows)})" if len(rows) else "")
        for agent, rows in conflict.agents
    ]
    more = conflict.count - len(named)
    return f"The conflict involves {', '.join(named)}{f' and {more:,} more' if more else ''}."


def _sums(game: Game, conflict: Conflict) -> str:
    rows, weights = conflict.rows.tolist(), conflict.weights
    names = ", ".join(row_label(game, row) for row in rows[:MOST_NAMED_ROWS])
    if len(rows) > MOST_NAMED_ROWS:
        names += f" and {len(rows) - MOST_NAMED_ROWS:,} more"
    opening = f"no decisions within the agents' own constraints meet {names}"
    if len(rows) == 1:
        use, limit = apart(weights[0] * conflict.least, conflict.limits[0])
        return (
            f"{opening}. Its use is at {'least' if weights[0] > 0 else 'most'} {use}, but its "
            f"limit is {limit}. Loosen it, or the agents' bounds."
        )
    use, limit = apart(conflict.least, float(weights @ conflict.limits))
    return (
        f"{opening} together. {_how_added(weights)}, their uses are at least {use}, but their "
        f"limits are {limit}. Loosen one of them, or the agents' bounds."
    )


def _how_added(weights: Vector) -> str:
    if np.all(weights == 1):
        return "Added up"
    if len(weights) > MOST_NAMED_ROWS:
        return "In a weighted sum"
    return f"Added with the weights {', '.join(f'{weight:.4g}' for weight in weights)}"
