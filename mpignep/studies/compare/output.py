"""What a comparison prints, tabulates and draws."""

from collections.abc import Sequence
from itertools import cycle
from pathlib import Path
from typing import Any

import numpy as np

from mpignep.base.arrays import Vector
from mpignep.files.tables.csv_out import write_csv
from mpignep.methods import METHODS
from mpignep.studies.compare.comparison import REACHED, Run
from mpignep.studies.plots.figures import COLOURS, DASHES, figure, label
from mpignep.studies.plots.marks import count_ticks

_PANELS = (
    ("iteration", "distance"),
    ("iteration", "cpu_seconds"),
    ("rounds", "distance"),
    ("x_rounds", "distance"),
)
_AXES = {
    "iteration": "iterations",
    "distance": "relative distance from v-GNE",
    "cpu_seconds": "cumulative CPU time (s)",
    "rounds": "communication rounds",
    "x_rounds": "rounds in which x travels",
}
#: A method has the same colour in every figure.
#: The baseline takes the second colour, which differs most from the first.
_COLOUR = dict(zip(dict.fromkeys(["fbf", "fb", *METHODS]), cycle(COLOURS)))
#: A run that blows up leaves the picture here.
_FURTHEST = 1e6


def by_contender(runs: Sequence[Run]) -> dict[str, list[Run]]:
    """The runs under their method's name, with the steps if there are several kinds."""
    several = len({run.steps for run in runs}) > 1
    groups: dict[str, list[Run]] = {}
    for run in runs:
        name = run.settings.method.upper() + (f", {run.steps} steps" if several else "")
        groups.setdefault(name, []).append(run)
    return groups


def overview(runs: Sequence[Run]) -> dict[str, list[str]]:
    """A table's columns. Its figures are over the runs that reached the distance."""
    headings = ("method", "reached", "iterations", "range", "rounds", "x rounds", "CPU s", "µs/it")
    rows = []
    for name, group in by_contender(runs).items():
        ends = [run.curves for run in group if run.status == REACHED]
        figures = ["-"] * (len(headings) - 2)
        if ends:
            last = {key: np.array([end[key][-1] for end in ends]) for key in ends[0]}
            counts, seconds = last["iteration"], last["cpu_seconds"]
            timed = (counts - 1).clip(0).sum()
            figures = [
                f"{counts.mean():,.0f}",
                f"{counts.min():,} to {counts.max():,}",
                f"{last['rounds'].mean():,.0f}",
                f"{last['x_rounds'].mean():,.0f}",
                f"{seconds.mean():.3g}",
                f"{1e6 * seconds.sum() / timed:,.0f}" if timed else "-",
            ]
        rows.append([name, f"{len(ends)} of {len(group)}", *figures])
    return {heading: [row[place] for row in rows] for place, heading in enumerate(headings)}


def fewest_iterations(runs: Sequence[Run]) -> dict[str, int]:
    """On how many draws each contender took the fewest iterations. A tie counts for nobody."""
    by_draw: dict[int, list[tuple[float, str]]] = {}
    for name, group in by_contender(runs).items():
        for run in group:
            if run.status == REACHED:
                by_draw.setdefault(run.draw, []).append((run.points[-1, 0], name))
    wins: dict[str, int] = {}
    for (count, name), *others in map(sorted, by_draw.values()):
        if not others or count < others[0][0]:
            wins[name] = wins.get(name, 0) + 1
    return wins


def write_table(path: Path, runs: Sequence[Run], reference_residuals: Sequence[float]) -> None:
    """One row for each measured point."""
    lengths, curves = [len(run.points) for run in runs], [run.curves for run in runs]

    def each(values: list[Any]) -> Any:
        return np.repeat(values, lengths)

    write_csv(
        path,
        {
            "method": each([run.settings.method for run in runs]),
            "steps": each([run.steps for run in runs]),
            "draw": each([run.draw for run in runs]),
            **{key: np.concatenate([curve[key] for curve in curves]) for key in curves[0]},
            "status": each([run.status for run in runs]),
            "reference_residual": each([reference_residuals[run.draw] for run in runs]),
        },
    )


def mean_curve(curves: Sequence[tuple[Vector, Vector]], geometric: bool) -> tuple[Vector, Vector]:
    """As far as all of the curves go."""
    grid = min((x for x, _ in curves), key=lambda x: x[-1])
    values = [np.interp(grid, x, np.log(y) if geometric else y) for x, y in curves]
    mean = np.mean(values, axis=0)
    return grid, np.exp(mean) if geometric else mean


def draw_figure(path: Path, runs: Sequence[Run], title: str, wanted: float) -> None:
    runs = [run for run in runs if len(run.points)]
    lengths = [max(run.points[-1, 0], 1) for run in runs]
    far_apart = max(lengths) > 20 * min(lengths)
    distances = np.concatenate([[wanted, 10 * wanted], *(run.points[:, 1] for run in runs)])
    least, most = max(np.nanmin(distances), 1e-2 * wanted), min(np.nanmax(distances), _FURTHEST)
    kinds = list(dict.fromkeys(run.steps for run in runs))
    with figure(path, 2, 2) as panels:
        for axes, (across, up) in zip(panels, _PANELS, strict=True):
            axes.set_yscale("log" if up == "distance" or far_apart else "linear")
            if up == "distance":
                axes.set_ylim(least / 2, 2 * most)
            for place, (name, group) in enumerate(by_contender(runs).items()):
                curves = [(run.curves[across], run.curves[up]) for run in group]
                if up == "distance":
                    curves = [(x, y.clip(least, 10 * most)) for x, y in curves]
                elif far_apart:  # The clock starts at 0, which this axis does not have.
                    curves = [(x, np.where(y > 0, y, np.nan)) for x, y in curves]
                colour = _COLOUR[group[0].settings.method]
                for x, y in curves if len(curves) > 1 else ():
                    axes.plot(x, y, color=colour, alpha=0.25, linewidth=0.7)
                x, y = mean_curve(curves, geometric=up == "distance")
                dash = kinds.index(group[0].steps) if len(kinds) > 1 else place
                dashes, marker = DASHES[dash % len(DASHES)], "o" if len(x) == 1 else None
                axes.plot(
                    x, y, color=colour, linestyle=dashes, marker=marker, linewidth=1.9, zorder=3,
                    label=name,
                )  # fmt: skip
            axes.set(xlabel=_AXES[across], ylabel=_AXES[up])
            if far_apart:
                axes.set_xscale("log")
            else:
                count_ticks(axes)
        canvas, (lines, names) = panels[0].figure, panels[0].get_legend_handles_labels()
        longest = max(map(len, names))
        columns = 4 if longest < 8 else 3 if longest < 26 else 2
        canvas.legend(lines, names, loc="outside lower center", ncols=columns)
        canvas.suptitle(label(title, 100))
