"""Calling users' functions, so that whatever goes wrong in one names its agent."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from threading import get_ident
from typing import Any

import numpy as np

from mpignep.base.arrays import Index, Vector
from mpignep.model.game import Game, agent_label
from mpignep.parallel.shutdown.watchdog import activities
from mpignep.problem.precision import CURE, SINGLE, is_single

#: What to tell a user about a fault that is `ours`.
OUR_FAULT = (
    "That is a failure of the solver, and not of the game. Please report it. Until it is mended, "
    "state those constraints as shared rows."
)


def agents_label(game: Game, ids: Index) -> str:
    return agent_label(game, int(ids[0])) if len(ids) == 1 else f"agents {ids[0]} to {ids[-1]}"


@dataclass(frozen=True)
class Fault:
    """A callback's bad answer. A shorter step may cure one that is not `lasting`.

    One that is `ours` is a failure of the solver's own projection, and no user's function's.
    """

    iteration: int
    message: str
    lasting: bool
    ours: bool = False


@dataclass
class Faults:
    """This rank's first bad answer from a callback, and the iteration that is under way."""

    iteration: int = 0
    first: Fault | None = None
    #: By topic, the first agent that runs but may not be what its author meant, and the warning.
    doubts: dict[str, tuple[int, str]] = field(default_factory=dict)
    #: The topics that the user has been warned of.
    told: set[str] = field(default_factory=set)

    def doubt(self, topic: str, agent: int, warning: str) -> None:
        if topic not in self.doubts or agent < self.doubts[topic][0]:
            self.doubts[topic] = agent, warning

    def record(self, what: str, lasting: bool, ours: bool = False) -> None:
        if self.first is None or (lasting and not self.first.lasting):
            message = f"{what} in iteration {self.iteration}"
            self.first = Fault(self.iteration, message, lasting, ours)

    def forgive(self) -> None:
        """A shorter step has avoided it. Many costs are undefined on a bound, as log x is."""
        if self.first is not None and not self.first.lasting:
            self.first = None

    @contextmanager
    def ignored(self) -> Iterator[None]:
        """For points that the solver only tries out, where NaN is no fault of the user's."""
        earlier = self.first
        yield
        if self.first is not None and not self.first.lasting:
            self.first = earlier


@dataclass(eq=False)
class UserFunction:
    """A function that a user gave for the agents `ids`. `role` is what messages call it."""

    function: Callable[..., Any]
    role: str
    game: Game
    ids: Index
    #: That of its answer, where it differs from its first argument's.
    shape: tuple[int, ...] | None = None

    def __str__(self) -> str:
        return f"the {self.role} of {agents_label(self.game, self.ids)}"

    def __call__(self, *arguments: Any) -> Any:
        activities[thread := get_ident()] = self
        try:
            return self.function(*arguments)
        except BaseException as error:
            error.add_note(f"{self} raised {type(error).__name__}.")
            raise
        finally:
            activities.pop(thread, None)

    def doubt_precision(self, faults: Faults, verb: str) -> None:
        agent = int(self.ids[0])
        what = f"the {self.role} of {agent_label(self.game, agent)} {verb} single precision."
        faults.doubt(SINGLE, agent, f"{what} {CURE}")

    def numbers(self, faults: Faults, x: Vector, *arguments: Any) -> Vector:
        """The answer, flat. It must be finite and of its `shape`, and becomes NaN if not."""
        answer, shape = self(x, *arguments), self.shape or x.shape
        try:
            array = np.asarray(answer)
        except ValueError:
            array = np.asarray(None)
        if array.dtype.kind not in "fiu":
            found = "complex numbers" if array.dtype.kind == "c" else type(answer).__name__
            faults.record(f"{self} returned {found}, not real numbers,", lasting=True)
        elif array.shape != shape and array.squeeze().shape != tuple(n for n in shape if n != 1):
            faults.record(f"{self} returned shape {array.shape}, not {shape},", lasting=True)
        elif np.isfinite(array).all():
            if array.itemsize < 8 and is_single(array):
                self.doubt_precision(faults, "answers in")
            return array.ravel()
        else:
            each = array.reshape(len(self.ids), -1)
            place = int(np.isfinite(each).all(axis=1).argmin())
            found = "NaN" if np.isnan(each[place]).any() else "an infinity"
            label = agent_label(self.game, int(self.ids[place]))
            faults.record(f"the {self.role} of {label} returned {found}", lasting=False)
        return np.full(shape, np.nan).ravel()
