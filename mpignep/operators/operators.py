"""What a method sees of a game: operators on the state u = (x, λ, z) of one block."""

from collections.abc import Callable
from functools import partial

import numpy as np

from mpignep.base.arrays import Vector
from mpignep.linalg.kernels import Epilogue
from mpignep.operators.space import Space, Steps
from mpignep.operators.system import System

#: The share of a method's cost margin that the test of cocoercivity insists on. With all of it,
#: the local steps of a quadratic game would fail the test by round-off.
TESTED_MARGIN = 0.8


class Operators:
    """In the paper's terms, `forward` is 𝒜 + ℬ, `skew` is ℬ, and `backward` the resolvent of 𝒞.

    Operators that involve other agents are collective. A vector that one returns is overwritten
    by its next call. Without `stores_values`, `forward_correct` does not store the x part of Du,
    which saves one pass over memory.
    """

    def __init__(self, system: System, stores_values: bool = True) -> None:
        self._gradient, self._terms, self._kernels = system.gradient, system.domains, system.kernels
        self._multipliers = multipliers = system.multipliers
        self._faults, self._is_quadratic = system.block.faults, system.is_affine
        counts = system.block.variables, multipliers.counted, multipliers.auxiliaries
        self.space = Space(system.world, system.kernels, *counts)
        # A market's supply is often both an aggregate and a row, and need be added up only once.
        same = multipliers.network is None and multipliers.coefficients.T.selects_as(
            system.gradient.contribution.T
        )
        self._known_usage = system.gradient.sums if same else None
        floor = multipliers.spread(np.where(system.rows.equality, -np.inf, 0.0))
        self._floor = np.concatenate([floor, np.full(multipliers.auxiliaries, -np.inf)])
        self._damping: Vector | None = None
        #: The multipliers of projected rows in u, and those that the last projection has found.
        self._projected = system.block.variables + system.projected
        self._found = np.zeros(len(system.projected))
        self._fuses = (
            system.kernels.fused is not None and self._is_quadratic and not len(self._found)
        )
        self._stores_values = stores_values
        # Memory that is never written takes no room.
        self._Du, self._second, self._difference = (self.space.vector() for _ in range(3))

    def set_steps(self, steps: Steps, factor: float = 1.0) -> None:
        diagonal = np.multiply(steps.diagonal, factor, out=self.space.steps)
        self._terms.equalise_steps(diagonal[self.space.x])
        diagonal[self._projected] = 0
        self.space.measure_by(diagonal, factor)
        self._damping = steps.damping

    def forward(
        self, u: Vector, out: Vector, epilogue: Epilogue | None = None, keeps: bool = True
    ) -> None:
        """out = (F(x) + Aᵀλ,  b − Ax − Kᵀz + Lλ,  Kλ), with both exchanges in flight together."""
        space, multipliers = self.space, self._multipliers
        x, dual, out_dual = u[space.x], u[space.dual], out[space.dual]
        coefficients, usage = multipliers.coefficients, self._known_usage
        if multipliers.nonlinear is not None:
            coefficients, usage = multipliers.nonlinear.tangent(x)
            coefficients.add_matvec(x, usage)
        self._gradient.start(x)
        multipliers.start(x, dual, out_dual, usage)
        rows = coefficients.T, u[space.multipliers]
        self._gradient.finish(x, out[space.x], rows, epilogue, keeps)
        multipliers.finish(dual, out_dual, self._damping)

    def forward_backward(self, u: Vector, out: Vector) -> Vector:
        """out = J(u − S Du), in one pass over x where that is possible. It returns Du."""
        Du = self._Du
        if not self._fuses:
            self.forward(u, Du)
            self.backward(u, Du, out)
            return Du
        steps, x = self.space.steps[self.space.x], out[self.space.x]
        self.forward(u, Du, self._terms.first_pass(steps, x))
        self._terms.second_pass(steps, x)
        self.backward_dual(u, Du, out)
        return Du

    def forward_correct(self, u: Vector, earlier: Vector, out: Vector) -> Vector:
        """out = u + S(earlier − Du), likewise. It returns Du."""
        Du = self._second
        if not self._fuses:
            self.forward(u, Du)
            self.correct(u, earlier, Du, out)
            return Du
        x, dual, steps = self.space.x, self.space.dual, self.space.steps
        self.forward(u, Du, Epilogue(steps[x], None, None, earlier[x], out[x]), self._stores_values)
        self._kernels.correct(u[dual], steps[dual], earlier[dual], Du[dual], out[dual])
        return Du

    def skew(self, u: Vector, minus: Vector, dual_only: bool = False) -> Vector:
        """B(u − minus), where Bu = (Aᵀλ,  −Ax − Kᵀz,  Kλ). No x travels."""
        space, multipliers, out = self.space, self._multipliers, self._second
        u = np.subtract(u, minus, out=self._difference)
        dual, out_dual = u[space.dual], out[space.dual]
        multipliers.start(u[space.x], dual, out_dual)
        if not dual_only:
            out[space.x] = 0
            multipliers.coefficients.add_rmatvec(u[space.multipliers], out[space.x])
        multipliers.finish_skew(dual, out_dual)
        return out

    def backward(self, u: Vector, direction: Vector, out: Vector) -> None:
        """out = J(u − S direction): the prox on x, the projection on λ, and nothing on z."""
        x = self.space.x
        backward: Callable[..., None] = self._terms.backward
        if len(self._found):
            self._found = u[self._projected]
            backward = partial(backward, multipliers=self._found)
        backward(u[x], direction[x], self.space.steps[x], out[x])
        self.backward_dual(u, direction, out)

    def backward_dual(self, u: Vector, direction: Vector, out: Vector) -> None:
        """`backward`, on λ and z alone."""
        dual, steps = self.space.dual, self.space.steps
        self._kernels.box_step(u[dual], direction[dual], steps[dual], self._floor, None, out[dual])
        if len(self._found):
            out[self._projected] = self._found

    def correct(self, point: Vector, plus: Vector, minus: Vector | None, out: Vector) -> None:
        """out = point + S(plus − minus), with x brought back to where its cost is defined."""
        self._kernels.correct(point, self.space.steps, plus, minus, out)
        self.keep_in_domain(out)

    def keep_in_domain(self, u: Vector) -> None:
        """Quadratic costs are defined everywhere; others only on their agents' domains.

        Nonlinear rows are monotone only where their multipliers are not negative.
        """
        x, dual = self.space.x, self.space.dual
        if not self._is_quadratic:
            u[x] = self._terms.project(u[x], self.space.steps[x])
        if self._multipliers.nonlinear is not None:
            np.maximum(u[dual], self._floor, out=u[dual])

    def repair(self, u: Vector) -> slice:
        """Make a combination of iterates feasible again, and make the ranks' copies of λ agree.

        It works in place, and returns the part that may have changed.
        """
        self._multipliers.unify(u[self.space.multipliers])
        self.keep_in_domain(u)
        return self.space.multipliers if self._is_quadratic else slice(None)

    def fixed_point_error(self, u: Vector) -> float:
        """How far a forward-backward step moves `u`. It is global."""
        with self._faults.ignored():
            self.forward_backward(u, out=(moved := self.space.vector()))
        return self.space.distance(u, moved)

    def lipschitz_test(self, u: Vector, Du: Vector, v: Vector, Dv: Vector) -> tuple[float, float]:
        """This rank's parts of ‖S(Dv − Du)‖² and ‖v − u‖²."""
        change = np.subtract(Dv, Du, out=self._difference)
        change *= self.space.steps
        return self.space.square(change), self.space.square_distance(v, u)

    def cocoercivity_test(self, u: Vector, v: Vector, margin: float) -> tuple[float, float]:
        """Those of `margin`·‖ΔF‖² in the metric S and of ⟨ΔF, Δx⟩. It takes two more gradients."""
        x = self.space.x
        change = self._gradient.at(v[x]) - self._gradient.at(u[x])
        square = np.einsum("k,k,k->", change, change, self.space.steps[x])
        return float(square) * TESTED_MARGIN * margin, float(change @ (v[x] - u[x]))
