"""Steps from row and column sums, in the units of a `Scaling`.

For any positive units v, S⁻¹ ≥ max(|D|v, |D|ᵀv)/v gives ‖S^½ D S^½‖ ≤ 1 (Schur's test). The
primal-dual weight multiplies the multipliers' units.
"""

import numpy as np

from mpignep.model.arrays import Vector, ratio
from mpignep.operators.space import Steps
from mpignep.operators.system import System
from mpignep.tuning.constants import asymmetry
from mpignep.tuning.scaling import Scaling
from mpignep.tuning.steps.rule import Stepper, StepRule, not_cocoercive
from mpignep.tuning.travel import followed

#: With one z an edge: its size over the critically damped one, and the weight on Lλ beside it.
#: Both were the quickest on rings, paths, grids and expanders.
EDGE_PULL, EDGE_DAMPING = 2.0, 0.1


class LocalSteps(StepRule):
    def __init__(self, system: System, method: Stepper, scaling: Scaling) -> None:
        super().__init__(system, method, scaling)
        #: The units of x and of each row's multiplier, once they have begun to follow the run.
        self.x_units = self.row_units = np.zeros(0)
        self._measure(scaling)
        self._graph = system.multipliers.graph_sums()
        if (plan := system.multipliers.plan) is not None and self._graph is not None:
            # The size of z at which the graph's slowest mode is well damped.
            slowest, self._damping = plan.connectivity, 1.0
            if plan.on_edges:
                slowest = np.sqrt(2 * plan.graph.degrees().mean() * slowest) / EDGE_PULL
                self._damping = EDGE_DAMPING
            self._graph_stiffness = plan.graph.nodes * slowest

    def follow(self, scaling: Scaling) -> bool:
        self._measure(scaling)
        return True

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

    def _measure(self, scaling: Scaling) -> None:
        self._scaling, self._cost = scaling, scaling.cost_sums
        if self._method.needs_cocoercivity:
            factor = asymmetry(self._system, scaling.cost_sums)
            if np.isinf(factor) and not scaling.is_local:
                raise self._system.world.refusal(not_cocoercive(type(self._method).__name__))
            self._cost = self._cost * (factor if np.isfinite(factor) else 1)
        if scaling.is_local:
            self._cost = self._cost + self._callbacks_bound(scaling)
        self._moves = scaling.unit > 0
        self.restore()

    def _units(self) -> tuple[Vector, Vector]:
        if len(self.x_units) + len(self.row_units):
            return self.x_units, self.row_units
        return self._scaling.unit, self._scaling.breadth / self._scaling.stiffness

    def restore(self) -> None:
        """The sums of |A| in the present units. The costs' sums may be taken in other ones."""
        copies, (x_units, row_units) = self._system.multipliers, self._units()
        sizes, copy_units = copies.coefficients.absolute(), copies.spread(row_units)
        self._on_x = ratio(sizes.times(copy_units), x_units)
        self._on_copies = copies.total(sizes.transposed_times(x_units)) / copy_units
        # A variable that nothing holds back crosses its domain in a step or so.
        self._cost = np.where(self._cost + self._on_x > 0, self._cost, self._scaling.curvature)
        self._stiffness = self._scaling.stiffness
        if len(self.row_units):
            breadth = self._system.rows.magnitude(x_units)
            self._stiffness = np.where(breadth > 0, breadth, 1) / row_units

    def rebalance(self, move: Vector) -> bool:
        if not self._system.block.rows:
            return False
        space, copies, (x_units, row_units) = self._space, self._system.multipliers, self._units()
        units = space.joined(x_units, copies.spread(row_units), 0.0)
        # Variables in no row have no say, and nothing to gain.
        weights = space.metric * space.joined(self._on_x > 0, self._on_copies > 0, 0.0)
        parts = [
            v[at] ** 2 @ weights[at] for at in (space.x, space.multipliers) for v in (move, units)
        ]
        x_travel, x_size, row_travel, row_size = space.total(parts)
        self.x_units = followed(x_units, np.abs(move[space.x]), np.sqrt(x_travel / x_size))
        by_row = np.sqrt(copies.mean(move[space.multipliers] ** 2))
        self.row_units = followed(row_units, by_row, np.sqrt(row_travel / row_size))
        self.restore()
        return True

    def at(self, weight: float) -> Steps:
        cost, coupling = self._method.cost_margin, self._method.coupling_margin
        on_x = (cost * self._cost + coupling * weight * self._on_x) * self._moves
        on_copies, graph = coupling / weight * self._on_copies, self._graph
        if graph is None:
            on_copies[self._on_copies == 0] = 1 / weight
            return Steps(ratio(1.0, self._space.joined(on_x, on_copies, 0.0)))
        pull = self._stiffness / (weight * self._graph_stiffness)
        at_agents = coupling * graph.at_agents + cost * self._damping * 2 * graph.degrees
        on_copies += np.outer(at_agents, pull).ravel()
        on_z = coupling * np.outer(graph.at_auxiliaries, 1 / pull).ravel()
        damping = self._system.multipliers.spread(self._damping * pull)
        return Steps(ratio(1.0, self._space.joined(on_x, on_copies, on_z)), damping)
