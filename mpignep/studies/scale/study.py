"""Runs a scaling study's points, and projects from them."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any

from mpignep.base.errors import GameError
from mpignep.files.printing import counted
from mpignep.linalg.graphs.spectrum import laplacian_spectrum
from mpignep.parallel.shutdown.abort import INTERRUPTED
from mpignep.studies.scale.folder import StudyFolder, graph_prefix
from mpignep.studies.scale.launch import Ending, Launcher, in_child
from mpignep.studies.scale.projection import (
    MOST_AGENTS,
    Loader,
    Machine,
    Model,
    count_iterations,
    tree_levels,
    working_seconds,
)
from mpignep.studies.scale.table import FAILED, Line, Summary, copies_of, measured_line, number

#: The run that measures an iteration's fixed cost: next to no data, and many iterations.
TINY_GAME = ("--agents=4", "--tol=0", "--max-iter=1000")


@dataclass(frozen=True)
class Point:
    """A `graph` of None leaves the choice to the game and its options."""

    graph: str | None
    ranks: int


@dataclass(frozen=True)
class Plan:
    """`arguments` are a solve's, and `load` makes their game and graph. `agents` is --agents."""

    arguments: list[str]
    load: Loader
    agents: int | None
    weak: bool
    graphs: Sequence[str | None]
    ranks: list[int]
    repeats: int

    @property
    def points(self) -> list[Point]:
        return [Point(graph, ranks) for graph in self.graphs for ranks in self.ranks]

    def arguments_of(self, point: Point) -> list[str]:
        more = [f"--agents={self.agents * point.ranks}"] if self.weak and self.agents else []
        return self.arguments + more + ([] if point.graph is None else [f"--graph={point.graph}"])

    def run_name(self, point: Point, repeat: int) -> str:
        return f"{graph_prefix(point.graph)}ranks-{point.ranks}-run-{repeat + 1}"

    def check(self) -> None:
        """Refuse a bad game or graph before anything is started or written."""
        in_child(
            _check, self.load, [self.arguments_of(Point(g, self.ranks[0])) for g in self.graphs]
        )


def _check(load: Loader, cases: list[list[str]]) -> None:
    for arguments in cases:
        load(arguments)


def _connectivities(load: Loader, cases: set[tuple[str, ...]]) -> dict[tuple[str, ...], float]:
    graphs = ((arguments, load(list(arguments))[1]) for arguments in cases)
    return {key: laplacian_spectrum(graph)[0] for key, graph in graphs if graph is not None}


