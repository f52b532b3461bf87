"""A game that is set up on its ranks, and solved from there."""

from collections.abc import Callable
from dataclasses import replace

from mpignep.methods.accelerated import AcceleratedIteration
from mpignep.methods.iteration import Iteration
from mpignep.methods.method import method_class
from mpignep.operators.multipliers.plan import CopyPlan
from mpignep.operators.system import System
from mpignep.parallel.world import World
from mpignep.problem.assembly import assemble
from mpignep.problem.survey import partition_for
from mpignep.solver.checkpoints.fingerprint import fingerprint
from mpignep.solver.checkpoints.saving import Checkpoints
from mpignep.solver.inputs import Inputs
from mpignep.solver.loop import Loop
from mpignep.solver.output.voice import Voice
from mpignep.solver.settings import Settings
from mpignep.solver.starts import first_state
from mpignep.stopping.judge import Judge
from mpignep.tuning.cold_start import cold_start
from mpignep.tuning.steps.choice import default_choice

#: It is called after every iteration.
Observer = Callable[[Iteration], None]


class Solver:
    """What does not change from one run of a game to the next: plans, scaling and the judge.

    Collective. Unless `as_stated`, variables that are fixed at zero may be left out.
    """

    def __init__(self, world: World, inputs: Inputs, as_stated: bool = False) -> None:
        game, graph, given = inputs.game, inputs.graph, inputs.settings
        partition = partition_for(world, game, graph, given.partition, world.size)
        compact = not (as_stated or given.has_fixed_steps)
        problem = assemble(world, game, inputs.public, partition, compact)
        plan = CopyPlan.of(graph, papers_form=given.has_fixed_steps)
        self.system = System(problem, plan, given.kernels)
        self._identity = None if given.checkpoint is None else fingerprint(problem, self.system)
        del problem  # Its arrays would double the memory of what follows.
        self.settings = _with_defaults(given, self.system)
        self._origin, self._scaling = cold_start(self.system)
        self._judge = Judge(self.system, self._origin, self._scaling)

    def loop(self, voice: Voice, began: float, observe: Observer | None = None) -> Loop:
        """A run that is ready to go, from its start or its checkpoint."""
        system, scaling, settings = self.system, self._scaling, self.settings
        start = first_state(system, self._origin, scaling, settings)
        chosen = system, scaling, settings.method, settings.steps
        iteration = (
            Iteration(*chosen)
            if settings.acceleration == "none"
            else AcceleratedIteration(*chosen, each_step=settings.acceleration == "anderson")
        )
        iteration.begin_at(start)
        checkpoints = None
        if self._identity is not None:
            checkpoints = Checkpoints(system, settings, self._identity, voice)
        return Loop(
            system, scaling, self._judge, iteration, settings, began, voice, checkpoints, observe
        )


def _with_defaults(settings: Settings, system: System) -> Settings:
    """The settings, with the steps and the acceleration that suit this game."""
    if settings.has_fixed_steps:
        return replace(settings, acceleration="none")
    method = method_class(settings.method)
    may_reduce = settings.multipliers == "pooled" and method.memoryless
    return replace(
        settings,
        steps=settings.steps or default_choice(system, method.needs_cocoercivity),
        acceleration=settings.acceleration or ("anderson" if may_reduce else "restarts"),
    )
