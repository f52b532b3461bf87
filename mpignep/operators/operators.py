"""What a method sees of a game: operators on the state u = (x, λ, z) of one block."""

import numpy as np

from mpignep.base.arrays import Vector
from mpignep.linalg.kernels import Epilogue
from mpignep.operators.space import Space, Steps
from mpignep.operators.system import System


class Operators:
    """In the paper's terms, `forward` is 𝒜 + ℬ, `skew` is ℬ, and `backward` the resolvent of 𝒞.

    Operators that involve other agents are collective.
    """

    def __init__(self, system: System) -> None:
        self._gradient, self._terms, self._kernels = system.gradient, system.terms, system.kernels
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
        self._fuses = system.kernels.fused is not None and self._is_quadratic
        #: False where nothing reads the `value` of `forward_correct`, which then spares its x.
        self.keeps_values = True

    def set_steps(self, steps: Steps, factor: float = 1.0) -> None:
        diagonal = np.multiply(steps.diagonal, factor, out=self.space.steps)
        self._terms.equalise_steps(diagonal[self.space.x])
        self.space.measure_by(diagonal, factor)
        self._damping = steps.damping

    def gradient(self, x: Vector) -> Vector:
        return self._gradient.at(x)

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

    def forward_backward(self, u: Vector, value: Vector, out: Vector) -> None:
        """value = Du and out = J(u − S value), in one pass over x where that is possible."""
        if not self._fuses:
            self.forward(u, value)
            self.backward(u, value, out)
            return
        steps, x = self.space.steps[self.space.x], out[self.space.x]
        self.forward(u, value, self._terms.first_pass(steps, x))
        self._terms.second_pass(steps, x)
        self.backward_dual(u, value, out)

    def forward_correct(self, u: Vector, earlier: Vector, value: Vector, out: Vector) -> None:
        """value = Du and out = u + S(earlier − value), likewise."""
        if not self._fuses:
            self.forward(u, value)
            self.correct(u, earlier, value, out)
            return
        x, dual, steps = self.space.x, self.space.dual, self.space.steps
        self.forward(
            u, value, Epilogue(steps[x], None, None, earlier[x], out[x]), self.keeps_values
        )
        self._kernels.correct(u[dual], steps[dual], earlier[dual], value[dual], out[dual])

    def skew(self, u: Vector, out: Vector, dual_only: bool = False) -> None:
        """out = (Aᵀλ,  −Ax − Kᵀz,  Kλ). No x travels."""
        space, multipliers = self.space, self._multipliers
        dual, out_dual = u[space.dual], out[space.dual]
        multipliers.start(u[space.x], dual, out_dual)
        if not dual_only:
            out[space.x] = 0
            multipliers.coefficients.add_rmatvec(u[space.multipliers], out[space.x])
        multipliers.finish_skew(dual, out_dual)

    def backward(self, u: Vector, direction: Vector, out: Vector) -> None:
        """out = J(u − S direction): the prox on x, the projection on λ, and nothing on z."""
        x = self.space.x
        self._terms.backward(u[x], direction[x], self.space.steps[x], out[x])
        self.backward_dual(u, direction, out)

    def backward_dual(self, u: Vector, direction: Vector, out: Vector) -> None:
        """`backward`, on λ and z alone."""
        dual, steps = self.space.dual, self.space.steps
        self._kernels.box_step(u[dual], direction[dual], steps[dual], self._floor, None, out[dual])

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

    def make_a_state(self, u: Vector) -> slice:
        """Mend, in place, a combination of states: each rank has rounded it in its own way.

        Returns the part that may have changed.
        """
        self._multipliers.unify(u[self.space.multipliers])
        self.keep_in_domain(u)
        return self.space.multipliers if self._is_quadratic else slice(None)

    def fixed_point_error(self, u: Vector) -> float:
        """How far a forward-backward step moves `u`. It is global."""
        direction, moved = self.space.vector(), self.space.vector()
        with self._faults.ignored():
            self.forward_backward(u, direction, out=moved)
        return self.space.distance(u, moved)
