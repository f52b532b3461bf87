"""Shared rows whose multipliers the agents agree on over a graph."""

import numpy as np

from mpignep.base.arrays import Entries, Vector, add_up, ratio, renumbered, renumbering
from mpignep.linalg.krylov import conjugate_gradients
from mpignep.linalg.matrix import Matrix
from mpignep.operators.multipliers.consensus.holding import Holding
from mpignep.operators.multipliers.consensus.wiring import Wiring
from mpignep.operators.multipliers.multipliers import GraphSums, Multipliers, Network
from mpignep.operators.nonlinear_rows import NonlinearRows, nonlinear_jacobian
from mpignep.operators.rows import Rows
from mpignep.problem.assembly import Numbers, Problem, stack
from mpignep.problem.partition import places_in

#: On a huge subgraph a rough z is a good enough start.
MOST_STEPS = 2_000
#: Conjugate gradients stop when a row's squared residual is down to this share: round-off.
BALANCED = 1e-26


class Consensus(Multipliers):
    """Each agent keeps copies of λ and some z, and swaps them with its neighbours on the graph.

    The copies lie agent by agent.
    """

    def __init__(self, problem: Problem, holding: Holding, functions: NonlinearRows | None) -> None:
        block, plan, held = problem.block, holding.plan, holding.held
        self._world, self._limits = block.world, holding.shares
        self._wiring = wiring = Wiring(block, plan)
        self.dual_keys, self.width = plan.keys[wiring.own], plan.width
        self.copies = wiring.copies * plan.width
        self.auxiliaries = (len(wiring.own) - wiring.copies) * plan.width
        self.counted = np.ones(self.copies, bool)

        slot, own_keys = renumbering(held, block.rows), self.dual_keys[: wiring.copies]
        slots = slot[((self.dual_keys % plan.rows)[:, None] + np.arange(plan.width)).ravel()]
        #: The row of each copy and of each z, as a place among those held.
        self._row_of, row_of_z = np.split(slots, [self.copies])
        self._keepers = places_in(block.ids, own_keys // plan.rows)
        entries = stack(problem.groups, lambda group: group.coefficients, block.rows)
        first, within = np.divmod(entries.columns, max(plan.width, 1))
        place = places_in(own_keys, block.ids[block.owner()[entries.rows]] * plan.rows + first)
        shape = (entries.shape[0], self.copies)
        by_copy = Entries(entries.rows, place * plan.width + within, entries.values, shape)
        self.coefficients, self.nonlinear = (
            Matrix(by_copy).T,
            nonlinear_jacobian(functions, by_copy),
        )
        entries = renumbered(entries, slot, len(held))
        stated = held, holding.owned, block.equality[held], holding.limits, Matrix(entries).T
        self.rows = Rows(*stated, holding.add_parts, nonlinear_jacobian(functions, entries))
        shapes = holding.sizes, holding.degrees, holding.connectivities
        self.network: Network = Network(plan.graph, plan.on_edges, *shapes)
        self._sums, self._row_of_z = wiring.sums(plan), row_of_z
        self._laplacian = np.zeros(self.copies)

    def set_limits(self, limits: Vector, numbers: Numbers) -> None:
        """Any split among the copies gives the same equilibria. The paper has its own."""
        self.rows.limits[:] = limits[self.rows.held]
        if self.network.on_edges:
            self._limits = self.spread(self.rows.limits / self.network.sizes)
        else:
            self._limits = (
                numbers.shares.toarray() + numbers.limit / self.network.graph.nodes
            ).ravel()

    def total(self, by_copy: Vector) -> Vector:
        """Each copy has one holder, so there is nothing to add."""
        return by_copy

    def spread(self, by_row: Vector) -> Vector:
        return by_row.take(self._row_of)

    def mean(self, copies: Vector) -> Vector:
        sums = add_up(self._row_of, copies, len(self.rows.held))
        return self.rows.total(sums) / self.network.sizes

    def disagreement(self, copies: Vector, mean: Vector) -> Vector:
        np.maximum.at(
            largest := np.zeros(len(mean)), self._row_of, np.abs(copies - self.spread(mean))
        )
        return largest

    def unify(self, copies: Vector) -> None:
        """Here the method itself brings the copies together."""

    def largest_of_keeper(self, by_copy: Vector) -> Vector:
        keepers = np.repeat(self._keepers, self.width)
        np.maximum.at(largest := np.zeros(len(self._keepers)), keepers, by_copy)
        return largest[keepers]

    def graph_sums(self) -> GraphSums:
        at_copies, degrees, at_z = (np.repeat(sums, self.width) for sums in self._sums)
        return GraphSums(at_copies, degrees, at_z, self._row_of_z)

    def start(self, x: Vector, dual: Vector, out: Vector, known: Vector | None = None) -> None:
        self._wiring.start(dual)
        out[: self.copies] = 0 if known is None else known
        if known is None:
            self.coefficients.add_matvec(x, out[: self.copies])

    def finish(self, dual: Vector, out: Vector, damping: Vector | None) -> None:
        first, laplacian = out[: self.copies], self._laplacian
        np.subtract(self._limits, first, out=first)
        out[self.copies :] = laplacian[:] = 0
        self._wiring.finish(dual, out, laplacian)
        if damping is not None:
            laplacian *= damping
        first += laplacian

    def finish_skew(self, dual: Vector, out: Vector) -> None:
        np.negative(out[: self.copies], out=out[: self.copies])
        out[self.copies :] = 0
        self._wiring.finish(dual, out, None)

    def balancing_auxiliaries(self, x: Vector) -> Vector:
        """It leaves every copy the same slack. Without it a warm start would first move away.

        With Lp = each copy's excess slack, z is p, or on edges Kp.
        """
        dual = np.zeros(self.copies + self.auxiliaries)

        def laplacian_of(copies: Vector) -> Vector:
            dual[: self.copies] = copies
            self._wiring.start(dual)
            self._wiring.finish(dual, None, image := np.zeros(self.copies))
            return image

        def dot(one: Vector, other: Vector) -> float:
            return float(self._world.sum([one @ other])[0])

        # All rows are solved as one system, so each is first brought to the same size.
        coefficients, offset = (
            self.nonlinear.tangent(x) if self.nonlinear else (self.coefficients, 0.0)
        )
        slack = self._limits - coefficients.matvec(x) - offset
        size = self.spread(np.sqrt(self.mean(slack**2)))
        slack = ratio(slack, size)
        excess, enough = slack - self.spread(self.mean(slack)), BALANCED * dot(slack, slack)
        potential = size * conjugate_gradients(laplacian_of, dot, excess, enough, MOST_STEPS)
        if not self.network.on_edges:
            return potential
        dual[: self.copies] = potential
        self._wiring.start(dual)
        self._wiring.finish(dual, flows := np.zeros(len(dual)), None)
        return flows[self.copies :]
