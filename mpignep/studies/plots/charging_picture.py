"""The charging game's picture: its slots, or for a long log its peaks and its mean day."""

from functools import partial
from importlib import import_module
from typing import Any

import numpy as np

from mpignep.base.arrays import Index, Vector, add_up
from mpignep.studies.plots import marks
from mpignep.studies.plots.figures import COLOURS
from mpignep.studies.plots.run_plots import Panel
from mpignep.studies.plots.stored_run import StoredRun, damaged

#: Beyond so many days, the slots of one could not be told apart.
MOST_DAYS_BY_SLOT = 8
#: Beyond so many days, a step stands for a week.
MOST_STEPS = 120
_VALUES = ("base_load", "charging", "capacity", "price", "multiplier")


def charging_picture(run: StoredRun) -> list[Panel]:
    if (table := run.table("slots", "hour", *_VALUES)) is None:
        return []
    (hour,), values = table.numbers("hour"), table.numbers(*_VALUES)
    if "time" not in table.headings:
        return _panels(np.append(hour, 24), values, "load (kW)", "price of a kWh")
    try:
        time = np.array(table.names("time"), "datetime64[m]")
    except ValueError:
        raise damaged(run.folder, "its slots' times are no dates") from None
    step = np.timedelta64(round(60 * np.nan_to_num(np.diff(hour[:2]).sum())) or 60, "m")
    day = (time.astype("datetime64[D]") - time[0].astype("datetime64[D]")).astype(np.int64)
    if day[-1] < MOST_DAYS_BY_SLOT:
        # An hour that comes twice is drawn once.
        edges = np.maximum.accumulate(np.append(time, time[-1] + step))
        return _panels(edges, values, "load (kW)", "price of a kWh")
    noun, days = ("day", 1) if day[-1] < MOST_STEPS else ("week", 7)
    periods, period = np.unique(day // days, return_inverse=True)
    edges = time[0].astype("datetime64[D]") + np.append(days * periods, day[-1] + 1)
    by_load = np.lexsort((values[0] + values[1], period))
    peaks = by_load[np.diff(period[by_load], append=len(periods)) > 0]
    minutes, of_day = np.unique(time.astype(np.int64) % (24 * 60), return_inverse=True)
    mean_day = np.append(minutes / 60, 24), _means(of_day, values)
    return [
        *_panels(
            edges, values[:, peaks], f"each {noun}'s peak load (kW)", "price of a kWh at that peak"
        ),
        *_panels(*mean_day, "mean load (kW)", "mean price of a kWh"),
    ]


def _means(group: Index, values: Vector) -> Vector:
    counts = np.bincount(group)
    return np.array([add_up(group, line, len(counts)) / counts for line in values])


def _panels(edges: Any, values: Vector, load_unit: str, price_unit: str) -> list[Panel]:
    """Each value holds from its edge to the next. Edges are hours of the day, or dates."""
    base, charging, capacity, price, multiplier = np.column_stack([values, values[:, -1]])
    loads = {"base load": base, "charging": charging}
    prices = {"price": price, "congestion charge": multiplier}
    return [
        partial(_stack, edges=edges, layers=loads, unit=load_unit, capacity=capacity),
        partial(_stack, edges=edges, layers=prices, unit=price_unit),
    ]


def _stack(
    axes: Any, edges: Any, layers: dict[str, Vector], unit: str, capacity: Vector | None = None
) -> None:
    below = np.zeros(len(edges))
    for (name, layer), colour in zip(layers.items(), ("#BBBBBB", COLOURS[0]), strict=True):
        style = {"color": colour, "linewidth": 0, "label": name}
        axes.fill_between(edges, below, below + layer, step="post", **style)
        below = below + layer
    if capacity is not None and np.isfinite(capacity).any():
        axes.step(edges, capacity, "--", where="post", color=COLOURS[1], label="capacity")
    if edges.dtype.kind == "M":
        dates = import_module("matplotlib.dates")
        axes.xaxis.set_major_locator(locator := dates.AutoDateLocator(minticks=3, maxticks=7))
        axes.xaxis.set_major_formatter(dates.ConciseDateFormatter(locator, show_offset=False))
        first, last = (edge.astype("datetime64[D]") for edge in (edges[0], edges[-1] - 1))
        axes.set(xlabel=f"{first} to {last}", xlim=(edges[0], edges[-1]))
    else:
        axes.set(xlabel="hour of the day", xlim=(0, 24), xticks=range(0, 25, 4))
    axes.set_ylabel(unit)
    marks.legend_above(axes)
