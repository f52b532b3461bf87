"""The public part of a game, checked."""

from collections import Counter
from collections.abc import Sequence, Sized
from os import PathLike
from typing import Any

import numpy as np

from mpignep.base.arrays import Index, Vector, as_numbers, as_whole_numbers, distinct
from mpignep.base.errors import GameError, did_you_mean
from mpignep.base.records import record
from mpignep.model.game import Game

MAX_AGENTS = 2_000_000_000


@record
class Public:
    """`rows` is the number of shared rows, where the game itself says."""

    limit: Vector | None
    equalities: Index
    work: Vector | None
    rows: int | None
    weights: Vector | None


def read_public(game: Game) -> Public:
    """Not collective."""
    if not isinstance(game, Game):
        hint = " For a game folder, use mg.load_game." * isinstance(game, str | PathLike)
        raise GameError(f"game must be an mg.Game, not {type(game).__name__}.{hint}")
    whole = isinstance(game.agents, int | np.integer) and not isinstance(game.agents, bool)
    if not whole or not 1 <= game.agents <= MAX_AGENTS:
        raise GameError(
            f"the number of agents must be a whole number from 1 to {MAX_AGENTS:,}, "
            f"not {game.agents!r}."
        )
    if not callable(game.build):
        raise GameError("Game's second argument must be a function that returns agent i.")
    if game.report is not None and not callable(game.report):
        raise GameError("report must be a function that takes the solution.")
    limit = None if game.limit is None else read_vector(game.limit, "limit")
    rows = None if limit is None else len(limit)
    _check_names(game.agent_names, "agent_names", game.agents)
    _check_names(game.row_names, "row_names", rows)
    work = read_work(game)
    listed: Any = () if game.equalities is None else game.equalities
    if game.row_names is not None and isinstance(listed, list | tuple | set):
        listed = [_row_number(row, game.row_names) for row in listed]
    equalities = distinct(as_whole_numbers(listed, "equalities").ravel())
    rows = rows if game.row_names is None else len(game.row_names)
    return Public(limit, equalities, work, rows, _positive(game.weights, "weights", game.agents))


def read_work(game: Game) -> Vector | None:
    return _positive(game.work, "work", game.agents)


def _positive(given: Any, field: str, agents: int) -> Vector | None:
    values = None if given is None else read_vector(given, field)
    if values is not None and (len(values) != agents or (values <= 0).any()):
        raise GameError(f"{field} must be {agents} positive numbers, one for each agent.")
    return values


def _row_number(row: Any, names: Sequence[str]) -> Any:
    if isinstance(row, str) and row not in names:
        raise GameError(f"equalities names {row!r}, which is no row.{did_you_mean(row, names)}")
    return list(names).index(row) if isinstance(row, str) else row


def read_vector(value: Any, field: str) -> Vector:
    array = np.array(as_numbers(value, field), ndmin=1)  # A copy, as `build` has yet to run.
    if array.ndim != 1:
        raise GameError(f"{field} must be a list of numbers, but has shape {array.shape}.")
    if not (finite := np.isfinite(array)).all():
        raise GameError(f"{field}[{finite.argmin()}] is NaN or an infinity. Give a finite number.")
    return array


def _check_names(names: Sequence[str] | None, field: str, count: int | None) -> None:
    if names is None:
        return
    listed = isinstance(names, Sized) and not isinstance(names, str | set | dict)
    if not listed or not all(isinstance(name, str) for name in names):
        raise GameError(f"{field} must be a list of strings.")
    if count is not None and len(names) != count:
        raise GameError(f"{field} has {len(names)} names, but {count} are needed.")
    if len(set(names)) < len(names):
        twice = Counter(names).most_common(1)[0][0]
        raise GameError(f"{field} has {twice!r} twice. Give each a name of its own.")
