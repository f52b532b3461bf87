"""Methods on the same game, each measured by its distance from an equilibrium found apart."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from time import process_time
from typing import Any

import numpy as np

from mpignep.base.arrays import Index, Vector
from mpignep.base.errors import GameError
from mpignep.base.records import record
from mpignep.games import cournot
from mpignep.games.cournot.market import PAPER_MARKETS, draw_markets, draw_offers, firms
from mpignep.methods.algorithm import Algorithm
from mpignep.methods.method import method_class
from mpignep.model.game import Game
from mpignep.parallel.communication.world import World
from mpignep.solver.driver.observers import Observer
from mpignep.solver.output.logger import status_line
from mpignep.solver.result import Result
from mpignep.solver.settings import Settings
from mpignep.solver.workspace import Workspace
from mpignep.tuning.steps.choice import rule_class

#: Distances are measured at each iteration at first, and then this share of the run apart: finer
#: than a plot shows, and a long run keeps few points.
SPACING = 0.01
#: As shares of the wanted distance: the KKT residual that the reference aims at, the one that it
#: must have, and the one at which a run has found some other equilibrium.
REFERENCE_AIM, REFERENCE_NEED, ELSEWHERE = 1e-6, 1e-3, 1e-4
#: Round-off keeps the reference from a smaller residual, and so from judging a smaller distance.
LEAST_RESIDUAL, LEAST_DISTANCE = 1e-13, 1e-10
REACHED, REFUSED, INTERRUPTED = "reached", "refused", "interrupted"
#: The reference begins with so many steps of another method: enough to leave the contenders' path.
STEPS_ASIDE = 10


@record
class Run:
    """One method on one draw. `points` has the columns iteration, distance and CPU seconds.

    `steps` names those that were asked for, and `tests_steps` says whether each was tested.
    """

    draw: int
    steps: str
    settings: Settings
    status: str
    message: str
    points: Vector
    tests_steps: bool = False

    @property
    def curves(self) -> dict[str, Any]:
        iteration, distance, seconds = self.points.T
        count, method = iteration.astype(np.int64), method_class(self.settings.method)
        return {
            "iteration": count,
            "distance": distance,
            "cpu_seconds": seconds,
            # x travels together with λ and z, so theirs are the rounds that follow one another.
            "rounds": method.dual_rounds * count,
            "x_rounds": method.x_rounds * count,
        }


def paper_draw(seed: int, draw: int) -> Game:
    """The paper's case for `seed`, with the costs and prices of `seed + draw`.

    As in the paper, draws share their capacities, their boxes, their graph and their start.
    """
    count = len(PAPER_MARKETS)
    capacity = draw_markets(count, seed).capacity
    markets = replace(draw_markets(count, seed + draw), capacity=capacity)

    def build(ids: Index) -> Any:
        kept, drawn = (draw_offers(ids, None, count, each) for each in (seed, seed + draw))
        return firms(replace(kept, quadratic=drawn.quadratic, linear=drawn.linear), markets)

    return replace(cournot.build(seed=seed), build=build, report=None)


class _Arrived(Exception):
    """Leaves the solver's loop, on all ranks at the same iteration."""


class _Watch(Observer):
    """Its clock starts after the first iteration, and stops as it measures."""

    def __init__(self, world: World, reference: Vector, wanted: float) -> None:
        self._world, self._reference, self._wanted = world, reference, wanted
        # From an equilibrium at the origin, the distance is absolute.
        self._square = world.sum([reference @ reference])[0] or 1.0
        self.points: list[tuple[float, float, float]] = []
        self._due, self._seconds = 1, 0.0
        self._resumed: float | None = None

    def after_step(self, algorithm: Algorithm) -> None:
        if algorithm.iteration >= self._due:
            self.measure(algorithm.iteration, lambda: algorithm.point().x)

    def measure(self, count: int, x: Callable[[], Vector]) -> None:
        if self._resumed is not None:
            self._seconds += process_time() - self._resumed
        gap = x() - self._reference
        square, seconds = self._world.sum([gap @ gap, self._seconds])
        self.points.append((count, distance := np.sqrt(square / self._square), seconds))
        if distance <= self._wanted:
            raise _Arrived
        self._due = count + max(1, int(SPACING * count))
        self._resumed = process_time()


