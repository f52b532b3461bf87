"""Joins a rank's groups into one block, and checks what the ranks must agree on."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from mpignep.block.groups import Group, build_groups
from mpignep.block.idle_variables import without_idle
from mpignep.block.partition import Partition
from mpignep.block.public import Public
from mpignep.block.user_code import Faults
from mpignep.model.arrays import Entries, Index, Mask, Vector, join, join_entries, offsets_of
from mpignep.model.draws import scramble, uniform
from mpignep.model.game import Game, agent_label
from mpignep.parallel.world import World


@dataclass(eq=False)
class Block:
    """A rank's agents `ids`, whose variables lie one agent after another.

    `rows`, `aggregates` and `all_variables` are the whole game's counts. Where idle variables are
    left out, `kept` marks the others among those stated, and `sizes` counts only them.
    """

    world: World
    game: Game
    partition: Partition
    ids: Index
    sizes: Index
    rows: int
    aggregates: int
    all_variables: int
    limit: Vector
    equality: Mask
    stated_sizes: Index
    kept: Mask | None
    faults: Faults = field(default_factory=Faults)

    @cached_property
    def offsets(self) -> Index:
        return offsets_of(self.sizes)

    @property
    def variables(self) -> int:
        return int(self.offsets[-1])

    def as_stated(self, x: Vector) -> Vector:
        if self.kept is None:
            return x
        whole = np.zeros(len(self.kept))
        whole[np.flatnonzero(self.kept)] = x
        return whole

    def owner(self) -> Index:
        """Each variable's agent, as a place in the block."""
        return np.repeat(np.arange(len(self.ids)), self.sizes)

    def keys(self) -> Index:
        """A number for each variable that does not depend on the partition."""
        own = np.arange(self.variables) - np.repeat(self.offsets[:-1], self.sizes)
        return scramble(np.repeat(self.ids, self.sizes)).view(np.int64) + own

    def noise(self, name: str) -> Vector:
        """A random vector that does not depend on the partition."""
        return uniform(0, name, self.keys(), -1, 1)

    def dot(self, one: Vector, other: Vector) -> float:
        """Collective."""
        return float(self.world.sum([one @ other])[0])

    def label(self, place: int) -> str:
        return agent_label(self.game, int(self.ids[place]))

    def label_of_variable(self, variable: int) -> str:
        return self.label(int(np.searchsorted(self.offsets, variable, side="right")) - 1)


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


def shares_of(block: Block, groups: list[Group]) -> Entries:
    """b, with a row for each of the block's agents."""
    parts = [(g.shares, agent, 0) for g, agent, _ in placed(groups) if g.shares is not None]
    return join_entries(parts, (len(block.ids), block.rows))


def assemble(
    world: World, game: Game, public: Public, partition: Partition, compact: bool = False
) -> tuple[Block, list[Group]]:
    """Build this rank's agents; if `compact`, without their idle variables. Collective."""
    ids = partition.block(world.rank)
    with world.together():
        groups = build_groups(game, ids)
    sizes = join([group.sizes for group in groups], np.int64)
    claims = world.everyones((_claims(groups), _highest_read(groups), int(sizes.sum())))

    def agreed(topic: str, stated: dict[int, str]) -> int:
        for found, _, _ in claims:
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
    read, reader = max(highest for _, highest, _ in claims)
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
    limit = np.zeros(rows) if public.limit is None else public.limit
    total = sum(variables for _, _, variables in claims)
    groups, kept = without_idle(world, groups) if compact else (groups, None)
    solved = join([group.sizes for group in groups], np.int64)
    counts = rows, aggregates, total
    block = Block(world, game, partition, ids, solved, *counts, limit, equality, sizes, kept)
    return block, groups


def _claims(groups: list[Group]) -> dict[str, dict[int, tuple[int, str]]]:
    """For each count of rows or aggregates that some field implies, its first agent and field."""
    claims: dict[str, dict[int, tuple[int, str]]] = {"shared rows": {}, "aggregates": {}}
    for group in groups:
        for topic, name, entries in (
            ("shared rows", "A", group.usage),
            ("shared rows", "b", group.shares),
            ("aggregates", "contribution", group.contribution),
            ("aggregates", "aggregate", group.cost.aggregate),
        ):
            if entries is not None:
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
