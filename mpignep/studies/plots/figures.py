"""The one style of every plot. Matplotlib is imported on first use, and needs no display."""

import io
import math
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from mpignep.base.errors import GameError, missing_extra

FORMATS = ("png", "svg", "pdf")
#: Okabe and Ito's colours, which colour-blind readers can tell apart.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#E69F00", "#CC79A7", "#56B4E9", "#000000")
GREY = "#777777"
#: With these, lines differ in a black and white print too.
MARKERS = ("o", "s", "^", "D", "v", "P", "X")
DASHES = ("-", "--", "-.", ":")
#: Inches: one column of a two-column paper.
PANEL = (3.6, 2.8)

_STYLE = {
    # Names such as "cost in $ and $/MWh" stay as they were typed.
    "text.parse_math": False,
    "font.size": 9,
    "axes.titlesize": 9.5,
    "figure.titlesize": 10,
    "figure.labelsize": 8,
    "legend.fontsize": 8,
    "legend.frameon": False,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.grid": True,
    "axes.axisbelow": True,
    "grid.color": "#E5E5E5",
    "grid.linewidth": 0.6,
    "lines.linewidth": 1.4,
    "lines.markersize": 4.5,
    "errorbar.capsize": 2,
    "image.cmap": "cividis",
    "savefig.dpi": 200,
    # Publishers refuse the default Type 3 fonts.
    "pdf.fonttype": 42,
    "svg.hashsalt": "mpignep",
}
#: Without a date, the same plot is the same file.
_UNDATED = {"svg": {"Date": None}, "pdf": {"CreationDate": None}}
_SUPERSCRIPTS = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")


def require_matplotlib(what: str = "plotting") -> None:
    """Refuse early, before long work whose end is a plot."""
    if find_spec("matplotlib") is None:
        raise missing_extra(what, "plot")


@contextmanager
def figure(
    path: Path, rows: int = 1, columns: int = 1, panel: tuple[float, float] = PANEL, **grid: Any
) -> Iterator[list[Any]]:
    """The panels of a figure, line by line, which is saved as `path` when the block ends.

    The suffix chooses the format. `grid` goes to `Figure.subplots`, and `axes.figure` is the
    figure. No text is read as mathtext, so write symbols in Unicode.
    """
    kind = path.suffix.lower().removeprefix(".")
    if kind not in FORMATS:
        raise GameError(f"{path}: a plot's name must end in .png, .svg or .pdf.")
    require_matplotlib()
    from matplotlib import style
    from matplotlib.figure import Figure
    from matplotlib.rcsetup import cycler

    colours = {"axes.prop_cycle": cycler("color", COLOURS)}
    with style.context(["default", _STYLE, colours]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing from")
        canvas = Figure((columns * panel[0], rows * panel[1]), layout="constrained")
        yield list(canvas.subplots(rows, columns, squeeze=False, **grid).flat)
        for axes in canvas.axes:
            _label_log_axis(axes.xaxis)
            _label_log_axis(axes.yaxis)
        # Drawn whole first, so that a failure leaves an earlier file as it was.
        canvas.savefig(drawn := io.BytesIO(), format=kind, metadata=_UNDATED.get(kind))
    try:
        path.write_bytes(drawn.getvalue())
    except OSError as error:
        raise GameError(f"{path}: the plot cannot be written ({error.strerror}).") from None


def label(text: str, longest: int = 40) -> str:
    """A user's name for a title, tick or legend: on one line, and shortened in the middle."""
    text = " ".join("".join(c if c.isprintable() else " " for c in text).split())
    if len(text) > longest:
        text = f"{text[: longest // 2]}…{text[len(text) - (longest - 1) // 2 :]}"
    # Legends leave out labels that start with an underscore.
    return f" {text}" if text.startswith("_") else text


def _label_log_axis(axis: Any) -> None:
    """Matplotlib's own labels for logarithmic axes are mathtext, which is switched off."""
    from matplotlib import ticker

    if isinstance(axis.get_minor_formatter(), ticker.LogFormatter):
        axis.set_minor_formatter(ticker.NullFormatter())
    if not isinstance(axis.get_major_formatter(), ticker.LogFormatter):
        return
    low, high = sorted(axis.get_view_interval())
    if axis.get_scale() == "log" and axis.get_transform().base == 10 and high < 200 * low:
        narrow = high < 5 * low
        axis.set_major_locator(
            ticker.AutoLocator() if narrow else ticker.LogLocator(subs=(1, 2, 5))
        )
    plain = low >= 5e-4 and high <= 2e5
    axis.set_major_formatter(lambda value, _: f"{value:,.6g}" if plain else _power_of_ten(value))


def _power_of_ten(value: float) -> str:
    if value == 0 or not math.isfinite(value):
        return f"{value:g}"
    digits, exponent = f"{abs(value):.3e}".split("e")
    factor = "" if float(digits) == 1 else f"{float(digits):g}×"
    return f"{'−' * bool(value < 0)}{factor}10{str(int(exponent)).translate(_SUPERSCRIPTS)}"
