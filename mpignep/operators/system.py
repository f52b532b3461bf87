"""A block's share of the KKT system: F, g, the rows and their multipliers."""

from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from copy import copy
from typing import TYPE_CHECKING

import numpy as np

from mpignep.base.arrays import add_up
from mpignep.linalg.kernels import Kernels
from mpignep.operators.gradient.gradient import Gradient
from mpignep.operators.multipliers.multipliers import Multipliers
from mpignep.operators.multipliers.pooled import Pooled
from mpignep.operators.nonlinear_rows import NonlinearRows
from mpignep.operators.terms.local_terms import LocalTerms
from mpignep.parallel.communication.rank_tree import RankTree
from mpignep.problem.assembly import Problem

if TYPE_CHECKING:
    from mpignep.operators.multipliers.consensus.holding import Holding


class System:
    """What set-up and the stop test work on. Methods see it only through `Operators`. Collective.

    With a `holding` the multipliers are kept by consensus, and without one pooled. With
    a `tree`, the sums of pooled rows and of aggregates travel along it. With
    `projects`, the rows of every polyhedron are projected on.

    `terms` leave those rows out, since `rows` has them. `domains` have the ones that are projected
    on, and so users' functions may be called at their points. `shared` leaves out the local rows.
    """

    def __init__(
        self,
        problem: Problem,
        holding: "Holding | None",
        kernels: str,
        projects: bool = False,
        tree: RankTree | None = None,
    ) -> None:
        self.block, self.world = problem.block, problem.block.world
        self.given_start = problem.numbers.start
        self.kernels, self._projects, self.tree = Kernels(kernels), projects, tree
        with self.world.together():
            self.terms, self.domains, self._whole_terms = self._terms_of(problem)
            functions = NonlinearRows(problem) if self.block.has_nonlinear_rows else None
        if holding is None:
            self.shared: Multipliers = Pooled(problem, functions, tree)
        else:
            from mpignep.operators.multipliers.consensus.consensus import Consensus

            self.shared = Consensus(problem, holding, functions)
        self.multipliers: Multipliers = self.shared
        local = problem.local_rows
        #: Each agent's number of local rows, and the places of those that are projected on.
        self.local_counts, self.projected = local.counts, np.zeros(0, np.int64)
        if self.domains.exact is not None:
            self.projected = self.domains.exact.rows
        if len(local.h):
            from mpignep.operators.multipliers.local_rows import WithLocalRows

            self.multipliers = WithLocalRows(self.shared, local, self.projected)
        self.rows = self.multipliers.rows
        twin = self.multipliers.coefficients.T
        self.gradient = Gradient(problem, self.kernels, holding is None, twin, tree)
        #: Work within it is set-up, and does not count among an iteration's time and messages.
        self.unmetered: Callable[[], AbstractContextManager[None]] = nullcontext
        #: Whether F and the rows are.
        self.is_affine = self.gradient.is_affine and functions is None

    def _terms_of(
        self, problem: Problem
    ) -> tuple[LocalTerms, LocalTerms, Callable[[], LocalTerms]]:
        """`terms`, `domains`, and what makes the terms with all of their rows. Not collective."""
        terms = LocalTerms(problem, self.kernels)
        if not len(problem.local_rows.h):
            return terms, terms, lambda: terms
        from mpignep.operators.terms.domains import Domains, Projections

        with_rows = [bool(g.term.rows and len(g.term.rows.h)) for g in problem.groups]
        (every := Projections(problem, with_rows)).refuse_empty()
        chosen = [
            has and (self._projects or group.needs_whole_term)
            for has, group in zip(with_rows, problem.groups, strict=True)
        ]
        if chosen == with_rows:
            return terms, (whole := Domains(terms, every)), lambda: whole
        domains = Domains(terms, Projections(problem, chosen)) if any(chosen) else terms
        return terms, domains, lambda: Domains(terms, Projections(problem, with_rows))

    def with_whole_terms(self, projects: bool = True) -> "System":
        """The same game with the local rows inside its terms, and so with no multipliers for them.

        Unless it `projects` on them, they are left out. Not collective.
        """
        other = copy(self)
        other.terms = other.domains = self._whole_terms() if projects else self.terms
        other.multipliers, other.rows = self.shared, self.shared.rows
        return other

    def terms_have_rows(self) -> bool:
        """Whether all of the game's local terms can be linearised, which a Prox cannot."""
        return not self.world.any(not self.terms.has_rows)

    def update(self, problem: Problem, of_rows: bool, of_terms: bool) -> None:
        """Take the numbers of an updated problem. If a term is refused, nothing has changed."""
        numbers = problem.numbers
        if of_terms:
            with self.world.together():
                new = self._terms_of(problem)
            new[0].memory = self.terms.memory
            self.terms, self.domains, self._whole_terms = new
            self.rows.limits[: self.rows.local] = problem.local_rows.h
        self.gradient.linear = numbers.linear
        if of_rows:
            shares = add_up(numbers.shares.columns, numbers.shares.values, self.block.rows)
            self.multipliers.set_limits(self.world.sum(shares) + numbers.limit, numbers)
