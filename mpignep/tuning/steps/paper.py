"""The largest steps that the paper's conditions allow. Each method has its own formula."""

import numpy as np

from mpignep.base.arrays import Vector
from mpignep.base.caching import cached_property
from mpignep.base.tolerances import SOLVED_ROUND_OFF
from mpignep.linalg.graphs.spectrum import laplacian_spectrum
from mpignep.operators.space import Steps
from mpignep.operators.system import System
from mpignep.tuning.constants import ScaledJacobian, rows_norm
from mpignep.tuning.steps.rule import StepRule

#: The bounds are strict, so the steps are taken at this share of them.
JUST_UNDER = 0.99


class PaperConstants:
    """The game's constants, under the paper's names, found as they are asked for. Collective."""

    def __init__(self, system: System, method: str, needs_cocoercivity: bool) -> None:
        self._system, self._method, gradient = system, method, system.gradient
        self._jacobian = ScaledJacobian(system)
        self.L_F = np.sqrt(self._jacobian.extremes(0, 1)[1])
        if not gradient.is_affine:
            if needs_cocoercivity or not gradient.has_constants:
                raise system.world.refusal(
                    "--steps paper needs constants that a cost given as a function does not "
                    "reveal: `lipschitz` for FBF, and more for FB and FBHF. Use --steps adaptive."
                )
            self.L_F += system.world.max([gradient.lipschitz_bound().max(initial=0)])[0]
        #: ‖L‖, and each agent's degree.
        self.kappa, self._degrees = 0.0, np.zeros(1)
        if (network := system.multipliers.network) is not None:
            self.kappa = laplacian_spectrum(network.graph)[1]
            self._degrees = network.graph.degrees()
        self.L_B = 2 * rows_norm(system) + 2 * self.kappa

    @cached_property
    def theta(self) -> float:
        """The cocoercivity of F and L together."""
        strength = self._jacobian.extremes(1, 0)[0]
        if strength <= SOLVED_ROUND_OFF * self.L_F:
            raise self._system.world.refusal(
                f"the paper's steps for {self._method} need a strongly monotone game, and this is "
                "not one. Use FBF (--method fbf), which needs only a monotone game."
            )
        return float(1 / max(2 * self._degrees.max(), self.L_F**2 / strength))

    def gershgorin_sums(self) -> tuple[Vector, Vector, Vector]:
        """‖A_i‖₁ for each variable, and ‖A_i‖_∞ and 2d_i for each copy of a multiplier."""
        block, copies = self._system.block, self._system.multipliers
        sizes = copies.coefficients.absolute()
        columns = np.maximum.reduceat(sizes.rmatvec(np.ones(copies.copies)), block.offsets[:-1])
        rows = copies.total(sizes.matvec(np.ones(block.variables)))
        degrees = np.zeros(copies.copies) if (sums := copies.graph_sums()) is None else sums.degrees
        return np.repeat(columns, block.sizes), copies.largest_of_keeper(rows), 2 * degrees


class PaperSteps(StepRule):
    is_plain = True

    def at(self, weight: float) -> Steps:
        method = self._method
        constants = PaperConstants(self._system, type(method).__name__, method.needs_cocoercivity)
        rho, sigma, tau = method.papers_steps(constants)
        # Pooled multipliers have no z.
        return Steps(self._space.joined(rho, tau, sigma if constants.kappa else 1.0))
