"""From a user's settings to the algorithm that runs. Every function is collective."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING

from mpignep.base.arrays import Vector
from mpignep.methods.accelerated import Accelerated
from mpignep.methods.algorithm import Algorithm
from mpignep.methods.auto import Auto
from mpignep.methods.method import method_class
from mpignep.methods.splitting import Splitting
from mpignep.operators.system import System
from mpignep.parallel.communication.world import World
from mpignep.solver.settings import Settings
from mpignep.stopping.termination import TerminationCriteria
from mpignep.tuning.equilibration import Scaling
from mpignep.tuning.steps.choice import default_choice

if TYPE_CHECKING:
    from mpignep.methods.active_set import ActiveSetWarmStart
    from mpignep.methods.newton.interior_point import InteriorPoint
    from mpignep.operators.linearisation.linearisation import Linearisation


def make_algorithm(
    system: System,
    criteria: TerminationCriteria,
    scaling: Scaling,
    settings: Settings,
    warm_start: "ActiveSetWarmStart | None",
    tell: Callable[[str], None],
) -> Algorithm:
    """`settings` have their defaults filled in. `tell` prints a note."""

    def first_order() -> Algorithm:
        method, each_step = settings.first_order, settings.acceleration == "anderson"
        # Long steps take global sums, as Anderson steps after each iteration do.
        splitting = Splitting(system, scaling, method, settings.steps, long_steps=each_step)
        if settings.acceleration == "none":
            return splitting
        return Accelerated(splitting, system.block.all_variables, each_step)

    def newton() -> "InteriorPoint":
        from mpignep.methods.newton.interior_point import InteriorPoint

        return InteriorPoint(system, criteria.origin, partial(linearised, criteria, scaling))

    if settings.method == "auto":
        return Auto(system, warm_start, first_order, newton, tell)
    return newton() if settings.method == "newton" else first_order()


def linearised(
    criteria: TerminationCriteria, scaling: Scaling, x: Vector, size: float | None = None
) -> "Linearisation":
    """The KKT conditions, scaled as at x. `size` stands for the game's, if it is given."""
    from mpignep.operators.linearisation.linearisation import Linearisation

    normalisers = criteria.normalisers_at(x)
    units = normalisers.units
    scale = (scaling if units is scaling.units else Scaling(units)).scale
    return Linearisation(units.system, x, scale, units.abs_rows, size or normalisers.size)


def make_warm_start(
    criteria: TerminationCriteria, scaling: Scaling, earlier: "ActiveSetWarmStart | None"
) -> "ActiveSetWarmStart | None":
    """None if the game does not suit it."""
    from mpignep.methods.active_set import ActiveSetWarmStart, suits

    if not suits(scaling.units.system):
        return None
    model = linearised(criteria, scaling, criteria.origin, earlier.model.size if earlier else None)
    return ActiveSetWarmStart(model, criteria.origin, earlier)


def default_copies(world: World, settings: Settings) -> str:
    if settings.copies or settings.has_plain_steps:
        return settings.copies or "all"
    if not settings.resume:
        return "sparse"
    from mpignep.solver.output.checkpoints import saved_copies

    return saved_copies(world, settings.checkpoint) or "sparse"


def with_defaults(settings: Settings, system: System) -> Settings:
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
    # Whoever tunes FBF, or counts its iterations, means FBF. And Newton's method would leave the
    # graph.
    means_fbf = settings.steps or settings.acceleration or not settings.tol
    if settings.method == "auto" and (
        means_fbf or settings.multipliers != "pooled" or not system.terms_have_rows()
    ):
        settings = replace(settings, method="fbf")
    if settings.has_plain_steps:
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