@dataclass
class Study:
    """`say` prints a line of progress."""

    plan: Plan
    folder: StudyFolder
    launcher: Launcher
    say: Callable[[str], None]
    failures: dict[Point, Ending] = field(default_factory=dict)
    reasons: dict[Point, str] = field(default_factory=dict)

    def measure(self) -> None:
        """Make the runs that the folder lacks. A failed point is not repeated."""
        plan = self.plan
        # Repeats go round the points, so that a slow spell does not fall on one point alone.
        runs = [(p, plan.run_name(p, r)) for r in range(plan.repeats) for p in plan.points]
        missing = [(point, name) for point, name in runs if not self.folder.timed_summary(name)]
        if len(missing) < len(runs):
            self.say(
                f"{self.folder.path} already has {len(runs) - len(missing)} of {len(runs)} runs."
            )
        if any(point.ranks > 1 for point, _ in missing):
            self._examine(min(ranks for ranks in plan.ranks if ranks > 1))
        made = filter(None, (self.folder.timed_summary(name) for _, name in runs))
        # A study goes on in the form that it began in, or its times would not compare.
        on_graphs = (s["settings"] for s in made if s["settings"]["multipliers"] == "consensus")
        form = next(([f"--copies={copies_of(settings)}"] for settings in on_graphs), [])
        for count, (point, name) in enumerate(missing, 1 + len(runs) - len(missing)):
            if point in self.failures:
                continue
            heading = f"[{count}/{len(runs)}] {describe_point(point)}"
            ending = self._solve(point.ranks, [*plan.arguments_of(point), *form], name)
            if summary := self.folder.timed_summary(name):
                self.say(
                    f"{heading}: {summary['status']} after {summary['iterations']:,} iterations "
                    f"in {number(summary['seconds']['solve'])} s"
                )
            else:
                self.failures[point], self.reasons[point] = ending, self._reason(name, ending)
                self.say(f"{heading}: failed")

    def _solve(self, ranks: int, arguments: list[str], name: str) -> Ending:
        output = ["--timings", f"--out={self.folder.run_folder(name)}"]
        return self.launcher.run(ranks, ["solve", *arguments, *output], self.folder.log(name))

    def _reason(self, name: str, ending: Ending) -> str:
        summary = self.folder.summary(name) if ending.code in (0, 1, INTERRUPTED) else None
        if summary is None:
            return ending.reason()
        if summary.get("status") == "converged":
            return "the start is already an equilibrium, so there is no iteration to time."
        return f"the solve ended with the status {summary.get('status')}."

    def _examine(self, ranks: int) -> dict[str, Any]:
        report = self.launcher.checkup(ranks, self.folder.log(f"doctor-{ranks}"))
        self.folder.keep_checkup(report)
        for finding in report["findings"]:
            self.say(f"Warning: {finding['trouble']} {finding['cure']}")
        return report

    def troubles(self) -> Iterator[str]:
        """Each reason once, with the points that failed for it."""
        for reason in dict.fromkeys(self.reasons.values()):
            points = [describe_point(p) for p, own in self.reasons.items() if own == reason]
            yield f"{' and '.join(points)} failed: {reason}"

    def summaries(self, point: Point) -> list[Summary]:
        names = (self.plan.run_name(point, repeat) for repeat in range(self.plan.repeats))
        return [summary for name in names if (summary := self.folder.timed_summary(name))]

    def lines(self) -> dict[Point, Line]:
        """A line for each point that has a run or has failed."""
        lines = {}
        for point in self.plan.points:
            if runs := self.summaries(point):
                lines[point] = measured_line(point.graph or "", runs)
            elif point in self.failures:
                lines[point] = Line(FAILED, point.graph or "", point.ranks)
            if point in self.failures:
                lines[point].note = self.reasons[point]
        return lines

    def add_connectivity(self, lines: dict[Point, Line]) -> None:
        cases = {
            point: tuple(self.plan.arguments_of(point))
            for point, line in lines.items()
            if line.kind != FAILED and point.graph is not None
        }
        if cases:
            found = in_child(_connectivities, self.plan.load, set(cases.values()))
            for point, arguments in cases.items():
                lines[point].connectivity = found.get(arguments)

    def project(
        self, lines: dict[Point, Line], most: int, latency: float | None, bandwidth: float | None
    ) -> list[Line]:
        """Lines for the measured rank counts and the powers of two up to `most`."""
        trusted = [point for point, line in lines.items() if line.trusted]
        if not trusted:
            raise GameError("it needs a point with a core for each rank. Add 1 to --ranks.")
        machine = self._machine(max(2, *(point.ranks for point in trusted)), latency, bandwidth)
        self.say(
            f"Projecting with a latency of {number(machine.latency * 1e6)} µs and a bandwidth of "
            f"{number(machine.bandwidth / 1e9)} GB/s."
        )
        projected = []
        # Later points have more ranks, so each graph is left with its largest.
        for point in {point.graph: point for point in trusted}.values():
            projected += self._project_from(point, lines[point], most, machine)
        return projected

    def _machine(self, ranks: int, latency: float | None, bandwidth: float | None) -> Machine:
        if latency and bandwidth:
            return Machine(latency, latency, bandwidth)
        report = self.folder.checkup(ranks) or self._examine(ranks)
        if any(host["ranks"] > host["cpus"] for host in report["hosts"]):
            raise GameError("timing messages takes two cores. Give --latency and --bandwidth.")
        speeds = report["speeds"]
        level = latency or speeds["reduction"] / tree_levels(ranks)
        return Machine(latency or speeds["latency"], level, bandwidth or speeds["bandwidth"])

    def _project_from(self, point: Point, line: Line, most: int, machine: Machine) -> list[Line]:
        plan, runs = self.plan, self.summaries(point)
        assert line.agents is not None
        if plan.weak:
            limit, why = MOST_AGENTS * point.ranks // line.agents, f"above {MOST_AGENTS:,} agents"
        else:
            limit, why = line.agents, "with more ranks than agents"
        if limit < most:
            self.say(f"Nothing is projected {why}.")
        most = min(most, limit)
        counts = {2**power for power in range(most.bit_length())} | {most, *plan.ranks}
        ranks = sorted({r for r in counts if plan.ranks[0] <= r <= most} | {point.ranks})
        cases = [(r, plan.arguments_of(Point(point.graph, r))) for r in ranks]
        all_counts = in_child(count_iterations, plan.load, cases, runs[0]["settings"])
        fixed = self._fixed_seconds(min(point.ranks, 2), runs[0]["settings"])
        model = Model.through(line, all_counts[ranks.index(point.ranks)], machine, fixed)
        # A larger game takes another number of iterations, which only a run can tell.
        iterations = None if plan.weak or line.status != "converged" else line.iterations
        return [model.project(line.graph, counts, iterations) for counts in all_counts]

    def _fixed_seconds(self, ranks: int, settings: Summary) -> float:
        """An iteration of this game with 4 agents, or of `cournot` if it has only one size."""
        name = f"tiny-ranks-{ranks}"
        if not self.folder.timed_summary(name):
            game = self.plan.arguments if self.plan.agents else ["cournot"]
            like = [f"--{key}={settings[key]}" for key in ("method", "multipliers")]
            if settings["multipliers"] == "consensus":
                like += ["--graph=ring", f"--copies={copies_of(settings)}"]
            ending = self._solve(ranks, [*game, *like, *TINY_GAME], name)
        if not (summary := self.folder.timed_summary(name)):
            raise GameError(f"the run of a tiny game failed: {self._reason(name, ending)}")
        return working_seconds(summary)


def describe_point(point: Point) -> str:
    ranks = counted(point.ranks, "rank")
    return ranks if point.graph is None else f"{point.graph} on {ranks}"
