"""Ways to draw a value for each of a few things, or of a million."""

from collections.abc import Mapping, Sequence
from textwrap import fill
from typing import Any

import numpy as np

from mpignep.base.arrays import Index, Vector
from mpignep.studies.plots.figures import COLOURS, DASHES, MARKERS, label

#: Up to this many things get a bar and a name each.
MOST_BARS = 30
#: Up to this many get a dot each. More are sorted into a curve of this many points.
MOST_DOTS = 1_000
#: A cloud keeps one point in each cell of a grid with this many cells a side.
CELLS = 120
#: So many letters fit beside one another under a panel.
LETTERS_ACROSS = 46


def name_ticks(axes: Any, noun: str, names: Sequence[Any]) -> None:
    texts, room = [label(str(name)) for name in names], LETTERS_ACROSS // len(names) - 1
    if (longest := max(map(len, texts))) <= room or room >= 8:
        texts, turn = [fill(label(text, 3 * room), room) for text in texts], 0
    else:
        texts, turn = [label(text, 18) for text in texts], 90
    size = 6.5 if turn and (longest > 8 or len(texts) > 20) else 8
    axes.set_xticks(range(len(texts)), texts, rotation=turn, fontsize=size)
    axes.set(xlabel=noun, xlim=(-0.7, len(texts) - 0.3))
    axes.grid(visible=False, axis="x")


def legend_above(axes: Any) -> None:
    """There it covers no data."""
    names = axes.get_legend_handles_labels()[1]
    if names:
        axes.legend(
            loc="lower center",
            bbox_to_anchor=(0.5, 1),
            ncols=len(names) if sum(len(name) + 8 for name in names) <= 62 else 2,
            borderaxespad=0.2,
            columnspacing=1.2,
            handletextpad=0.5,
        )


def notice(axes: Any, text: str) -> None:
    axes.text(0.5, 0.5, text, transform=axes.transAxes, ha="center", va="center")
    axes.set(xticks=[], yticks=[])


def count_ticks(axes: Any) -> None:
    axes.locator_params(axis="x", nbins=4, integer=True, min_n_ticks=1)
    axes.xaxis.set_major_formatter("{x:,.0f}")


def by_item(
    axes: Any, nouns: tuple[str, str], names: Sequence[Any] | None, series: Mapping[str, Vector]
) -> None:
    """Bars, dots or sorted curves. `nouns` are the singular and the plural of the things."""
    count = len(next(iter(series.values())))
    if not any(np.isfinite(values).any() for values in series.values()):
        return notice(axes, "no finite values")
    if not any(values.any() for values in series.values()):
        return notice(axes, f"0 for every {nouns[0]}")
    places, width = np.arange(count), 0.8 / len(series)
    for number, (name, values) in enumerate(series.items()):
        style = {"color": COLOURS[number], "label": name}
        if count <= MOST_BARS:
            axes.bar(places + (number + 0.5) * width - 0.4, values, width, **style)
        elif count <= MOST_DOTS:
            axes.plot(places, values, MARKERS[number], markersize=2.5, **style)
        else:
            axes.plot(*sorted_curve(values), linestyle=DASHES[number], **style)
    if count <= MOST_BARS:
        name_ticks(axes, nouns[0], names or range(count))
    elif count <= MOST_DOTS:
        shown = places[:: next(step for step in (10, 20, 50, 100, 200) if count <= 6 * step)]
        texts = [label(str(names[place] if names else place)) for place in shown]
        fitting = max(map(len, texts)) < LETTERS_ACROSS / len(shown)
        axes.set_xticks(shown, texts if fitting else shown, fontsize=8)
        axes.set_xlabel(nouns[0] if fitting else f"{nouns[0]}, counted from 0")
    else:
        count_ticks(axes)
        axes.set_xlabel(f"{nouns[1]}, from the highest to the lowest")
    axes.ticklabel_format(axis="y", useOffset=False)
    if len(series) > 1:
        legend_above(axes)


def sorted_curve(values: Vector) -> tuple[Index, Vector]:
    """Places and falling values, with both ends kept."""
    falling = np.sort(values[np.isfinite(values)])[::-1]
    places = np.linspace(0, len(falling) - 1, min(len(falling), MOST_DOTS)).astype(np.int64)
    return places, falling[places]


def thinned(x: Vector, y: Vector) -> Index:
    """Some of the finite points, which look like all: one that stands alone is never dropped."""
    if len(x) <= MOST_DOTS:
        return np.arange(len(x))
    across, up = (((v - v.min()) / (np.ptp(v) or 1) * CELLS).astype(np.int64) for v in (x, y))
    return np.unique(across * (CELLS + 1) + up, return_index=True)[1]
