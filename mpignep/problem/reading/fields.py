"""Checks one field of an `Agent` or `Agents`, and gives it one standard shape."""

from typing import Any

import numpy as np

from mpignep.base.arrays import (
    Entries,
    Index,
    Mask,
    Vector,
    as_entries,
    as_numbers,
    as_whole_numbers,
    index_type,
    is_sparse,
    offsets_of,
)
from mpignep.base.caching import cached_property
from mpignep.base.errors import GameError
from mpignep.model.game import Game, agent_label
from mpignep.problem.user_code import agents_label

MAX_AGENT_SIZE = 100_000_000


class FieldError(GameError):
    """An error in one field of the agent at `place` in its group."""

    def __init__(self, place: int, message: str) -> None:
        super().__init__(message)
        self.place = place


class Fields:
    """Reads fields for the agents `ids`. Its errors name the field; `blame` adds the agent."""

    def __init__(self, game: Game, ids: Index, stacked: bool) -> None:
        self.game, self.ids, self.stacked, self.count = game, ids, stacked, len(ids)
        #: The topic, agent and text of each warning.
        self.doubts: list[tuple[str, int, str]] = []

    def read_sizes(self, size: Any) -> None:
        sizes = as_whole_numbers(size, "size")
        if sizes.shape != () and not (self.stacked and sizes.shape == (self.count,)):
            raise GameError(f"size must be a whole number, but has shape {sizes.shape}.")
        self.sizes: Index = np.broadcast_to(sizes, self.count)
        least, most = int(sizes.min()), int(sizes.max())
        if least < 1 or most > MAX_AGENT_SIZE:
            wrong = (self.sizes < 1) | (self.sizes > MAX_AGENT_SIZE)
            raise FieldError(int(wrong.argmax()), f"size must be from 1 to {MAX_AGENT_SIZE:,}.")
        #: The size of every agent, or None where they differ.
        self.common_size = least if least == most else None
        self.offsets = offsets_of(self.sizes)
        self.variables = int(self.offsets[-1])

    @cached_property
    def owner(self) -> Index:
        """Each variable's agent, as a place in the group."""
        return np.repeat(np.arange(self.count), self.sizes)

    def blame(self, error: GameError) -> GameError:
        if isinstance(error, FieldError):
            return GameError(f"{agent_label(self.game, int(self.ids[error.place]))}: {error}")
        return GameError(f"{agents_label(self.game, self.ids)}: {error}")

    def doubt(self, topic: str, place: int, message: str) -> None:
        agent = int(self.ids[place])
        self.doubts.append((topic, agent, f"{agent_label(self.game, agent)}: {message}"))

    def equal_size(self, field: str) -> int:
        if self.common_size is None:
            raise GameError(f"{field} needs agents of one size. Return a list of Agents, by size.")
        return self.common_size

    def refuse_variables(self, wrong: Mask, message: str) -> None:
        """Raise for the first marked variable; {k} in the message is its number in its agent."""
        if wrong.any():
            variable = int(wrong.argmax())
            place = int(self.owner[variable])
            raise FieldError(place, message.format(k=variable - self.offsets[place]))

    def refuse_agents(self, wrong: Mask | np.bool_, message: str) -> None:
        if wrong.any():
            raise FieldError(int(wrong.argmax()), message)

    def each_variable(self, value: Any, field: str, may_be_infinite: bool = False) -> Vector:
        array, size = as_numbers(value, field), self.common_size
        if array.ndim == 0 or array.shape == (1,) == (size,):
            # Zeros that nobody has written take no memory.
            array = (
                np.full(self.variables, array.item()) if array.any() else np.zeros(self.variables)
            )
        elif array.shape == (self.variables,):
            pass
        elif array.shape in ((self.count, size), (self.variables, 1)):
            array = array.ravel()
        elif array.shape == (size,):
            array = np.tile(array, self.count)
        else:
            shapes = f"({size},)"
            if self.stacked:
                shapes = f"({self.variables},)"
                shapes += f", ({size},) or ({self.count}, {size})" if size else ""
            raise GameError(
                f"{field} has shape {array.shape}. For this size give a number or shape {shapes}."
            )
        self.refuse_variables(_bad(array, may_be_infinite), _not_finite(field + "[{k}]"))
        return array

    def each_agent(self, value: Any, field: str, may_be_infinite: bool = False) -> Vector:
        array = as_numbers(value, field)
        if array.shape not in ((), (self.count,)):
            either = f" or shape ({self.count},)" if self.stacked else ""
            raise GameError(f"{field} has shape {array.shape}. Give a number{either}.")
        array = np.full(self.count, array)
        self.refuse_agents(_bad(array, may_be_infinite), _not_finite(field))
        return array

    def needs_whole_term(self, domain: Any) -> bool:
        """Whether a function with this `domain` may be called only within its local term."""
        if not isinstance(domain, str) or domain not in ("local", "bounds"):
            raise GameError(f'domain is {domain!r}. Give "local" or "bounds".')
        return domain == "local"

    def numbers_for_each(self, value: Any, field: str) -> Index:
        """A list of whole numbers for each agent, or one list for all."""
        numbers = np.atleast_1d(as_whole_numbers(() if value is None else value, field))
        if numbers.ndim == 1:
            return np.broadcast_to(numbers, (self.count, len(numbers)))
        if numbers.ndim != 2 or len(numbers) != self.count:
            raise GameError(f"{field} has shape {numbers.shape}. Give one list for each agent.")
        return numbers

    def by_variable(self, value: Any, field: str, across: bool) -> Entries:
        """A matrix as (variables × something). `across` says that the user gives its transpose."""
        size = self.common_size
        if not is_sparse(value) and (array := as_numbers(value, field)).ndim < 2:
            # A plain list is one row or column, or for an agent of size 1 its entry in each.
            value = array.reshape(
                (-1, 1) if (size == 1 and not self.stacked) == across else (1, -1)
            )
        entries = as_entries(value, field)
        given = entries.shape
        entries = entries.transposed if across else entries
        if entries.shape[0] == size != self.variables:
            starts = self.offsets[:-1, None].astype(index_type(self.variables))
            order = np.argsort(entries.rows, kind="stable")
            entries = Entries(
                (starts + entries.rows[order].astype(starts.dtype)).ravel(),
                np.tile(entries.columns[order].astype(np.int32), self.count),
                np.tile(entries.values[order], self.count),
                (self.variables, entries.shape[1]),
            )
        if entries.shape[0] != self.variables:
            raise GameError(
                f"{field} has shape {given}, but needs {self.variables} "
                f"{'columns' if across else 'rows'}, one for each variable."
            )
        self.check_finite(entries, field)
        return entries

    def check_finite(self, entries: Entries, field: str) -> None:
        """For a matrix with one row a variable."""
        if not (finite := np.isfinite(entries.values)).all():
            raise FieldError(int(self.owner[entries.rows[finite.argmin()]]), _not_finite(field))

    def check_neighbours(self, readers: Index, neighbours: Index, field: str) -> None:
        """`readers` are places in the group, and `neighbours` the agents that they read."""
        last = self.game.agents - 1
        for wrong, reason in (
            ((neighbours < 0) | (neighbours > last), f"is unknown. Agents count from 0 to {last}."),
            (neighbours == self.ids[readers], "is the agent itself. List only other agents."),
        ):
            if wrong.any():
                link = wrong.argmax()
                raise FieldError(
                    int(readers[link]), f"{field} names agent {neighbours[link]}, which {reason}"
                )


def _bad(array: Vector, may_be_infinite: bool) -> Mask:
    bad: Mask = np.isnan(array) if may_be_infinite else ~np.isfinite(array)
    return bad


def _not_finite(field: str) -> str:
    return f"{field} holds NaN or an infinity. Give finite numbers."
