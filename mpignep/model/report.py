"""A game's own account of its solution."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from numpy.typing import NDArray

from mpignep.base.arrays import Index, Vector


@dataclass(frozen=True, eq=False)
class Solution:
    """The whole reported point. Agent i's decision is x[offsets[i] : offsets[i + 1]].

    For each shared row, `usage` is Σ A_i x_i and `limits` is its right-hand side.
    """

    x: Vector
    offsets: Index
    multipliers: Vector
    usage: Vector
    limits: Vector


@dataclass(frozen=True, eq=False)
class Table:
    """Columns of equal length, by heading. `show` prints the first rows after a solve."""

    columns: Mapping[str, Sequence[Any] | NDArray[Any]]
    show: bool = False


@dataclass(frozen=True, eq=False)
class Report:
    """What a run folder keeps: `figures` in summary.json, each table as NAME.csv, and the
    numeric `arrays` in report.npz, for plots."""

    figures: Mapping[str, Any] = field(default_factory=dict)
    tables: Mapping[str, Table] = field(default_factory=dict)
    arrays: Mapping[str, NDArray[Any]] = field(default_factory=dict)
