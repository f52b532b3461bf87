"""The time of an iteration at rank counts that were not run. docs/scaling.md gives the model."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

from mpignep.base.arrays import Vector
from mpignep.base.errors import GameError
from mpignep.methods.method import method_class
from mpignep.model.game import Game
from mpignep.model.graphs import Graph
from mpignep.parallel.communication.world import World
from mpignep.problem.partition import Partition
from mpignep.problem.survey import partition_for
from mpignep.solver.settings import Settings
from mpignep.studies.scale.table import PROJECTED, Line, Summary, copies_of, part_seconds
from mpignep.studies.scale.traffic import count_traffic, count_unknowns, find_couplings
from mpignep.tuning.anderson import memory_and_stride
from mpignep.tuning.steps.choice import rule_class

#: From a solve's arguments to its game and graph.
Loader = Callable[[list[str]], tuple[Game, Graph | None]]

#: Counting takes time and memory in proportion to the agents, so a weak study stops here.
MOST_AGENTS = 5_000_000


@dataclass(frozen=True)
class Machine:
    """Seconds for a message and for one level of a reduction's tree, and bytes a second."""

    latency: float
    level: float
    bandwidth: float


@dataclass(frozen=True)
class Counts:
    """One iteration on some ranks, with an entry a rank; and its reductions of shared sums."""

    agents: int
    unknowns: Vector
    messages: Vector
    bytes: Vector
    reductions: float
    reduced_bytes: float


def count_iterations(
    load: Loader, cases: Sequence[tuple[int, list[str]]], settings: Summary
) -> list[Counts]:
    """For each rank count and its command line, what a run with these settings would do."""
    counts: list[Counts] = []
    loaded = None
    for ranks, arguments in cases:
        if arguments != loaded:
            (game, graph), loaded = load(arguments), arguments
            couplings, is_plain = find_couplings(game), rule_class(settings["steps"]).is_plain
            plan = couplings.plan(graph, copies_of(settings), papers_form=is_plain)
        partition = _partition(game, graph, ranks, settings["partition"])
        rounds = _rounds(settings, int(couplings.sizes.sum()))
        traffic = count_traffic(couplings, plan, partition, ranks, rounds)
        unknowns = count_unknowns(couplings, plan, partition, ranks)
        sent = traffic.messages, traffic.bytes
        reduced = traffic.reductions, traffic.reduced_bytes
        counts.append(Counts(game.agents, unknowns, *sent, *reduced))
    return counts


def _rounds(settings: Summary, variables: int) -> tuple[float, float]:
    """An iteration's rounds of (x and aggregates, multipliers)."""
    if settings["method"] == "newton":
        raise GameError("its model is of the first-order methods, and not of Newton's.")
    method = method_class(Settings(settings["method"]).first_order)
    of_x, of_multipliers = method.x_rounds, method.dual_rounds
    if rule_class(settings["steps"]).tests_steps and method.needs_cocoercivity:
        of_x += 2  # Their test of a step takes two more gradients.
    if settings["acceleration"] == "anderson" and settings["multipliers"] == "pooled":
        # The holders of a row agree again after each extrapolation, and some are skipped.
        _, stride = memory_and_stride(variables)
        return of_x, of_multipliers + 1 / stride
    return of_x, of_multipliers


def _partition(game: Game, graph: Graph | None, ranks: int, kind: str) -> Partition:
    """The partition that the ranks would agree on."""
    with World() as alone:
        return partition_for(alone, game, graph, kind, ranks)


def working_seconds(run: Summary) -> float:
    """The busiest rank's time an iteration, outside exchanges."""
    parts = part_seconds(run, "computing"), part_seconds(run, "stop_tests")
    return max(map(sum, zip(*parts, strict=True)))


@dataclass(frozen=True)
class Model:
    """A rank computes for `fixed` + `rate` · unknowns seconds an iteration.

    `reductions` are the short ones of adaptive steps and acceleration.
    """

    machine: Machine
    fixed: float
    rate: float
    reductions: float

    @staticmethod
    def through(line: Line, counts: Counts, machine: Machine, fixed: float) -> "Model":
        """The model whose rate makes it meet a measured point, which has these `counts`."""
        assert line.iteration_seconds is not None and line.reductions is not None
        model = Model(machine, 0, 0, max(line.reductions - counts.reductions, 0))
        left = (line.iteration_seconds - model._communicating(counts)).clip(0)
        fixed, busy = min(fixed, left.min()), counts.unknowns > 0
        return replace(
            model, fixed=fixed, rate=((left - fixed)[busy] / counts.unknowns[busy]).min()
        )

    def _communicating(self, counts: Counts) -> Vector:
        """Each rank's seconds."""
        machine, reductions = self.machine, self.reductions + counts.reductions
        a_level = reductions * machine.level + counts.reduced_bytes / machine.bandwidth
        sending = counts.messages * machine.latency + counts.bytes / machine.bandwidth
        return sending + tree_levels(len(sending)) * a_level

    def project(self, graph: str, counts: Counts, iterations: float | None) -> Line:
        computing = self.fixed + self.rate * counts.unknowns
        seconds = float((computing + self._communicating(counts)).max())
        return Line(
            PROJECTED,
            graph,
            len(counts.unknowns),
            agents=counts.agents,
            iteration_seconds=seconds,
            tolerance_seconds=None if iterations is None else iterations * seconds,
            messages=float(counts.messages.max()),
            bytes=float(counts.bytes.max()),
            reductions=self.reductions + counts.reductions,
        )


def tree_levels(ranks: int) -> int:
    """⌈log₂ ranks⌉."""
    return (ranks - 1).bit_length()