class Comparison:
    """Collective. Each contender runs until its relative distance is `wanted`."""

    def __init__(
        self, world: World, contenders: Sequence[Settings], wanted: float, source: Mapping[str, Any]
    ) -> None:
        self._world, self._contenders, self._source = world, contenders, source
        self.wanted = wanted
        self.runs: list[Run] = []
        #: The KKT residual of each draw's reference.
        self.reference_residuals: list[float] = []
        self.interrupted = False

    def add_draw(self, game: Game, show: Callable[[Run], None]) -> None:
        draw, reference = len(self.reference_residuals), self._reference(game)
        self.interrupted = reference.status == INTERRUPTED
        if self.interrupted:
            return
        self.reference_residuals.append(reference.residual)
        for settings in self._contenders:
            self.runs.append(run := self._run(draw, game, settings, reference.x.stacked))
            show(run)
            if run.status == INTERRUPTED:
                self.interrupted = True
                return

    def _solve(self, game: Game, settings: Settings) -> Result:
        # A world of its own frees each solve's communicators, which MPI would run out of.
        with World(self._world.given) as world:
            return Workspace(world, game, settings, self._source).solve().result

    def _reference(self, game: Game) -> Result:
        """Two methods in turn, so that its path is not that of any contender."""
        first = self._contenders[0]
        pooled = Settings(multipliers="pooled", stall_timeout=first.stall_timeout)
        aside = self._solve(game, replace(pooled, method="forb", tol=0, max_iter=STEPS_ASIDE))
        result = self._solve(
            game,
            replace(
                pooled,
                start=aside if aside.status == "iteration_limit" else None,
                tol=max(REFERENCE_AIM * self.wanted, LEAST_RESIDUAL),
                max_iter=max(first.max_iter, pooled.max_iter),
            ),
        )
        if result.status == INTERRUPTED or result.residual <= REFERENCE_NEED * self.wanted:
            return result
        cause = status_line(result)
        if result.status == "iteration_limit":
            cause = (
                f"the best point found has a KKT residual of {result.residual:.1e}, and --tol "
                f"{self.wanted:g} needs {REFERENCE_NEED * self.wanted:g}. Loosen --tol."
            )
        raise self._world.refusal(f"there is no equilibrium to measure distances from: {cause}")

    def _run(self, draw: int, game: Game, settings: Settings, reference: Vector) -> Run:
        settings = replace(settings, tol=ELSEWHERE * self.wanted)
        status, message, tests_steps = REACHED, "", False
        with World(self._world.given) as world:
            watch = _Watch(world, reference, self.wanted)
            try:
                workspace = Workspace(world, game, settings, self._source, as_stated=True)
                tests_steps = rule_class(workspace.settings.steps).tests_steps
                result = workspace.solve(observers=[watch]).result
                stopped = result.status in ("converged", "iteration_limit")
                if stopped and (not watch.points or watch.points[-1][0] < result.iterations):
                    watch.measure(result.iterations, lambda: result.x.stacked)
                status, message = _ending(result)
            except _Arrived:
                pass
            except GameError as error:
                if not error.agreed:
                    raise
                status, message = REFUSED, str(error)
        steps = settings.steps or "default"
        name = (
            steps if isinstance(steps, str) else f"rho={steps[0]} sigma={steps[1]} tau={steps[2]}"
        )
        points = np.reshape(watch.points, (-1, 3))
        return Run(draw, name, settings, status, message, points, tests_steps)


def _ending(result: Result) -> tuple[str, str]:
    """The solver's status, with its advice in this command's terms."""
    if result.status == "converged":
        return "elsewhere", (
            "it met the KKT conditions away from the reference, so the equilibrium is not unique "
            "or barely so, and distance is no fair measure on this game."
        )
    advice = {
        "iteration_limit": "it was still too far off. Raise --max-iter, or loosen --tol.",
        "time_limit": "it was still too far off. Raise --time-limit, or loosen --tol.",
        INTERRUPTED: "a signal stopped it.",
    }
    return result.status, advice.get(result.status, result.message)
