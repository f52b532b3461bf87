"""Solves (D + diagonal) v = r across ranks, by a regularised factor and iterative refinement."""

import numpy as np

from mpignep.base.arrays import Entries, Vector, ratio
from mpignep.linalg.matrix import Matrix
from mpignep.operators.linearisation.tree_factor import TreeFactor
from mpignep.operators.linearisation.unknowns import Unknowns
from mpignep.parallel.communication.memory import host_memory

#: What the factor gets on its diagonal at least, since it does not pivot. The first is safe from
#: round-off. The later ones are tried where refinement cannot undo it.
REGULARISATIONS = (1e-8, 1e-11, 1e-14)
#: A solution is refined until its residual is this share of the target, or at most so often.
REFINED, MOST_REFINEMENTS = 1e-9, 12
#: One that stays worse than this is solved again, with the next regularisation.
USABLE = 1e-7
#: A matrix counts as symmetric if a product with it differs from its transpose's by this share, as
#: finite differences do. Refinement makes up for the rest.
SYMMETRIC = 1e-6


class KKTSolver:
    """`matrix` is this rank's part of D, which `signs` on its rows may make symmetric.

    A vector's owned entries count, and solutions are whole on every holder. All is collective.
    """

    def __init__(self, unknowns: Unknowns, matrix: Entries, signs: Vector) -> None:
        self._at, self._sum, self._given_signs = unknowns, unknowns.reducer.sum, signs
        #: The place among the regularisations that has served best.
        self.level = 0
        self._entries, self.plan = matrix, TreeFactor(unknowns, matrix, host_memory())
        self.set_matrix(matrix)

    def set_matrix(self, matrix: Entries) -> None:
        old, self._entries = self._entries, matrix
        is_same = np.array_equal(old.rows, matrix.rows) and np.array_equal(
            old.columns, matrix.columns
        )
        if self._at.reducer.any(not is_same):
            self.plan = TreeFactor(self._at, matrix, np.inf)
        self._matrix = Matrix(matrix)
        self._signs = self._symmetrising_signs()
        self._values = matrix.values
        if self._signs is not None:
            self._values = matrix.values * self._signs[matrix.rows]

    def _symmetrising_signs(self) -> Vector | None:
        """Agents who all weigh an aggregate alike need a factor on its row, if that weight changes
        with the point. So each negative row gets the one that brings it nearest to its column."""
        at, signs, matrix = self._at, self._given_signs, self._matrix
        probe = at.add_up(at.owned * (1.5 + np.sin(np.arange(at.length) ** 2.0) / 2))
        terms = at.add_up(matrix.absolute().rmatvec(np.ones(at.length)))
        for _ in range(2):
            skew = np.abs(at.add_up(signs * matrix.matvec(probe) - matrix.rmatvec(signs * probe)))
            if not at.reducer.any((skew > SYMMETRIC * (terms + SYMMETRIC)).any()):
                return signs
            of_x = probe * (signs > 0)
            across, down = at.add_up(matrix.matvec(of_x)), at.add_up(matrix.rmatvec(of_x))
            fitted = np.minimum(ratio(down, across), -(SYMMETRIC**2))
            signs = np.where((signs > 0) | (across == 0), signs, fitted)
        return None

    def matvec(self, v: Vector) -> Vector:
        return self._at.add_up(self._matrix.matvec(v))

    def factor(self, diagonal: Vector) -> None:
        self._diagonal, signs = diagonal, self._signs
        regular = diagonal.clip(REGULARISATIONS[self.level])
        self.plan.factor(self._values, regular if signs is None else signs * regular, signs)

    def solve(self, target: Vector, accuracy: float = REFINED) -> Vector:
        found, error = self._refined(target, accuracy)
        usable = max(USABLE, accuracy)
        for level in range(len(REGULARISATIONS)) if not error <= usable else ():
            if level != (best := self.level):
                self.level = level
                self.factor(self._diagonal)
                if (other := self._refined(target, accuracy))[1] < error or np.isnan(error):
                    found, error = other
                    if error <= usable:
                        break
                else:
                    self.level = best
                    self.factor(self._diagonal)
        return found

    def _refined(self, target: Vector, accuracy: float) -> tuple[Vector, float]:
        """The solution and its relative residual, by conjugate residuals on top of the factor."""
        # Rows with a large barrier term would hide the errors of all others.
        owned, add = self._at.owned / (1 + self._diagonal) ** 2, self._sum
        size = add([(target * owned) @ target])[0] or 1.0
        found, rest, error = np.zeros(len(target)), target, 1.0
        earlier: list[tuple[Vector, Vector]] = []
        while error > accuracy and len(earlier) <= MOST_REFINEMENTS:
            step = self.plan.solve(rest if self._signs is None else self._signs * rest)
            image = self.matvec(step) + self._diagonal * step
            for other, others_image in earlier:
                overlap = add([(image * owned) @ others_image])[0]
                step, image = step - overlap * other, image - overlap * others_image
            square, along = add([(weighed := image * owned) @ image, weighed @ rest])
            if not square > 0:
                return found if square == 0 else step * np.nan, error if square == 0 else np.nan
            earlier.append((step / np.sqrt(square), image / np.sqrt(square)))
            found, rest = found + along / square * step, rest - along / square * image
            error = np.sqrt(add([(rest * owned) @ rest])[0] / size)
        if len(earlier) > 2:
            # The updated residual drifts from the true one where the factor is poor.
            rest = target - self.matvec(found) - self._diagonal * found
            error = np.sqrt(add([(rest * owned) @ rest])[0] / size)
        return found, float(error)
