"""Why a case has no dispatch, in MW.

The solver's weights of the rows only say where to look. Each figure is worked out from the case.
"""

import numpy as np
from scipy.sparse import block_array, eye_array

from mpignep.base.arrays import Index, Mask, Vector, add_up
from mpignep.base.records import record
from mpignep.games.dispatch.balances import MARGIN
from mpignep.games.dispatch.market import Market
from mpignep.games.dispatch.offers import CONSUMER, DC_LINE, reach
from mpignep.games.dispatch.rows import Prices, line_name
from mpignep.stopping.conflict import Conflict, apart

#: Of the lines that weigh most in the certificate, so many are searched, and so many are named.
MOST_SUSPECTS, MOST_NAMED = 200, 6
#: A smaller multiplier of a line's limit, where the greatest is 1, is the round-off of HiGHS.
_NO_PART = 1e-7


@record
class _Shortfall:
    """At these `prices`, no dispatch could pay for the load: they are Farkas' weights."""

    message: str
    prices: Prices


def explain(market: Market, conflict: Conflict) -> str | None:
    """None if the case's own numbers do not show it, as when a solver's have been updated."""
    limit = market.rows.limit
    if not np.array_equal(conflict.limits, limit[conflict.rows]):
        return None
    if crossed := _crossed_limits(market):
        return crossed
    found = _shortfall(market, add_up(conflict.rows, conflict.weights, len(limit)))
    return None if found is None else found.message


def sharpen(market: Market, weights: Vector) -> Vector:
    """The rows' weights in a conflict that `weights` hint at; zeros if none is found."""
    if (found := _shortfall(market, weights)) is None:
        return np.zeros(len(weights))
    return market.rows.point(np.zeros(market.flow.buses), found.prices)[1]


def _shortfall(market: Market, weights: Vector) -> _Shortfall | None:
    return (
        _imbalance(market, market.region)
        or _imbalance(market, market.flow.island)
        or _overload(market, market.rows.line_prices(weights))
    )


def _crossed_limits(market: Market) -> str | None:
    flow = market.flow
    if not (crossed := flow.least > flow.most).any():
        return None
    line = int(crossed.argmax())
    direction = 1 if flow.least[line] > 0 else -1
    needed = max(flow.least[line], -flow.most[line])
    least, rating = apart(needed, market.case.branches.rating[line])
    return (
        f"the angle limits of {line_name(market.case, line, direction)} need at least {least} MW "
        f"on it, but its RATE_A is {rating} MW. Widen one of them."
    )


def _imbalance(market: Market, part: Index) -> _Shortfall | None:
    """Of the first `part` of the grid whose generators cannot match its load."""
    offers, lines, count = market.offers, market.case.dc_lines, int(part.max()) + 1

    def reach_of(kind: Mask) -> Vector:
        chosen = offers.take(kind.nonzero()[0])
        return reach(chosen.injections(count, part), chosen)

    # The first row of each is the case for too much power, and the second that for too little.
    output = reach_of(offers.generator >= 0)
    load = add_up(part, market.load, count) - reach_of(offers.generator == CONSUMER)
    export = add_up(part[lines.end], lines.fixed_loss, count) - reach_of(
        offers.generator == DC_LINE
    )
    failing = np.argwhere((output - load - export) * [[1], [-1]] > MARGIN)
    if not len(failing):
        return None
    at = side, place = tuple(failing[0])
    made, needed = apart(output[at], load[at] + export[at])
    demand = f"the load of {needed} MW"
    if export[at]:
        what = "take out or lose" if export[at] > 0 else "bring in"
        demand = (
            f"{needed} MW: the load of {load[at]:,.6g} MW, with the {abs(export[at]):,.6g} MW "
            f"that DC lines {what} at best"
        )
    inside = part == place
    where = f"in the island of bus {market.case.buses.number[inside.argmax()]}, " * (count > 1)
    fact, cure = (
        (f"least output, {made} MW, exceeds", "Lower a PMIN, or raise the load."),
        (f"greatest output, {made} MW, falls short of", "Raise a PMAX, or lower the load."),
    )[side]
    return _Shortfall(
        f"{where}the generators' {fact} {demand}. {_dead_line(market, inside) or cure}",
        Prices(inside * (1.0 if side else -1.0), np.zeros(len(market.flow.most))),
    )


def _dead_line(market: Market, inside: Mask) -> str | None:
    lines = market.case.branches
    if not (leaving := inside[lines.start] != inside[lines.end]).any():
        return None
    return (
        f"Line {lines.number[leaving.argmax()]} has no reactance, so under convention=pglib it "
        "carries nothing. Give it a small one."
    )


def _overload(market: Market, weights: Vector) -> _Shortfall | None:
    """Of the lines that even the kindest dispatch overloads, among those with `weights`."""
    flow = market.flow
    limits = np.where(weights > 0, flow.most, -flow.least)
    suspects = ((weights != 0) & np.isfinite(limits)).nonzero()[0]
    suspects = suspects[np.argsort(-np.abs(weights[suspects]), kind="stable")[:MOST_SUSPECTS]]
    if (found := _least_excess(market, suspects, np.sign(weights[suspects]), limits)) is None:
        return None
    excess, prices = found
    lines = (np.abs(prices.line) > _NO_PART).nonzero()[0]
    names = [line_name(market.case, at, np.sign(weights[at])) for at in lines.tolist()]
    rated = limits[lines] == market.case.branches.rating[lines]
    cause = "RATE_A" if rated.all() else "RATE_A or angle limit" if rated.any() else "angle limit"
    if len(lines) == 1:
        needed, limit = apart(limits[lines[0]] + excess, limits[lines[0]])
        fact = f"{names[0]} must carry at least {needed} MW, but its {cause} allows {limit} MW"
    else:
        listed = [f"{name} ({limits[at]:,.6g} MW)" for name, at in zip(names, lines, strict=True)]
        fact = (
            f"every dispatch exceeds these limits by at least {excess:,.6g} MW in all: "
            + ", ".join(listed[:MOST_NAMED])
            + f" and {len(lines) - MOST_NAMED} more" * (len(lines) > MOST_NAMED)
        )
    return _Shortfall(f"{fact}. Raise the {cause}, or move load or generation.", prices)


def _least_excess(
    market: Market, lines: Index, directions: Vector, limits: Vector
) -> tuple[float, Prices] | None:
    """The least sum of these lines' overloads with all islands in balance, if it is positive,
    and how one more MW of load or of flow would change it."""
    from scipy.optimize import linprog

    flow, offers, count = market.flow, market.offers, len(lines)
    if not count:
        return None
    factors = (directions[:, None] * flow.factors_of_lines(lines)) @ offers.injections(flow.buses)
    supply = offers.injections(flow.islands, flow.island)
    matrix = block_array([[factors, -eye_array(count)], [supply, None]], format="csr")
    found = linprog(
        np.append(np.zeros(len(offers.bus)), np.ones(count)),
        matrix[:count],
        limits[lines] - directions * flow.flows(-market.withdrawal)[lines],
        matrix[count:],
        add_up(flow.island, market.withdrawal, flow.islands),
        [*zip(offers.lower, offers.upper, strict=True), *[(0, np.inf)] * count],
    )
    if not (found.success and found.fun > MARGIN):
        return None
    line = add_up(lines, -directions * found.ineqlin.marginals, len(limits))
    return found.fun, Prices(found.eqlin.marginals[flow.island] - flow.congestion_cost(line), line)
