"""The cost curves of generators and DC lines, from mpc.gencost and mpc.dclinecost."""

import numpy as np

from mpignep.base.arrays import AS_GOOD_AS_INFINITE, Index, Mask, Vector
from mpignep.base.records import record
from mpignep.files.matpower.fields import Field

# The format's own names for its columns, counted from 0.
MODEL, NCOST, COST = 0, 3, 4
PIECEWISE_LINEAR, POLYNOMIAL = 1, 2
#: The share of its greatest cost by which a curve may fail to be convex through a file's rounding.
_ROUNDED = 1e-6


@record
class CostCurves:
    """For each generator, the greatest of the lines intercepts + slopes · MW, plus
    quadratic · MW², in $/h. The matrices are generators × lines.

    Line k is the greatest from starts[k] to starts[k + 1]. A polynomial has one line, and the
    lines that a generator does not have start at infinity.
    """

    intercepts: Vector
    slopes: Vector
    starts: Vector
    quadratic: Vector

    def at(self, output: Vector) -> Vector:
        lines = self.intercepts + self.slopes * output[:, None]
        cost: Vector = lines.max(axis=1, where=self.starts < np.inf, initial=-np.inf)
        return cost + self.quadratic * output**2


def no_costs(count: int, lines: int = 1) -> CostCurves:
    starts = np.full((count, lines), np.inf)
    starts[:, 0] = -np.inf
    return CostCurves(np.zeros(starts.shape), np.zeros(starts.shape), starts, np.zeros(count))


def read_costs(field: Field, listed: int, rows: Index, units_are: str) -> CostCurves:
    """The curves in these `rows`, of `listed` units."""
    table = field.numbers(COST, ragged=True)
    # A second half, if there is one, prices reactive power, which a DC model does not have.
    if len(table) not in (listed, 2 * listed):
        raise field.error(f"has {len(table)} rows, but there are {listed} {units_are}.")
    model, count, values = table[rows, MODEL], table[rows, NCOST], table[rows, COST:]
    piecewise = model == PIECEWISE_LINEAR
    if (wrong := ~piecewise & (model != POLYNOMIAL)).any():
        at = wrong.argmax()
        raise field.error(
            f"has cost model {model[at]:g}, not 1 (piecewise) or 2 (polynomial).", int(rows[at])
        )
    needed = count * np.where(piecewise, 2, 1)
    stated = np.arange(values.shape[1]) < needed[:, None]
    fitting = (needed >= 0) & (needed <= values.shape[1]) & (count == count.round())
    if (wrong := ~fitting | (stated & ~(np.abs(values) < AS_GOOD_AS_INFINITE)).any(axis=1)).any():
        at = wrong.argmax()
        raise field.error(
            f"has NCOST {count[at]:g}, so {needed[at]:g} finite numbers must follow.", int(rows[at])
        )
    curves = no_costs(len(rows), int(count[piecewise].max(initial=2)) - 1)
    # Rows of one model and length are read at once.
    for chosen, fill in ((~piecewise, _fill_polynomials), (piecewise, _fill_piecewise)):
        for length in np.unique(needed[chosen]).astype(int):
            units = (chosen & (needed == length)).nonzero()[0]
            fill(curves, units, values[units, :length], field, rows[units])
    return curves


def _fill_polynomials(
    curves: CostCurves, units: Index, values: Vector, field: Field, rows: Index
) -> None:
    _refuse(
        field,
        rows,
        (values[:, :-3] != 0).any(axis=1),
        "is a polynomial of degree 3 or more, which is not supported. Give it as a "
        "piecewise-linear cost.",
    )
    quadratic, linear, constant = np.hstack([np.zeros((len(units), 3)), values])[:, -3:].T
    _refuse(
        field, rows, quadratic < 0, "is a concave cost, which is not supported: c2 is negative."
    )
    curves.intercepts[units, 0], curves.slopes[units, 0] = constant, linear
    curves.quadratic[units] = quadratic


def _fill_piecewise(
    curves: CostCurves, units: Index, values: Vector, field: Field, rows: Index
) -> None:
    output, cost = values[:, 0::2], values[:, 1::2]
    lines = output.shape[1] - 1
    unordered = (np.diff(output) <= 0).any(axis=1) | (lines < 1)
    _refuse(field, rows, unordered, "needs two or more points, in order of rising output.")
    slopes = np.diff(cost) / np.diff(output)
    intercepts = cost[:, :-1] - slopes * output[:, :-1]
    # Points on one straight line are often not quite convex, once rounded for the file.
    greatest = np.column_stack([(intercepts + slopes * at[:, None]).max(axis=1) for at in output.T])
    concave = (greatest - cost).max(axis=1) > _ROUNDED * np.abs(cost).max(axis=1)
    _refuse(field, rows, concave, "is not convex, which is not supported: its slopes must rise.")
    curves.intercepts[units, :lines], curves.slopes[units, :lines] = intercepts, slopes
    curves.starts[units, 1:lines] = output[:, 1:-1]


def _refuse(field: Field, rows: Index, wrong: Mask, reason: str) -> None:
    if wrong.any():
        raise field.error(reason, int(rows[wrong.argmax()]))
