"""A case as a market, with its shared rows in the dense or the sparse form."""

from dataclasses import replace

import numpy as np

from mpignep.base.arrays import Index, Vector, add_up
from mpignep.base.caching import cached_property
from mpignep.base.errors import GameError, did_you_mean
from mpignep.base.records import record
from mpignep.files.matpower.case import Case
from mpignep.games.dispatch.balances import balances_of
from mpignep.games.dispatch.dense_rows import dense_rows
from mpignep.games.dispatch.offers import (
    CONSUMER,
    Offers,
    consumer_offers,
    dc_line_offers,
    generator_offers,
    group_by_owner,
    merit_order_price,
)
from mpignep.games.dispatch.power_flow import PowerFlow, joined
from mpignep.games.dispatch.rows import Prices, Rows
from mpignep.games.dispatch.sparse_rows import SparseRows

FORMS = ("auto", "dense", "sparse")
#: (Lines + generators) × buses, the numbers that dense rows are worked out from. Beyond this, at
#: about 900 buses, working them out takes longer than solving the sparse form. Stored runs rely on
#: each case keeping its form.
MOST_DENSE = 1_000_000


@record
class Market:
    """`load` is the part that does not respond to prices, and `owner` is each generator's place
    in `firms`. `reference_price` is None when the demand is fixed."""

    case: Case
    flow: PowerFlow
    offers: Offers
    load: Vector
    firms: list[str]
    owner: Index
    reference_price: float | None
    sparse: bool

    @cached_property
    def withdrawal(self) -> Vector:
        """What each bus gives up whatever the offers do."""
        lines = self.case.dc_lines
        return self.load + add_up(lines.end, lines.fixed_loss, self.flow.buses)

    @cached_property
    def region(self) -> Index:
        """Each bus's island, where those count as one that an adjustable DC line joins."""
        lines, island = self.case.dc_lines, self.flow.island
        free = lines.lower < lines.upper
        return joined(self.flow.islands, island[lines.start[free]], island[lines.end[free]])[island]

    @cached_property
    def rows(self) -> Rows:
        balances = balances_of(self.case, self.flow, self.offers, self.withdrawal)
        if self.sparse:
            return SparseRows(self.flow, balances)
        return dense_rows(self.case, self.flow, balances)

    @cached_property
    def other_form(self) -> "Market":
        return replace(self, sparse=not self.sparse)

    @cached_property
    def sizes(self) -> Index:
        """Each agent's number of variables. It does not need the rows."""
        operator = [self.flow.buses + len(self.flow.live)] * self.sparse
        return np.append(np.bincount(self.offers.agent), operator).astype(np.int64)

    def agent_names(self) -> list[str]:
        consumers = self.case.buses.number[self.offers.bus[self.offers.generator == CONSUMER]]
        names = [f"consumers at bus {number}" for number in consumers.tolist()]
        names += [f"DC line {number}" for number in self.case.dc_lines.number.tolist()]
        names += ["grid operator"] * self.sparse
        taken = set(self.firms)
        while not taken.isdisjoint(names):  # A table of owners may have taken a name.
            names = [f"{name}'" if name in taken else name for name in names]
        return self.firms + names

    def injection(self, x: Vector) -> Vector:
        """What each bus puts into the AC lines."""
        offered: Vector = self.offers.injections(self.flow.buses) @ x[: len(self.offers.bus)]
        return offered - self.withdrawal

    def prices(self, x: Vector, multipliers: Vector) -> Prices:
        return self.rows.prices(x[len(self.offers.bus) :], multipliers)

    def from_other_form(self, x: Vector, multipliers: Vector) -> tuple[Vector, Vector] | None:
        """The same outputs and prices in this form; None if the multipliers are of another game."""
        if multipliers.shape != self.other_form.rows.limit.shape:
            return None
        prices = self.other_form.prices(x, multipliers)
        grid, multipliers = self.rows.point(self.injection(x), prices)
        return np.append(x[: len(self.offers.bus)], grid), multipliers


def is_sparse(case: Case, form: str) -> bool:
    if form.lower() not in FORMS:
        raise GameError(f"There is no form {form!r}.{did_you_mean(form, FORMS)}")
    size = (len(case.branches.number) + len(case.generators.number)) * len(case.buses.number)
    return size > MOST_DENSE if form.lower() == "auto" else form.lower() == "sparse"


def market_of(
    case: Case,
    flow: PowerFlow,
    owners: dict[int, str],
    elasticity: float | None,
    price: float | None,
    sparse: bool,
) -> Market:
    owner, firms = group_by_owner(case, owners)
    offers = generator_offers(case.generators, owner)
    demand, load = case.buses.demand, case.buses.demand + case.buses.shunt
    if elasticity is not None:
        if not (demand > 0).any():
            raise GameError(f"{case.path}: no bus has a positive PD, so no demand is elastic.")
        price = price or merit_order_price(offers, load.sum())
        if not price:
            raise GameError(
                f"{case.path}: no positive price makes the generators meet the load. Say at what "
                "price consumers take this load, as in --set price=40."
            )
        consumers = consumer_offers(demand, elasticity, price, len(firms))
        offers, load = offers.followed_by(consumers), load - demand.clip(0)
    offers = offers.followed_by(dc_line_offers(case.dc_lines, int(offers.agent.max()) + 1))
    return Market(case, flow, offers, load, firms, owner, price, sparse)
