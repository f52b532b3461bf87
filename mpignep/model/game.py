"""A game: what is public, and a function that builds what is private."""

from collections.abc import Callable, Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any, NamedTuple

from numpy.typing import ArrayLike

from mpignep.base.arrays import MatrixLike
from mpignep.model.agents import Agent, Agents
from mpignep.model.report import Report, Solution


class Remark(NamedTuple):
    """How a game's input was read. A warning is printed even by a quiet solve."""

    text: str
    is_warning: bool = False


@dataclass(frozen=True, eq=False)
class Game:
    """A game of `agents` players. `build(i)` returns agent i, and runs only on its owner.

    With `stacked`, `build(ids)` gets the rising array of the agents that a rank owns, and
    returns `Agents`, or a list of `Agent` and `Agents` that covers them in order.

    `graph` says who exchanges multipliers: edges (i, j) or (i, j, weight), a NetworkX graph, a
    SciPy weight matrix or a name. `equalities` lists the shared rows that hold with equality,
    and `limit` is added to Σ b_i. `work` is each agent's relative effort, to balance the ranks.
    With `weights`, agent i pays multipliers / weights[i] for the rows.
    `report` turns the solution into the game's own figures and tables, on one rank.
    """

    agents: int
    build: Callable[[Any], Agent | Agents | Sequence[Agent | Agents]]
    graph: Any = None
    equalities: ArrayLike | Sequence[int | str] = ()
    _: KW_ONLY
    stacked: bool = False
    limit: ArrayLike | None = None
    agent_names: Sequence[str] | None = None
    row_names: Sequence[str] | None = None
    work: ArrayLike | None = None
    name: str = "game"
    report: Callable[[Solution], Report] | None = None
    weights: ArrayLike | None = None
    #: Internal: the built-in games tell through it how they read their tables.
    remarks: Sequence[Remark] = ()

    @staticmethod
    def from_matrices(
        sizes: ArrayLike,
        M: MatrixLike,
        c: ArrayLike,
        lower: ArrayLike | None = None,
        upper: ArrayLike | None = None,
        A: MatrixLike | None = None,
        b: ArrayLike | None = None,
        equalities: ArrayLike | Sequence[int | str] = (),
        **public: Any,
    ) -> "Game":
        """The game with F(x) = Mx + c, lower ≤ x ≤ upper and Ax ≤ b. M need not be symmetric.

        `sizes` has each agent's number of variables, or is one number for all. Other keywords,
        such as `graph`, are those of `Game`. Every rank holds the whole matrices.
        """
        from mpignep.model.matrices import Matrices

        stated = Matrices(sizes, M, c, lower, upper, A, b)
        public = {"equalities": equalities, "limit": stated.limit, "stacked": True} | public
        return Game(len(stated.sizes), stated.agents, **public)


def agent_label(game: Game, agent: int) -> str:
    """How messages refer to an agent."""
    return _label("agent", agent, game.agent_names)


def row_label(game: Game, row: int) -> str:
    """How messages refer to a shared row."""
    return _label("row", row, game.row_names)


def _label(noun: str, number: int, names: Sequence[str] | None) -> str:
    return f"{noun} {number}" if names is None else f"{noun} {number} ({names[number]})"
