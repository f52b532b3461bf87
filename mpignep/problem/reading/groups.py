"""Builds the agents that a rank owns, and checks each `Agent` or `Agents` by itself."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from mpignep.base.arrays import Entries, Index, Vector, as_entries, as_numbers, is_sparse
from mpignep.base.deadline import deadline
from mpignep.base.errors import GameError
from mpignep.base.records import record
from mpignep.model.agents import Agent, Agents, on_making
from mpignep.model.costs import parts_of_cost
from mpignep.model.game import Game
from mpignep.model.snapshots import Snapshots
from mpignep.model.terms import Box, LocalTerm, parts_of_term
from mpignep.problem.precision import CURE, SINGLE, holds_single_jax
from mpignep.problem.reading.costs import ReadCost, read_cost
from mpignep.problem.reading.fields import FieldError, Fields
from mpignep.problem.reading.terms import ReadTerm, read_term
from mpignep.problem.reading.uses import ReadUses, read_uses
from mpignep.problem.user_code import UserFunction, agents_label


@record
class Group:
    """One `Agent` or `Agents` in standard form, with its variables counted from 0.

    `coefficients` is Aᵀ (variables × rows), `contribution` is variables × aggregates, and
    `shares` is b (agents × rows). `doubts` has the topic, agent and text of each warning.
    """

    ids: Index
    sizes: Index
    cost: ReadCost
    term: ReadTerm
    coefficients: Entries | None
    shares: Entries | None
    contribution: Entries | None
    start: Vector | None
    doubts: tuple[tuple[str, int, str], ...]
    uses: ReadUses | None
    #: The local term as its user stated it, where numbers may be updated.
    local: LocalTerm | None = None

    @property
    def needs_whole_term(self) -> bool:
        """Whether it has a function that may be called only within its local term."""
        return any(part and part.needs_whole_term for part in (self.cost.callback, self.uses))

    @property
    def is_confined(self) -> bool:
        """Whether it has such a function, and constraints beyond its bounds."""
        return self.needs_whole_term and (bool(self.term.rows) or not self.term.kind.is_on_a_box)


def build_groups(game: Game, ids: Index, lasting: bool = False) -> list[Group]:
    """Call the game's `build` for the agents `ids`. Not collective.

    `lasting` groups outlive the call that made them, so they share no array with the user.
    """
    snapshots = Snapshots()
    if not game.stacked:
        return [
            group
            for place, agent in enumerate(ids.tolist())
            if not (place and deadline.cuts())
            for group in _build(game, ids[place : place + 1], agent, snapshots, lasting)
        ]
    return _build(game, ids, ids.copy(), snapshots, lasting) if len(ids) else []


def _build(
    game: Game, ids: Index, argument: Any, snapshots: Snapshots, lasting: bool
) -> list[Group]:
    as_made: dict[Agent | Agents, Agent | Agents] = {}

    def keep(item: Agent | Agents) -> None:
        # A stack of all the rank's agents has no successor to overwrite it, and may be huge.
        if not (isinstance(item, Agents) and np.array_equal(item.count, len(ids))):
            as_made[item] = snapshots.take(item)

    listening = on_making.set(keep if game.stacked else None)
    try:
        built = UserFunction(game.build, "build function", game, ids)(argument)
    except GameError as error:
        # The game's own check, whose message is complete.
        raise GameError(str(error)) from None
    finally:
        on_making.reset(listening)
    stated = list(built) if game.stacked and isinstance(built, Sequence) else [built]
    counts = [item.count if isinstance(item, Agents) else 1 for item in stated]
    for item, count in zip(stated, counts, strict=True):
        if not isinstance(item, Agent | Agents):
            raise GameError(
                f"{agents_label(game, ids)}: the build function returned {type(item).__name__}. "
                f"Return an mg.{'Agents' if game.stacked else 'Agent'}."
            )
        if not isinstance(count, int | np.integer) or count < 0:
            raise GameError(f"{agents_label(game, ids)}: count must be a whole number.")
    if sum(counts) != len(ids):
        cure = "Build those in `ids`." if game.stacked else "For stacks, pass stacked=True to Game."
        raise GameError(
            f"{agents_label(game, ids)}: the build function returned {sum(counts)} agents, "
            f"not {len(ids)}. {cure}"
        )
    # Only the user's own code could change the arrays from here on.
    may_change = lasting or not game.stacked or any(map(_has_function, stated))
    groups, first = [], 0
    for item, count in zip(stated, counts, strict=True):
        if count:
            fields = Fields(game, ids[first : first + count], isinstance(item, Agents))
            if holds_single_jax(item):
                fields.doubt(SINGLE, 0, f"it has a JAX array in single precision. {CURE}")
            kept = as_made.get(item) or (snapshots.take(item) if may_change else item)
            try:
                group = _read(kept, fields)
                groups.append(replace(group, local=kept.local or Box()) if lasting else group)
            except GameError as error:
                raise fields.blame(error) from None
        first += count
    return groups


def _has_function(stated: Agent | Agents) -> bool:
    parts = *parts_of_cost(stated.cost), *parts_of_term(stated.local), stated.uses
    return any(callable(v) for part in parts for v in getattr(part, "__dict__", {}).values())


def _read(stated: Agent | Agents, fields: Fields) -> Group:
    fields.read_sizes(stated.size)
    coefficients = None if stated.A is None else fields.by_variable(stated.A, "A", across=True)
    if stated.contribution is stated.A:
        contribution = coefficients
    elif stated.contribution is None:
        contribution = None
    else:
        contribution = fields.by_variable(stated.contribution, "contribution", across=True)
    cost, term = read_cost(stated.cost, fields), read_term(stated.local, fields)
    shares, uses = None if stated.b is None else read_shares(stated.b, coefficients, fields), None
    if stated.uses is not None:
        uses, coefficients = read_uses(stated.uses, coefficients, fields)
    return Group(
        fields.ids,
        fields.sizes,
        cost,
        term,
        coefficients,
        shares,
        contribution,
        None if stated.x0 is None else fields.each_variable(stated.x0, "x0"),
        tuple(fields.doubts),
        uses,
    )


def read_shares(b: Any, coefficients: Entries | None, fields: Fields) -> Entries:
    if not fields.stacked or not is_sparse(b) or b.ndim == 1:
        b = as_numbers(b, "b")
        if b.ndim == 0 and coefficients is not None:
            b = np.full(coefficients.shape[1], b)
        if not fields.stacked and b.ndim == 2 and 1 in b.shape:
            b = b.ravel()
        if b.ndim < 2:
            b = np.broadcast_to(b, (fields.count, b.size))
    if b.ndim != 2 or b.shape[0] != fields.count:
        each = " and each agent" if fields.stacked else ""
        raise GameError(f"b has shape {b.shape}. Give one number for each shared row{each}.")
    shares = as_entries(b, "b")
    if coefficients is not None and shares.shape[1] != coefficients.shape[1]:
        raise GameError(
            f"b has {shares.shape[1]} entries, but A has {coefficients.shape[1]} rows. Both need "
            "one for each shared row."
        )
    if not (finite := np.isfinite(shares.values)).all():
        entry = finite.argmin()
        raise FieldError(
            int(shares.rows[entry]),
            f"b[{shares.columns[entry]}] is NaN or an infinity. Give a finite number, or drop the "
            "row.",
        )
    return shares
