"""What FBF and Newton's method would take, from counts alone, so that runs repeat.

Work is that of the busiest rank, in units of about one multiplication in a sparse factor. Every
function is collective.
"""

from typing import TYPE_CHECKING

import numpy as np

from mpignep.base.records import record
from mpignep.operators.system import System
from mpignep.parallel.communication.memory import tightest_host

if TYPE_CHECKING:
    from mpignep.operators.linearisation.tree_factor import TreeFactor

#: The work of an iteration's Python, of each entry of its matrices, and of each unknown.
FBF_COSTS, NEWTON_COSTS = (150_000, 4, 40), (500_000, 40, 400)
#: The work of one call of a user's function, and the calls that its Jacobian takes at most.
CALL, JACOBIAN_CALLS = 20_000, 30
#: An iteration's projections on polyhedra take about as long as so many of Newton's steps on them.
PROJECTION_STEPS = 50
#: Newton's method takes about this many steps, whatever the game.
NEWTON_STEPS = 20
#: The work for each entry of a factor, in making it and in a step's solves with it. Its dense
#: blocks are multiplied the second number of times quicker than single entries.
ENTRY_COST, DENSE_SPEED = 60, 4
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
    projections = 0.0
    if (exact := system.domains.exact) is not None:
        sizes = 1, exact.entries, len(exact.variables) + len(exact.rows)
        projections = PROJECTION_STEPS * np.dot(NEWTON_COSTS, sizes)
    of_rows = 0 if system.rows.nonlinear is None else system.rows.nonlinear.functions.calls
    fbf = np.dot(FBF_COSTS, counts) + 2 * CALL * (len(gradient.callbacks) + of_rows) + projections
    widths = [c.size + c.read.shape[1] + c.slots.shape[1] for c in gradient.callbacks]
    probes = np.minimum([*widths, *[block.sizes.max(initial=0)] * of_rows], JACOBIAN_CALLS).sum()
    newton = np.dot(NEWTON_COSTS, counts) + CALL * probes + projections / PROJECTION_STEPS
    one, other = system.world.max([fbf, NEWTON_STEPS * newton])
    return float(one), float(other)


def effort_of(system: System, plan: "TreeFactor") -> Effort:
    """The ranks eliminate their own unknowns at once, and the shared ones mostly in turn."""
    own, *later = (ENTRY_COST * each.entries + each.work / DENSE_SPEED for each in plan.stages)
    entries = sum(each.entries for each in plan.stages)
    shared, factor, interface = system.world.sum([sum(later), entries, plan.ending])
    work = iteration_work(system)[1] + NEWTON_STEPS * (system.world.max([own])[0] + shared)
    needed, there = tightest_host(system.world, plan.bytes)
    if needed <= MEMORY_SHARE * there:
        return Effort(float(work), "")
    return Effort(
        float(work),
        f"Newton's method would need about {needed / 2**30:,.1f} GiB on a host that has "
        f"{there / 2**30:,.1f} GiB, for a factor of {factor:,.0f} entries and an interface of "
        f"{interface:,.0f} unknowns.",
    )
