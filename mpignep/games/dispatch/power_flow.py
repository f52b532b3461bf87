"""The DC power flow of a case: line flows as a linear function of what the buses inject."""

import numpy as np
from scipy.sparse import coo_array, diags_array
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import splu

from mpignep.files.matpower.case import Case
from mpignep.model.arrays import Index, Vector
from mpignep.model.errors import GameError, did_you_mean

CONVENTIONS = ("matpower", "pglib")


class PowerFlow:
    """Flows are in MW, from a line's start to its end, and must lie in [least, most].

    `island` numbers each bus's island. One bus of each takes up the island's imbalance.
    """

    def __init__(self, case: Case, convention: str) -> None:
        if convention.lower() not in CONVENTIONS:
            raise GameError(
                f"There is no convention {convention!r}.{did_you_mean(convention, CONVENTIONS)}"
            )
        lines, self.buses = case.branches, len(case.buses.number)
        if convention.lower() == "pglib":
            susceptance = lines.reactance / (lines.resistance**2 + lines.reactance**2)
            shift = np.zeros(len(susceptance))
        else:
            susceptance, shift = 1 / (lines.reactance * lines.tap), lines.shift
        susceptance = case.base_mva * susceptance
        # A series capacitor's susceptance is negative, which swaps the two angle limits.
        by_angle = np.sort(susceptance * ([lines.least_angle, lines.most_angle] - shift), axis=0)
        self.least: Vector = np.maximum(-lines.rating, by_angle[0])
        self.most: Vector = np.minimum(lines.rating, by_angle[1])

        count = len(susceptance)
        ends = (np.tile(np.arange(count), 2), np.concatenate([lines.start, lines.end]))
        incidence = coo_array((np.repeat([1.0, -1.0], count), ends), (count, self.buses)).tocsr()
        self.islands, island = connected_components(incidence.T @ incidence, directed=False)
        self.island: Index = island.astype(np.int64)
        self.slack = _slack_buses(case, self.island)
        self._others = np.setdiff1d(np.arange(self.buses), self.slack)
        self._flow_of_angles = (diags_array(susceptance) @ incidence).tocsr()[:, self._others]
        try:
            self._factors = splu((incidence[:, self._others].T @ self._flow_of_angles).tocsc())
        except RuntimeError:
            raise GameError(
                f"{case.path}: the flows are not determined, because negative reactances cancel "
                "positive ones. Check BR_X in mpc.branch."
            ) from None
        pushed = susceptance * shift
        self._loop_flows: Vector = self._response(incidence.T @ pushed) - pushed

    def flows(self, injection: Vector) -> Vector:
        """Each line's flow, with the part that the phase shifters drive."""
        return self._response(injection) + self._loop_flows

    def factors_of_buses(self, buses: Index) -> Vector:
        """Lines × `buses`: the flow for one MW from the bus to its slack bus (the PTDF)."""
        injection = np.zeros((self.buses, len(buses)))
        injection[buses, np.arange(len(buses))] = 1
        return self._response(injection)

    def factors_of_lines(self, lines: Index) -> Vector:
        """`lines` × buses: the same factors, by rows."""
        return self._by_bus(self._flow_of_angles[lines].toarray().T).T

    def congestion_cost(self, line_prices: Vector) -> Vector:
        """What one MW from each bus to its slack bus pays for the lines that it uses."""
        return self._by_bus(self._flow_of_angles.T @ line_prices)

    def _response(self, injection: Vector) -> Vector:
        flows: Vector = self._flow_of_angles @ self._factors.solve(injection[self._others])
        return flows

    def _by_bus(self, right_side: Vector) -> Vector:
        result = np.zeros((self.buses, *right_side.shape[1:]))
        result[self._others] = self._factors.solve(right_side)
        return result


def _slack_buses(case: Case, island: Index) -> Index:
    """Each island's reference bus, or its first bus. No flow or price depends on the choice."""
    slack: Index = np.unique(island, return_index=True)[1]
    for bus in case.buses.reference.nonzero()[0]:
        chosen = slack[island[bus]]
        if chosen != bus and case.buses.reference[chosen]:
            raise GameError(
                f"{case.path}: buses {case.buses.number[chosen]} and {case.buses.number[bus]} "
                "are connected, and both are reference buses, which is not supported. Give one "
                "of them type 2."
            )
        slack[island[bus]] = bus
    return slack
