"""Built-in games that can be stated in two forms, and take the stored points of both."""

from collections.abc import Callable
from dataclasses import dataclass, field

from mpignep.base.arrays import Index, Vector
from mpignep.model.game import Game


@dataclass(frozen=True, eq=False)
class OtherForm:
    """The form that a game is not in. It has another number of agents, by which it is known.

    `setting` is the KEY=VALUE that chooses it, and `sizes` are its agents'. `convert` turns its x
    and multipliers into those of the game, whose agents have `own_sizes`; it gives None if they
    do not fit.
    """

    setting: str
    sizes: Index
    build: Callable[[], Game]
    convert: Callable[[Vector, Vector], tuple[Vector, Vector] | None]
    own_sizes: Index


@dataclass(frozen=True, eq=False)
class TwoFormGame(Game):
    """To users, it is a `Game` like any other."""

    _other: OtherForm | None = field(default=None, kw_only=True, repr=False)


def other_form(game: Game, agents: int | None = None) -> OtherForm | None:
    """The game's other form, if it has one, and if that has so many `agents`."""
    other = game._other if isinstance(game, TwoFormGame) else None
    return other if other is not None and agents in (None, len(other.sizes)) else None
