"""Why a run is not converging, as seen at the stop tests. Every method is collective."""

from collections.abc import Callable
from typing import ClassVar

import numpy as np

from mpignep.base.arrays import Vector, frugal
from mpignep.base.records import record
from mpignep.base.stateful import State, Stateful, stored_as
from mpignep.base.tolerances import DIFFERENCE_ROUND_OFF, LONG_ROUND_OFF
from mpignep.methods.algorithm import Algorithm
from mpignep.model.game import agent_label
from mpignep.operators.system import System
from mpignep.problem.user_code import OUR_FAULT
from mpignep.stopping.conflict import MOST_NAMED_AGENTS, Conflict, describe
from mpignep.stopping.infeasibility import Certifier
from mpignep.stopping.termination import Residuals, TerminationCriteria
from mpignep.stopping.unboundedness import is_recession_direction

#: Decisions this many times the data's size and the start's have run away, if there is a cause.
RUNAWAY = 1e14
#: A run must have stalled for this many iterations to be given up without a certificate.
PATIENCE = 1_000
#: Drifts are measured from a milestone, which is renewed when the run has grown by this factor and
#: these iterations. So the certificates cost a bounded share of any run.
MILESTONE_GROWTH, MILESTONE_GAP = 1.3, 50
#: An infeasibility that neither fell by the first factor nor rose by the second has settled.
FALLING, RISING = 2, 4
#: With safe steps, the squares of all moves add up to about that of the game's size. So moves of
#: this share of it cannot go on for PATIENCE iterations.
LARGE_MOVE = 0.05
#: A point this many times the size of the data shows which way the decisions drift.
FAR_ENOUGH = 1e6
#: Newton's multipliers are tried as a certificate each time that they have grown this many times.
PRICE_GROWTH = 100.0
#: An agent is named if it has this share of the worst one's part in a negative product.
SUSPECT = 0.2


@record
class Ending:
    status: str
    message: str

    @property
    def has_usable_point(self) -> bool:
        return self.status in ("converged", "iteration_limit", "time_limit", "interrupted")


def about_weights(system: System) -> str:
    """What to add wherever a game is said not to be monotone."""
    if system.block.weights is None:
        return ""
    return " It is F times the weights that must be monotone, so weights that differ less may help."


