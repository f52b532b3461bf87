"""The sparse form of the shared rows, in which a grid operator chooses angles and flows."""

import numpy as np
from scipy.sparse import coo_array

import mpignep as mg
from mpignep.base.arrays import MatrixLike, Vector, add_up, join
from mpignep.files.matpower.case import Case
from mpignep.games.dispatch.balances import Balances
from mpignep.games.dispatch.offers import Offers
from mpignep.games.dispatch.power_flow import PowerFlow
from mpignep.games.dispatch.rows import Prices


class SparseRows:
    """The operator has no cost. It decides each bus's angle, and then each live line's flow
    within its limits. The rows are

        for each bus:   flows out − flows in − Σ x = −load,
        for each line:  reactance · flow − (the start's angle − the end's) = −shift.

    Angles are counted in the MW that they drive through a line of median susceptance. So all
    variables and rows are in MW, and a typical coefficient is 1.
    """

    def __init__(self, flow: PowerFlow, balances: Balances) -> None:
        self.flow, susceptance = flow, flow.susceptance[flow.live]
        self._per_radian = float(np.median(np.abs(susceptance))) if len(susceptance) else 1.0
        self._reactance = self._per_radian / susceptance
        self._least, self._most = flow.least[flow.live], flow.most[flow.live]
        self._priced = np.isin(flow.island, balances.islands)
        # Where nobody has a choice, the slack bus's balance follows from the others.
        balanced = np.ones(flow.buses, bool)
        balanced[flow.slack] = self._priced[flow.slack]
        self._buses, self._row_of_bus = balanced.nonzero()[0], balanced.cumsum() - 1
        # A box cannot be empty, so limits that leave a line no flow get a row: flow ≤ most.
        self._crossed = (self._least > self._most).nonzero()[0]
        self.equalities = len(self._buses) + len(susceptance)
        shift = self._per_radian * flow.shift[flow.live]
        self.limit: Vector = join([-balances.load[self._buses], -shift, self._most[self._crossed]])

    def names(self, case: Case) -> list[str]:
        lines = case.branches.number[self.flow.live]
        return [
            *(f"balance of bus {number}" for number in case.buses.number[self._buses].tolist()),
            *(f"flow on line {number}" for number in lines.tolist()),
            *(f"limit of line {number}" for number in lines[self._crossed].tolist()),
        ]

    def columns(self, offers: Offers) -> MatrixLike:
        ends = offers.injections(self.flow.buses).tocoo()
        free = (offers.lower < offers.upper)[ends.col]
        places = self._row_of_bus[ends.row[free]], ends.col[free]
        shape = len(self.limit), len(offers.bus)
        matrix: MatrixLike = coo_array((-ends.data[free], places), shape)
        return matrix

    def operator(self) -> mg.Agent:
        buses, lines = self.flow.buses, np.arange(len(self._reactance))
        ends, first, crossed = self.flow.incidence.tocoo(), len(self._buses), self._crossed
        out = np.isin(ends.col, self._buses)
        parts = [
            (self._row_of_bus[ends.col[out]], buses + ends.row[out], ends.data[out]),
            (first + ends.row, ends.col, -ends.data),
            (first + lines, buses + lines, self._reactance),
            (self.equalities + np.arange(len(crossed)), buses + crossed, np.ones(len(crossed))),
        ]
        row, column, value = map(np.concatenate, zip(*parts, strict=True))
        reach = np.full(buses, np.inf)
        reach[self.flow.slack] = 0
        return mg.Agent(
            size=buses + len(lines),
            local=mg.Box(
                np.append(-reach, self._least),
                np.append(reach, np.maximum(self._least, self._most)),
            ),
            A=coo_array((value, (row, column)), (len(self.limit), buses + len(lines))),
        )

    def prices(self, grid: Vector, multipliers: Vector) -> Prices:
        bus, line = self._bus_prices(multipliers), self.line_prices(multipliers)
        gain, flows = line[self.flow.live], grid[self.flow.buses :]
        room = np.where(gain > 0, self._most - flows, flows - self._least)
        # Of a gain and the room to take it, the relatively smaller is what the tolerance left.
        idle = np.abs(gain * flows) <= room.clip(0) * np.abs(bus).max()
        line[self.flow.live] = np.where(idle & (room > 0) | np.isinf(room), 0, gain)
        return Prices(np.where(self._priced, bus, np.nan), line)

    def line_prices(self, multipliers: Vector) -> Vector:
        # A limit's multiplier is what the operator would gain from one more MW on the line.
        of_lines = multipliers[len(self._buses) : self.equalities]
        gain = -(self.flow.incidence @ self._bus_prices(multipliers) + self._reactance * of_lines)
        return add_up(self.flow.live, gain, len(self.flow.most))

    def _bus_prices(self, multipliers: Vector) -> Vector:
        return add_up(self._buses, multipliers[: len(self._buses)], self.flow.buses)

    def point(self, injection: Vector, prices: Prices) -> tuple[Vector, Vector]:
        flow, bus = self.flow, np.where(self._priced, prices.bus, 0)
        angles = self._per_radian * flow.angles(injection)
        of_lines = -(flow.incidence @ bus + prices.line[flow.live]) / self._reactance
        multipliers = join([bus[self._buses], of_lines, np.zeros(len(self._crossed))])
        return np.append(angles, flow.flows(injection)[flow.live]), multipliers
