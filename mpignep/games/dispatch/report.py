"""Outputs, flows and nodal prices of a solved dispatch game, under the case's own numbers."""

from collections.abc import Callable
from typing import Any

import numpy as np

import mpignep as mg
from mpignep.base.arrays import Vector, add_up
from mpignep.games.dispatch.market import Market
from mpignep.games.dispatch.offers import CONSUMER, DC_LINE

#: A line counts as congested when its price is above this share of the greatest nodal price.
#: A smaller one may be what the solve's tolerance left.
_CONGESTED = 1e-5
#: Added to each load, so that the mean price of a grid without any is the plain mean.
_LEAST_WEIGHT = 1e-100


class _Outcome:
    """A solution in the grid's terms: MW, $/h and $/MWh."""

    def __init__(self, market: Market, solution: mg.Solution) -> None:
        offers, generators, buses = market.offers, market.case.generators, market.flow.buses
        buys, x = offers.generator == CONSUMER, solution.x[: len(offers.bus)]
        makes, sends = offers.generator >= 0, offers.generator == DC_LINE
        self.output = add_up(offers.generator[makes], x[makes], len(generators.number))
        self.cost = generators.cost.at(self.output)
        dc_line = np.unique(offers.agent[sends], return_inverse=True)[1]
        self.sent = add_up(dc_line, x[sends], len(market.case.dc_lines.number))
        self.sending_cost = market.case.dc_lines.cost.at(self.sent)
        self.total_cost = float(self.cost.sum() + self.sending_cost.sum())
        self.load = market.load - add_up(offers.bus[buys], x[buys], buses)
        self.generation = add_up(generators.bus, self.output, buses)
        self.flow = market.flow.flows(market.injection(x))
        prices = market.prices(solution.x, solution.multipliers)
        self.price, self.line_price = prices.bus, np.abs(prices.line)
        self.profit = self.price[generators.bus] * self.output - self.cost
        # Consumers' and generators' surplus and the lines' rent: what they pay each other cancels.
        worth = -(x * (offers.slope + offers.curvature * x / 2))[buys].sum()
        self.welfare = float(worth - self.total_cost)
        priced = ~np.isnan(self.price)
        weights = self.load[priced].clip(0) + _LEAST_WEIGHT
        self.mean_price = float(weights @ self.price[priced] / weights.sum())
        self.price_range = self.price[priced] if priced.any() else np.array([np.nan])


def report(
    market: Market,
    solution: mg.Solution,
    solve_competitive: Callable[[Market, mg.Solution], mg.Solution | None] | None = None,
) -> mg.Report:
    """Firms with market power are compared with the price takers of `solve_competitive`."""
    competitive = solve_competitive(market, solution) if solve_competitive else None
    with np.errstate(all="ignore"):  # A run that diverged is reported too.
        outcome = _Outcome(market, solution)
        figures, tables = _figures(outcome), _tables(market, outcome)
        if len(market.case.dc_lines.number):
            tables["dc_lines"] = _dc_lines(market, outcome)
        if market.reference_price is not None:
            figures |= {"reference_price": market.reference_price, "welfare": outcome.welfare}
            tables["firms"] = {"firm": market.firms, **_by_firm(market, outcome)}
            tables["generators"]["owner"] = [market.firms[firm] for firm in market.owner]
        if competitive is not None:
            _compare(market, outcome, _Outcome(market, competitive), figures, tables)
        elif solve_competitive:
            figures["competitive"] = "not found: solve it with --set market_power=false"
    shown = ("buses", "firms")
    return mg.Report(figures, {name: mg.Table(tables[name], name in shown) for name in tables})


def _figures(outcome: _Outcome) -> dict[str, Any]:
    congested = outcome.line_price > _CONGESTED * np.abs(outcome.price_range).max()
    return {
        "total_cost": outcome.total_cost,
        "total_load": float(outcome.load.sum()),
        "mean_price": outcome.mean_price,
        "min_price": float(outcome.price_range.min()),
        "max_price": float(outcome.price_range.max()),
        "congested_lines": int(congested.sum()),
    }


def _tables(market: Market, outcome: _Outcome) -> dict[str, dict[str, Any]]:
    buses, generators, lines = market.case.buses, market.case.generators, market.case.branches
    flow = market.flow
    return {
        "buses": {
            "bus": buses.number,
            **({"name": buses.name} if buses.name else {}),
            "load": outcome.load,
            "generation": outcome.generation,
            "price": outcome.price,
        },
        "generators": {
            "generator": generators.number,
            **({"name": generators.name} if generators.name else {}),
            "bus": buses.number[generators.bus],
            "output": outcome.output,
            "minimum": generators.lower,
            "maximum": generators.upper,
            "price": outcome.price[generators.bus],
            "cost": outcome.cost,
            "profit": outcome.profit,
        },
        "lines": {
            "line": lines.number,
            "from_bus": buses.number[lines.start],
            "to_bus": buses.number[lines.end],
            "flow": outcome.flow,
            "limit": np.where(outcome.flow >= 0, flow.most, -flow.least),
            "multiplier": outcome.line_price,
        },
    }


def _dc_lines(market: Market, outcome: _Outcome) -> dict[str, Any]:
    lines, bus, price = market.case.dc_lines, market.case.buses.number, outcome.price
    received = lines.efficiency * outcome.sent - lines.fixed_loss
    revenue = price[lines.end] * received - price[lines.start] * outcome.sent
    return {
        "dc_line": lines.number,
        "from_bus": bus[lines.start],
        "to_bus": bus[lines.end],
        "sent": outcome.sent,
        "received": received,
        "minimum": lines.lower,
        "maximum": lines.upper,
        "cost": outcome.sending_cost,
        "profit": revenue - outcome.sending_cost,
    }


def _by_firm(market: Market, outcome: _Outcome, prefix: str = "") -> dict[str, Vector]:
    return {
        f"{prefix}output": add_up(market.owner, outcome.output, len(market.firms)),
        f"{prefix}profit": add_up(market.owner, outcome.profit, len(market.firms)),
    }


def _compare(
    market: Market,
    outcome: _Outcome,
    competitive: _Outcome,
    figures: dict[str, Any],
    tables: dict[str, dict[str, Any]],
) -> None:
    figures["competitive_mean_price"] = competitive.mean_price
    figures["competitive_total_load"] = float(competitive.load.sum())
    figures["welfare_loss"] = competitive.welfare - outcome.welfare
    tables["buses"] |= {
        "competitive_price": competitive.price,
        "competitive_load": competitive.load,
    }
    tables["generators"]["competitive_output"] = competitive.output
    tables["firms"] |= _by_firm(market, competitive, "competitive_")
