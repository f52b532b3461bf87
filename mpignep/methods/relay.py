"""Which method runs when: a first-order one, and Newton's method behind it or in its place."""

from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import numpy as np

from mpignep.base.arrays import Vector
from mpignep.methods.iteration import Iteration
from mpignep.methods.newton import effort
from mpignep.methods.newton.state import NewtonState
from mpignep.operators.system import System
from mpignep.parallel.communication.memory import tightest_host
from mpignep.tuning.equilibration import Scaling

if TYPE_CHECKING:
    from mpignep.methods.newton.interior_point import InteriorPoint

#: FBF's rate says little before this iteration, by which many games are done.
EARLIEST = 40
#: Nor is a poor rate believed until FBF has had this share of the work that Newton would take.
HEDGE = 1 / 8
#: A factor may take this share of a host's memory.
MEMORY_SHARE = 0.5
#: Its points are tested at every step once its error is below this, and else at every third.
NEAR, FAR_GAP = 1e-3, 3
NEVER = -1


class Relay:
    """What the loop drives. `method` is the setting, and `tell` prints. Every method is collective.

    `size_under` gives the game's size in the units of a scaling, at a point.
    """

    def __init__(
        self,
        system: System,
        scaling: Scaling,
        origin: Vector,
        size_under: Callable[[Scaling, Vector], float],
        iteration: Iteration,
        method: str,
        tell: Callable[[str], None],
    ) -> None:
        self._system, self._scaling, self._origin = system, scaling, origin
        self._size_under, self._method, self._tell = size_under, method, tell
        self.iteration, self.state = iteration, NewtonState()
        #: The iterations at which Newton's method began and gave up, and its work where known.
        self.began, self.ended, self.newton_work = NEVER, NEVER, 0.0
        self._newton: InteriorPoint | None = None
        self._planned: InteriorPoint | None = None
        self._fbf_work = self._least_work = 0.0

    @property
    def parts(self) -> dict[str, object]:
        """What has state for a checkpoint, by its name in the schema."""
        with_newton = {"relay": self, "newton": self.state}
        return self.iteration.parts | (with_newton if self._method in ("auto", "newton") else {})

    @property
    def is_newtons(self) -> bool:
        return self._newton is not None

    def prepare(self) -> None:
        """Before the first step, and after a checkpoint has filled the parts."""
        if self.ended == NEVER and self.state.steps:
            self._newton = self._set_up()
        elif self._method == "newton":
            space, u = self.iteration.space, self.iteration.method.reported
            if problem := self._plan(u[space.x].copy(), u[space.multipliers].copy()):
                cure = "Use --method fbf, or more hosts with fewer ranks on each."
                raise self._system.world.refusal(f"{problem} {cure}")
            self._begin(self._planned)
        elif self.ended == NEVER:
            self.began = NEVER

    def point(self) -> tuple[Vector, Vector]:
        """The x and the copies of the multipliers to report."""
        if self._newton is not None and self.state.steps:
            return self._newton.point()
        space, u = self.iteration.space, self.iteration.method.reported
        return u[space.x].copy(), u[space.multipliers]

    def advance(self) -> bool:
        """False if the method that is running can go no further."""
        if self._newton is None:
            return self.iteration.advance()
        if not self._newton.step():
            return False
        self.iteration.count += 1
        if self._method == "newton":
            # Other ranks resume from the first-order method's state.
            self.iteration.method.begin_at(self.iteration.space.joined(*self.point(), 0.0))
        return True

    def test_gap(self) -> int | None:
        """The steps to the next stop test, where the method has a say."""
        if self._newton is None:
            return None
        return 1 if self.state.least_error < NEAR else FAR_GAP

    def consider(self, remaining: float, x: Vector, multipliers: Vector) -> None:
        """Hand over if FBF's `remaining` iterations are more work. The point is its best."""
        count = self.iteration.count
        if self._method != "auto" or self.began != NEVER or count < EARLIEST:
            return
        if not self._fbf_work:
            self._fbf_work, self._least_work = effort.iteration_work(self._system)
        affordable = min(remaining, count / HEDGE) * self._fbf_work
        if not affordable >= max(self.newton_work, self._least_work):
            return
        if problem := self._plan(x, multipliers):
            self._tell(f"{problem} So FBF goes on.")
        elif affordable >= self.newton_work:
            self._tell(f"FBF is slow here, so Newton's method takes over at iteration {count:,}.")
            self._begin(self._planned)
        self._planned = None

    def falls_back(self, x: Vector, multipliers: Vector) -> bool:
        """After a step has failed. True if FBF goes on, from this best point."""
        if self._newton is None or self._method != "auto":
            return False
        self._newton, self.ended = None, self.iteration.count
        self.state.y = self.state.s = self.state.z = np.zeros(0)
        self.iteration.begin_at(self.iteration.space.joined(x, multipliers, 0.0))
        self._tell(f"Newton's method has stalled, so FBF goes on at iteration {self.ended:,}.")
        return True

    def legs(self) -> list[dict[str, Any]]:
        """Each method that ran, with its first iteration and their number."""
        first, count = type(self.iteration.method).__name__.lower(), self.iteration.count
        turns = [0, *(at for at in (self.began, self.ended) if at != NEVER), count]
        names = [first, "newton", first]
        legs = [
            {"method": name, "from": start, "iterations": end - start}
            for name, start, end in zip(names, turns, turns[1:], strict=False)
        ]
        return legs[1:] if self._method == "newton" else legs

    def _begin(self, newton: "InteriorPoint | None") -> None:
        self._newton = newton
        if self.began == NEVER:
            self.began = self.iteration.count

    def _plan(self, x: Vector, multipliers: Vector) -> str:
        """Set Newton's method up from this point, and find its work; or say why it does not fit."""
        self.state.first_x, self.state.first_multipliers = x, multipliers
        self._planned = self._set_up()
        needs = effort.effort_of(self._system, self._model.unknowns, self._planned.solver.interior)
        needed, memory = tightest_host(self._system.world, needs.memory)
        if needed <= MEMORY_SHARE * memory:
            self.newton_work = needs.work
            return ""
        self.newton_work = np.inf
        return (
            f"Newton's method would need about {needed / 2**30:,.1f} GiB on a host that has "
            f"{memory / 2**30:,.1f} GiB, for a factor of {needs.factor:,.0f} entries and an "
            f"interface of {needs.interface:,} unknowns."
        )

    def _set_up(self) -> "InteriorPoint":
        from mpignep.methods.newton.interior_point import InteriorPoint
        from mpignep.operators.linearisation.linearisation import Linearisation

        x, system = self.state.first_x, self._system
        scaling = self._scaling.at(x)
        self._model = Linearisation(
            system, x, scaling.scale, scaling.abs_rows, self._size_under(scaling, x)
        )
        return InteriorPoint(system.world, self._model, self._origin, self.state)
