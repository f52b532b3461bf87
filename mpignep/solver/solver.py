"""A game that stays set up, to be solved for one set of numbers after another."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import fields, replace
from time import perf_counter
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from mpignep.base.arrays import MatrixLike, Vector
from mpignep.base.caching import cached_property
from mpignep.base.errors import did_you_mean
from mpignep.model.game import Game
from mpignep.parallel.communication.world import World
from mpignep.problem.updates import Changes, Updater
from mpignep.solver.choices import TOLERANCE
from mpignep.solver.differentiation.slopes import Slopes
from mpignep.solver.result import Result
from mpignep.solver.settings import Settings
from mpignep.solver.starts.first_state import Start
from mpignep.solver.workspace import Workspace

#: A value for some agents by their numbers, or one stacked array for all of this rank's.
ByAgent = Mapping[int, ArrayLike] | ArrayLike
#: What a rank can be doing when the ranks meet.
CALLS = ("close()", "solve()", "solve(start)", "update()", "gradient()")


class Solver:
    """Sets a game up once. It takes the keywords of `solve`, and every call is collective.

    Use it in a `with` block, or `close` it, to free its communicators.
    """

    def __init__(
        self,
        game: Game,
        method: str = "auto",
        tol: float = TOLERANCE,
        *,
        comm: Any = None,
        **keywords: Any,
    ) -> None:
        known = [field.name for field in fields(Settings)]
        for name in keywords.keys() - known:
            raise TypeError(f"Solver has no keyword {name!r}.{did_you_mean(name, known)}")
        self._world = world = World(comm)
        settings = Settings(method, tol, **keywords)
        try:
            source = {"identity": {"the call": "Solver"}}
            self._workspace: Workspace | None = Workspace(
                world, game, settings, source, lasting=True
            )
        except BaseException as error:
            world.__exit__(None, error, None)
            raise
        self._block = self._workspace.system.block

    @cached_property
    def _reader(self) -> Updater:
        return Updater(self._block)

    def solve(self, start: Start | None = None) -> Result:
        """From `start`, or else from the last point that did not run away."""
        with self._calling("solve()" if start is None else "solve(start)") as workspace:
            return workspace.solve(start).result

    def update(
        self,
        *,
        limit: ArrayLike | None = None,
        c: ByAgent | None = None,
        b: Mapping[int, ArrayLike] | MatrixLike | None = None,
        lower: ByAgent | None = None,
        upper: ByAgent | None = None,
        h: ByAgent | None = None,
    ) -> None:
        """Replace some of the game's numbers. Bad ones raise `GameError`, and change nothing.

        A rank reads only its own agents' entries. `limit` must be the same on every rank.
        """
        began, world, changes = perf_counter(), self._world, Changes(limit, c, b, lower, upper, h)
        with self._calling("update()") as workspace, np.errstate(all="ignore"):
            problem = workspace.problem
            assert problem is not None
            with world.together():
                problem = self._reader.updated(problem, changes)
            of_rows, of_terms = changes.of_rows, changes.of_terms
            if world.size > 1:
                limit = self._agreed(problem.numbers.limit, "limit")
                problem = replace(problem, numbers=replace(problem.numbers, limit=limit))
                of_rows, of_terms = world.max([of_rows, of_terms])
            workspace.update(problem, of_rows, of_terms)
            workspace.setup_seconds += perf_counter() - began

    def gradient(self, x: ByAgent | None = None, multipliers: ArrayLike | None = None) -> Slopes:
        """The slopes of a function φ of the last equilibrium, along each c and each limit.

        `x` is ∂φ/∂x, of which a rank reads only its own agents' entries. `multipliers` is ∂φ/∂λ,
        and must be the same on every rank. What is left out is zero.
        """
        with self._calling("gradient()") as workspace:
            with self._world.together():
                of_x = self._reader.each_variable(np.zeros(self._block.variables), x, "x")
                of_multipliers = self._reader.each_row(multipliers, "multipliers")
            return workspace.gradient(of_x, self._agreed(of_multipliers, "multipliers"))

    def equilibrium(self, c: Any = None, limit: Any = None) -> tuple[Any, Any]:
        """`update` and `solve` as a step that JAX can differentiate: this rank's stacked x, and λ.

        `c` is stacked too. A solve that does not converge raises `GameError`.
        """
        from mpignep.solver.differentiation.jax_step import equilibrium

        return equilibrium(self, (self._block.variables, self._block.rows), self._world, c, limit)

    def _agreed(self, values: Vector, name: str) -> Vector:
        return self._world.agreed(values, name, "Give each the same numbers.")

    def close(self) -> None:
        self.__exit__(None, None, None)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, _: object, error: BaseException | None, __: object) -> None:
        if self._workspace is not None:
            self._meet("close()", error)
            self._free()

    def _free(self) -> None:
        self._workspace = None
        self._world.close()

    @contextmanager
    def _calling(self, call: str) -> Iterator[Workspace]:
        if self._workspace is None:
            raise self._world.refusal("this Solver is closed. Use it within its `with` block.")
        try:
            self._meet(call)
            yield self._workspace
        except BaseException as error:
            self._world.share_fate(error)
            raise

    def _meet(self, call: str, error: BaseException | None = None) -> None:
        """Ranks that make different calls would otherwise wait for each other for ever."""
        calls = self._world.roll_call(CALLS.index(call), error)
        if len(set(calls)) == 1:
            return
        if error is not None:
            self._world.share_fate(error)
        self._world.roll_call(0)  # A rank that has failed ends the job first, with its own message.
        self._free()
        rank = next(rank for rank, other in enumerate(calls) if other != calls[0])
        raise self._world.refusal(
            f"rank 0 has reached the Solver's {CALLS[calls[0]]}, but rank {rank} its "
            f"{CALLS[calls[rank]]}. Every rank must make the same calls, in the same order."
        )
