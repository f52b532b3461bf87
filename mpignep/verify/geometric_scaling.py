"""Geometric-mean scaling: typical sizes from the game's data, passed on through the rows.

Many variables have no cost, bound or limit of their own, and take their size from their rows.
"""

from collections.abc import Sequence

import numpy as np

from mpignep.base.arrays import Entries, Vector, join, join_entries, ratio
from mpignep.base.records import record
from mpignep.linalg.matrix import ColumnMatrix, Matrix
from mpignep.operators.system import System
from mpignep.problem.assembly import placed
from mpignep.problem.reading.groups import Group

#: Data that the point makes no use of at all still counts where there is no other.
LEAST_WEIGHT = 1e-12
#: What a variable's rows say counts this much, so that its own data has the larger say.
ROWS_WEIGHT = 0.5
#: Rows may raise a size to this many times its own data, so a huge agent's does not rub off.
MOST_RAISED = 10.0
#: Sweeps go on while they reach new variables. A few are needed to smooth stray data, and the
#: last bounds the time on a long chain.
FEWEST_SWEEPS, MOST_SWEEPS = 3, 200


@record
class Mean:
    """Weighted geometric means, as the sums of weight·log(value) and of the weights."""

    logs: Vector
    weights: Vector

    @staticmethod
    def of(datum: Vector, in_use: Vector) -> "Mean":
        """A datum counts as far as the point comes near it, so a bound of 1e9 counts for little."""
        datum = np.abs(datum)
        known = (datum > 0) & (datum < np.inf)
        datum = np.where(known, datum, 1.0)
        nearness = np.minimum(datum, in_use) / np.maximum(datum, in_use)
        weights = np.fmax(nearness, LEAST_WEIGHT) * known
        return Mean(weights * np.log(datum), weights)

    def __add__(self, other: "Mean") -> "Mean":
        return Mean(self.logs + other.logs, self.weights + other.weights)

    def value(self) -> Vector:
        """Zero where there is no datum."""
        return np.where(self.weights > 0, np.exp(ratio(self.logs, self.weights)), 0.0)


def near_own(typical: Vector, own: Vector, in_use: Vector) -> Vector:
    """Lowers a size that is far above both its own datum, if it has one, and the point's use."""
    return np.where(own > 0, np.minimum(typical, MOST_RAISED * np.maximum(own, in_use)), typical)


class Links:
    """The shared rows that a rank holds, followed by those of its agents' own domains."""

    def __init__(self, system: System, groups: list[Group]) -> None:
        self._rows, self._world = system.rows, system.world
        own, limits = _own_rows(groups, system.block.variables)
        self._limits = join([self._rows.limits, limits])
        self._sizes = [self._rows.absolute, Matrix(own).T.absolute()]
        self._present = [m.mapped(np.sign) for m in self._sizes]
        self._logs = [m.mapped(lambda values: np.log(values + (values == 0))) for m in self._sizes]
        self._in_row = self._to_rows(self._present, np.ones(system.block.variables))
        self._of_variable = self._to_variables(self._present, np.ones(len(self._limits)))

    def amounts(self, data: Sequence[Vector], size: Vector, least: Vector) -> Vector:
        """Each variable's typical amount. `size` is |x|, and data below `least` is left out."""
        first, *others = (Mean.of(datum * (np.abs(datum) > least), size) for datum in data)
        limits = self._limits * (np.abs(self._limits) > self._to_rows(self._sizes, least))
        # A row's limit is split evenly among its terms.
        in_use = ratio(self._to_rows(self._sizes, size), self._in_row)
        own, of_rows = sum(others, first), Mean.of(ratio(limits, self._in_row), in_use)
        return near_own(self._propagated(own, of_rows, 1), own.value(), size)

    def prices(self, own: Mean, in_use: Vector) -> Vector:
        """Each variable's typical slope."""
        typical = self._propagated(own, Mean(0 * self._limits, 0 * self._limits), -1)
        return near_own(typical, own.value(), in_use)

    def row_prices(self, prices: Vector) -> Vector:
        """The geometric mean of price/|a| over each shared row."""
        ones = np.ones(len(prices))
        return self._across(Mean(np.log(prices), ones), -1).value()[: len(self._rows.held)]

    def _across(self, mean: Mean, power: int) -> Mean:
        """Over each row, of the variables' values times |a| to this power."""
        logs = self._to_rows(self._present, mean.logs)
        logs += power * self._to_rows(self._logs, mean.weights)
        weights = self._to_rows(self._present, mean.weights)
        return Mean(ratio(logs, self._in_row), ratio(weights, self._in_row))

    def _propagated(self, data: Mean, of_rows: Mean, power: int) -> Vector:
        mean, share = data, ratio(ROWS_WEIGHT, self._of_variable)
        for sweep in range(1, MOST_SWEEPS + 1):
            rows, known = of_rows + self._across(mean, power), np.count_nonzero(mean.weights)
            logs = self._to_variables(self._present, rows.logs)
            logs -= power * self._to_variables(self._logs, rows.weights)
            mean = data + Mean(
                share * logs, share * self._to_variables(self._present, rows.weights)
            )
            if sweep >= FEWEST_SWEEPS and not self._world.any(
                np.count_nonzero(mean.weights) > known
            ):
                break
        return mean.value()

    def _to_rows(self, matrices: list[ColumnMatrix], values: Vector) -> Vector:
        shared, own = (matrix.matvec(values) for matrix in matrices)
        return join([self._rows.total(shared), own])

    def _to_variables(self, matrices: list[ColumnMatrix], values: Vector) -> Vector:
        held = len(self._rows.held)
        matrices[1].add_rmatvec(values[held:], out := matrices[0].rmatvec(values[:held]))
        return out


def _own_rows(groups: list[Group], variables: int) -> tuple[Entries, Vector]:
    """Variables × the rows of every `Polyhedron` and `Budget`, and those rows' limits."""
    parts, limits, width = [], [], 0
    for group, _, first in placed(groups):
        count, n, term = len(group.ids), len(group.cost.linear), group.term
        if term.rows is not None:
            entries, h = term.rows.G.transposed, term.rows.h
        elif "at_most" in term.each_agent:
            least, most = term.each_agent["at_least"], term.each_agent["at_most"]
            h = np.where(np.isfinite(least) & (least != 0), least, np.where(most < np.inf, most, 0))
            owner = np.repeat(np.arange(count), group.sizes)
            entries = Entries(np.arange(n), owner, np.ones(n), (n, count))
        else:
            continue
        parts.append((entries, first, width))
        limits.append(h.ravel())
        width += h.size
    return join_entries(parts, (variables, width)), join(limits)
