"""Solves (D + diagonal) v = r across ranks.

A rank factors its own interior, and sends only its Schur complement on the interface. Rank 0
solves the sum of those for all, since other CPUs would round differently, and each rank finds its
interior from that. In one process there is no interface.
"""

import warnings
from collections.abc import Callable

import numpy as np
from scipy.linalg import lu_factor, lu_solve

from mpignep.base.arrays import Entries, Vector
from mpignep.linalg.factors import Factors, compressed
from mpignep.operators.linearisation.unknowns import Unknowns
from mpignep.parallel.communication.world import World

#: The interior is solved for about this many numbers at a time, to bound the memory.
AT_ONCE = 2_000_000
#: A factor without pivoting needs a diagonal whose square is above round-off. Refining undoes it.
STABLE_DIAGONAL = 1e-7
#: A solution is refined until its residual is this share of the target, or at most so often.
REFINED, MOST_REFINEMENTS = 1e-9, 25
#: One that stays worse than this is solved again with pivoting.
USABLE = 1e-7


class SchurSolver:
    """`matrix` is this rank's part of D. Vectors are whole on the interface. All is collective."""

    def __init__(self, world: World, unknowns: Unknowns, matrix: Entries, signs: Vector) -> None:
        self._world, self._at, self._whole = world, unknowns, compressed(matrix)
        #: Whether a factor without pivoting has failed.
        self.pivots = False
        inner, shared = unknowns.interior, unknowns.shared
        self.interior = self._whole
        if len(shared):
            left, right = self._whole[:, inner], self._whole[:, shared]
            self.interior, self._below = left[inner].sorted_indices(), left[shared].tocsr()
            self._beside, self._corner = right[inner], right[shared]
        self._factors = Factors(self.interior, signs[inner])

    def matvec(self, v: Vector) -> Vector:
        return self._at.add_up(self._whole @ v)

    def factor(self, diagonal: Vector) -> None:
        at, self._diagonal = self._at, diagonal
        inner = diagonal[at.interior].clip(0 if self.pivots else STABLE_DIAGONAL)
        self._solve_interior = self._factors.factor(inner, self.pivots)
        if not at.interface:
            return
        complement = np.zeros((at.interface, at.interface))
        if len(at.shared):
            own = self._corner.toarray() + np.diag((diagonal * at.owned)[at.shared])
            coupled = np.flatnonzero(np.diff(self._beside.indptr))
            for columns in np.array_split(coupled, 1 + len(coupled) * len(at.interior) // AT_ONCE):
                answers = self._solve_interior(self._beside[:, columns].toarray())
                own[:, columns] -= self._below @ answers
                self._world.beats += 1
            complement[np.ix_(at.places, at.places)] = own
        self._world.count(complement)
        self._solve_interface = np.zeros_like if self._world.rank else _dense_solver(complement)

    def solve(self, target: Vector) -> Vector:
        found, error = self._refined(target)
        if not error <= USABLE and not self.pivots:
            self.pivots = True
            self.factor(self._diagonal)
            return self._refined(target)[0]
        return found

    def _refined(self, target: Vector) -> tuple[Vector, float]:
        """The solution and its relative residual, by conjugate residuals on top of the factor."""
        # Rows with a large barrier term would hide the errors of all others.
        owned, add = self._at.owned / (1 + self._diagonal) ** 2, self._world.sum
        size = add([(target * owned) @ target])[0] or 1.0
        found, rest, error = np.zeros(len(target)), target, 1.0
        earlier: list[tuple[Vector, Vector]] = []
        while error > REFINED and len(earlier) <= MOST_REFINEMENTS:
            step = self._solved(rest)
            image = self.matvec(step) + self._diagonal * step
            for other, others_image in earlier:
                overlap = add([(image * owned) @ others_image])[0]
                step, image = step - overlap * other, image - overlap * others_image
            square, along = add([(image * owned) @ image, (image * owned) @ rest])
            if not square > 0:
                break
            earlier.append((step / np.sqrt(square), image / np.sqrt(square)))
            found, rest = found + along / square * step, rest - along / square * image
            error = np.sqrt(add([(rest * owned) @ rest])[0] / size)
        # The updated residual drifts from the true one where the factor is poor.
        rest = target - self.matvec(found) - self._diagonal * found
        return found, float(np.sqrt(add([(rest * owned) @ rest])[0] / size))

    def _solved(self, target: Vector) -> Vector:
        at = self._at
        if not at.interface:
            return self._solve_interior(target)
        inner, part = target[at.interior], (target * at.owned)[at.shared]
        if len(at.shared):
            part -= self._below @ self._solve_interior(inner)
        found = np.empty(len(target))
        found[at.shared] = self._world.sum(self._solve_interface(at.on_interface(part)))[at.places]
        if len(at.shared):
            inner = inner - self._beside @ found[at.shared]
        found[at.interior] = self._solve_interior(inner)
        return found


def _dense_solver(matrix: Vector) -> Callable[[Vector], Vector]:
    """A singular matrix gives NaN or infinities."""
    # Rows differ by as many digits as the barrier has, which would mislead the pivoting.
    scale = 1 / np.abs(matrix).max(axis=1, initial=np.finfo(float).tiny)
    matrix *= scale[:, None]
    with warnings.catch_warnings(action="ignore"):
        factors = lu_factor(matrix, overwrite_a=True, check_finite=False)
    return lambda target: lu_solve(factors, scale * target, check_finite=False)
