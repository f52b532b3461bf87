"""The built-in games' potentials, minimised by Clarabel as an independent answer."""

import clarabel
import numpy as np
from scipy import sparse

from mpignep.games.charging.fleet import default_grid, draw_fleet
from mpignep.games.cournot.market import draw_markets, draw_offers


def minimise(P, q, G, h, equalities=0, tol=1e-12):
    """x and the multipliers, for ½ xᵀPx + qᵀx with Gx ≤ h, whose first rows are equalities."""
    settings = clarabel.DefaultSettings()
    settings.verbose = False
    settings.tol_gap_abs = settings.tol_gap_rel = settings.tol_feas = tol
    cones = [clarabel.ZeroConeT(equalities), clarabel.NonnegativeConeT(len(h) - equalities)]
    P, G = sparse.triu(P, format="csc"), sparse.csc_matrix(G)
    found = clarabel.DefaultSolver(P, q, G, h, cones, settings).solve()
    assert str(found.status) in ("Solved", "AlmostSolved")
    return np.array(found.x), np.array(found.z)


def cournot_equilibrium(agents=None, seed=0):
    count = agents or 20
    markets = draw_markets(round(count * 7 / 20), seed)
    offers = draw_offers(np.arange(count), agents, len(markets.slope), seed)
    n, m = len(offers.market), len(markets.slope)
    A = sparse.csr_array((np.ones(n), (offers.market, np.arange(n))), (m, n))
    own = sparse.diags_array(2 * offers.quadratic + markets.slope[offers.market])
    x, multipliers = minimise(
        own + A.T @ sparse.diags_array(markets.slope) @ A,
        offers.linear - markets.intercept[offers.market],
        sparse.vstack([A, sparse.eye_array(n), -sparse.eye_array(n)]),
        np.concatenate([markets.capacity, offers.upper, np.zeros(n)]),
    )
    return x, multipliers[:m]


def charging_equilibrium(agents, seed=0):
    grid, fleet = default_grid(agents), draw_fleet(np.arange(agents), seed)
    A, n = np.tile(np.eye(24), agents), 24 * agents
    x, multipliers = minimise(
        np.diag(np.repeat(fleet.wear, 24) + grid.slope) + grid.slope * A.T @ A,
        np.tile(grid.price + grid.slope * grid.base_load, agents),
        np.vstack([np.kron(np.eye(agents), np.ones(24)), A, np.eye(n), -np.eye(n)]),
        np.concatenate(
            [fleet.energy, grid.capacity - grid.base_load, fleet.most.ravel(), np.zeros(n)]
        ),
        equalities=agents,
    )
    return x, multipliers[agents : agents + 24]
