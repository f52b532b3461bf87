"""The shape of a rank's share of a game: which agents, variables and rows there are."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from mpignep.base.arrays import Index, Mask, Vector, offsets_of
from mpignep.base.caching import cached_property
from mpignep.base.draws import scramble, uniform
from mpignep.model.game import Game, agent_label
from mpignep.parallel.communication.world import World
from mpignep.problem.partition import Partition
from mpignep.problem.user_code import Faults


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
    equality: Mask
    stated_sizes: Index
    kept: Mask | None
    #: Whether any of the game's rows is nonlinear.
    has_nonlinear_rows: bool
    #: What these agents' costs have been multiplied by; None in a game without weights.
    weights: Vector | None = None
    #: The variables that were left out, as `presolve.Idle`.
    idle: Any = None
    faults: Faults = field(default_factory=Faults)

    @cached_property
    def offsets(self) -> Index:
        return offsets_of(self.sizes)

    @cached_property
    def variables(self) -> int:
        return int(self.sizes.sum())

    def as_stated(self, x: Vector) -> Vector:
        if self.kept is None:
            return x
        whole = np.zeros(len(self.kept))
        whole[np.flatnonzero(self.kept)] = x
        return whole

    def weight_of_variables(self) -> Vector | float:
        return 1.0 if self.weights is None else np.repeat(self.weights, self.sizes)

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

    def agent_of_variable(self, variable: int) -> int:
        return int(self.ids[np.searchsorted(self.offsets, variable, side="right") - 1])

    def label_of_variable(self, variable: int) -> str:
        return agent_label(self.game, self.agent_of_variable(variable))
