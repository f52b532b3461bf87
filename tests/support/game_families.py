"""The families of the honesty campaign. Each function draws a planted game from a generator."""

from dataclasses import replace

import numpy as np
import planted_terms as draw
from dense_games import KINDS, made_not_monotone, random_jacobian
from plain_terms import Box, Polyhedron
from planted_games import Congestion, without_rows
from scipy.linalg import block_diag

BOXES = (draw.box, draw.box, draw.box, draw.l1)
EVERY_TERM = (draw.box, draw.l1, draw.ball, draw.budget, draw.polyhedron, draw.distance)


def _pick(rng, options):
    return options[rng.integers(len(options))]


def _normal(rng, n):
    return rng.normal(size=n)


def _sparse(rng, *shape):
    """Entries of size 1 or 0, and one at least in every row."""
    kept = (rng.random(shape) < 0.6) | (np.arange(shape[-1]) == rng.integers(shape[-1]))
    return kept * rng.choice([-1, 1], shape) * rng.uniform(0.3, 1.5, shape)


def _agents(rng, terms=BOXES, room=draw.near_or_none, point=_normal, kinds=KINDS):
    sizes = rng.integers(1, 4, rng.integers(2, 5))
    points = [point(rng, size) for size in sizes]
    J = random_jacobian(rng, _pick(rng, kinds), np.repeat(np.arange(len(sizes)), sizes))
    return without_rows(points, [_pick(rng, terms)(rng, x, room) for x in points], J)


def _with_priced_row(game, a, multiplier, equality=False):
    game = game.with_row(a, equality=equality)
    return game.keeping_equilibrium(multipliers=np.append(game.multipliers[:-1], multiplier))


def _with_rows(rng, game):
    """One to three rows, of which the first is tight."""
    for number, a in enumerate(_sparse(rng, rng.integers(1, 4), len(game.x))):
        if number and rng.random() < 0.4:
            game = game.with_row(a, rng.uniform(0.1, 1))
        elif rng.random() < 0.35:
            game = _with_priced_row(game, a, rng.normal(), equality=True)
        else:
            game = _with_priced_row(game, a, rng.uniform(0.1, 2))
    return game


def _opposed(rng, game, gap):
    """One more row, which opposes a mix of the tight ones and leaves them `gap` to share."""
    mix = rng.uniform(0.2, 1, len(game.b)) * game.tight
    game = game.with_row(-mix @ game.A, gap)
    return replace(game, ray=np.append(mix, 1)) if gap == 0 else game


def plain(rng):
    return _with_rows(rng, _agents(rng))


def tight(rng):
    return _opposed(rng, plain(rng), rng.choice([0, 1e-7, 1e-2]))


def infeasible(rng):
    return replace(_opposed(rng, plain(rng), -(10 ** rng.uniform(-3, 0))), lacks="feasible point")


def not_monotone(rng):
    game = plain(rng)
    while game.is_monotone:
        game = game.keeping_equilibrium(J=made_not_monotone(game, rng).J)
    return game


def no_equilibrium(rng):
    """A seller gains without end: alone, by freeing room in rows, or by trade with a buyer."""
    game, way = plain(rng), rng.integers(3)
    unbounded, gain = Box(np.zeros(1), np.full(1, np.inf)), rng.uniform(1, 2)
    columns = -1.0 * (way == 1) * ~game.equality[:, None]
    game = game.with_agent(unbounded, np.zeros(1), -gain, columns)
    if way == 2:
        game = game.with_agent(unbounded, np.zeros(1), gain / 4)
        trade = np.append(np.zeros(len(game.x) - 2), [1, -1])
        game = game.with_row(trade, equality=rng.random() < 0.5)
    return replace(game, lacks="equilibrium")


def degenerate_rows(rng):
    game = plain(rng)
    for way in rng.choice(["unpriced", "no interior", "empty"], rng.integers(1, 3)):
        if way == "unpriced":
            game = game.with_row(_sparse(rng, len(game.x)), equality=rng.random() < 0.3)
        elif way == "no interior":
            game = _opposed(rng, game, 0)
        else:
            slack, equality = _pick(rng, [(0, False), (0, True), (1, False)])
            game = game.with_row(0 * game.x, slack, equality=equality)
    return game


def dependent_rows(rng):
    game = plain(rng)
    for way in rng.choice(["duplicate", "sum", "pair"], rng.integers(1, 4)):
        rows = np.flatnonzero(game.tight)
        mix = 1.0 * np.isin(np.arange(len(game.b)), rows if way == "sum" else rng.choice(rows))
        if way == "pair":
            a = _sparse(rng, len(game.x))
            game = _with_priced_row(game, a, rng.uniform(0, 2)).with_row(-a)
            game = replace(game, ray=np.append(0 * mix, [1, 1]))
        else:
            equality = game.equality[mix > 0].all() or rng.random() < 0.3
            game = game.with_row(mix @ game.A, equality=equality)
            game = replace(game, ray=np.append(mix, -1)) if equality else game
    return game


