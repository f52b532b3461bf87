"""The Cournot game on a user's own firms and markets."""

from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

import mpignep as mg
from mpignep.base.arrays import Index, add_up, offsets_of, ranges
from mpignep.base.errors import did_you_mean
from mpignep.files.tables.account import account_of
from mpignep.files.tables.columns import Columns, is_total, name_key, read_columns
from mpignep.files.tables.csv_out import Column
from mpignep.files.tables.header import Naming
from mpignep.files.tables.headings import Heading
from mpignep.games.cournot.market import Markets, Offers, firms, report

_LIMITS = (
    *("limit", "maximum", "max", "upper", "upper bound", "upper limit", "cap", "pmax", "qmax"),
    *(
        name
        for amount in ("output", "quantity", "supply", "production", "sales", "power", "capacity")
        for name in (f"max {amount}", f"maximum {amount}", f"{amount} limit", f"{amount} max")
    ),
)
FIRMS = (
    Heading(
        "firm", ("company", "name", "firm name", "producer", "supplier", "seller"), is_text=True
    ),
    Heading("market", ("market name", "region", "zone"), is_text=True),
    Heading("cost", ("linear cost", "linear", "marginal cost", "unit cost", "variable cost")),
    Heading(
        "quadratic",
        ("quadratic cost", "quadratic term", "quadratic coefficient", "quad", "quad cost"),
        required=False,
        default="0",
    ),
    Heading("capacity", (*_LIMITS, "installed capacity"), required=False, default="no limit"),
)
MARKETS = (
    Heading("market", ("name", "market name", "region", "zone"), is_text=True),
    Heading("intercept", ("price intercept", "demand intercept", "choke price")),
    Heading("slope", ("price slope", "demand slope")),
    Heading("capacity", (*_LIMITS, "market capacity"), required=False, default="no limit"),
)
#: A longer hint is a list of all markets, which would bury the message.
LONGEST_HINT = 200
#: Each hint compares all names, and later ones would not be shown.
MOST_HINTS = 20


def from_tables(
    firms_table: Path,
    markets_table: Path,
    columns: Naming,
    markets_columns: Naming,
    code_page: str | None,
    decimal: str | None,
) -> mg.Game:
    read = partial(read_columns, code_page=code_page, decimal=decimal, collects=True)
    of_markets = read(markets_table, MARKETS, naming=markets_columns, option="markets_columns")
    market_names, markets = read_markets(of_markets)
    of_firms = read(firms_table, FIRMS, naming=columns, option="columns")
    firm_names, offers = read_firms(of_firms, market_names)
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
        remarks=account_of(of_firms) + account_of(of_markets),
    )


def read_markets(table: Columns) -> tuple[list[str], Markets]:
    names = table.names("market")
    table.require_distinct(names, "market")
    if is_total(names[-1]):
        table.fault(-1, f"{names[-1]!r} seems to sum up the markets. Remove or rename it.")
    markets = Markets(
        table.numbers("capacity", default=np.inf),
        table.numbers("intercept"),
        table.numbers("slope"),
    )
    table.refuse(
        markets.slope <= 0, "slope must be positive: the price is intercept − slope · supply."
    )
    table.refuse(markets.capacity < 0, "capacity is negative.")
    table.settle()
    return names, markets


def read_firms(table: Columns, market_names: list[str]) -> tuple[list[str], Offers]:
    """The firms in order of first appearance, and their offers: one for each row."""
    places = {name_key(name): place for place, name in enumerate(market_names)}
    known: dict[str, tuple[int, str]] = {}
    first_rows: dict[tuple[int, int], int] = {}
    for row, (name, where) in enumerate(
        zip(table.names("firm"), table.names("market"), strict=True)
    ):
        if (place := places.get(name_key(where))) is None:
            hint = did_you_mean(where, market_names) if len(table.faults) < MOST_HINTS else ""
            hint = hint if len(hint) < LONGEST_HINT else ""
            table.fault(row, f"market {where!r} is not in the table of markets.{hint}")
            continue
        number, _ = known.setdefault(name_key(name), (len(known), name))
        if (earlier := first_rows.setdefault((number, place), row)) != row:
            table.fault(
                row,
                f"firm {name!r} already sells in {where!r} in row {table.lines[earlier]}. List "
                "each firm once for each of its markets.",
            )
    cost, quadratic = table.numbers("cost"), table.numbers("quadratic", default=0)
    upper = table.numbers("capacity", default=np.inf)
    table.refuse(quadratic < 0, "quadratic is negative, but costs must be convex.")
    table.refuse(upper < 0, "capacity is negative.")
    table.settle()
    firm, market = np.array(list(first_rows)).T
    order = np.argsort(firm, kind="stable")
    offers = Offers(
        np.bincount(firm),
        market[order],
        quadratic[order],
        cost[order],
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
