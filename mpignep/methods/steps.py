"""The diagonal step matrix S: explicit, the paper's, or from local sums. All are collective."""

import numpy as np

from mpignep.block.consensus import Consensus
from mpignep.block.operators import Operators
from mpignep.block.scaling import Scaling
from mpignep.methods.constants import ScaledJacobian, asymmetry, usage_norm
from mpignep.methods.method import Method
from mpignep.model.arrays import Vector, add_up, ratio
from mpignep.model.errors import GameError
from mpignep.model.spectrum import laplacian_spectrum

#: The paper's steps are taken just under their bounds.
JUST_UNDER = 0.99
#: With one z an edge: its size over the critically damped one, and the weight on Lλ beside it.
EDGE_PULL, EDGE_DAMPING = 2.0, 0.1


def not_cocoercive(method: str) -> str:
    return (
        f"this game is not cocoercive, and {method.upper()} needs that to converge. Use FBF "
        "(--method fbf), which needs only a monotone game."
    )


def explicit_steps(
    operators: Operators, rho: Vector | float, sigma: Vector | float, tau: Vector | float
) -> Vector:
    steps = operators.vector()
    steps[operators.x], steps[operators.auxiliaries], steps[operators.multipliers] = rho, sigma, tau
    return steps


def paper_steps(operators: Operators, method: str) -> Vector:
    """The largest steps that the paper's conditions allow."""
    gradient, rows, world = operators.gradient, operators.rows, operators.block.world
    jacobian = ScaledJacobian(operators)
    lipschitz = np.sqrt(jacobian.extremes(0, 1)[1])
    if not gradient.is_affine:
        if method in ("fb", "fbhf") or not gradient.has_constants:
            raise world.refusal(
                "--steps paper needs constants that a cost given as a function does not reveal: "
                "`lipschitz` for FBF, and more for FB and FBHF. Use --steps adaptive."
            )
        lipschitz += world.max([gradient.lipschitz_bound().max(initial=0)])[0]
    degree = laplacian = 0.0
    if isinstance(rows, Consensus):
        degree, laplacian = rows.graph.degrees().max(), laplacian_spectrum(rows.graph)[1]
    skew = 2 * usage_norm(operators) + 2 * laplacian
    if method in ("fbf", "forb"):
        step = JUST_UNDER / (lipschitz + laplacian + skew or 1) / (2 if method == "forb" else 1)
        return explicit_steps(operators, step, step, step)
    strength = jacobian.extremes(1, 0)[0]
    if strength <= 1e-10 * lipschitz:
        raise world.refusal(
            f"the paper's steps for {method.upper()} need a strongly monotone game, and this is "
            "not one. Use FBF (--method fbf), which needs only a monotone game."
        )
    theta = 1 / max(2 * degree, lipschitz**2 / strength)
    if method == "fbhf":
        step = JUST_UNDER * 4 * theta / (1 + np.sqrt(1 + (4 * theta * skew) ** 2))
        return explicit_steps(operators, step, step, step)
    return _paper_fb_steps(operators, 1 / (2 * theta * JUST_UNDER))


def _paper_fb_steps(operators: Operators, delta: float) -> Vector:
    rows, block = operators.rows, operators.block
    usage = rows.copy_usage.absolute()
    columns = np.maximum.reduceat(usage.times(np.ones(rows.copies)), block.offsets[:-1])
    rho = np.repeat(1 / (columns + delta), block.sizes)
    row_sums = rows.copy_total(usage.transposed_times(np.ones(block.variables)))
    if not isinstance(rows, Consensus):
        largest = block.world.max([row_sums.max(initial=0)])[0]
        return explicit_steps(operators, rho, 0.0, 1 / (largest + delta))
    graph_sums, largest = 2 * rows.degrees + delta, row_sums.reshape(rows.shape).max(1, initial=0)
    sigma, tau = (np.repeat(1 / sums, block.rows) for sums in (graph_sums, graph_sums + largest))
    return explicit_steps(operators, rho, sigma, tau)


class LocalSteps:
    """Steps from row and column sums, in the units of a `Scaling`.

    For any positive units v, S⁻¹ ≥ max(|D|v, |D|ᵀv)/v gives ‖S^½ D S^½‖ ≤ 1 (Schur's test). The
    primal-dual weight multiplies the multipliers' units.
    """

    def __init__(self, method: Method, scaling: Scaling, adaptive: bool) -> None:
        self._method, self._operators = method, method.operators
        gradient, rows = self._operators.gradient, self._operators.rows
        self._cost = scaling.cost_sums
        if method.needs_cocoercivity:
            factor = asymmetry(self._operators, scaling.cost_sums)
            if np.isinf(factor) and gradient.is_affine:
                raise self._refusal()
            self._cost = self._cost * (factor if np.isfinite(factor) else 1)
        if not gradient.is_affine:
            bound = 2 * scaling.probed if adaptive else gradient.lipschitz_bound()
            self._cost = self._cost + bound
        usage, dual_unit = (
            rows.copy_usage.absolute(),
            rows.spread(scaling.breadth / scaling.stiffness),
        )
        self._on_x = ratio(usage.times(dual_unit), scaling.unit)
        self._on_multipliers = rows.copy_total(usage.transposed_times(scaling.unit)) / dual_unit
        # A variable that nothing holds back crosses its domain in a step or so.
        self._cost = np.where(self._cost + self._on_x > 0, self._cost, scaling.curvature)
        self._moves = scaling.unit > 0
        self._stiffness = scaling.stiffness
        if isinstance(rows, Consensus) and rows.graph.nodes > 1:
            self._weigh_graph(rows)

    def _refusal(self) -> GameError:
        return self._operators.block.world.refusal(not_cocoercive(type(self._method).__name__))

    def at(self, weight: float) -> Vector:
        """S, for this primal-dual weight. It also sets the graph's damping to go with it."""
        operators, rows = self._operators, self._operators.rows
        cost, coupling = self._method.cost_margin, self._method.coupling_margin
        sums = operators.vector()
        sums[operators.x] = (cost * self._cost + coupling * weight * self._on_x) * self._moves
        sums[operators.multipliers] = coupling / weight * self._on_multipliers
        if not isinstance(rows, Consensus) or rows.graph.nodes == 1:
            empty = self._on_multipliers == 0
            sums[operators.multipliers][empty] = 1 / weight
            return ratio(1.0, sums)
        pull = self._stiffness / (weight * self._graph_stiffness)
        rows.damping = rows.spread(self._damping * pull)
        on_copies = coupling * self._on_copies + cost * self._damping * 2 * rows.degrees
        sums[operators.multipliers] += np.outer(on_copies, pull).ravel()
        sums[operators.auxiliaries] = coupling * np.outer(self._on_links, 1 / pull).ravel()
        return ratio(1.0, sums)

    def _weigh_graph(self, rows: Consensus) -> None:
        """The sums of |K|, and a size for z at which the graph's slowest mode is well damped."""
        links, graph = rows.links, rows.graph
        matrix, units = links.matrix(), links.units()
        sizes = np.abs(matrix.values)
        on_copies = add_up(matrix.columns, sizes * units[matrix.rows], graph.nodes)
        self._on_copies = on_copies[self._operators.block.ids]
        self._on_links = (add_up(matrix.rows, sizes, len(units)) / units)[rows.own_links]
        slowest, self._damping = links.connectivity, 1.0
        if links.on_edges:
            slowest, self._damping = (
                np.sqrt(2 * graph.degrees().mean() * slowest) / EDGE_PULL,
                EDGE_DAMPING,
            )
        self._graph_stiffness = graph.nodes * slowest
