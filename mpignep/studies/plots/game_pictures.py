"""The built-in games' own pictures, from the tables and arrays of their reports."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np

from mpignep.base.arrays import Index, Vector
from mpignep.studies.plots import marks
from mpignep.studies.plots.charging_picture import charging_picture
from mpignep.studies.plots.figures import COLOURS, GREY, label
from mpignep.studies.plots.run_plots import Panel
from mpignep.studies.plots.stored_run import Columns, StoredRun, damaged, drawable, within

#: Up to this many firms or markets are drawn by name.
MOST_NAMED = 24


def game_picture(run: StoredRun) -> tuple[dict[str, list[Panel]], list[str]]:
    """The picture's panels under the game's name, or why it is left out."""
    name = run.game["name"]
    if name in PICTURES and (panels := PICTURES[name](run)):
        return {name: panels}, []
    if name in PICTURES and run.settings.get("per_rank"):
        return {}, [f"a run with --per-rank keeps no report, which the {name} picture needs."]
    return {}, []


def _cournot(run: StoredRun) -> list[Panel]:
    if (table := run.table("markets", "price", "multiplier")) is None:
        return []
    firms, markets = run.game["agents"], run.game["rows"]
    named = run.table("firms", "firm") if firms <= MOST_NAMED else None
    firm_names = named.names("firm") if named else range(firms)
    price, multiplier = table.numbers("price", "multiplier")
    if (len(firm_names), len(price)) != (firms, markets):
        raise damaged(run.folder, "its tables do not fit its summary")
    panels: list[Panel] = []
    if (sales := run.arrays("report")).keys() == {"firm", "market", "quantity"}:
        firm, market, quantity = sales["firm"], sales["market"], drawable(sales["quantity"])
        fitting = firm.shape == market.shape == quantity.shape == (firm.size,)
        if not (fitting and within(firm, firms) and within(market, markets)):
            raise damaged(run.folder, "its report's arrays do not fit its summary")
        offers = {"firm": firm, "market": market, "quantity": np.nan_to_num(quantity).clip(0)}
        if max(firms, markets) <= MOST_NAMED:
            names = firm_names, run.row_names or range(markets)
            panels.append(partial(_sales_as_lines, names=names, **offers))
        else:
            panels.append(partial(_sales_as_dots, **offers))
    if (edges := run.arrays("graph").get("edges")) is not None:
        if edges.shape[1:] != (2,) or not within(edges, firms):
            raise damaged(run.folder, "its graph does not fit its summary")
        panels.append(partial(_graph, edges=edges, names=firm_names))

    def prices(axes: Any) -> None:
        series = {"price": price, "capacity's multiplier": multiplier}
        marks.by_item(axes, ("market", "markets"), run.row_names, series)
        axes.set_ylabel("price of a unit")

    return [*panels, prices]


def _sales_as_lines(
    axes: Any, firm: Index, market: Index, quantity: Vector, names: tuple[Sequence[Any], ...]
) -> None:
    """Firms on the left, markets on the right, and a line for each offer."""
    heights = [-(np.arange(len(side)) + 0.5) / len(side) for side in names]
    for start, end, share in zip(firm, market, quantity / (quantity.max() or 1), strict=True):
        sold = {"color": COLOURS[0], "linewidth": 0.3 + 3.5 * share, "alpha": 0.7}
        idle = {"color": GREY, "linewidth": 0.6, "linestyle": ":"}
        axes.plot([0, 1], [heights[0][start], heights[1][end]], **(sold if share > 1e-4 else idle))
    for side, (noun, marker, align) in enumerate([("firm", "o", "right"), ("market", "s", "left")]):
        axes.plot(np.full(len(heights[side]), side), heights[side], marker, color=COLOURS[side])
        for name, height in zip([noun, *names[side]], [0.04, *heights[side]], strict=True):
            axes.annotate(
                label(str(name), 16),
                (side, height),
                (12 * side - 6, 0),
                textcoords="offset points",
                ha=align,
                va="center",
                fontsize=7,
                fontweight="bold" if height > 0 else None,
            )
    axes.set(title="Sales (width: quantity)", xlim=(-0.05, 1.05), ylim=(-1, 0.07))
    axes.set_axis_off()


def _sales_as_dots(axes: Any, firm: Index, market: Index, quantity: Vector) -> None:
    dots = axes.scatter(firm, market, 6, quantity, linewidths=0, rasterized=len(firm) > 1_000)
    axes.figure.colorbar(dots, ax=axes, label="quantity")
    axes.locator_params(integer=True, min_n_ticks=1)
    axes.set(title="Sales", xlabel="firm", ylabel="market")


def _graph(axes: Any, edges: Index, names: Sequence[Any]) -> None:
    """The firms on a circle, clockwise from the top."""
    from matplotlib.collections import LineCollection

    count, few = len(names), len(names) <= MOST_NAMED
    angle = 2 * np.pi * np.arange(count) / count
    places = np.column_stack([np.sin(angle), np.cos(angle)])
    lines = LineCollection(list(places[edges]), color=GREY, rasterized=len(edges) > 1_000)
    lines.set(linewidth=1 if len(edges) <= 100 else 0.3, alpha=min(1, 20 / (1 + len(edges)) ** 0.6))
    axes.add_collection(lines)
    axes.plot(*places.T, "o", color=COLOURS[0], markersize=4.5 if few else 1.5)
    texts = [label(str(name), 12) for name in names] if few else []
    for text, place, turn in zip(texts, places, np.degrees(angle), strict=False):
        style: dict[str, Any] = {"ha": "center"}
        if max(map(len, texts)) > 3:  # Long names point outwards, so that they cannot meet.
            style = {"ha": "left" if turn < 180 else "right", "rotation": 90 - turn % 180}
        axes.text(*1.14 * place, text, va="center", fontsize=7, rotation_mode="anchor", **style)
    reach = 1.25 if max(map(len, texts), default=0) <= 3 else 2.1
    axes.set(title="Communication graph", xlim=(-reach, reach), ylim=(-reach, reach), aspect=1)
    axes.set_axis_off()


def _dispatch(run: StoredRun) -> list[Panel]:
    if (table := run.table("buses", "bus", "price", "load", "generation")) is None:
        return []
    names = table.names("name" if "name" in table.headings else "bus")
    prices = {"price": "price"}
    if "competitive_price" in table.headings:
        prices = {"with market power": "price", "competitive": "competitive_price"}
    power = {"generation": "generation", "load": "load"}
    return [
        partial(_by_bus, table=table, names=names, headings=prices, unit="price ($/MWh)"),
        partial(_by_bus, table=table, names=names, headings=power, unit="power (MW)"),
    ]


def _by_bus(
    axes: Any, table: Columns, names: list[str], headings: dict[str, str], unit: str
) -> None:
    series = dict(zip(headings, table.numbers(*headings.values()), strict=True))
    marks.by_item(axes, ("bus", "buses"), names, series)
    axes.set_ylabel(unit)


PICTURES: dict[str, Callable[[StoredRun], list[Panel]]] = {
    "cournot": _cournot,
    "charging": charging_picture,
    "dispatch": _dispatch,
}
