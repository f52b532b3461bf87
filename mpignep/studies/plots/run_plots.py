"""The plots that every run has: residuals, disagreement, and the shared rows."""

from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from mpignep.base.arrays import Index, Mask, Vector
from mpignep.files.printing import counted
from mpignep.studies.plots import marks
from mpignep.studies.plots.figures import COLOURS, DASHES, GREY, figure, label
from mpignep.studies.plots.stored_run import StoredRun

#: Draws on one pair of axes.
Panel = Callable[[Any], None]

#: A use within this share of its limit is at the limit: a solve leaves it a little off.
NEAR = 1e-4
_PARTS = ("stationarity", "feasibility", "complementarity")
_KINDS = {"under": COLOURS[5], "at the limit": COLOURS[0], "violated": COLOURS[1]}


def common_plots(run: StoredRun) -> tuple[dict[str, list[Panel]], list[str]]:
    """Each plot's panels under its name, and why any plot is left out."""
    plots: dict[str, list[Panel]] = {"residuals": [partial(_residuals, run=run)]}
    if not run.game["rows"]:
        return plots, ["the game has no shared rows, so there are no rows or multipliers to draw."]
    notes = []
    if run.settings["multipliers"] == "consensus":
        plots["disagreement"] = [partial(_disagreement, run=run)]
    else:
        notes.append("the multipliers were pooled, so there is no disagreement to draw.")
    usage, limits, multipliers, equalities = run.rows()
    feasibility = run.history.numbers("feasibility")[0, -1]
    kinds = row_kinds(usage, limits, multipliers, equalities, feasibility)
    use = _use_as_bars if len(usage) <= marks.MOST_BARS else _use_as_cloud
    plots["rows"] = [
        partial(use, usage=usage, limits=limits, kinds=kinds, names=run.row_names),
        partial(_multipliers, multipliers=multipliers, names=run.row_names),
    ]
    return plots, notes


