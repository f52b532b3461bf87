"""Krylov methods for operators that are known only by their products.

They take the inner product as a function, since SciPy's need the whole vector in one process.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from mpignep.base.arrays import Vector

#: Without reorthogonalisation more steps would only find the same eigenvalues again.
MAX_LANCZOS_STEPS = 400
#: The tridiagonal matrix's eigenvalues cost more than a step, so they are found this rarely.
LOOK_EVERY = 10
#: Round-off, as a share of the spectrum: in a new direction, and in the eigenvalues' change.
BREAKDOWN, SETTLED = 1e-12, 1e-13
#: A matrix with entries of about 1 counts as singular if it shrinks some vector to this share.
SINGULAR = 1e-9


def conjugate_gradients(
    apply: Callable[[Vector], Vector],
    dot: Callable[[Vector, Vector], Any],
    target: Vector,
    enough: Any,
    most_steps: int,
    preconditioner: Vector | float = 1.0,
) -> Vector:
    """The v with apply(v) = target, for a positive semidefinite operator.

    It stops once the residual r has dot(preconditioner·r, r) ≤ `enough`. Where `dot` gives a number
    for each column of its arguments, the columns are solved side by side.
    """
    found, rest = np.zeros(target.shape), target.copy()
    direction = preconditioner * rest
    size = np.asarray(dot(direction, rest))
    for _ in range(most_steps):
        if not (going := size > enough).any():
            break
        image = apply(direction)
        curvature = dot(direction, image)
        if not (going := going & (curvature > 0)).any():
            break
        length = np.divide(size, curvature, out=np.zeros_like(size), where=going)
        found += length * direction
        rest -= length * image
        earlier, size = size, np.asarray(dot(scaled := preconditioner * rest, rest))
        turn = np.divide(size, earlier, out=np.zeros_like(size), where=going)
        direction = scaled + turn * direction
    return found


def least_squares(
    matvec: Callable[[Vector], Vector],
    rmatvec: Callable[[Vector], Vector],
    square: Callable[[Vector], float],
    target: Vector,
    enough: float,
    most_steps: int,
) -> tuple[Vector, float, bool]:
    """The shortest v that brings matvec(v) nearest to `target`, by CGLS; and its residual's norm.

    It stops once that is `enough`, or cannot fall further. False says that the steps ran out first.
    """
    found, rest, direction, size = np.zeros(len(target)), target.copy(), 0 * target, 1.0
    for _ in range(most_steps):
        if (missing := square(rest)) <= enough**2:
            return found, np.sqrt(missing), True
        earlier, size = size, square(slope := rmatvec(rest))
        if not size > SINGULAR**2 * missing:
            return found, np.sqrt(missing), True
        direction *= size / earlier
        direction += slope
        length = size / square(image := matvec(direction))
        found += np.multiply(direction, length, out=slope)
        rest -= np.multiply(image, length, out=image)
    return found, np.sqrt(square(rest)), False


def extreme_eigenvalues(
    apply: Callable[[Vector], Vector],
    dot: Callable[[Vector, Vector], float],
    start: Vector,
    most_steps: int = MAX_LANCZOS_STEPS,
) -> tuple[float, float]:
    """The least and greatest eigenvalue, by Lanczos' method, which approaches both from inside."""
    length = np.sqrt(dot(start, start))
    if length == 0:
        return 0.0, 0.0
    current, previous, coupling = start / length, np.zeros_like(start), 0.0
    diagonal: list[float] = []
    off_diagonal: list[float] = []
    ends = np.full(2, np.inf)
    for step in range(1, most_steps + 1):
        following = apply(current) - coupling * previous
        diagonal.append(dot(following, current))
        following -= diagonal[-1] * current
        coupling = np.sqrt(dot(following, following))
        exhausted = coupling <= BREAKDOWN * max([*np.abs(diagonal), *off_diagonal])
        if exhausted or step % LOOK_EVERY == 0:
            earlier = ends
            ends = np.linalg.eigvalsh(np.diag(diagonal) + np.diag(off_diagonal, -1))[[0, -1]]
            if exhausted or np.abs(ends - earlier).max() <= SETTLED * np.abs(ends).max():
                break
        off_diagonal.append(coupling)
        previous, current = current, following / coupling
    return float(ends[0]), float(ends[1])
