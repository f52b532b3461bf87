"""The DC power flow of a case: line flows as a linear function of what the buses inject."""

import numpy as np
from scipy.sparse import coo_array, diags_array
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import splu

from mpignep.base.arrays import Index, Vector, ratio
from mpignep.base.errors import GameError, did_you_mean
from mpignep.files.matpower.case import Case

CONVENTIONS = ("matpower", "pglib")
#: A smaller reactance would make its line's susceptance as good as infinite.
_LEAST_REACTANCE = 1e-30


class PowerFlow:
    """Flows are in MW, from a line's start to its end, and must lie in [least, most].

    A flow is susceptance · (the start's angle − the end's − shift), with angles in radians.
    `island` numbers each bus's island. One bus of each takes up the island's imbalance.
    """

    def __init__(self, case: Case, convention: str) -> None:
        if convention.lower() not in CONVENTIONS:
            raise GameError(
                f"There is no convention {convention!r}.{did_you_mean(convention, CONVENTIONS)}"
            )
        lines, self.buses = case.branches, len(case.buses.number)
        self.susceptance, self.shift = _line_model(case, convention.lower())
        susceptance, shift = self.susceptance, self.shift
        #: The lines that can carry power. The others join no buses and limit no angles.
        self.live: Index = susceptance.nonzero()[0]
        angles = np.where(susceptance == 0, 0, [lines.least_angle, lines.most_angle] - shift)
        # A series capacitor's susceptance is negative, which swaps the two angle limits.
        by_angle = np.sort(susceptance * angles, axis=0)
        self.least: Vector = np.maximum(-lines.rating, by_angle[0])
        self.most: Vector = np.minimum(lines.rating, by_angle[1])

        count = len(susceptance)
        ends = (np.tile(np.arange(count), 2), np.concatenate([lines.start, lines.end]))
        incidence = coo_array((np.repeat([1.0, -1.0], count), ends), (count, self.buses)).tocsr()
        #: Live lines × buses: 1 at a line's start and −1 at its end.
        self.incidence = incidence[self.live]
        self.island = joined(self.buses, lines.start[self.live], lines.end[self.live])
        self.islands = int(self.island.max()) + 1
        self.slack = _slack_buses(case, self.island)
        self._others = np.delete(np.arange(self.buses), self.slack)
        self._flow_of_angles = (diags_array(susceptance) @ incidence).tocsr()[:, self._others]
        try:
            self._factors = splu((incidence[:, self._others].T @ self._flow_of_angles).tocsc())
        except RuntimeError:
            raise GameError(
                f"{case.path}: the flows are not determined, because negative reactances cancel "
                "positive ones. Check BR_X in mpc.branch."
            ) from None
        pushed = susceptance * shift
        self._shifters: Vector = incidence.T @ pushed
        self._loop_flows: Vector = self.response(self._shifters) - pushed

    def flows(self, injection: Vector) -> Vector:
        """Each line's flow, with the part that the phase shifters drive."""
        return self.response(injection) + self._loop_flows

    def angles(self, injection: Vector) -> Vector:
        """Each bus's angle, which is zero at the slack buses."""
        return self._by_bus((injection + self._shifters)[self._others])

    def factors_of_lines(self, lines: Index) -> Vector:
        """`lines` × buses: the flow for one MW from the bus to its slack bus (the PTDF)."""
        return self._by_bus(self._flow_of_angles[lines].toarray().T).T

    def congestion_cost(self, line_prices: Vector) -> Vector:
        """What one MW from each bus to its slack bus pays for the lines that it uses."""
        return self._by_bus(self._flow_of_angles.T @ line_prices)

    def response(self, injection: Vector) -> Vector:
        """The flows that the injection alone drives. It may have a column for each of several."""
        flows: Vector = self._flow_of_angles @ self._factors.solve(injection[self._others])
        return flows

    def _by_bus(self, right_side: Vector) -> Vector:
        result = np.zeros((self.buses, *right_side.shape[1:]))
        result[self._others] = self._factors.solve(right_side)
        return result


def joined(count: int, starts: Index, ends: Index) -> Index:
    """For each of `count` places, the number of the group that these links put it in."""
    links = coo_array((np.ones(len(starts)), (starts, ends)), (count, count))
    group: Index = connected_components(links, directed=False)[1].astype(np.int64)
    return group


def _line_model(case: Case, convention: str) -> tuple[Vector, Vector]:
    """Each line's susceptance, in MW for one radian, and its phase shift."""
    lines = case.branches
    short = np.abs(lines.reactance) < _LEAST_REACTANCE
    if convention == "pglib":
        # In this model, a line without reactance carries nothing.
        susceptance = ratio(lines.reactance * ~short, lines.resistance**2 + lines.reactance**2)
        return case.base_mva * susceptance, np.zeros(len(susceptance))
    if short.any():
        raise GameError(
            f"{case.path}: row {lines.number[short.argmax()]} of mpc.branch has zero reactance, "
            "which MATPOWER's line model divides by. Merge its buses, or give it a small one."
        )
    return case.base_mva * (1 / (lines.reactance * lines.tap)), lines.shift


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