class Diagnosis(Stateful):
    STORED: ClassVar = stored_as(
        "diagnosis",
        "x has_point first_size milestone milestone_x milestone_multipliers milestone_excess",
    ) | {"diagnosis.witnessed": "not_monotone_at"}

    def __init__(self, system: System, algorithm: Algorithm, tol: float) -> None:
        self._system, self._world, self._algorithm, self._tol = system, system.world, algorithm, tol
        #: The last checked point, and that of the last milestone.
        self.x = self._gradient = self.milestone_x = self.milestone_multipliers = np.zeros(0)
        self.milestone, self.milestone_excess, self.first_size = -1, np.inf, 0.0
        self._tried_price = 1.0
        #: The iteration that showed F not to be monotone; 0 for none.
        self.not_monotone_at, self.has_point = 0, False

    def restore(self, state: State) -> None:
        super().restore(state)
        self.has_point = self.has_point or self.milestone >= 0
        if self.has_point:
            self._gradient = self._system.gradient.at(self.x)

    def certify_not_monotone(self, now: Residuals) -> int:
        """The iteration that shows ⟨F(x) − F(y), x − y⟩ < 0 beyond round-off, if any has."""
        if self.not_monotone_at or not self.has_point:
            return self.not_monotone_at
        moves = now.x, self.x, now.gradient, self._gradient
        product = self._world.sum([self._system.kernels.product_of_moves(*moves, None)])[0]
        if not product < 0:
            return 0
        move, change = now.x - self.x, now.gradient - self._gradient
        units, size = now.units, max(now.size, now.data_size)
        coupled = self._system.gradient.jacobian(absolute=True).at(units.scale)
        terms = np.abs(now.gradient) + size * (units.sqrt_curvature + coupled)
        noise = np.abs(move) @ (DIFFERENCE_ROUND_OFF * np.abs(change) + LONG_ROUND_OFF * terms)
        return self._algorithm.iteration if product < -self._world.sum([noise])[0] else 0

    def take_note(self, now: Residuals) -> None:
        """Of a stop test's point, as evidence on monotonicity."""
        if np.isfinite(now.residual):
            self.not_monotone_at = self.certify_not_monotone(now)
            self.x, self._gradient, self.has_point = now.x, now.gradient, True

    def examine_interior(self, now: Residuals) -> Ending | None:
        """On an infeasible game, the multipliers of Newton's method soon grow by many digits."""
        self.take_note(now)
        if not self._tol < now.parts[1] < np.inf:
            return None
        scaled = np.abs(now.multipliers) * np.sqrt(now.units.row_squares)
        price = self._world.max([scaled.max(initial=0)])[0] / now.data_size
        if not price > PRICE_GROWTH * self._tried_price:
            return None
        self._tried_price = price
        conflict = Certifier(self._system, now).conflict(now.multipliers)
        return None if conflict is None else self._in_conflict(conflict)

    def certified(self, last: Residuals, criteria: TerminationCriteria) -> Ending | None:
        """Why Newton's method has failed, if its own last point proves a reason."""
        if (ending := self._proved_by(last)) or not last.size > FAR_ENOUGH * last.data_size:
            return ending
        # That point has run too far for a proof to have any digits, so one on its way is tried.
        origin = criteria.origin
        x = origin + FAR_ENOUGH * last.data_size / last.size * (last.x - origin)
        with self._system.block.faults.ignored():
            nearer = criteria.check(x, last.multipliers)
        return self._proved_by(nearer)

    def _proved_by(self, last: Residuals) -> Ending | None:
        if not np.isfinite(last.residual):
            return None
        if last.parts[1] > self._tol:
            certifier, drift = Certifier(self._system, last), last.multipliers
            # A row with no variable that can move has no multiplier to show it.
            excess = (last.usage - last.rows.limits) / last.units.row_squares
            conflict = certifier.conflict(drift) or certifier.conflict(excess)
            if conflict := conflict or certifier.conflict_with_help(drift):
                return self._in_conflict(conflict)
        return None if self.not_monotone_at else self._without_equilibrium(last, last.x)

    def examine(self, now: Residuals, has_stalled: Callable[[], bool]) -> Ending | None:
        """An ending that more iterations would not change."""
        count, ending = self._algorithm.iteration, None
        self.take_note(now)
        if self.milestone < 0:
            self.first_size = max(now.size, now.data_size)
        elif now.size > RUNAWAY * max(self.first_size, now.data_size) and self._has_a_cause():
            return self.blown_up()
        elif count < MILESTONE_GROWTH * self.milestone + MILESTONE_GAP:
            return None
        else:
            ending = self._infeasible(now) or (self._stalled(now) if has_stalled() else None)
        self.milestone, self.milestone_excess = count, now.parts[1]
        self.milestone_x, self.milestone_multipliers = frugal(now.x), now.multipliers
        return ending

    def _infeasible(self, now: Residuals) -> Ending | None:
        excess, earlier = now.parts[1], self.milestone_excess
        if not max(self._tol, earlier / FALLING) < excess < RISING * earlier:
            return None
        drift = now.multipliers - self.milestone_multipliers
        conflict = Certifier(self._system, now).conflict(drift)
        return None if conflict is None else self._in_conflict(conflict)

    def _in_conflict(self, conflict: Conflict) -> Ending:
        return Ending("infeasible", describe(self._system.block.game, conflict))

    def _stalled(self, now: Residuals) -> Ending | None:
        if self.not_monotone_at:
            return self.not_monotone() if self._algorithm.iteration >= PATIENCE else None
        if ending := self._without_equilibrium(now, now.x - self.milestone_x):
            return ending
        if (
            self._algorithm.iteration >= PATIENCE
            and self._algorithm.advice().if_unstable
            and self._circles(now)
        ):
            return Ending("diverged", "the iterates jump about without settling. " + self._cure())
        return None

    def _without_equilibrium(self, now: Residuals, drift: Vector) -> Ending | None:
        if not is_recession_direction(self._system, now, drift):
            return None
        return Ending(
            "diverged",
            "the decisions drift without bound, so the game seems to have no equilibrium. "
            f"Bound {self._furthest(now, drift)}'s decision, or make its cost rise far out.",
        )

    def _furthest(self, now: Residuals, move: Vector) -> str:
        scaled, block = np.abs(move) * now.units.sqrt_curvature, self._system.block
        label = block.label_of_variable(int(scaled.argmax())) if len(move) else ""
        return max(self._world.allgather((scaled.max(initial=-1), label)))[1]

    def _circles(self, now: Residuals) -> bool:
        """Whether one step still crosses a good part of the game."""
        jump = np.abs(self._algorithm.last_move()) * now.units.sqrt_curvature
        return bool(
            self._world.max([jump.max(initial=0)])[0] > LARGE_MOVE * max(now.size, now.data_size)
        )

    def _has_a_cause(self) -> bool:
        """Whether the game or the steps are known to lack what the method's proof needs."""
        advice = self._algorithm.advice()
        return bool(self.not_monotone_at or advice.if_unstable or advice.unsuitable)

    def _cure(self) -> str:
        advice = self._algorithm.advice()
        if hint := advice.unsuitable or advice.if_unstable:
            return hint
        return "The game may have no equilibrium: check the costs' signs and the agents' bounds."

    def _suspects(self) -> str:
        """A sentence on the agents that make ⟨F(x) − F(y), x − y⟩ negative, since the milestone."""
        block, gradient = self._system.block, self._system.gradient
        if self.milestone < 0:
            return ""
        with block.faults.ignored():
            change = self._gradient - gradient.at(self.milestone_x)
        shares = np.add.reduceat((self.x - self.milestone_x) * change, block.offsets[:-1])
        own = [(shares[at], int(block.ids[at])) for at in np.argsort(shares)[:MOST_NAMED_AGENTS]]
        worst = sorted(each for part in self._world.allgather(own) for each in part)
        if not -np.inf < self._world.sum([shares.sum()])[0] < 0:
            return ""
        named = [agent for share, agent in worst if share < SUSPECT * worst[0][0]]
        labels = (agent_label(block.game, agent) for agent in sorted(named[:MOST_NAMED_AGENTS]))
        return f"It shows most in the costs of {' and '.join(labels)}. "

    def not_monotone(self) -> Ending:
        return Ending(
            "not_monotone",
            f"the game is not monotone: by iteration {self.not_monotone_at:,} two iterates had "
            "⟨F(x) − F(y), x − y⟩ < 0, and the run is not converging. "
            f"{self._suspects()}Check the signs of the cross "
            "terms or gradients, or make the agents' own costs more convex. If the game is as you "
            "meant it, another x0 or other settings may still find an equilibrium."
            + about_weights(self._system),
        )

    def blown_up(self) -> Ending:
        """The ending for iterates that are huge or not finite, or for steps that all fail."""
        faults = [f for f in self._world.allgather(self._system.block.faults.first) if f]
        if faults:
            fault = min(faults, key=lambda fault: (not fault.lasting, fault.iteration))
            if fault.ours:
                return Ending("diverged", f"{fault.message}. {OUR_FAULT}")
            cure = "Mend the function, or keep the agent where it is defined with `local` and x0."
            if not fault.lasting and self._algorithm.advice().if_unstable:
                cure += " Or the steps are too large: try --steps adaptive."
            return Ending("diverged", f"{fault.message}. {'Mend it.' if fault.lasting else cure}")
        if self.not_monotone_at:
            return self.not_monotone()
        if (advice := self._algorithm.advice()).failure:
            cure = advice.unsuitable or "A gradient may jump: put kinks in `local`, such as mg.L1."
            return Ending("diverged", f"{advice.failure} {cure}")
        return Ending("diverged", f"the iterates grew without bound. {self._cure()}")
