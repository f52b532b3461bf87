"""Generators on the power grid of a MATPOWER case, coupled by the DC power flow.

With a fixed demand each generator takes prices as given, so the equilibrium is the DC optimal
power flow and the multipliers give the nodal prices. With an elastic demand, consumers are
agents too, and a firm expects one more MW of its own to lower prices by the slope of its
region's total demand curve. It still takes the price of each line as given. Each DC line is an
agent who takes prices as given.
"""

from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
from scipy.sparse import coo_array, diags_array

import mpignep as mg
from mpignep.base.arrays import Index, MatrixLike, Vector, add_up, ratio
from mpignep.files.matpower.case import read_case
from mpignep.games.dispatch.market import Market, is_sparse, market_of
from mpignep.games.dispatch.offers import CONSUMER, Offers, check_demand, read_owners
from mpignep.games.dispatch.power_flow import PowerFlow
from mpignep.games.dispatch.report import report
from mpignep.games.dispatch.shortfalls import explain, sharpen
from mpignep.model.forms import OtherForm, TwoFormGame
from mpignep.parallel.library import ALONE
from mpignep.stopping.conflict import Conflict

#: The other ranks wait while the report solves the competitive market.
COMPARISON_SECONDS = 30.0
#: A point with numbers this large is no start for it.
DIVERGED = 1e30


@dataclass(frozen=True, eq=False)
class _DispatchGame(TwoFormGame):
    _market: Market = field(kw_only=True, repr=False)

    def _explain(self, conflict: Conflict) -> str | None:
        return explain(self._market, conflict)

    def _sharpen(self, weights: Vector) -> Vector:
        return sharpen(self._market, weights)


def build(
    data: Path | None = None,
    convention: str = "matpower",
    elasticity: float | None = None,
    price: float | None = None,
    owners: Path | None = None,
    market_power: bool = True,
    encoding: str | None = None,
    form: str = "auto",
) -> mg.Game:
    """The case in the file `data`. With `elasticity`, its demand is what consumers take at
    `price`, and the firms in the table `owners` compete à la Cournot, or take prices as given
    if they have no `market_power`. The `form` of the rows is "dense", "sparse", or by default
    the one that suits the grid's size."""
    if data is None:
        raise mg.GameError("dispatch needs a MATPOWER case file: add --data CASE.m.")
    check_demand(elasticity, price, owners)
    case = read_case(Path(data), encoding)
    listed = read_owners(Path(owners), case, encoding) if owners else {}
    flow, sparse = PowerFlow(case, convention), is_sparse(case, form)
    market = market_of(case, flow, listed, elasticity, price, sparse)
    return _game(market, market_power and elasticity is not None)


def _game(market: Market, market_power: bool) -> mg.Game:
    everyone, rows, sizes = market.offers, market.rows, market.sizes
    demand_slopes = _demand_slopes(market) if market_power else None

    def traders(ids: Index) -> mg.Agents:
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

    def stack(ids: Index) -> mg.Agents | list[mg.Agent | mg.Agents]:
        if len(sizes) - 1 not in ids or (operator := rows.operator()) is None:
            return traders(ids)
        return [traders(ids[:-1]), operator] if len(ids) > 1 else [operator]

    return _DispatchGame(
        len(sizes),
        stack,
        equalities=np.arange(rows.equalities),
        stacked=True,
        limit=rows.limit,
        agent_names=market.agent_names(),
        row_names=rows.names(market.case),
        name="dispatch",
        report=lambda solution: report(market, solution, _competitive if market_power else None),
        _market=market,
        _other=OtherForm(
            setting="form=dense" if market.sparse else "form=sparse",
            sizes=market.other_form.sizes,
            build=lambda: _game(market.other_form, market_power),
            convert=market.from_other_form,
            own_sizes=sizes,
        ),
    )


def _demand_slopes(market: Market) -> Vector:
    """By how much each region's price falls for one more MW, in $/MWh."""
    consumers = market.offers.take((market.offers.generator == CONSUMER).nonzero()[0])
    region, most_regions = market.region[consumers.bus], market.flow.islands
    return ratio(1.0, add_up(region, 1 / consumers.curvature, most_regions))


def _with_market_power(offers: Offers, market: Market, demand_slopes: Vector) -> MatrixLike:
    """Q with ½ slope · (a firm's output in a region)² added: its gradient is the revenue that
    the firm loses on that output by selling one more MW."""
    # A unit that can only consume is a dispatchable load, and has no market power.
    seller = np.isin(offers.generator, (market.case.generators.upper > 0).nonzero()[0]).nonzero()[0]
    region = market.region[offers.bus[seller]]
    _, group = np.unique(offers.agent[seller] * len(demand_slopes) + region, return_inverse=True)
    shape = (len(offers.bus), len(offers.bus))
    root = coo_array((np.sqrt(demand_slopes[region]), (seller, group)), shape)
    matrix: MatrixLike = diags_array(offers.curvature) + root @ root.T
    return matrix


def _competitive(market: Market, start: mg.Solution) -> mg.Solution | None:
    """The equilibrium of price takers, if it is found. Not collective, as a report may not be."""
    if not (np.abs(np.append(start.x, start.multipliers)) < DIVERGED).all():
        return None
    game = _game(market, market_power=False)
    result = mg.solve(game, comm=ALONE, start=start, time_limit=COMPARISON_SECONDS)
    return result.gather() if result.status == "converged" else None
