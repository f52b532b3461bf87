"""What the driver asks of every algorithm."""

from abc import ABC, abstractmethod
from typing import Any, ClassVar, NamedTuple, Protocol

import numpy as np

from mpignep.base.arrays import Vector
from mpignep.base.records import record
from mpignep.base.stateful import Stateful

#: The stored name of u = (x, λ, z). Any algorithm can be restored from that alone.
ITERATE = "method.u"


class Point(NamedTuple):
    """A block's decisions, and its multipliers. On a graph an algorithm gives all their copies."""

    x: Vector
    multipliers: Vector


class Progress(Protocol):
    """What the stop tests have seen so far."""

    best_residual: float

    @property
    def best(self) -> Point: ...

    def iterations_left(self) -> float: ...


@record
class Advice:
    """Sentences for a run that does not converge. Each is empty where it does not apply."""

    #: Why the last step failed, if that is known.
    failure: str = ""
    #: That the game may lack what the algorithm's proof needs.
    unsuitable: str = ""
    #: What to do where the steps may be too long, and too short.
    if_unstable: str = ""
    if_slow: str = ""


class Algorithm(Stateful, ABC):
    """Call `start_at` or `restore`, and then `step`. Every method is collective."""

    STORED: ClassVar = {"iteration.count": "iteration"}
    name: str
    #: The steps that the run has taken.
    iteration = 0
    #: On a game with no solution, first-order iterates drift along a certificate of that.
    is_first_order = True

    @abstractmethod
    def start_at(self, u: Vector) -> None:
        """Begin at a state u = (x, λ, z) that no step has led to."""

    @abstractmethod
    def step(self) -> bool:
        """One iteration. False if it can go no further."""

    @abstractmethod
    def point(self) -> Point:
        """The point to report. Its x lies in the agents' domains, and is the caller's to keep."""

    @property
    def state(self) -> dict[str, Any]:
        state = super().state
        return state if ITERATE in state else state | {ITERATE: np.concatenate(self.point())}

    @property
    def check_interval(self) -> int | None:
        """The steps to the next stop test, if the algorithm has a wish."""
        return None

    def after_check(self, progress: Progress) -> None:
        """Only a policy may act on this. A method's iterates do not depend on the checks."""

    def fall_back(self, best: Point) -> bool:
        """After a step has failed. True if another method goes on from the `best` point."""
        return False

    def advice(self) -> Advice:
        return Advice()

    def last_move(self) -> Vector:
        """How far the last step has moved x, if the steps may be too long."""
        return np.zeros_like(self.point().x)

    def phases(self) -> list[dict[str, Any]]:
        """Each method that ran, with its first iteration and their number."""
        return [{"method": self.name, "from": 0, "iterations": self.iteration}]


class Wrapper(Algorithm):
    """An algorithm that reports what the `inner` one does."""

    inner: Algorithm

    def point(self) -> Point:
        return self.inner.point()

    @property
    def check_interval(self) -> int | None:
        return self.inner.check_interval

    def advice(self) -> Advice:
        return self.inner.advice()

    def last_move(self) -> Vector:
        return self.inner.last_move()
