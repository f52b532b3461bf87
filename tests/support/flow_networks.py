"""Degenerate polyhedra with a planted projection."""

import numpy as np

from mpignep.linalg.projection.dense import Polytope


def incidence_of(rng, nodes, links):
    tail = rng.integers(0, nodes, links)
    head = (tail + rng.integers(1, nodes, links)) % nodes
    return np.eye(nodes)[:, head] - np.eye(nodes)[:, tail]


def planted(seed, spread, far=1.0, dense=False, most_nodes=12):
    """A domain, a point, steps, and the point's projection, at which many limits hold.

    Rows, and steps, differ by up to `spread` digits each way. The point is `far` sizes away.
    """
    rng = np.random.default_rng(seed)
    nodes = rng.integers(2, most_nodes + 1)
    links, size = rng.integers(1, 4 * nodes), 10 ** rng.uniform(-3, 5)
    G = incidence_of(rng, nodes, links)
    if dense:
        G = rng.normal(size=(nodes, nodes)) @ G
    x = size * rng.choice([0, 0, 1, 1 / 3, 0.7, rng.uniform()], links)
    lower = np.where(rng.random(links) < 0.1, x, rng.choice([0, 0, 0, -np.inf], links))
    upper = x + size * rng.choice([0, 1, np.inf], links, p=[0.2, 0.4, 0.4])
    # Some balances are two inequalities, some come twice, and some limits repeat the bounds.
    split, twice = rng.random((2, nodes)) < rng.choice([0, 0.3, 1], (2, 1))
    sums = (rng.random((rng.integers(0, 5), links)) < 0.2) * rng.choice([-1.0, 1.0])
    equality = np.concatenate([~split, ~split[split], ~split[twice], np.zeros(len(sums), bool)])
    G = np.vstack([G, -G[split], G[twice], sums])
    slack = np.zeros(len(G))
    slack[len(G) - len(sums) :] = size * rng.choice([0, 0, 1, 1e9], len(sums))
    step = 10 ** rng.uniform(-spread, spread, links)
    weights = rng.normal(size=len(G)) * (rng.random(len(G)) < 0.7) * (slack == 0)
    normal = np.where(equality, weights, np.abs(weights)) @ G
    normal += rng.choice([0, 1, 0.3], links) * ((x == upper) * 1.0 - (x == lower))
    shift = step * normal
    point = x + shift * (far * size / (np.abs(shift).max() or 1))
    step[lower == upper] = 0
    scale = 10 ** rng.uniform(-spread, spread, len(G))
    G, h = G * scale[:, None], (G @ x + slack) * scale
    domain = Polytope(G, h, equality, lower, upper)
    return domain, point, step, x, size
