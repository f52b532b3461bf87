"""The arrays of a checkpoint, by their stored names. docs/checkpoint-format.md explains each.

The stored names never change. To rename an attribute, change the right-hand side alone. A run
stores the entries whose part it has, and whose attribute that part has.
"""

from collections.abc import Iterable, Iterator, Mapping

import numpy as np

from mpignep.files.checkpoints import Arrays

#: The stored name, and the part and attribute that hold it during a run.
SCHEMA = {
    "iteration.count": "iteration.count",
    "iteration.scaled_at": "iteration.scaled_at",
    "iteration.rescale_at": "iteration.rescale_at",
    "restarts.weight": "iteration.weight",
    "method.u": "method.u",
    "method.following": "method.u_next",
    "method.trial": "method.u_half",
    "backtracking.factor": "rule.factor",
    "backtracking.accepted": "rule.accepted",
    "backtracking.longest": "rule.longest",
    "backtracking.calm": "rule.calm",
    "backtracking.patience": "rule.patience",
    "backtracking.safe": "rule.safe",
    "backtracking.held_back": "rule.held_back",
    "backtracking.is_held_back": "rule.is_held_back",
    "balance.follows": "balance.follows",
    "balance.x_units": "balance.x_units",
    "balance.row_units": "balance.row_units",
    "boldness.factor": "rule.length",
    "restarts.total": "restarts.total",
    "restarts.summed": "restarts.summed",
    "restarts.anchor": "restarts.anchor",
    "restarts.began": "restarts.began",
    "restarts.anchor_error": "restarts.anchor_error",
    "restarts.last_error": "restarts.last_error",
    "anderson.origin": "anderson.origin",
    "anderson.moves": "anderson.moves",
    "anderson.changes": "anderson.changes",
    "anderson.gram": "anderson.gram",
    "anderson.size": "anderson.size",
    "anderson.extent": "anderson.extent",
    "anderson.count": "anderson.count",
    "anderson.steps": "anderson.steps",
    "anderson.on_trial": "anderson.on_trial",
    "iteration.extrapolating": "turns.extrapolating",
    "iteration.phase_began": "turns.began",
    "iteration.phase_error": "turns.residual",
    "iteration.other_rate": "turns.other_rate",
    "iteration.phases_kept": "turns.phases_kept",
    "relay.began": "relay.began",
    "relay.ended": "relay.ended",
    "relay.newton_work": "relay.newton_work",
    "newton.first_x": "newton.first_x",
    "newton.first_multipliers": "newton.first_multipliers",
    "newton.y": "newton.y",
    "newton.s": "newton.s",
    "newton.z": "newton.z",
    "newton.steps": "newton.steps",
    "newton.least_error": "newton.least_error",
    "newton.progressed": "newton.progressed",
    "newton.pivots": "newton.pivots",
    "loop.next_test": "progress.next_test",
    "loop.history": "progress.history",
    "loop.seconds": "progress.seconds",
    "loop.best_x": "progress.best_x",
    "loop.best_multipliers": "progress.best_multipliers",
    "loop.best_residual": "progress.best_residual",
    "diagnosis.x": "diagnosis.x",
    "diagnosis.has_point": "diagnosis.has_point",
    "diagnosis.milestone": "diagnosis.milestone",
    "diagnosis.milestone_x": "diagnosis.milestone_x",
    "diagnosis.milestone_multipliers": "diagnosis.milestone_multipliers",
    "diagnosis.milestone_excess": "diagnosis.milestone_excess",
    "diagnosis.first_size": "diagnosis.first_size",
    "diagnosis.witnessed": "diagnosis.witnessed",
    "terms.memory": "terms.memory",
}
#: The state, and what goes on beside it from a save that was made on other ranks.
POINT = "method.u"
CARRIED = (
    "iteration.count",
    "restarts.weight",
    "loop.history",
    "loop.seconds",
    "diagnosis.witnessed",
)

Parts = Mapping[str, object]


def _places(parts: Parts, names: Iterable[str]) -> Iterator[tuple[str, object, str]]:
    for name in names:
        owner, attribute = SCHEMA[name].split(".")
        if owner in parts and hasattr(parts[owner], attribute):
            yield name, parts[owner], attribute


def stored(parts: Parts) -> Arrays:
    return {name: np.asarray(getattr(part, key)) for name, part, key in _places(parts, SCHEMA)}


def fill(parts: Parts, arrays: Arrays) -> None:
    """What `arrays` lacks stays as it is in a new run."""
    for name, part, attribute in _places(parts, (name for name in SCHEMA if name in arrays)):
        value = arrays[name]
        setattr(part, attribute, value.item() if value.ndim == 0 else value)
