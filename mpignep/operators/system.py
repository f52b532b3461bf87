"""A block's share of the KKT system: F, g, the rows and their multipliers."""

from typing import TYPE_CHECKING

from mpignep.base.arrays import add_up
from mpignep.linalg.kernels import Kernels
from mpignep.operators.gradient.gradient import Gradient
from mpignep.operators.multipliers.multipliers import Multipliers
from mpignep.operators.multipliers.pooled import Pooled
from mpignep.operators.nonlinear_rows import NonlinearRows
from mpignep.operators.terms.local_terms import LocalTerms
from mpignep.problem.assembly import Problem

if TYPE_CHECKING:
    from mpignep.operators.multipliers.consensus.holding import Holding


class System:
    """What set-up and the stop test work on. Methods see it only through `Operators`. Collective.

    With a `holding` the multipliers are kept by consensus, and without one pooled.
    """

    def __init__(self, problem: Problem, holding: "Holding | None", kernels: str) -> None:
        self.block, self.world = problem.block, problem.block.world
        self.given_start = problem.numbers.start
        self.kernels = Kernels(kernels)
        with self.world.together():
            self.terms = LocalTerms(problem, self.kernels)
            functions = NonlinearRows(problem) if self.block.has_nonlinear_rows else None
        if holding is None:
            self.multipliers: Multipliers = Pooled(problem, functions)
        else:
            from mpignep.operators.multipliers.consensus.consensus import Consensus

            self.multipliers = Consensus(problem, holding, functions)
        self.rows = self.multipliers.rows
        twin = self.multipliers.coefficients.T
        self.gradient = Gradient(problem, self.kernels, holding is None, twin)
        #: Whether F and the rows are.
        self.is_affine = self.gradient.is_affine and functions is None

    def terms_have_rows(self) -> bool:
        """Whether all of the game's local terms can be linearised, which a Prox cannot."""
        return not self.world.any(not self.terms.has_rows)

    def update(self, problem: Problem, of_rows: bool, of_terms: bool) -> None:
        """Take the numbers of an updated problem. If a term is refused, nothing has changed."""
        numbers = problem.numbers
        if of_terms:
            with self.world.together():
                terms = LocalTerms(problem, self.kernels)
            terms.memory, self.terms = self.terms.memory, terms
        self.gradient.linear = numbers.linear
        if of_rows:
            shares = add_up(numbers.shares.columns, numbers.shares.values, self.block.rows)
            self.multipliers.set_limits(self.world.sum(shares) + numbers.limit, numbers)