def held_at_zero(rng):
    """An agent with one live variable, and others that have no cost slope and must stay at 0."""
    game, idle = plain(rng), rng.integers(1, 4)
    x, held = np.append(rng.uniform(0.3, 1), np.zeros(idle)), np.arange(idle + 1) > 0
    columns, curvature = _sparse(rng, len(game.b), idle + 1), _pick(rng, [1.0, 1.0 * ~held])
    pull = game.multipliers @ columns
    c, lower, upper = ~held * -(curvature * x + pull), 0 * x, x + draw.near(rng, idle + 1)
    # Either their sum is at most 0, or each partial sum is 0, like the charge of an idle battery.
    G, equality = np.tril(np.ones((idle + 1, idle + 1)))[1:] * held, rng.random() < 0.5
    if not equality:
        G = G[-1:]
    elif rng.random() < 0.5:
        lower = -upper
    way = rng.choice(["bounds", "polyhedron", "rows"])
    term = {
        "bounds": Box(0 * x, upper * ~held),
        "polyhedron": Polyhedron(G, G @ x, np.full(len(G), equality), lower, upper),
        "rows": Box(lower, upper),
    }[way]
    game = game.with_agent(term, x, c, columns, curvature)
    if way == "rows":
        prices = np.linalg.solve(G[:, 1:].T, -pull[1:]) if equality else [max(0, -pull[1:].min())]
        for a, price in zip(G, prices, strict=True):
            game = game.with_row(np.append(np.zeros(game.offsets[-2]), a), 0, price, equality)
        if not lower.any():
            game = replace(game, ray=np.append(0 * game.b[1:], 1))
    return game


def huge_bounds(rng):
    game = _with_rows(rng, _agents(rng, _pick(rng, [BOXES, BOXES, EVERY_TERM]), draw.huge))
    if rng.random() < 0.3:
        game = game.with_row(_sparse(rng, len(game.x)), draw.huge(rng, ()))
    return game


def wide_bounds(rng):
    """A seller goes to a bound far away, at a gain that may be small for each unit but adds up."""
    game, digits, way = plain(rng), rng.uniform(3, 9), rng.integers(3)
    far, gain = np.full(1, 10**digits), 10 ** -rng.uniform(0, min(digits, 6))
    sizes = {"reach": far, "force": gain}
    game = game.with_agent(Box(0 * far, far), far, -gain, **sizes)
    if way == 1:
        game = game.with_row(np.append(_sparse(rng, len(game.x) - 1), 1), far)
    elif way == 2:
        buyer = Box(0 * far, far * rng.choice([3, 1e6, np.inf]))
        game = game.with_agent(buyer, far, gain / 2, **sizes)
        trade = np.append(np.zeros(len(game.x) - 2), [1, -1])
        game = game.with_row(trade, 0, gain / 2, rng.random() < 0.5, price=gain)
    return game


def penalties(rng):
    """Slacks that soften the rows and are not needed, or one that is needed, or both."""
    game, penalty, way = plain(rng), 10.0 ** rng.integers(3, 10), rng.integers(3)
    upper = rng.choice([3, np.inf])
    if way != 0:
        # The row asks more than the variables at their bounds can give, so it costs the penalty.
        lower = np.concatenate([term.lower for term in game.terms])
        sides = 1.0 * (game.x == lower) - (game.x == np.concatenate([t.upper for t in game.terms]))
        a, shortfall = sides * rng.uniform(0.5, 1.5, len(sides)), draw.near(rng, 1)
        game = replace(game, force=np.where(sides, penalty, 1.0))
        slack = Box(np.zeros(1), np.full(1, upper))
        game = game.with_agent(slack, shortfall, penalty, force=penalty)
        game = game.with_row(np.append(a, -1), 0, penalty, rng.random() < 0.5, price=penalty)
    if way != 1:
        columns = -np.eye(len(game.b))[:, game.price == 1]
        zeros = np.zeros(columns.shape[1])
        game = game.with_agent(Box(zeros, zeros + upper), zeros, penalty, columns)
    return game


def _congested(rng, game, C, power):
    """Slopes of size 1 at the equilibrium. A power of −1 is a log utility of the aggregates."""
    size = np.abs(C @ game.x).clip(0.5)
    weight = np.sign(power) * rng.uniform(0.5, 2, len(C)) / size**power
    return game.keeping_equilibrium(congestion=Congestion(C, weight, power))


