"""Firms and markets: their data, drawn or given, as agents and as a report."""

import numpy as np

import mpignep as mg
from mpignep.base.arrays import Entries, Index, Vector, index_type, ranges
from mpignep.base.draws import uniform
from mpignep.base.records import record

PAPER_FIRMS = 20
#: Each market's firms, counted from 1: Figure 1 of Yi and Pavel (2019).
PAPER_MARKETS = (
    (1, 2, 5, 6, 10),
    (2, 3, 6),
    (4, 6, 8, 9),
    (6, 7, 8, 10, 11),
    (11, 12, 13, 15, 16),
    (10, 14, 15, 17),
    (15, 16, 17, 18, 19, 20),
)
PAPER_GRAPH = [(i, (i + 1) % PAPER_FIRMS) for i in range(PAPER_FIRMS)] + [(1, 14), (5, 12)]
#: Up to this many firms, the report keeps each offer for the game's picture. More would be a blot.
PICTURED_FIRMS = 2_000


@record
class Markets:
    """The price in a market is intercept − slope · supply."""

    capacity: Vector
    intercept: Vector
    slope: Vector


@record
class Offers:
    """Some firms' data: `sizes` for each firm, and the rest for each firm's each market."""

    sizes: Index
    market: Index
    quadratic: Vector
    linear: Vector
    upper: Vector
    start: Vector | None = None


def draw_markets(count: int, seed: int) -> Markets:
    keys = np.arange(count)
    return Markets(
        capacity=uniform(seed, "capacity", keys, 0.5, 1),
        intercept=uniform(seed, "intercept", keys, 2, 4),
        slope=uniform(seed, "slope", keys, 0.5, 1),
    )


def draw_offers(ids: Index, agents: int | None, markets: int, seed: int) -> Offers:
    """The firms `ids` of the paper's case, or of `agents` firms in 1 to 3 adjacent markets."""
    if agents is None:
        sells = np.array([[i + 1 in sellers for sellers in PAPER_MARKETS] for i in ids])
        sizes, market = sells.sum(axis=1), sells.nonzero()[1]
    else:
        sizes = np.minimum(uniform(seed, "markets", ids, 1, 4).astype(np.int64), markets)
        home = ids * markets // agents
        market = ranges(np.clip(home - sizes // 2, 0, markets - sizes), sizes)
    keys = np.repeat(ids, sizes) * markets + market
    upper = uniform(seed, "upper", keys, 1, 1.5)
    return Offers(
        sizes,
        market,
        quadratic=np.repeat(uniform(seed, "quadratic", ids, 1, 8), sizes),
        linear=uniform(seed, "linear", keys, 0.1, 0.6),
        upper=upper,
        start=upper * uniform(seed, "start", keys, 0, 1) if agents is None else None,
    )


def firms(offers: Offers, markets: Markets) -> mg.Agents:
    shape = len(offers.market), len(markets.slope)
    kind = index_type(max(shape))
    places = np.arange(shape[0], dtype=kind), offers.market.astype(kind)
    selection = Entries(*places, np.broadcast_to(1.0, shape[0]), shape).transposed
    return mg.Agents(
        count=len(offers.sizes),
        size=offers.sizes,
        cost=mg.Quadratic(
            Q=2 * offers.quadratic,
            c=offers.linear - markets.intercept[offers.market],
            aggregate=Entries(*places, markets.slope[offers.market], shape),
        ),
        local=mg.Box(0, offers.upper),
        A=selection,
        contribution=selection,
        x0=offers.start,
    )


def report(solution: mg.Solution, markets: Markets, offers: Offers | None = None) -> mg.Report:
    supply = solution.usage
    price = markets.intercept - markets.slope * supply
    table = {
        "market": np.arange(len(supply)),
        "supply": supply,
        "capacity": markets.capacity,
        "price": price,
        "multiplier": solution.multipliers,
    }
    arrays = {}
    if offers is not None and len(offers.sizes) <= PICTURED_FIRMS:
        firm = np.repeat(np.arange(len(offers.sizes)), offers.sizes)
        arrays = {"firm": firm, "market": offers.market, "quantity": solution.x}
    return mg.Report(
        figures={"total_supply": float(supply.sum()), "mean_price": float(price.mean())},
        tables={"markets": mg.Table(table, show=True)},
        arrays=arrays,
    )
