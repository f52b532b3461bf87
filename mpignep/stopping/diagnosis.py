"""Why a run is not converging, judged at the stop tests. Every method is collective."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from mpignep.methods.iteration import Iteration
from mpignep.model.arrays import Vector
from mpignep.model.game import row_label
from mpignep.operators.system import System
from mpignep.stopping.infeasibility import Certifier
from mpignep.stopping.judge import Verdict
from mpignep.tuning.constants import asymmetry, shows_a_negative_direction
from mpignep.tuning.scaling import Scaling
from mpignep.tuning.steps.rule import not_cocoercive

#: Decisions this many times the data's size and the start's have run away.
RUNAWAY = 1e14
#: A run that has gained less than a tenth over its later half, and is this long, has stalled.
PATIENCE = 1_000
MOST_NAMED_ROWS = 12


@dataclass(frozen=True)
class Ending:
    status: str
    message: str


class Diagnosis:
    def __init__(self, system: System, scaling: Scaling, iteration: Iteration, tol: float) -> None:
        self._system, self._world, self._scaling = system, system.world, scaling
        self._iteration, self._tol = iteration, tol
        #: The last stop test's point, and one from a third or more of the run ago.
        self.x = self._gradient = self.milestone_x = self.milestone_multipliers = np.zeros(0)
        self.milestone, self.milestone_excess, self.first_size = -1, np.inf, 0.0
        #: The iteration that showed F not to be monotone; 0 for none.
        self.witnessed = 0

    def restore(self) -> None:
        if self.milestone >= 0:
            self._gradient = self._system.gradient.at(self.x)

    def witness(self, now: Verdict) -> int:
        """The iteration that shows ⟨F(x) − F(y), x − y⟩ < 0 beyond round-off, if any has."""
        if self.witnessed or self.milestone < 0:
            return self.witnessed
        move, change = now.x - self.x, now.gradient - self._gradient
        product = self._world.sum([move @ change])[0]
        if not product < 0:
            return 0
        scaling, size = now.scaling, max(now.size, now.data_size)
        terms = np.abs(now.gradient) + size * (scaling.root + scaling.cost_sums * scaling.unit)
        noise = np.abs(move) @ (1e-7 * np.abs(change) + 1e-12 * terms)
        return self._iteration.count if product < -self._world.sum([noise])[0] else 0

    def doubts_monotonicity(self, last: Verdict) -> bool:
        """At a run's end. Its iterates may have passed by the directions that would show it."""
        unit = last.scaling.unit
        return bool(self.witness(last)) or shows_a_negative_direction(self._system, unit)

    def examine(self, now: Verdict, has_stalled: Callable[[], bool]) -> Ending | None:
        """An ending that more iterations would not change."""
        count, ending = self._iteration.count, None
        self.witnessed = self.witness(now)
        self.x, self._gradient = now.x, now.gradient
        if self.milestone < 0:
            self.first_size = max(now.size, now.data_size)
        elif now.size > RUNAWAY * max(self.first_size, now.data_size):
            return self.blown_up()
        elif count < 1.3 * self.milestone + 20:
            return None
        else:
            ending = self._infeasible(now) or (self._stalled(now) if has_stalled() else None)
        self.milestone, self.milestone_excess = count, now.parts[1]
        self.milestone_x, self.milestone_multipliers = now.x, now.multipliers
        return ending

    def _infeasible(self, now: Verdict) -> Ending | None:
        excess, earlier = now.parts[1], self.milestone_excess
        if not max(self._tol, earlier / 2) < excess < 4 * earlier:
            return None
        drift = now.multipliers - self.milestone_multipliers
        rows = Certifier(self._system, now).rows_in_conflict(drift).tolist()
        if not rows:
            return None
        names = ", ".join(row_label(self._system.block.game, r) for r in rows[:MOST_NAMED_ROWS])
        if len(rows) > MOST_NAMED_ROWS:
            names += f" and {len(rows) - MOST_NAMED_ROWS:,} more"
        which = "it" if len(rows) == 1 else "one of them"
        return Ending(
            "infeasible",
            f"no decisions within the agents' own constraints meet {names}"
            f"{'' if len(rows) == 1 else ' together'}. Loosen {which}, or the agents' bounds.",
        )

    def _stalled(self, now: Verdict) -> Ending | None:
        if self.witnessed and self._iteration.count >= PATIENCE:
            return self.not_monotone()
        if self._drifts(now, now.x - self.milestone_x):
            return Ending(
                "diverged",
                "the decisions drift without bound, so the game seems to have no equilibrium. "
                f"Bound {self._furthest(now, now.x - self.milestone_x)}'s decision, or make its "
                "cost rise far out.",
            )
        if (
            self._iteration.count >= PATIENCE
            and self._iteration.rule.if_unstable
            and self._circles(now)
        ):
            return Ending("diverged", "the iterates jump about without settling. " + self._cure())
        return None

    def _furthest(self, now: Verdict, move: Vector) -> str:
        scaled, block = np.abs(move) * now.scaling.root, self._system.block
        label = block.label_of_variable(int(scaled.argmax())) if len(move) else ""
        return max(self._world.allgather((scaled.max(initial=-1), label)))[1]

    def _drifts(self, now: Verdict, move: Vector) -> bool:
        """Whether nothing stops x along `move`: not its domain, not a row and not the costs."""
        scaling, terms, rows = now.scaling, self._system.terms, self._system.rows
        length = self._world.max([np.abs(move * scaling.root).max(initial=0)])[0]
        if self._iteration.count < PATIENCE // 5 or length < 10 * now.data_size:
            return False
        leap = move * max(1e10 * now.data_size / length, 100)
        with self._system.block.faults.ignored():
            far = terms.project(now.x + leap, scaling.step)
            direction = self._system.gradient.at(far) + rows.charges(now.multipliers)
            push = terms.stepped(far, direction, scaling.step) - far
        rise = rows.usage(move)
        blocked = np.where(rows.equality, np.abs(rise), rise) > 1e-6 * length * scaling.breadth
        weighted = leap * scaling.root**2
        wanted, made, onward, blocking = self._world.sum(
            [weighted @ leap, weighted @ (far - now.x), weighted @ push, blocked.sum()]
        )
        return bool(made > 0.9 * wanted and onward > 0 and not blocking)

    def _circles(self, now: Verdict) -> bool:
        """Whether one step still crosses a good part of the game."""
        method, x = self._iteration.method, self._iteration.space.x
        jump = np.abs(method.reported[x] - method.following[x]) * now.scaling.root
        return bool(self._world.max([jump.max(initial=0)])[0] > 0.05 * max(now.size, now.data_size))

    def _cure(self) -> str:
        if hint := self.method_hint() or self._iteration.rule.if_unstable:
            return hint
        return "The game may have no equilibrium: check the costs' signs and the agents' bounds."

    def method_hint(self) -> str:
        """Advice for FB and FBHF, where the game may not suit them."""
        if not self._iteration.method.needs_cocoercivity:
            return ""
        if self._scaling.is_local:
            return "The game may not be cocoercive: try FBF (--method fbf), which does not need it."
        if np.isfinite(asymmetry(self._system, self._scaling.cost_sums)):
            return ""
        return "Note that " + not_cocoercive(type(self._iteration.method).__name__)

    def not_monotone(self) -> Ending:
        return Ending(
            "not_monotone",
            f"the game is not monotone: by iteration {self.witnessed:,} two iterates had "
            "⟨F(x) − F(y), x − y⟩ < 0, and the run is not converging. Check the signs of the cross "
            "terms, or make the agents' own costs more convex.",
        )

    def blown_up(self) -> Ending:
        """The ending for iterates that are huge or not finite, or for steps that all fail."""
        faults = [f for f in self._world.allgather(self._system.block.faults.first) if f]
        if faults:
            fault = min(faults, key=lambda fault: (not fault.lasting, fault.iteration))
            cure = "Mend the function, or keep the agent where it is defined with `local` and x0."
            if not fault.lasting and self._iteration.rule.if_unstable:
                cure += " Or the steps are too large: try --steps adaptive."
            return Ending("diverged", f"{fault.message}. {'Mend it.' if fault.lasting else cure}")
        if self.witnessed:
            return self.not_monotone()
        if self._iteration.rule.has_given_up:
            cure = self.method_hint() or "A gradient may jump: put kinks in `local`, such as mg.L1."
            return Ending("diverged", f"no step is short enough to be safe. {cure}")
        return Ending("diverged", f"the iterates grew without bound. {self._cure()}")
