"""Local steps: the diagonal preconditioner of Pock and Chambolle (2011), after equilibration.

For any positive scale factors v, S⁻¹ ≥ max(|D|v, |D|ᵀv)/v gives ‖S^½ D S^½‖ ≤ 1 (Schur's test).
The costs and the rows may each be bounded with scale factors of their own. The primal weight
multiplies those of the multipliers.
"""

from collections.abc import Sequence

import numpy as np

from mpignep.base.arrays import Vector, ratio
from mpignep.base.stateful import State, Stateful
from mpignep.operators.space import Steps
from mpignep.operators.system import System
from mpignep.tuning.constants import asymmetry
from mpignep.tuning.equilibration import Scaling
from mpignep.tuning.rescaling import AdaptiveRescaling
from mpignep.tuning.steps.rule import Stepper, StepRule, not_cocoercive

#: With one z an edge: its size over the critically damped one, and the weight on Lλ beside it.
#: Both were the quickest on rings, paths, grids and expanders.
EDGE_SCALE, EDGE_DAMPING = 2.0, 0.1


class LocalSteps(StepRule):
    def __init__(self, system: System, method: Stepper, scaling: Scaling) -> None:
        super().__init__(system, method, scaling)
        self._rescaling = AdaptiveRescaling(system)
        self.measure(scaling)
        self._graph = system.multipliers.graph_sums()
        if (network := system.multipliers.network) is not None:
            # The size of z at which each subgraph's slowest mode is well damped.
            slowest, self._damping = network.connectivities, 1.0
            if network.on_edges:
                slowest = np.sqrt(2 * network.degrees * slowest) / EDGE_SCALE
                self._damping = EDGE_DAMPING
            self._graph_modes = network.sizes * slowest

    def _callbacks_bound(self, scaling: Scaling) -> Vector:
        """What stands for the row sums of the callbacks' Jacobian."""
        if not self._system.gradient.has_constants:
            raise self._system.world.refusal(
                "--steps local needs `lipschitz` in every Smooth and Autodiff cost. Give it, or "
                "use --steps adaptive."
            )
        self.if_unstable = "A `lipschitz` may be too small: raise it, or use --steps adaptive."
        self.if_slow = "If a `lipschitz` is far too large, --steps adaptive is much quicker."
        return self._system.gradient.lipschitz_bound()

    def measure(self, scaling: Scaling) -> None:
        self._scaling, self._cost = scaling, scaling.cost_sums
        if self._method.needs_cocoercivity:
            factor = asymmetry(self._system, scaling.cost_sums)
            if np.isinf(factor) and not scaling.units.depends_on_point:
                raise self._system.world.refusal(not_cocoercive(type(self._method).__name__))
            self._cost = self._cost * (factor if np.isfinite(factor) else 1)
        if scaling.units.depends_on_point:
            self._cost = self._cost + self._callbacks_bound(scaling)
        self._fixed = np.flatnonzero(scaling.curvature == 0)
        self._rescaling.measure(scaling)
        # A variable that nothing holds back crosses its domain in a step or so.
        if (free := (self._cost <= 0) & (self._rescaling.on_x <= 0)).any():
            self._cost = np.where(free, scaling.curvature, self._cost)

    @property
    def parts(self) -> Sequence[Stateful]:
        return (self._rescaling,)

    def restore(self, state: State) -> None:
        super().restore(state)
        self._rescaling.measure(self._scaling)

    def rescale(self, move: Vector) -> bool:
        if not self._system.block.rows:
            return False
        self._rescaling.adapt(self._space, move)
        self.set_steps()
        return True

    def rows_share(self) -> Vector | None:
        if not self._rescaling.has_adapted:
            return None
        return ratio(on_x := self.weight * self._rescaling.on_x, on_x + self._cost)

    def at(self, weight: float) -> Steps:
        cost, coupling = self._method.cost_margin, self._method.coupling_margin
        rescaling, graph = self._rescaling, self._graph
        space, sums = self._space, np.empty(self._space.length)
        on_x = np.multiply(rescaling.on_x, coupling * weight / cost, out=sums[space.x])
        on_x += self._cost
        on_x *= cost
        on_x[self._fixed] = 0
        on_copies = coupling / weight * rescaling.on_copies
        on_z, damping = np.zeros(0), None
        if graph is not None:
            edge_scale = ratio(self._scaling.row_squares, weight * self._graph_modes)
            at_copies = self._system.multipliers.spread(edge_scale)
            damping = self._damping * at_copies
            on_copies += coupling * graph.at_copies * at_copies + cost * 2 * graph.degrees * damping
            on_z = coupling * graph.at_auxiliaries / edge_scale[graph.rows]
        on_copies[on_copies == 0] = 1 / weight
        sums[space.multipliers], sums[space.auxiliaries] = on_copies, on_z
        return Steps(np.divide(1.0, sums, out=sums, where=sums != 0), damping)
