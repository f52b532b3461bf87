"""Any convex term, by a prox that the user writes."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from mpignep.base.arrays import Index, Vector
from mpignep.base.errors import GameError
from mpignep.model.terms import Box, LocalTerm
from mpignep.problem.reading.fields import Fields
from mpignep.problem.reading.terms import Kind, Members, ReadTerm, read_bounds
from mpignep.problem.user_code import UserFunction

#: A prox with its step shrunk this much is, to round-off, the projection on its domain.
VANISHING_STEP = 1e-20


@dataclass(frozen=True, eq=False)
class Prox(LocalTerm):
    """Any convex term g, by its prox: `prox(v, step)` is argmin_x g(x) + ‖x − v‖²/(2 step).

    In `Agents` one call serves all: v is (count, size) and step is (count, 1).
    """

    prox: Callable[[Vector, float], ArrayLike] | Callable[[Vector, Vector], ArrayLike]


class UserProxes(Kind):
    term, needs_equal_steps = Prox, True

    def __init__(self, members: Members) -> None:
        super().__init__(members)
        self._members, self._faults = members, members.block.faults

    @classmethod
    def read(cls, term: Prox, fields: Fields) -> ReadTerm:
        if not callable(term.prox):
            raise GameError("Prox needs a function prox(v, step).")
        fields.equal_size("Prox")
        function = UserFunction(term.prox, "prox", fields.game, fields.ids)
        return ReadTerm(cls, *read_bounds(Box(), fields), function=function, stacked=fields.stacked)

    @classmethod
    def absorb(cls, term: ReadTerm, other: ReadTerm) -> None:
        return None

    @classmethod
    def weighted(cls, term: ReadTerm, weights: Vector, sizes: Index) -> ReadTerm:
        return replace(term, each_agent={"factor": weights})

    def prox(self, point: Vector, step: Vector, out: Vector, warm: bool) -> None:
        own = slice(0, 0)
        for term, ids in zip(self._members.terms, self._members.ids, strict=True):
            assert term.function is not None
            own = slice(own.stop, own.stop + len(term.lower))
            v = point[own].copy()
            steps = step[own].reshape(len(ids), -1)[:, 0] * term.each_agent.get("factor", 1.0)
            if not np.isfinite(v).all():
                out[own] = np.nan
            elif term.stacked:
                stacked = v.reshape(len(ids), -1), steps[:, None]
                out[own] = term.function.numbers(self._faults, *stacked)
            else:
                out[own] = term.function.numbers(self._faults, v, float(steps[0]))

    def project(self, point: Vector, step: Vector, out: Vector) -> None:
        self.prox(point, step * VANISHING_STEP, out, warm=False)
