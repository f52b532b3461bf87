"""What the dense and the sparse form of the shared rows both offer."""

from typing import Protocol

import mpignep as mg
from mpignep.base.arrays import MatrixLike, Vector
from mpignep.base.records import record
from mpignep.files.matpower.case import Case
from mpignep.games.dispatch.offers import Offers
from mpignep.games.dispatch.power_flow import PowerFlow


@record
class Prices:
    """In $/MWh: of one more MW of load at each bus, which is NaN where nobody could supply it,
    and of one more MW from start to end on each line."""

    bus: Vector
    line: Vector


def line_name(case: Case, line: int, direction: float) -> str:
    lines = case.branches
    start, end = case.buses.number[[lines.start[line], lines.end[line]][:: int(direction)]]
    return f"line {lines.number[line]} from bus {start} to {end}"


class Rows(Protocol):
    """The first `equalities` rows hold with equality. `grid` stands for the decision of the grid
    operator, and is empty in a form that has none."""

    @property
    def flow(self) -> PowerFlow: ...

    @property
    def limit(self) -> Vector: ...

    @property
    def equalities(self) -> int: ...

    def names(self, case: Case) -> list[str]: ...

    def columns(self, offers: Offers) -> MatrixLike:
        """The columns of these offers. An offer with no choice is part of the limit instead."""

    def operator(self) -> mg.Agent | None: ...

    def prices(self, grid: Vector, multipliers: Vector) -> Prices: ...

    def line_prices(self, multipliers: Vector) -> Vector:
        """What the multipliers charge for one more MW from start to end, on any line."""

    def point(self, injection: Vector, prices: Prices) -> tuple[Vector, Vector]:
        """The `grid` and the multipliers that go with each bus's injection and these prices."""
