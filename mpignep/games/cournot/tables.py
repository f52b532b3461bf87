"""The Cournot game on a user's own firms and markets."""

from dataclasses import replace
from pathlib import Path

import numpy as np

import mpignep as mg
from mpignep.files.tables.columns import Heading, is_total, name_key, read_columns
from mpignep.files.tables.csv_out import Column
from mpignep.games.cournot.market import Markets, Offers, firms, report
from mpignep.model.arrays import Index, add_up, offsets_of, ranges
from mpignep.model.errors import did_you_mean

FIRMS = (
    Heading("firm", ("company", "name")),
    Heading("market"),
    Heading("cost", ("linear cost", "linear", "marginal cost", "unit cost")),
    Heading("quadratic", ("quadratic cost",), required=False),
    Heading("capacity", ("limit", "maximum", "max", "upper"), required=False),
)
MARKETS = (
    Heading("market", ("name",)),
    Heading("intercept", ("price intercept",)),
    Heading("slope", ("price slope",)),
    Heading("capacity", ("limit", "maximum", "max"), required=False),
)
#: A longer hint is a list of all markets, which would bury the message.
LONGEST_HINT = 200


def from_tables(firms_table: Path, markets_table: Path, code_page: str | None) -> mg.Game:
    market_names, markets = read_markets(markets_table, code_page)
    firm_names, offers = read_firms(firms_table, market_names, code_page)
    starts = offsets_of(offers.sizes)

    def stack(ids: Index) -> mg.Agents:
        own = ranges(starts[ids], offers.sizes[ids])
        costs = offers.quadratic[own], offers.linear[own]
        chosen = Offers(offers.sizes[ids], offers.market[own], *costs, offers.upper[own])
        return firms(chosen, markets)

    # Limits must be finite. Nobody sells below cost, so the supply cannot reach this one.
    cheapest = markets.intercept.copy()
    np.minimum.at(cheapest, offers.market, offers.linear)
    beyond_reach = 2 * (markets.intercept - cheapest) / markets.slope + 1
    return mg.Game(
        len(firm_names),
        stack,
        stacked=True,
        limit=np.minimum(markets.capacity, beyond_reach),
        agent_names=firm_names,
        row_names=market_names,
        name="cournot",
        report=lambda solution: _report(solution, firm_names, offers, market_names, markets),
    )


def read_markets(path: Path, code_page: str | None = None) -> tuple[list[str], Markets]:
    table = read_columns(path, MARKETS, code_page)
    names = table.names("market")
    table.require_distinct(names, "market")
    if is_total(names[-1]):
        raise table.error(-1, f"{names[-1]!r} seems to sum up the markets. Remove or rename it.")
    markets = Markets(
        table.numbers("capacity", default=np.inf),
        table.numbers("intercept"),
        table.numbers("slope"),
    )
    table.refuse(
        markets.slope <= 0, "slope must be positive: the price is intercept − slope · supply."
    )
    table.refuse(markets.capacity < 0, "capacity is negative.")
    return names, markets


def read_firms(
    path: Path, market_names: list[str], code_page: str | None = None
) -> tuple[list[str], Offers]:
    """The firms in order of first appearance, and their offers: one for each row."""
    table = read_columns(path, FIRMS, code_page)
    places = {name_key(name): place for place, name in enumerate(market_names)}
    known: dict[str, tuple[int, str]] = {}
    first_rows: dict[tuple[int, int], int] = {}
    for row, (name, where) in enumerate(
        zip(table.names("firm"), table.names("market"), strict=True)
    ):
        if (place := places.get(name_key(where))) is None:
            hint = did_you_mean(where, market_names)
            hint = hint if len(hint) < LONGEST_HINT else ""
            raise table.error(row, f"market {where!r} is not in the table of markets.{hint}")
        number, _ = known.setdefault(name_key(name), (len(known), name))
        if (earlier := first_rows.setdefault((number, place), row)) != row:
            raise table.error(
                row,
                f"firm {name!r} already sells in {where!r} in row {table.lines[earlier]}. List "
                "each firm once for each of its markets.",
            )
    quadratic = table.numbers("quadratic", default=0)
    upper = table.numbers("capacity", default=np.inf)
    table.refuse(quadratic < 0, "quadratic is negative, but costs must be convex.")
    table.refuse(upper < 0, "capacity is negative.")
    firm, market = np.array(list(first_rows)).T
    order = np.argsort(firm, kind="stable")
    offers = Offers(
        np.bincount(firm),
        market[order],
        quadratic[order],
        table.numbers("cost")[order],
        upper[order],
    )
    return [name for _, name in known.values()], offers


def _report(
    solution: mg.Solution,
    firm_names: list[str],
    offers: Offers,
    market_names: list[str],
    markets: Markets,
) -> mg.Report:
    with np.errstate(all="ignore"):  # A run that diverged is reported too.
        common, quantity = report(solution, markets, offers), solution.x
        by_market = {**common.tables["markets"].columns, "market": market_names}
        price = np.asarray(by_market["price"])[offers.market]
        profit = quantity * (price - offers.linear - offers.quadratic * quantity)
    firm = np.repeat(np.arange(len(firm_names)), offers.sizes)
    by_firm: dict[str, Column] = {
        "firm": firm_names,
        "quantity": add_up(firm, quantity, len(firm_names)),
        "profit": add_up(firm, profit, len(firm_names)),
    }
    by_offer: dict[str, Column] = {
        "firm": [firm_names[each] for each in firm],
        "market": [market_names[each] for each in offers.market],
        "quantity": quantity,
        "price": price,
        "profit": profit,
    }
    tables = {
        "markets": mg.Table(by_market, show=True),
        "firms": mg.Table(by_firm, show=True),
        "sales": mg.Table(by_offer),
    }
    return replace(common, tables=tables)
