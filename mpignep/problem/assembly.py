"""Joins a rank's groups into one block, and checks what the ranks must agree on."""

from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from mpignep.base.arrays import Entries, Mask, Vector, join, join_entries, offsets_of
from mpignep.base.caching import cached_property
from mpignep.base.errors import GameError
from mpignep.base.records import record
from mpignep.model.game import Game, agent_label, row_label
from mpignep.parallel.communication.world import World
from mpignep.problem.block import Block
from mpignep.problem.partition import Partition
from mpignep.problem.precision import CURE, SINGLE, holds_single_jax
from mpignep.problem.presolve import Idle, without_idle
from mpignep.problem.reading.groups import Group, build_groups
from mpignep.problem.reading.public import Public
from mpignep.problem.reading.terms import Polyhedral
from mpignep.problem.weights import weighted


@record
class Numbers:
    """The vectors of a block, on which no plan of storage or of messages depends.

    `lower` and `upper` bound the domains, and `shares` is b with a row for each agent. `start` is
    the agents' x0, with NaN where there is none; it is None if no agent here has one.
    """

    linear: Vector
    lower: Vector
    upper: Vector
    shares: Entries
    limit: Vector
    start: Vector | None


@record
class Problem:
    """A rank's agents, read and checked. The matrices, and so the pattern, are in `groups`.

    After an update, only `numbers` has the present c and b.
    """

    block: Block
    groups: list[Group]
    numbers: Numbers

    @cached_property
    def local_rows(self) -> Polyhedral:
        """Those of all the block's agents."""
        stated = [(g.term.rows, first) for g, _, first in placed(self.groups) if g.term.rows]
        tops = offsets_of(np.array([len(rows.h) for rows, _ in stated], np.int64)).tolist()
        parts = [(rows.G, top, first) for (rows, first), top in zip(stated, tops, strict=False)]
        counts = np.zeros(len(self.block.ids), np.int64)
        for group, agent, _ in placed(self.groups if stated else []):
            counts[agent : agent + len(group.ids)] = (
                group.term.rows.counts if group.term.rows else 0
            )
        return Polyhedral(
            join_entries(parts, (tops[-1], self.block.variables)),
            join([rows.h for rows, _ in stated]),
            join([rows.equality for rows, _ in stated], bool),
            counts,
        )


def placed(groups: list[Group]) -> Iterator[tuple[Group, int, int]]:
    """Each group, with its first agent's place and its first variable in the block."""
    agent = variable = 0
    for group in groups:
        yield group, agent, variable
        agent += len(group.ids)
        variable += len(group.cost.linear)


def stack(groups: list[Group], pick: Callable[[Group], Entries | None], width: int) -> Entries:
    """One of the groups' matrices with a row for each variable, for the whole block."""
    parts = [(e, first, 0) for group, _, first in placed(groups) if (e := pick(group)) is not None]
    return join_entries(parts, (sum(len(group.cost.linear) for group in groups), width))


