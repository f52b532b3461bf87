"""The paper's operator forms as dense serial matrices, on u = (x, z, λ)."""

import numpy as np
from scipy.linalg import block_diag


def laplacian(edges, agents):
    weights = np.zeros((agents, agents))
    for i, j, weight in edges:
        weights[i, j] = weights[j, i] = weight
    return np.diag(weights.sum(axis=1)) - weights


def iterate(dense, method, steps, iterations, pooled=False):
    """The reported x and mean λ after so many iterations."""
    rho, sigma, tau = steps
    n, m, agents = len(dense.c), len(dense.b), 1 if pooled else len(dense.sizes)
    A = dense.A if pooled else block_diag(*(dense.A[:, part] for part in dense.parts))
    b = dense.b if pooled else dense.shares.ravel()
    L = np.zeros((m, m)) if pooled else np.kron(laplacian(dense.edges, agents), np.eye(m))
    x, z, lam = slice(0, n), slice(n, n + len(b)), slice(n + len(b), None)
    nothing = np.zeros_like
    skew = np.block(
        [[nothing(dense.J), nothing(A.T), A.T], [nothing(A), 0 * L, L], [-A, -L, 0 * L]]
    )
    S = np.repeat([rho, sigma, tau], [n, len(b), len(b)])
    free = np.tile(dense.equality, agents)

    def calA(u):
        return np.concatenate([dense.J @ u[x] + dense.c, 0 * b, L @ u[lam] + b])

    def D(u):
        return calA(u) + skew @ u

    def resolvent(v):
        return np.concatenate([dense.prox(v[x], rho), v[z], np.where(free, v[lam], v[lam].clip(0))])

    u = np.concatenate([np.zeros(n) if dense.x0 is None else dense.x0, 0 * b, 0 * b])
    before = reported = u
    for _ in range(iterations):
        if method == "fb":
            # Φ(u − u⁺) ∈ 𝒜u + ℬu⁺ + 𝒞u⁺, where Φ + ℬ is lower triangular: two sweeps solve it.
            phi = np.diag(1 / S) + np.tril(skew) + np.tril(skew).T
            below, right = np.tril(phi + skew, -1), phi @ u - calA(u)
            u = reported = resolvent(S * (right - below @ resolvent(S * right)))
        elif method == "forb":
            before, u = u, resolvent(u - S * (2 * D(u) - D(before)))
            reported = u
        else:
            reported = resolvent(u - S * D(u))
            u = reported + S * (D(u) - D(reported) if method == "fbf" else skew @ (u - reported))
    return reported[x], reported[lam].reshape(agents, m).mean(axis=0)
