"""Explicit state: the arrays that a part of a run needs to go on exactly where it was."""

from collections.abc import Mapping, Sequence
from typing import Any, ClassVar

import numpy as np

#: Arrays by their stored names, which never change. docs/checkpoint-format.md explains each.
State = Mapping[str, Any]


class Stateful:
    #: Each stored name, and the attribute that holds it.
    STORED: ClassVar[Mapping[str, str]] = {}

    @property
    def parts(self) -> Sequence["Stateful"]:
        """The objects whose state is a part of this one's."""
        return ()

    @property
    def state(self) -> dict[str, Any]:
        """The arrays are not copies."""
        found = {name: array for part in self.parts for name, array in part.state.items()}
        return found | {name: np.asarray(getattr(self, key)) for name, key in self.STORED.items()}

    def restore(self, state: State) -> None:
        """What `state` lacks stays as it is in a new run."""
        for name in self.STORED.keys() & state.keys():
            value = state[name]
            setattr(self, self.STORED[name], value.item() if value.ndim == 0 else value)
        for part in self.parts:
            part.restore(state)


def stored_as(prefix: str, attributes: str) -> dict[str, str]:
    """For attributes, apart by spaces, that are stored under their own names after `prefix`."""
    return {f"{prefix}.{name}": name for name in attributes.split()}
