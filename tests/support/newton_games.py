"""Games for the tests of Newton's method, with answers that use nothing of the solver."""

from dataclasses import replace

import numpy as np
from dense_games import random_game

import mpignep as mg

TERMS = ("box", "l1", "ball", "budget", "range", "polyhedron", "fixed")


def slow_game(agents=3):
    """Curvatures over seven digits, in directions that no scaling of variables can find."""
    dense, rng = random_game(5, agents=agents), np.random.default_rng(0)
    n = 8 * agents
    turn, x = np.linalg.qr(rng.normal(size=(n, n)))[0], rng.normal(size=n)
    J, A = turn * np.logspace(0, -7, n) @ turn.T, rng.normal(size=(2, n))
    lower = np.where(np.arange(n) % 5, x - 3, x)
    return replace(
        dense,
        sizes=np.full(agents, 8),
        J=J,
        c=-J @ x - 0.1 * A[0] + 0.1 * (lower == x),
        lower=lower,
        upper=x + 3,
        l1=np.zeros(n),
        A=A,
        shares=np.tile((A @ x + [0, 1]) / agents, (agents, 1)),
        equality=np.zeros(2, bool),
        edges=None,
    )


def pulled_game(term, agents=3, stacked=False):
    """Each agent of three variables is pulled out of its domain, and all share two rows.

    Returns the game, and its equilibrium by Clarabel: the costs have a potential.
    """
    import clarabel
    from scipy import sparse

    n, rng = 3 * agents, np.random.default_rng(1)
    c, weights = 2 * rng.normal(size=(agents, 3)), rng.uniform(1, 2, (agents, 3))
    A, limit = np.array([[1.0, 0, 0], [0, 1, -1]]), np.array([0.2, -0.1]) * agents
    eye, ones, G = np.eye(3), np.ones((1, 3)), np.array([[1.0, 2, 1], [1, -1, 0]])
    box, sums = np.vstack([eye, -eye]), np.vstack([ones, -ones, -eye])
    polyhedron = mg.Polyhedron(G, [0.3, 0.2], -1, 1, [0])
    # The term; then its rows, their limits, and how many are equalities.
    local, rows, h, equalities = {
        "box": (mg.Box(-0.5, 0.5), box, [0.5] * 6, 0),
        "l1": (mg.L1(0.7, 0.1, -1, 1), box, [1] * 6, 0),
        "ball": (mg.Ball(0.6, 0.1), box, [9] * 6, 0),
        "budget": (mg.Budget(1), [*ones, *-eye], [1, 0, 0, 0], 1),
        "range": (mg.Budget(at_least=1, at_most=1.5), sums, [1.5, -1, 0, 0, 0], 0),
        "polyhedron": (polyhedron, [*G, *box], [0.3, 0.2, *[1] * 6], 1),
        "fixed": (mg.Box([-1, 0.3, -1], [1, 0.3, 1]), box, [1, 0.3, 1, 1, -0.3, 1], 0),
    }[term]

    def build(ids):
        cost = mg.Quadratic(weights[ids].ravel(), c[ids].ravel(), aggregate=0.3 * ones.T)
        if stacked:
            return mg.Agents(len(ids), 3, cost, local, A, contribution=ones)
        return mg.Agent(3, cost, local, A, contribution=ones)

    # The unknowns are x and a bound on |x − 0.1|, which costs something only under L1.
    each = np.eye(agents)
    P = np.diag(weights.ravel()) + 0.3 * (1 + np.kron(each, np.ones((3, 3))))
    rows, h = np.array(rows), np.array(h, float)
    parts = [
        (np.kron(each, rows[:equalities]), np.tile(h[:equalities], agents), clarabel.ZeroConeT),
        (np.kron(each, rows[equalities:]), np.tile(h[equalities:], agents), None),
        (np.tile(A, agents), limit, None),
    ]
    if term == "ball":
        cone = np.vstack([0 * ones, eye]), [0.6, 0.1, 0.1, 0.1]
        parts += [(np.kron(row, cone[0]), cone[1], clarabel.SecondOrderConeT) for row in each]
    parts = [(np.hstack([M, 0 * M]), b, cone) for M, b, cone in parts]
    parts += [(np.kron([side, -1], np.eye(n)), np.full(n, 0.1 * side), None) for side in (1, -1)]
    parts.append((np.kron([0, 1], np.eye(n)), np.full(n, 9), None))
    settings = clarabel.DefaultSettings()
    settings.verbose = False
    settings.tol_gap_abs = settings.tol_gap_rel = settings.tol_feas = 1e-12
    found = clarabel.DefaultSolver(
        sparse.triu(np.kron(np.diag([1, 0]), P), format="csc"),
        np.append(c, np.full(n, 0.7 * (term == "l1"))),
        sparse.csc_matrix(np.vstack([M for M, _, _ in parts])),
        np.concatenate([b for _, b, _ in parts]),
        [(cone or clarabel.NonnegativeConeT)(len(b)) for _, b, cone in parts],
        settings,
    ).solve()
    assert "Solved" in str(found.status)
    return mg.Game(agents, build, stacked=stacked, limit=limit), np.array(found.x[:n])


def ring_game(kind, stacked, agents=4):
    """Log utilities, a cubic price of an aggregate, and a pull towards the next agent.

    Returns the game and F. A Smooth cost fails if it is called outside the domain.
    """
    worth = 1 + np.arange(2.0 * agents).reshape(agents, 2) / 3

    def gradient_of(w, x, other, s):
        return -w / x + 0.2 * (x - other) + 0.01 * (s**3 + 3 * s**2 * x.sum(-1, keepdims=True))

    def build(ids):
        w, after = worth[ids], (np.asarray(ids) + 1) % agents

        def next_one(others):
            return others[:, 0] if stacked else others[int(after)]

        def gradient(x, others, s):
            for seen in (x, next_one(others)):
                assert (seen >= 0).all() and (seen <= 1.2).all()
            with np.errstate(divide="ignore"):
                return gradient_of(w, x, next_one(others), s)

        def value(x, others, s):
            from jax.numpy import log

            return (-w * log(x) + 0.1 * (x - next_one(others)) ** 2 + 0.01 * s**3 * x).sum(-1)

        function = gradient if kind is mg.Smooth else value
        cost = kind(function, after[..., None], aggregates=[0])
        parts = 2, cost, mg.Box(0, 1.2), [[1, 0]]
        if stacked:
            return mg.Agents(len(ids), *parts, contribution=[[1, 1]])
        return mg.Agent(*parts, contribution=[[1, 1]])

    def F(x):
        x = x.reshape(agents, 2)
        return gradient_of(worth, x, np.roll(x, -1, 0), x.sum()).ravel()

    return mg.Game(agents, build, stacked=stacked, limit=[0.4 * agents]), F


def ring_error(F, x, multipliers):
    force = F(x) + np.tile([multipliers[0], 0], len(x) // 2)
    slack = 0.2 * len(x) - x[::2].sum()
    return max(np.abs(x - (x - force).clip(0, 1.2)).max(), abs(min(slack, multipliers[0])))
