"""A game that is set up on its ranks, and solved from there."""

from collections.abc import Callable
from dataclasses import replace
from time import perf_counter
from typing import TYPE_CHECKING

from mpignep.methods.accelerated import AcceleratedIteration
from mpignep.methods.iteration import Iteration
from mpignep.methods.method import method_class
from mpignep.methods.relay import Relay
from mpignep.operators.system import System
from mpignep.parallel.communication.world import World
from mpignep.problem.assembly import Problem, assemble
from mpignep.problem.survey import partition_for
from mpignep.solver.inputs import Inputs
from mpignep.solver.loop import Loop
from mpignep.solver.output.logger import Logger
from mpignep.solver.settings import Settings
from mpignep.solver.starts import Point, first_state
from mpignep.stopping.termination import Residuals, TerminationCriteria
from mpignep.tuning.cold_start import cold_start
from mpignep.tuning.constants import shows_a_negative_direction
from mpignep.tuning.steps.choice import default_choice

if TYPE_CHECKING:
    from mpignep.methods.active_set import Predictor
    from mpignep.solver.checkpoints.fingerprint import Fingerprint

#: It is called after every iteration.
Observer = Callable[[Iteration], None]


class Prepared:
    """What does not change from one run of a game to the next: plans, scaling and the judge.

    Collective. A `lasting` one keeps its `problem`, to be updated. If it is neither that nor
    `as_stated`, variables that are fixed at zero may be left out.
    """

    def __init__(
        self, world: World, inputs: Inputs, as_stated: bool = False, lasting: bool = False
    ) -> None:
        game, graph, given = inputs.game, inputs.graph, inputs.settings
        partition = partition_for(world, game, graph, given.partition, world.size)
        compact = not (as_stated or lasting or given.has_fixed_steps)
        problem = assemble(world, game, inputs.public, partition, compact, lasting)
        block = problem.block
        world.load += f", {block.all_variables:,} variables and {block.rows:,} shared rows"
        holding = None
        if graph is not None:
            from mpignep.operators.multipliers.consensus.holding import all_copies, sparse_copies

            given = replace(given, copies=_copies(world, given))
            holding = (
                sparse_copies(problem, graph)
                if given.copies == "sparse"
                else all_copies(problem, graph, papers_form=given.has_fixed_steps)
            )
        self.system = System(problem, holding, given.kernels)
        self._identity = self._fingerprint(problem, given)
        self.problem = problem if lasting else None
        del problem, holding  # Their arrays would double the memory of what follows.
        self.settings = _with_defaults(given, self.system)
        self._origin, self._scaling = cold_start(self.system)
        self._judge = TerminationCriteria(self.system, self._origin, self._scaling)
        self._has_run = False
        self._bends_down: bool | None = None
        self._predictor: Predictor | None = None
        self._predictor_holds = False

    def update(self, problem: Problem, of_rows: bool, of_terms: bool) -> None:
        """Go on with other numbers. Points are then judged as in a game that was stated so."""
        system, scaling = self.system, self._scaling
        system.update(problem, of_rows, of_terms)
        if of_terms:
            self._bends_down, self._predictor_holds = None, False
        if of_terms or not scaling.follows_the_numbers(of_rows):
            self._origin, self._scaling = cold_start(system)
        self.problem, self._judge = (
            problem,
            TerminationCriteria(system, self._origin, self._scaling),
        )
        self._identity = self._fingerprint(problem, self.settings)

    def _fingerprint(self, problem: Problem, settings: Settings) -> "Fingerprint | None":
        if settings.checkpoint is None:
            return None
        from mpignep.solver.checkpoints.fingerprint import fingerprint

        return fingerprint(problem, self.system)

    def shows_a_negative_direction(self) -> bool:
        if self._bends_down is None:
            self._bends_down = shows_a_negative_direction(self.system, self._scaling)
        return self._bends_down

    def predicted(self, near: Point) -> Residuals | None:
        """The verdict on the equilibrium that a point suggests, where one can be predicted."""
        system, scaling = self.system, self._scaling
        if not self._predictor_holds:
            from mpignep.methods.active_set import Predictor, can_predict

            if self.settings.method != "auto" or not can_predict(system):
                return None
            size = self._judge.size_under(scaling, self._origin)
            self._predictor = Predictor(system, self._origin, scaling, size, self._predictor)
            self._predictor_holds = True
        point = self._predictor and self._predictor.predict(*near)
        return self._judge.check(scaling, *point) if point else None

    def refined(self, now: Residuals, tol: float, iterations: int) -> Residuals:
        """A better point, if so many more iterations find one. It prints and saves nothing."""
        start = Point(now.x, now.multipliers)
        if (better := self.predicted(start)) is None or better.residual > tol:
            quiet = replace(self.settings, verbose=False, checkpoint=None, time_limit=None)
            settings = replace(quiet, tol=tol, max_iter=iterations)
            log = Logger(self.system.world.rank, settings)
            better = self.loop(settings, log, perf_counter(), start).run()[1]
        return better if better.residual < now.residual else now

    def loop(
        self,
        settings: Settings,
        log: Logger,
        began: float,
        start: Point | None,
        observe: Observer | None = None,
    ) -> Loop:
        """A run that is ready to go, from `start` or the cold start, or from its checkpoint."""
        system, scaling = self.system, self._scaling
        chosen = system, scaling, settings.first_order, settings.steps or "adaptive"
        iteration = (
            Iteration(*chosen)
            if settings.acceleration in (None, "none")
            else AcceleratedIteration(*chosen, each_step=settings.acceleration == "anderson")
        )
        iteration.begin_at(first_state(system, self._origin, scaling, settings, start))
        size = self._judge.size_under
        relay = Relay(system, scaling, self._origin, size, iteration, settings.method, log.note)
        checkpoints = None
        if self._identity is not None and settings.checkpoint is not None:
            from mpignep.solver.checkpoints.saving import Checkpoints

            checkpoints = Checkpoints(system, settings, self._identity, log, self._has_run)
        loop = Loop(system, scaling, self._judge, relay, settings, began, log, checkpoints, observe)
        self._has_run = True
        return loop


