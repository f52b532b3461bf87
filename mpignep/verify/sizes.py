"""The normalisers of a point: its own terms, kept within reach of what the game's data suggests.

Rescaling a variable, a row or all costs rescales each in step. docs/verify.md defines them.
"""

import numpy as np

from mpignep.base.arrays import Vector, ratio
from mpignep.base.records import record
from mpignep.base.tolerances import SOLVED_ROUND_OFF
from mpignep.operators.system import System
from mpignep.parallel.communication.world import World
from mpignep.verify.geometric_scaling import Links, Mean, near_own
from mpignep.verify.linear_model import LinearModel, callback_rates, linear_model
from mpignep.verify.own_costs import OwnCosts

#: A normaliser is at least this share of its typical size, or at zero it would be round-off.
FLOOR = 1e-2
#: That of slopes is higher, since every slack row's multiplier leaves a little error in them.
PRICE_FLOOR = 0.1
#: A normaliser may be this many times that size, and more only where the game's worth bears that
#: out. Otherwise it would grow with whatever has run away.
CEILING = 10.0
#: Solvers leave each agent an error that is a share of the objective scale. So an agent's cost
#: scale counts as this share of that at least, but as no more than so many times the median one.
LEAST_COST_SCALE, MOST_LENT = 1e-4, 1e3
#: An agent that spends less than this share of the typical cost is at zero, but for a solver's
#: error. It counts with the typical cost, or a crowd of such agents would leave no median.
IDLE = 1e-6


@record
class Sizes:
    """For each variable, an `amount` and a `reach` in its units and a `price` in its slope's.

    `reach` is at least the typical amount, and `step` is the searches' metric. `use` and
    `row_price` are their like for the rows that the rank holds, and `row_reach` is at least the
    typical use. `objective_scale` is the whole game's. `cost_scale` is each agent's, but at least
    `least_cost_scale`.
    """

    amount: Vector
    reach: Vector
    price: Vector
    curvature: Vector
    step: Vector
    use: Vector
    row_reach: Vector
    row_price: Vector
    objective_scale: float
    cost_scale: Vector
    least_cost_scale: float


def sizes_at(system: System, links: Links, costs: OwnCosts, multipliers: Vector) -> Sizes:
    """Where the costs stand. Collective."""
    rows, world, size = system.rows, system.world, np.abs(costs.x)
    model = linear_model(system, costs)
    amount, price, rate, typical_cost = _typical(system, links, costs, model, multipliers)

    # These sums do not grow as x runs off along a direction in which the costs are flat.
    worth = np.abs(world.sum([costs.x @ model.constant, costs.x @ model.response])).sum()
    ceiling = np.maximum(CEILING, worth / (amount * price))
    own_amount = np.clip(size, FLOOR * amount, ceiling * amount)
    reach = np.maximum(own_amount, amount)
    net = model.slope + np.abs(model.response)
    gross = system.gradient.jacobian(absolute=True).at(size) + rate * size
    gross += rows.absolute.rmatvec(np.abs(multipliers))
    own_price = net + np.clip(gross, PRICE_FLOOR * price, ceiling * price)

    limits, magnitude = np.abs(rows.limits), rows.magnitude(size)
    row_price = links.row_prices(price)
    real_limits = limits * (limits * row_price > SOLVED_ROUND_OFF * typical_cost)
    typical_use = near_own(rows.magnitude(amount), real_limits, magnitude)
    use = limits + np.clip(magnitude, FLOOR * typical_use, rows.magnitude(ceiling * amount))

    spent = costs.each(np.minimum(size, own_amount) * net)
    total = float(world.sum([spent.sum()])[0])
    median = _median(world, np.where(spent > IDLE * typical_cost, spent, typical_cost))
    least_cost_scale = (
        min(max(LEAST_COST_SCALE * total, median), MOST_LENT * median) + FLOOR * typical_cost
    )
    return Sizes(
        amount=own_amount,
        reach=reach,
        price=own_price,
        curvature=model.curvature,
        step=system.terms.equalise_steps(1 / np.maximum(own_price / reach, model.curvature)),
        use=use,
        row_reach=np.maximum(use, typical_use),
        row_price=row_price,
        objective_scale=total + FLOOR * typical_cost,
        cost_scale=np.maximum(spent, least_cost_scale),
        least_cost_scale=least_cost_scale,
    )


def _typical(
    system: System, links: Links, costs: OwnCosts, model: LinearModel, multipliers: Vector
) -> tuple[Vector, Vector, Vector, float]:
    """Each variable's typical amount, price and `callback_rates`, and the typical cost of one."""
    terms, x, size = system.terms, costs.x, np.abs(costs.x)
    jacobian = system.gradient.jacobian(absolute=True)
    in_use = np.abs(model.response) + np.abs(system.rows.rmatvec(multipliers))
    slopes = Mean.of(model.slope, in_use)

    cost_scale = _median(system.world, costs.each(size * (model.slope + np.abs(model.response))))
    rough_price = links.prices(
        slopes + Mean.of(np.sqrt(cost_scale * model.curvature), in_use), in_use
    )
    start = 0 * x if system.given_start is None else system.given_start
    alone = ratio(-model.constant, model.curvature).clip(terms.lower, terms.upper)
    data = terms.lower, terms.upper, alone, start
    amount = links.amounts(data, size, ratio(SOLVED_ROUND_OFF * cost_scale, rough_price))
    amount = np.where(terms.widths() > 0, np.minimum(amount, terms.widths()), amount)

    rate = callback_rates(system, costs, np.maximum(size, FLOOR * amount))
    price = links.prices(slopes + Mean.of(jacobian.at(amount) + rate * amount, in_use), in_use)
    coupled = ratio(1.0, jacobian.rmatvec(ratio(1.0, price)) + ratio(rate, price))
    amount = np.where(amount > 0, amount, coupled)

    # The median agent's cost fills in what is left open, and lifts what is tiny by chance.
    known = amount * price > 0
    logs = costs.each(np.log(np.where(known, amount * price, 1.0)))
    by_agent = Mean(logs, costs.each(known.astype(float))).value()
    cost = _median(system.world, by_agent[by_agent > 0]) or 1.0
    curvature = np.maximum(model.curvature, rate)
    guess = np.where(price > 0, ratio(cost, price), np.sqrt(ratio(cost, curvature)))
    # Only a variable that nothing gives a size falls back on the user's unit.
    amount = np.where(amount > 0, amount, np.where(guess > 0, guess, 1.0))
    price = np.where(price > 0, price, cost / amount)
    lift = np.sqrt(np.maximum(cost / (amount * price), 1))
    return amount * lift, price * lift, rate, cost


def _median(world: World, by_agent: Vector) -> float:
    """The lower of the middle two, so that no huge agent can raise it."""
    each = np.sort(world.gather(by_agent))
    return float(world.sum([each[(len(each) - 1) // 2] if len(each) else 0])[0])