def assemble(
    world: World,
    game: Game,
    public: Public,
    partition: Partition,
    compact: bool = False,
    lasting: bool = False,
) -> Problem:
    """Build this rank's agents; if `compact`, without their idle variables. Collective.

    A `lasting` problem can be updated.
    """
    ids = partition.block(world.rank)
    with world.together():
        groups = build_groups(game, ids, lasting)
    world.end_if_overdue()
    if public.weights is not None:
        groups = [weighted(group, public.weights[group.ids]) for group in groups]
    sizes = join([group.sizes for group in groups], np.int64)
    is_nonlinear = any(group.uses is not None for group in groups)
    claims = world.allgather(
        (_claims(groups), _highest_read(groups), int(sizes.sum()), is_nonlinear)
    )

    def agreed(topic: str, stated: dict[int, str]) -> int:
        for found, *_ in claims:
            for width, (agent, name) in found[topic].items():
                stated.setdefault(width, f"{name} of {agent_label(game, agent)}")
        if len(stated) > 1:
            (count, first), (other, second) = list(stated.items())[:2]
            raise world.refusal(
                f"{second} is for {other} {topic}, but {first} is for {count}. Each needs an entry "
                f"for all of the game's {topic}, with zeros where the agent takes no part."
            )
        return next(iter(stated), 0)

    source = "the game's " + ("limit" if public.limit is not None else "row_names")
    rows = agreed("shared rows", {} if public.rows is None else {public.rows: source})
    aggregates = agreed("aggregates", {})
    read, reader = max(highest for _, highest, *_ in claims)
    if read >= aggregates:
        raise world.refusal(
            f"{agent_label(game, reader)}: aggregates names number {read}, but the agents' "
            f"contribution matrices have {aggregates} rows. Aggregates count from 0."
        )
    if len(wrong := public.equalities[(public.equalities < 0) | (public.equalities >= rows)]):
        raise world.refusal(
            f"equalities names row {wrong[0]}, but the game has {rows} shared rows, counted from 0."
        )
    equality = np.zeros(rows, bool)
    equality[public.equalities] = True
    if is_nonlinear := any(claim[3] for claim in claims):
        with world.together():
            _check_nonlinear_rows(game, groups, equality)
    limit = np.zeros(rows) if public.limit is None else public.limit
    total = sum(variables for _, _, variables, _ in claims)
    stated, (groups, kept) = groups, without_idle(world, groups) if compact else (groups, None)
    solved = join([group.sizes for group in groups], np.int64)
    counts = rows, aggregates, total
    block = Block(world, game, partition, ids, solved, *counts, equality, sizes, kept, is_nonlinear)
    block.weights = None if public.weights is None else public.weights[ids]
    if kept is not None:
        block.idle = Idle(replace(block, sizes=sizes), stated, kept)
    for group in groups:
        for doubt in group.doubts:
            block.faults.doubt(*doubt)
    if holds_single_jax(game.limit):
        block.faults.doubt(SINGLE, -1, f"limit is a JAX array in single precision. {CURE}")
    return Problem(block, groups, _numbers(block, groups, limit))


def _check_nonlinear_rows(game: Game, groups: list[Group], equality: Mask) -> None:
    for group in groups:
        rows = np.zeros((0, 0), int) if group.uses is None else group.uses.rows
        unknown = (rows < 0) | (rows >= len(equality))
        if (wrong := unknown if unknown.any() else equality[rows]).any():
            who, row = agent_label(game, int(group.ids[wrong.any(axis=1).argmax()])), rows[wrong][0]
            raise GameError(
                f"{who}: Convex names row {row}, but the game has {len(equality)} shared rows, "
                "counted from 0. Give the game a limit for each."
                if unknown.any()
                else f"{who}: Convex adds to {row_label(game, row)}, which is an equality. That "
                "would not be convex: make the row an inequality, or state its part in A."
            )


def _numbers(block: Block, groups: list[Group], limit: Vector) -> Numbers:
    shares = [(g.shares, agent, 0) for g, agent, _ in placed(groups) if g.shares is not None]
    start = None
    if any(group.start is not None for group in groups):
        start = join(
            [np.full(len(g.cost.linear), np.nan) if g.start is None else g.start for g in groups]
        )
    return Numbers(
        join([group.cost.linear for group in groups]),
        np.ascontiguousarray(join([group.term.lower for group in groups])),
        np.ascontiguousarray(join([group.term.upper for group in groups])),
        join_entries(shares, (len(block.ids), block.rows)),
        limit,
        start,
    )


def _claims(groups: list[Group]) -> dict[str, dict[int, tuple[int, str]]]:
    """For each count of rows or aggregates that some field implies, its first agent and field."""
    claims: dict[str, dict[int, tuple[int, str]]] = {"shared rows": {}, "aggregates": {}}
    for group in groups:
        for topic, name, entries in (
            ("shared rows", "A", group.coefficients),
            ("shared rows", "b", group.shares),
            ("aggregates", "contribution", group.contribution),
            ("aggregates", "aggregate", group.cost.aggregate),
        ):
            if entries is not None and (entries.shape[1] or name != "A" or group.uses is None):
                claims[topic].setdefault(entries.shape[1], (int(group.ids[0]), name))
    return claims


def _highest_read(groups: list[Group]) -> tuple[int, int]:
    """The highest aggregate that a callback reads, and its agent."""
    found = [(-1, 0)]
    for group in groups:
        if group.cost.callback is not None and group.cost.callback.aggregates.size:
            highest = group.cost.callback.aggregates.max(axis=1)
            found.append((int(highest.max()), int(group.ids[highest.argmax()])))
    return max(found)