def _copies(world: World, settings: Settings) -> str:
    if settings.copies or settings.has_fixed_steps:
        return settings.copies or "all"
    if not settings.resume:
        return "sparse"
    from mpignep.solver.checkpoints.saving import saved_copies

    return saved_copies(world, settings.checkpoint) or "sparse"


def _with_defaults(settings: Settings, system: System) -> Settings:
    """The settings, with the method, the steps and the acceleration that suit this game."""
    if system.block.has_nonlinear_rows:
        _check_suits_nonlinear_rows(settings, system.world)
    if settings.method == "newton":
        if not system.terms_have_rows():
            raise system.world.refusal(
                "Newton's method must see inside every local term, and cannot see inside a Prox. "
                "State that term with Box, L1, Ball, Budget or Polyhedron, or use --method fbf."
            )
        return settings
    # Whoever tunes FBF, or counts its iterations, means FBF. And a graph is a promise.
    means_fbf = settings.steps or settings.acceleration or not settings.tol
    if settings.method == "auto" and (
        means_fbf or settings.multipliers != "pooled" or not system.terms_have_rows()
    ):
        settings = replace(settings, method="fbf")
    if settings.has_fixed_steps:
        return replace(settings, acceleration="none")
    method = method_class(settings.first_order)
    may_reduce = settings.multipliers == "pooled" and method.memoryless
    return replace(
        settings,
        steps=settings.steps or default_choice(system, method.needs_cocoercivity),
        acceleration=settings.acceleration or ("anderson" if may_reduce else "restarts"),
    )


def _check_suits_nonlinear_rows(settings: Settings, world: World) -> None:
    if method_class(settings.first_order).needs_cocoercivity:
        raise world.refusal(
            f"{settings.method.upper()} needs affine shared rows, and this game has an mg.Convex. "
            "Use --method fbf, forb or newton."
        )
    if settings.steps in ("local", "paper"):
        raise world.refusal(
            f"--steps {settings.steps} needs affine shared rows, and this game has an mg.Convex. "
            "Use --steps adaptive."
        )