def draw(path: Path, run: StoredRun, panels: Sequence[Panel]) -> None:
    columns = len(panels) if len(panels) < 4 else 2
    with figure(path, -(-len(panels) // columns), columns) as grid:
        for panel, axes in zip(panels, grid, strict=False):
            panel(axes)
        canvas = grid[0].figure
        for axes in grid[len(panels) :]:
            axes.remove()
        summary, joint = run.summary, "\n" if columns == 1 else ". "
        best = f"{joint}It ends at its best point" if summary["status"] == "diverged" else ""
        canvas.suptitle(
            f"{label(run.game['name'], 28)}, {counted(run.game['agents'], 'agent')}{joint}"
            f"{_methods(run)}: {summary['status'].replace('_', ' ')} after "
            f"{counted(summary['iterations'], 'iteration')}{best}",
            fontsize=9,
        )


def _methods(run: StoredRun) -> str:
    """Those that ran. An earlier run folder names only one."""
    phases = run.summary.get("methods")
    names = (
        [leg.get("method") for leg in phases if isinstance(leg, dict)]
        if isinstance(phases, list)
        else []
    )
    shown = (label(str(name)) for name in names or [run.settings["method"]])
    return ", then ".join("Newton" if name == "newton" else name.upper() for name in shown)


def _residuals(axes: Any, run: StoredRun) -> None:
    parts = _PARTS if run.game["rows"] else _PARTS[:1]
    _history(axes, run, (*parts, "gap") if "gap" in run.history.headings else parts)
    axes.set_ylabel("relative KKT residual")
    marks.legend_above(axes)


def _disagreement(axes: Any, run: StoredRun) -> None:
    _history(axes, run, ("disagreement",))
    axes.set_ylabel("disagreement of the multipliers")
    if run.settings.get("copies") == "sparse":
        axes.set_xlabel("iterations, with sparse copies")
    marks.legend_above(axes)


def _history(axes: Any, run: StoredRun, parts: Sequence[str]) -> None:
    """A logarithmic axis has no zero, so a line has gaps where its part is exactly met."""
    iteration, *figures = run.history.numbers("iteration", *parts)
    axes.set_xlabel("iterations")
    if not any((values > 0).any() for values in figures):
        return marks.notice(axes, "0 at every stop test" if np.isfinite(figures).all() else "NaN")
    axes.set_yscale("log")
    for number, (name, values) in enumerate(zip(parts, figures, strict=True)):
        shown = values > 0
        alone = shown & ~np.r_[False, shown[:-1]] & ~np.r_[shown[1:], False]
        axes.plot(
            iteration,
            np.where(shown, values.clip(1e-18), np.nan),
            linestyle=DASHES[number],
            marker=".",
            markevery=np.flatnonzero(alone)[:: 1 + alone.sum() // marks.MOST_DOTS],
            label=name if shown.any() else f"{name} (0)",
        )
    if run.settings["tol"] > 0:
        axes.axhline(run.settings["tol"], color=GREY, linewidth=0.8, label="tolerance")
    axes.update_datalim([(0, 1), (run.summary["iterations"], 1)], updatey=False)
    marks.count_ticks(axes)


def row_kinds(
    usage: Vector, limits: Vector, multipliers: Vector, equalities: Index, feasibility: float
) -> dict[str, Mask]:
    """Which rows are under their limit, at it, and violated. A row with no finite use is none."""
    excess, margin = usage - limits, NEAR * np.maximum(np.abs(usage), np.abs(limits))
    excess[equalities] = np.abs(excess[equalities])
    # A limit of 0 gives no scale. The solver's own test has one, from the terms of the sum.
    feasible = feasibility <= NEAR
    violated = (excess > margin) & (not feasible)
    priced = multipliers > NEAR * np.nan_to_num(multipliers).max(initial=0)
    under = (excess < -margin) & ~(priced & (limits == 0) & feasible)
    return dict(
        zip(_KINDS, (under, np.isfinite(excess) & ~under & ~violated, violated), strict=True)
    )


def _use_as_bars(
    axes: Any, usage: Vector, limits: Vector, kinds: dict[str, Mask], names: list[str] | None
) -> None:
    places = np.arange(len(usage))
    for name, chosen in kinds.items():
        if chosen.any():
            hatch = "////" if name == "violated" else None
            axes.bar(
                places[chosen], usage[chosen], 0.7, color=_KINDS[name], hatch=hatch, label=name
            )
    axes.hlines(limits, places - 0.45, places + 0.45, color="black", label="limit")
    axes.use_sticky_edges = False
    marks.name_ticks(axes, "shared row", names or range(len(usage)))
    axes.set_ylabel("use")
    marks.legend_above(axes)


def _use_as_cloud(
    axes: Any, usage: Vector, limits: Vector, kinds: dict[str, Mask], names: object
) -> None:
    axes.set(xlabel="limit", ylabel="use")
    if not any(chosen.any() for chosen in kinds.values()):
        return marks.notice(axes, "no finite values")
    sizes = np.abs(limits[np.abs(limits) > 0])
    if len(sizes) and sizes.max() > 10 * np.median(sizes):
        # One great row, such as a power balance, would squeeze the rest into a corner.
        linear = 10 ** np.round(np.log10(np.median(sizes)))
        axes.set_xscale("symlog", linthresh=linear)
        axes.set_yscale("symlog", linthresh=linear)
    else:
        axes.locator_params(axis="x", nbins=5)
    scaled = axes.xaxis.get_transform().transform
    for (name, chosen), marker in zip(kinds.items(), "oox", strict=True):
        if chosen.any():
            x, y = limits[chosen], usage[chosen]
            kept = marks.thinned(scaled(x), scaled(y))
            axes.plot(
                x[kept],
                y[kept],
                marker,
                color=_KINDS[name],
                markersize=2.5,
                label=f"{name} ({chosen.sum():,})",
                rasterized=len(kept) > marks.MOST_DOTS,
            )
    ends = [np.nanmin(limits), np.nanmax(limits)]
    axes.plot(ends, ends, "_" if ends[0] == ends[1] else "-", color="black", linewidth=0.6)
    marks.legend_above(axes)


def _multipliers(axes: Any, multipliers: Vector, names: list[str] | None) -> None:
    marks.by_item(axes, ("shared row", "shared rows"), names, {"multiplier": multipliers})
    axes.set_ylabel("multiplier")
