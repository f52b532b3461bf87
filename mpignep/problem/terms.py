"""A user's local term in standard form, and what each kind of term must offer."""

from abc import ABC, abstractmethod
from dataclasses import field
from typing import Any, ClassVar

import numpy as np

from mpignep.base.arrays import Entries, Index, Mask, Vector, join
from mpignep.base.errors import GameError
from mpignep.base.records import record
from mpignep.linalg.kernels import Kernels
from mpignep.model.terms import Box, LocalTerm
from mpignep.problem.block import Block
from mpignep.problem.fields import Fields
from mpignep.problem.user_code import UserFunction


@record
class ReadTerm:
    """A term's `kind`, a box that holds its domain, and its own arrays by their field's name.

    `each_variable` and `each_agent` are flat; a polyhedron's `rows` are G, h and its equalities.
    """

    kind: type["Kind"]
    lower: Vector
    upper: Vector
    each_variable: dict[str, Vector] = field(default_factory=dict)
    each_agent: dict[str, Vector] = field(default_factory=dict)
    rows: tuple[Vector, Vector, Mask] | None = None
    function: UserFunction | None = None
    stacked: bool = False


@record
class Members:
    """A block's agents with one kind of term: `terms` and `ids` by group, and the rest joined."""

    block: Block
    kernels: Kernels
    terms: list[ReadTerm]
    ids: list[Index]
    sizes: Index
    lower: Vector
    upper: Vector

    def each_variable(self, name: str) -> Vector:
        return join([term.each_variable[name] for term in self.terms])

    def each_agent(self, name: str) -> Vector:
        return join([term.each_agent[name] for term in self.terms])


@record
class LocalRows:
    """A term within its box, as the largest yᵀ(Gx − h) over least ≤ y ≤ most.

    A nonlinear row is given by its tangent at some x. Its Hessian is diagonal: a row of `hessians`.
    """

    G: Entries
    h: Vector
    least: Vector
    most: Vector
    hessians: Entries | None = None


class Kind(ABC):
    """All of a block's terms of one kind. A step of zero keeps a fixed variable where it is."""

    #: The class that users state it with.
    term: ClassVar[type[LocalTerm]]
    #: Whether a variable that is fixed at zero can be left out of it.
    may_drop_zeros: ClassVar[bool] = False
    #: Whether its prox needs equal steps within an agent.
    needs_equal_steps: ClassVar[bool] = False
    #: Its prox's work: passes over the variables, and whether each agent takes a call of its own.
    passes: ClassVar[int] = 3
    solves_each_agent: ClassVar[bool] = False

    def __init_subclass__(cls) -> None:
        _KINDS[cls.term] = cls

    def __init__(self, members: Members) -> None:
        self.lower, self.upper = members.lower, members.upper
        #: What the last warm call left for the next.
        self.memory: Vector = np.zeros(0)

    @classmethod
    @abstractmethod
    def read(cls, term: Any, fields: Fields) -> ReadTerm:
        """Check a user's term."""

    @classmethod
    def weighted(cls, term: ReadTerm, weights: Vector, sizes: Index) -> ReadTerm:
        """The term times each agent's weight. A kind that has a cost must say how."""
        return term

    @abstractmethod
    def prox(self, point: Vector, step: Vector, out: Vector, warm: bool) -> None: ...

    def project(self, point: Vector, step: Vector, out: Vector) -> None:
        """The nearest point of the domain. A term that has a cost too must say how."""
        self.prox(point, step, out, warm=False)

    def as_rows(self, x: Vector) -> LocalRows:
        """For Newton's method. A game with a kind that does not say stays with FBF."""
        raise NotImplementedError

    def slopes(self) -> Vector | float:
        """The size of the slope of each variable's non-smooth cost."""
        return 0.0

    def widths(self) -> Vector:
        """How far each variable can range, at most."""
        return self.upper - self.lower

    def typical_ranges(self) -> Vector:
        """How far each variable is likely to range, where a huge bound may stand for none."""
        return self.widths()


_KINDS: dict[type, type[Kind]] = {}


class Boxes(Kind):
    term, may_drop_zeros, passes = Box, True, 1

    @classmethod
    def read(cls, term: Box, fields: Fields) -> ReadTerm:
        return ReadTerm(cls, *read_bounds(term, fields))

    def prox(self, point: Vector, step: Vector, out: Vector, warm: bool) -> None:
        np.clip(point, self.lower, self.upper, out=out)


def read_term(term: object, fields: Fields) -> ReadTerm:
    term = Box() if term is None else term
    for stated in type(term).__mro__:
        if stated in _KINDS:
            return _KINDS[stated].read(term, fields)
    names = ", ".join(f"mg.{stated.__name__}" for stated in _KINDS)
    raise GameError(f"local is a {type(term).__name__}. Give {names} or None.")


def read_bounds(term: Any, fields: Fields) -> tuple[Vector, Vector]:
    """A term's `lower` and `upper`."""
    lower, upper = (
        fields.each_variable(none if bound is None else bound, name, may_be_infinite=True)
        for bound, name, none in ((term.lower, "lower", -np.inf), (term.upper, "upper", np.inf))
    )
    fields.refuse_variables(
        (lower > upper) | (lower == np.inf) | (upper == -np.inf),
        "lower[{k}] is above upper[{k}], so no decision fits. Swap or widen the bounds.",
    )
    return lower, upper
