"""What FBF and Newton's method would take, from counts alone, so that runs repeat.

Work is that of the busiest rank, in units of about one multiplication in a sparse factor. Every
function is collective.
"""

from typing import Any

import numpy as np

from mpignep.base.records import record
from mpignep.operators.linearisation.unknowns import Unknowns
from mpignep.operators.system import System
from mpignep.parallel.communication.memory import tightest_host

#: The work of an iteration's Python, of each entry of its matrices, and of each unknown.
FBF_COSTS, NEWTON_COSTS = (150_000, 4, 40), (500_000, 40, 400)
#: The work of one call of a user's function, and of one agent's projection on a polyhedron.
CALL, PROJECTION = 20_000, 150_000
#: Newton's method takes about this many steps, whatever the game.
NEWTON_STEPS = 20
#: A step solves with its factor about so often, at this work for each entry.
SOLVES, SOLVE_COST = 6, 4
#: Dense factors run this many times quicker than sparse ones.
DENSE_SPEED = 10
#: Up to this many unknowns even a full factor is small, and finding its size would take longer.
FEW_UNKNOWNS = 600
#: Bytes for an entry of a factor's one triangle: values and indices, of both triangles, twice over
#: for pivoting. Then the copies of the interface's matrix that a rank holds.
FACTOR_BYTES, INTERFACE_COPIES = 48, 3
#: A factor may take this share of a host's memory.
MEMORY_SHARE = 0.5


@record
class Effort:
    """Of Newton's method. `shortage` is empty, or says why it does not fit in memory."""

    work: float
    shortage: str


def iteration_work(system: System) -> tuple[float, float]:
    """That of one iteration of FBF, and the least of all Newton's steps."""
    gradient, block = system.gradient, system.block
    entries = gradient.count + 2 * system.rows.coefficients.count
    counts = 1, entries, block.variables + len(system.rows.held)
    projections = PROJECTION * system.terms.agents_solved_alone
    of_rows = 0 if system.rows.nonlinear is None else system.rows.nonlinear.functions.calls
    fbf = np.dot(FBF_COSTS, counts) + 2 * CALL * (len(gradient.callbacks) + of_rows) + projections
    probes = sum(c.size + c.read.shape[1] + c.slots.shape[1] for c in gradient.callbacks)
    probes += of_rows * block.sizes.max(initial=0)
    newton = np.dot(NEWTON_COSTS, counts) + CALL * probes + 3 * projections
    one, other = system.world.max([fbf, NEWTON_STEPS * newton])
    return float(one), float(other)


def effort_of(system: System, unknowns: Unknowns, interior: Any) -> Effort:
    """`interior` is the matrix that this rank would factor."""
    counts = np.diff(interior.indptr).astype(float)
    if len(counts) > FEW_UNKNOWNS:
        from mpignep.linalg.fill import column_counts

        counts = column_counts(interior)
    solves = (SOLVES + len(unknowns.shared)) * SOLVE_COST * counts.sum()
    step = counts @ counts + solves + float(unknowns.interface) ** 3 / DENSE_SPEED
    step, factor = system.world.max([step, counts.sum()])
    memory = FACTOR_BYTES * counts.sum() + 8.0 * INTERFACE_COPIES * unknowns.interface**2
    work = iteration_work(system)[1] + NEWTON_STEPS * step
    needed, there = tightest_host(system.world, float(memory))
    if needed <= MEMORY_SHARE * there:
        return Effort(float(work), "")
    return Effort(
        float(work),
        f"Newton's method would need about {needed / 2**30:,.1f} GiB on a host that has "
        f"{there / 2**30:,.1f} GiB, for a factor of {factor:,.0f} entries and an interface of "
        f"{unknowns.interface:,} unknowns.",
    )
