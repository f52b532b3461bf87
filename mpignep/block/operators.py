"""What a method sees of a game: operators on the state u = (x, λ, z) of one block."""

import numpy as np

from mpignep.block.assembly import Block
from mpignep.block.consensus import Consensus
from mpignep.block.gradient import Gradient
from mpignep.block.groups import Group
from mpignep.block.kernels import Correction, Kernels, Sequel
from mpignep.block.links import Links
from mpignep.block.local_terms import LocalTerms
from mpignep.block.pooled import Pooled
from mpignep.model.arrays import Vector, join, ratio


class Operators:
    """In the paper's terms, `forward` is 𝒜 + ℬ, `skew` is ℬ, and `backward` the resolvent of 𝒞.

    With `links` the multipliers are kept by consensus, and without them pooled, with no z.
    Operators that involve other agents are collective.
    """

    def __init__(
        self, block: Block, groups: list[Group], links: Links | None, kernels: str
    ) -> None:
        self.block, n = block, block.variables
        with block.world.together():
            self.kernels = Kernels(kernels, n)
            self.terms = LocalTerms(block, groups, self.kernels)
        self.rows: Pooled | Consensus = (
            Pooled(block, groups, self.kernels)
            if links is None
            else Consensus(block, groups, self.kernels, links)
        )
        self.gradient = Gradient(block, groups, self.kernels, may_reduce=links is None)
        self.kernels.reconsider(0)
        # A market's supply is often both an aggregate and a row, and need be added up only once.
        same = links is None and self.rows.usage.selects_as(self.gradient.contribution)
        if same and self.gradient.weights.has_pattern_of(self.rows.usage):
            self.gradient.weights.columns = self.rows.usage.columns  # Read from memory only once.
        self._known_usage = self.gradient.sums if same else None
        #: The agents' own x0, with NaN where there is none; None if no agent here has one.
        self.given_start: Vector | None = None
        if any(group.start is not None for group in groups):
            self.given_start = join(
                [
                    np.full(len(g.cost.linear), np.nan) if g.start is None else g.start
                    for g in groups
                ]
            )
        copies = self.rows.copies
        self.length = n + copies + self.rows.auxiliaries
        self.x, self.dual = slice(0, n), slice(n, self.length)
        self.multipliers, self.auxiliaries = slice(n, n + copies), slice(n + copies, self.length)
        self._floor = np.full(self.length - n, -np.inf)
        self._floor[:copies] = self.rows.spread(np.where(self.rows.equality, -np.inf, 0.0))
        #: The diagonal step matrix S, and S⁻¹ on the entries that this rank counts in a norm.
        self.steps, self.metric = self.vector(), self.vector()

    def vector(self) -> Vector:
        return np.zeros(self.length)

    def set_steps(self, steps: Vector) -> None:
        self.steps[:] = steps
        self.terms.even_out(self.steps[self.x])
        self.metric[:] = ratio(1.0, self.steps)
        self.metric[self.multipliers] *= self.rows.copy_owned

    def forward(self, u: Vector, out: Vector, sequel: Sequel | None = None) -> None:
        """out = (F(x) + Aᵀλ,  b − Ax − Kᵀz + Lλ,  Kλ), with both exchanges in flight together."""
        x, dual, out_dual = u[self.x], u[self.dual], out[self.dual]
        self.gradient.start(x)
        self.rows.start(x, dual, out_dual, self._known_usage)
        self.gradient.finish(x, out[self.x], self.rows.copy_usage, u[self.multipliers], sequel)
        self.rows.finish(dual, out_dual, whole=True)

    def forward_backward(self, u: Vector, value: Vector, out: Vector) -> None:
        """value = Du and out = J(u − S value), in one pass over x where that is possible."""
        if not self._fuses:
            self.forward(u, value)
            self.backward(u, value, out)
            return
        steps, x = self.steps[self.x], out[self.x]
        self.forward(u, value, self.terms.first_pass(steps, x))
        self.terms.second_pass(steps, x)
        self.backward_dual(u, value, out)

    def forward_correct(self, u: Vector, earlier: Vector, value: Vector, out: Vector) -> None:
        """value = Du and out = u + S(earlier − value), likewise."""
        if not self._fuses:
            self.forward(u, value)
            self.correct(u, earlier, value, out)
            return
        x, dual = self.x, self.dual
        self.forward(u, value, Correction(self.steps[x], earlier[x], out[x]))
        self.kernels.correct(u[dual], self.steps[dual], earlier[dual], value[dual], out[dual])

    @property
    def _fuses(self) -> bool:
        return self.kernels.fused is not None and self.gradient.is_affine

    def skew(self, u: Vector, out: Vector, dual_only: bool = False) -> None:
        """out = (Aᵀλ,  −Ax − Kᵀz,  Kλ). No x travels."""
        dual, out_dual = u[self.dual], out[self.dual]
        self.rows.start(u[self.x], dual, out_dual)
        if not dual_only:
            out[self.x] = 0
            self.rows.copy_usage.add_product(u[self.multipliers], out[self.x])
        self.rows.finish(dual, out_dual, whole=False)

    def backward(self, u: Vector, direction: Vector, out: Vector) -> None:
        """out = J(u − S direction): the prox on x, the projection on λ, and nothing on z."""
        x = self.x
        self.terms.backward(u[x], direction[x], self.steps[x], out[x])
        self.backward_dual(u, direction, out)

    def backward_dual(self, u: Vector, direction: Vector, out: Vector) -> None:
        """`backward`, on λ and z alone."""
        dual = self.dual
        self.kernels.box_step(
            u[dual], direction[dual], self.steps[dual], self._floor, None, out[dual]
        )

    def correct(self, point: Vector, plus: Vector, minus: Vector | None, out: Vector) -> None:
        """out = point + S(plus − minus), with x brought back to where its cost is defined."""
        self.kernels.correct(point, self.steps, plus, minus, out)
        self.keep_in_domain(out)

    def keep_in_domain(self, u: Vector) -> None:
        """Quadratic costs are defined everywhere; others only on their agents' domains."""
        if not self.gradient.is_affine:
            u[self.x] = self.terms.project(u[self.x], self.steps[self.x])

    def square(self, v: Vector) -> float:
        """This rank's part of ‖v‖² in the metric S⁻¹."""
        return self.kernels.square_distance(v, None, self.metric)

    def square_distance(self, one: Vector, other: Vector) -> float:
        return self.kernels.square_distance(one, other, self.metric)
