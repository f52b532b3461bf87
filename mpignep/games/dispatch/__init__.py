"""Generators on the power grid of a MATPOWER case, with DC line limits as shared rows.

With a fixed demand each generator takes prices as given, so the equilibrium is the DC optimal
power flow and the multipliers give the nodal prices. With an elastic demand, consumers are
agents too, and a firm expects one more MW of its own to lower prices by the slope of its
island's total demand curve. It still takes the price of each line as given.
"""

from dataclasses import replace
from pathlib import Path

import numpy as np
from scipy.sparse import coo_array, diags_array

import mpignep as mg
from mpignep.files.matpower.case import Case, read_case
from mpignep.games.dispatch.offers import (
    CONSUMER,
    Offers,
    check_demand,
    consumer_offers,
    generator_offers,
    group_by_owner,
    merit_order_price,
    read_owners,
)
from mpignep.games.dispatch.power_flow import PowerFlow
from mpignep.games.dispatch.report import Market, report
from mpignep.games.dispatch.rows import shared_rows
from mpignep.model.arrays import Index, MatrixLike, Vector, add_up, ratio
from mpignep.parallel.library import own_communicator

#: The other ranks wait while the report solves the competitive market.
COMPARISON_SECONDS = 30.0
#: A point with numbers this large is no start for it.
DIVERGED = 1e30


def build(
    data: Path | None = None,
    convention: str = "matpower",
    elasticity: float | None = None,
    price: float | None = None,
    owners: Path | None = None,
    market_power: bool = True,
    encoding: str | None = None,
) -> mg.Game:
    """The case in the file `data`. With `elasticity`, its demand is what consumers take at
    `price`, and the firms in the table `owners` compete à la Cournot, or take prices as given
    if they have no `market_power`."""
    if data is None:
        raise mg.GameError("dispatch needs a MATPOWER case file: add --data CASE.m.")
    check_demand(elasticity, price, owners)
    case = read_case(Path(data), encoding)
    listed = read_owners(Path(owners), case, encoding) if owners else {}
    market = _market(case, PowerFlow(case, convention), listed, elasticity, price)
    if elasticity is None or not market_power:
        return replace(_game(market), report=lambda solution: report(market, solution))
    return replace(
        _game(market, _demand_slopes(market)),
        report=lambda solution: report(market, solution, _competitive),
    )


def _market(
    case: Case,
    flow: PowerFlow,
    owners: dict[int, str],
    elasticity: float | None,
    price: float | None,
) -> Market:
    owner, firms = group_by_owner(case, owners)
    offers = generator_offers(case.generators, owner)
    demand, load = case.buses.demand, case.buses.demand + case.buses.shunt
    if elasticity is not None:
        if not (demand > 0).any():
            raise mg.GameError(f"{case.path}: no bus has a positive PD, so no demand is elastic.")
        price = price or merit_order_price(offers, load.sum())
        if not price:
            raise mg.GameError(
                f"{case.path}: no positive price makes the generators meet the load. Say at what "
                "price consumers take this load, as in --set price=40."
            )
        consumers = consumer_offers(demand, elasticity, price, len(firms))
        offers, load = offers.followed_by(consumers), load - demand.clip(0)
    return Market(case, offers, load, shared_rows(case, flow, offers, load), firms, owner, price)


def _game(market: Market, demand_slopes: Vector | None = None) -> mg.Game:
    """Without `demand_slopes`, everybody takes prices as given."""
    everyone, rows = market.offers, market.rows
    consumers = market.case.buses.number[everyone.bus[everyone.generator == CONSUMER]]
    names = market.firms + [f"consumers at bus {number}" for number in consumers]
    sizes = np.bincount(everyone.agent)

    def stack(ids: Index) -> mg.Agents:
        offers = everyone.take(np.isin(everyone.agent, ids).nonzero()[0])
        curvature: MatrixLike = offers.curvature
        if demand_slopes is not None:
            curvature = _with_market_power(offers, market, demand_slopes)
        return mg.Agents(
            count=len(ids),
            size=sizes[ids],
            cost=mg.Quadratic(curvature, offers.slope),
            local=mg.Box(offers.lower, offers.upper),
            A=rows.columns(offers),
        )

    return mg.Game(
        len(names),
        stack,
        equalities=np.arange(len(rows.islands)),
        stacked=True,
        limit=rows.limit,
        agent_names=names,
        row_names=rows.names(market.case),
        name="dispatch",
    )


def _demand_slopes(market: Market) -> Vector:
    """By how much each island's price falls for one more MW, in $/MWh."""
    consumers = market.offers.take((market.offers.generator == CONSUMER).nonzero()[0])
    flow = market.rows.flow
    return ratio(1.0, add_up(flow.island[consumers.bus], 1 / consumers.curvature, flow.islands))


def _with_market_power(offers: Offers, market: Market, demand_slopes: Vector) -> MatrixLike:
    """Q with ½ slope · (a firm's output in an island)² added: its gradient is the revenue that
    the firm loses on that output by selling one more MW."""
    # A unit that can only consume is a dispatchable load, and has no market power.
    sells = (offers.generator != CONSUMER) & (market.case.generators.upper[offers.generator] > 0)
    seller = sells.nonzero()[0]
    island = market.rows.flow.island[offers.bus[seller]]
    _, group = np.unique(offers.agent[seller] * len(demand_slopes) + island, return_inverse=True)
    shape = (len(offers.bus), len(offers.bus))
    root = coo_array((np.sqrt(demand_slopes[island]), (seller, group)), shape)
    matrix: MatrixLike = diags_array(offers.curvature) + root @ root.T
    return matrix


def _competitive(market: Market, start: mg.Solution) -> mg.Solution | None:
    """The equilibrium of price takers, if it is found. Not collective, as a report may not be."""
    if not (np.abs(np.append(start.x, start.multipliers)) < DIVERGED).all():
        return None
    result = mg.solve(
        _game(market), comm=own_communicator(), start=start, time_limit=COMPARISON_SECONDS
    )
    return result.gather() if result.status == "converged" else None
