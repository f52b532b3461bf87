"""Whether the communication graph will make a run slow, which is known before it starts."""

import numpy as np

from mpignep.base.arrays import ratio
from mpignep.model.game import row_label
from mpignep.operators.multipliers.multipliers import Network
from mpignep.operators.system import System

#: News of a row must cross its subgraph a few times for each digit. Rings, paths and grids take
#: this many iterations a hop or more.
ITERATIONS_A_HOP = 15
#: From here on, a run takes many times as long as on a good graph.
SLOW = 750


def bottleneck(system: System, network: Network, copies: str | None) -> str:
    """A note with the cure, or nothing. Collective."""
    # The length of a path that is as poorly connected.
    hops = np.pi * np.sqrt(ratio(network.degrees / 2, network.connectivities))
    own = (float(hops.max()), -int(system.rows.held[hops.argmax()])) if len(hops) else (0.0, 0)
    longest, row = max(system.world.allgather(own))
    if ITERATIONS_A_HOP * longest < SLOW:
        return ""
    what = "it is"
    if copies == "sparse":
        what = f"the agents of {row_label(system.block.game, -row)} lie"
    cure = (
        "Add a few edges between distant agents, or use --graph expander or --multipliers pooled."
    )
    if copies == "all" and network.on_edges:
        cure += " If each row has only nearby agents, --copies sparse is enough."
    return (
        f"the graph is the bottleneck: {what} about {_rounded(longest):,} hops "
        f"{'apart' if copies == 'sparse' else 'wide'}, so expect "
        f"{_rounded(ITERATIONS_A_HOP * longest):,} iterations or more. {cure}"
    )


def _rounded(value: float) -> int:
    return int(float(f"{value:.2g}"))
