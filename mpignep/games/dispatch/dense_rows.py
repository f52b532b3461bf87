"""The dense form of the shared rows: each island's balance, then the line limits."""

from collections.abc import Iterator

import numpy as np

from mpignep.base.arrays import Index, Vector, add_up, join
from mpignep.base.errors import GameError
from mpignep.base.records import record
from mpignep.base.tolerances import SOLVED_ROUND_OFF
from mpignep.files.matpower.case import Case
from mpignep.games.dispatch.balances import MARGIN, Balances
from mpignep.games.dispatch.offers import Offers
from mpignep.games.dispatch.power_flow import PowerFlow
from mpignep.games.dispatch.rows import Prices, line_name

#: Limited lines × offers. The rows are dense, and every rank looks at each of them once.
MAX_FACTORS = 100_000_000
#: The factors are made this many at a time, so that they never fill the memory.
_FACTORS_AT_ONCE = 1_000_000


@record
class DenseRows:
    """For each of `islands`, −Σ x = −load. Then for each of `line`,

        direction · Σ (factor − centre) x ≤ what its limit leaves,

    where the sum is over its island. `centre` adds a multiple of the balance to the row. That
    changes no flow, and keeps the rows from being nearly parallel to the balance.
    """

    flow: PowerFlow
    islands: Index
    line: Index
    direction: Vector
    centre: Vector
    line_island: Index
    limit: Vector

    @property
    def equalities(self) -> int:
        return len(self.islands)

    def columns(self, offers: Offers) -> Vector:
        matrix = np.zeros((len(self.limit), len(offers.bus)))
        free = (offers.lower < offers.upper).nonzero()[0]
        for part in _parts(free, self.flow.buses):
            some = offers.take(part)
            supply = some.injections(self.flow.islands, self.flow.island).toarray()
            factors = self.flow.response(some.injections(self.flow.buses).toarray())[self.line]
            factors -= self.centre[:, None] * supply[self.line_island]
            factors[np.abs(factors) < SOLVED_ROUND_OFF] = 0
            matrix[: len(self.islands), part] = -supply[self.islands]
            matrix[len(self.islands) :, part] = self.direction[:, None] * factors
        return matrix

    def operator(self) -> None:
        return None

    def prices(self, grid: Vector, multipliers: Vector) -> Prices:
        of_balances, of_lines = np.split(multipliers, [len(self.islands)])
        line = self.line_prices(multipliers)
        at_slack = np.full(self.flow.islands, np.nan)
        at_slack[self.islands] = of_balances
        at_slack += self._centred(of_lines)
        return Prices(at_slack[self.flow.island] - self.flow.congestion_cost(line), line)

    def line_prices(self, multipliers: Vector) -> Vector:
        of_lines = multipliers[len(self.islands) :]
        return add_up(self.line, self.direction * of_lines, len(self.flow.most))

    def point(self, injection: Vector, prices: Prices) -> tuple[Vector, Vector]:
        of_lines = (self.direction * prices.line[self.line]).clip(0)
        of_balances = (prices.bus[self.flow.slack] - self._centred(of_lines))[self.islands]
        return np.zeros(0), np.append(of_balances, of_lines)

    def _centred(self, of_lines: Vector) -> Vector:
        """The part of each island's price that the centres move to the lines' multipliers."""
        return add_up(self.line_island, self.direction * self.centre * of_lines, self.flow.islands)

    def names(self, case: Case) -> list[str]:
        bus = case.buses.number
        names = [
            f"balance of bus {number}'s island" for number in bus[self.flow.slack[self.islands]]
        ]
        if len(names) == 1:
            names = ["power balance"]
        ways = zip(self.line, self.direction, strict=True)
        return names + [line_name(case, line, direction) for line, direction in ways]


def dense_rows(case: Case, flow: PowerFlow, balances: Balances) -> DenseRows:
    """The rows that can bind."""
    offers, islands, island_load = balances.offers, balances.islands, balances.island_load
    limited = (np.isfinite(flow.least) | np.isfinite(flow.most)).nonzero()[0]
    if len(limited) * len(offers.bus) > MAX_FACTORS:
        raise GameError(
            f"{case.path} is too large for dense rows: {len(limited):,} limited lines × "
            f"{len(offers.bus):,} offers, where they take {MAX_FACTORS:,}. Use --set form=sparse."
        )
    line_island = flow.island[case.branches.start]
    of_load = flow.flows(-balances.load)
    least, most, centre = of_load.copy(), of_load.copy(), np.zeros(len(of_load))
    # The two ends of a DC line count as free of each other, which can only keep more rows.
    ends = offers.injections(flow.buses).tocoo()
    bounds = np.sort(ends.data * [offers.lower[ends.col], offers.upper[ends.col]], axis=0)
    for island in np.unique(flow.island[ends.row]):
        local = flow.island[ends.row] == island
        (lower, upper), load = bounds[:, local], float(island_load[island])
        for lines in _parts(limited[line_island[limited] == island], flow.buses):
            factors = flow.factors_of_lines(lines)[:, ends.row[local]]
            most[lines] += _greatest(factors, lower, upper, load)
            least[lines] -= _greatest(-factors, lower, upper, load)
            centre[lines] = np.median(factors, axis=1)
    forward = (most > flow.most + MARGIN).nonzero()[0]
    backward = (least < flow.least - MARGIN).nonzero()[0]
    line = join([forward, backward])
    direction = np.repeat([1.0, -1.0], [len(forward), len(backward)])
    room = join([flow.most[forward], flow.least[backward]]) - of_load[line]
    room -= centre[line] * island_load[line_island[line]]
    limit = join([-island_load[islands], direction * room])
    return DenseRows(flow, islands, line, direction, centre[line], line_island[line], limit)


def _greatest(factors: Vector, lower: Vector, upper: Vector, load: float) -> Vector:
    """Each row's greatest value over the outputs that meet the load: fill the best offers first."""
    spare = load - lower.sum()
    if np.isinf(spare):
        return np.full(len(factors), np.inf)
    order = np.argsort(-factors, axis=1)
    widths = np.minimum(upper - lower, max(spare, 0))[order]
    filled = np.clip(spare - (widths.cumsum(axis=1) - widths), 0, widths)
    greatest: Vector = (np.take_along_axis(factors, order, 1) * filled).sum(axis=1)
    return greatest + factors @ lower


def _parts(items: Index, width: int) -> Iterator[Index]:
    step = max(1, _FACTORS_AT_ONCE // width)
    return (items[start : start + step] for start in range(0, len(items), step))