def flow_networks(rng):
    """Two commodities share arcs. Each is conserved at every node, so one such row is spare."""
    nodes, depends_on_point = rng.integers(3, 5), rng.random() < 0.5
    ends = [(i, i + 1) for i in range(nodes - 1)] + [(0, nodes - 1)]
    ends.append(rng.choice(nodes, 2, replace=False))
    incidence = np.column_stack([np.eye(nodes)[i] - np.eye(nodes)[j] for i, j in ends])
    arcs = len(ends)
    flows = rng.uniform(0.3, 1.5, (2, arcs)) * (_sparse(rng, 2, arcs) != 0)
    drawn = [draw.positive(rng, flow) for flow in flows]
    if depends_on_point:
        drawn = [
            (
                Polyhedron(incidence, incidence @ flow, np.ones(nodes, bool), box.lower, box.upper),
                normal + rng.uniform(-1, 1, nodes) @ incidence,
            )
            for flow, (box, normal) in zip(flows, drawn, strict=True)
        ]
    loads, costs = np.tile(np.eye(arcs), 2), rng.choice(["linear", "quadratic", "callbacks"])
    J = (costs == "quadratic") * (loads.T @ loads + np.eye(2 * arcs)) / 2
    game = without_rows(flows, drawn, J)
    if not depends_on_point:
        for a in block_diag(incidence, incidence):
            game = _with_priced_row(game, a, rng.uniform(-1, 1), equality=True)
        game = replace(game, ray=np.ones(2 * nodes))
    full, spare = rng.choice(arcs, 2, replace=False)
    game = _with_priced_row(game, loads[full], rng.uniform(0, 1)).with_row(loads[spare], 0.5)
    return _congested(rng, game, loads, rng.choice([1, 4])) if costs == "callbacks" else game


def local_terms(rng):
    return _with_rows(rng, _agents(rng, EVERY_TERM))


def aggregates(rng):
    """In half of these, all curvature comes through the aggregates."""

    def point(rng, n):
        return rng.uniform(0.3, 1.5, n) * (rng.random(n) < 0.8)

    kinds = _pick(rng, [KINDS, ["linear"]])
    game = _with_rows(rng, _agents(rng, [draw.positive], point=point, kinds=kinds))
    C = np.abs(_sparse(rng, rng.integers(1, 4), len(game.x)))
    return _congested(rng, game, C, rng.integers(1, 5))


def log_utilities(rng):
    """Of each variable or of aggregates, with the lower bound at 0, where there is no gradient."""
    game = _agents(rng, [draw.positive], point=draw.near, kinds=["linear", "linear", "strong"])
    for a in np.abs(_sparse(rng, rng.integers(1, 4), len(game.x))):
        game = _with_priced_row(game, a, rng.uniform(0.3, 1.5))
    if rng.random() < 0.25:
        return _congested(rng, game, np.abs(_sparse(rng, 2, len(game.x))), -1)
    if not game.J.any() and game.A.any(axis=0).all():
        # The rows' prices alone hold the users back, as in the sharing of bandwidth.
        return replace(game, c=0 * game.c, utility=-game.c * game.x)
    return game.keeping_equilibrium(utility=game.x * rng.uniform(0.5, 2, len(game.x)))


def far_zero_sum(rng):
    """Two players with no bounds. The answer is far along a direction that is weakly coupled."""
    n, weakest = rng.integers(2, 4), 10 ** -rng.uniform(1, 4)
    left, right = (np.linalg.qr(rng.normal(size=(n, n)))[0] for _ in range(2))
    B, zeros = left * np.geomspace(1, weakest, n) @ right, np.zeros((n, n))
    J, free = np.block([[zeros, B], [-B.T, zeros]]), Box(np.full(n, -np.inf), np.full(n, np.inf))
    x = np.linalg.solve(J, rng.normal(size=2 * n))
    return without_rows(np.split(x, 2), [(free, np.zeros(n))] * 2, J)


def zero_answer(rng):
    """In half of these c and λ are 0 too, and only the bounds tell what is small."""
    game = _agents(rng, room=draw.near, point=lambda _, n: np.zeros(n))
    game = _with_rows(rng, game)
    if rng.random() < 0.5:
        terms = tuple(Box(term.lower, term.upper) for term in game.terms)
        game = replace(game, terms=terms, c=0 * game.c, multipliers=0 * game.multipliers)
    if rng.random() < 0.7:
        x0 = np.concatenate([rng.uniform(term.lower, term.upper) for term in game.terms])
        game = replace(game, x0=x0)
    return game


FAMILIES = {
    family.__name__: family
    for family in (
        plain,
        tight,
        degenerate_rows,
        dependent_rows,
        held_at_zero,
        huge_bounds,
        wide_bounds,
        penalties,
        flow_networks,
        local_terms,
        aggregates,
        log_utilities,
        far_zero_sum,
        zero_answer,
        not_monotone,
        infeasible,
        no_equilibrium,
    )
}
