"""A user's local term in standard form, and what each kind of term must offer."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import field, replace
from functools import reduce
from typing import Any, ClassVar

import numpy as np

from mpignep.base.arrays import Entries, Index, Mask, Vector, join, join_entries, offsets_of
from mpignep.base.errors import GameError
from mpignep.base.records import record
from mpignep.linalg.kernels import Kernels
from mpignep.model.terms import Box, LocalTerm, parts_of_term
from mpignep.problem.block import Block
from mpignep.problem.reading.fields import Fields
from mpignep.problem.user_code import UserFunction


@record
class Polyhedral:
    """Some agents' local rows Gx ≤ h, agent after agent. `counts` has each agent's number."""

    G: Entries
    h: Vector
    equality: Mask
    counts: Index

    def owner(self) -> Index:
        return np.repeat(np.arange(len(self.counts)), self.counts)

    def with_rows(self, other: "Polyhedral") -> "Polyhedral":
        """Each agent's rows, and then its `other` ones."""
        order = np.argsort(np.append(self.owner(), other.owner()), kind="stable")
        shape = len(order), self.G.shape[1]
        G = join_entries([(self.G, 0, 0), (other.G, len(self.h), 0)], shape)
        return Polyhedral(
            replace(G, rows=np.argsort(order)[G.rows]),
            np.append(self.h, other.h)[order],
            np.append(self.equality, other.equality)[order],
            self.counts + other.counts,
        )


@record
class ReadTerm:
    """A term's `kind`, a box that holds its domain, and its own arrays by their field's name.

    `each_variable` and `each_agent` are flat. The kind's prox knows nothing of the `rows`.
    """

    kind: type["Kind"]
    lower: Vector
    upper: Vector
    each_variable: dict[str, Vector] = field(default_factory=dict)
    each_agent: dict[str, Vector] = field(default_factory=dict)
    rows: Polyhedral | None = None
    function: UserFunction | None = None
    stacked: bool = False

    def of_variables(self, name: str) -> Vector:
        """That of each variable, or zeros if the term has none."""
        return self.each_variable.get(name, np.zeros(len(self.lower)))

    def kinks(self) -> Vector:
        """Where an L1 cost has its kink. Beside a ball, "center" is the ball's."""
        return self.of_variables("kink" if "kink" in self.each_variable else "center")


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
        return join([term.of_variables(name) for term in self.terms])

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


def stacked_rows(parts: Sequence[tuple[LocalRows, Index | None]], variables: int) -> LocalRows:
    """One below the other. Each part comes with the places of its variables, if they move."""
    tops = offsets_of(np.array([len(rows.h) for rows, _ in parts], np.int64)).tolist()

    def stacked(pick: Callable[[LocalRows], Entries | None]) -> Entries:
        moved = [
            (part if places is None else replace(part, columns=places[part.columns]), top, 0)
            for (rows, places), top in zip(parts, tops, strict=False)
            if (part := pick(rows)) is not None
        ]
        return join_entries(moved, (tops[-1], variables))

    return LocalRows(
        stacked(lambda rows: rows.G),
        join([rows.h for rows, _ in parts]),
        join([rows.least for rows, _ in parts]),
        join([rows.most for rows, _ in parts]),
        stacked(lambda rows: rows.hessians),
    )


class Kind(ABC):
    """All of a block's terms of one kind. A step of zero keeps a fixed variable where it is."""

    #: The class that users state it with.
    term: ClassVar[type[LocalTerm]]
    #: Whether a variable that is fixed at zero can be left out of it.
    may_drop_zeros: ClassVar[bool] = False
    #: Whether its domain is its box.
    is_on_a_box: ClassVar[bool] = False
    #: Whether its prox needs equal steps within an agent.
    needs_equal_steps: ClassVar[bool] = False
    #: Its prox's work, in passes over the variables.
    passes: ClassVar[int] = 3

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
    def as_part(cls, term: ReadTerm, fields: Fields) -> ReadTerm:
        """The term as a part of a sum."""
        return term

    @classmethod
    def absorb(cls, term: ReadTerm, other: ReadTerm) -> ReadTerm | None:
        """The term with the cost or constraint of `other` in its prox, if that can take it."""
        return term if other.kind is Boxes else None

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

    def row_forces(self, x: Vector, slope: Vector, free: Mask) -> tuple[Vector, Vector]:
        """What takes up the `slope` at x, but for the bounds that hold, which are those not `free`.

        It gives a multiplier for each agent if the term is a row, and the force on each variable.
        """
        return np.zeros(0), np.zeros(len(x))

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
    term: ClassVar[type[LocalTerm]] = Box
    may_drop_zeros, is_on_a_box, passes = True, True, 1

    @classmethod
    def read(cls, term: Any, fields: Fields) -> ReadTerm:
        return ReadTerm(cls, *read_bounds(term, fields))

    def prox(self, point: Vector, step: Vector, out: Vector, warm: bool) -> None:
        np.clip(point, self.lower, self.upper, out=out)


def read_term(term: object, fields: Fields) -> ReadTerm:
    parts = [_read_part(part, fields) for part in parts_of_term(term) or [Box()]]
    if len(parts) == 1:
        return parts[0]
    whole = reduce(_added, (part.kind.as_part(part, fields) for part in parts))
    fields.refuse_variables(
        whole.lower > whole.upper,
        "the parts of its local term leave variable {k} no value. Widen their bounds.",
    )
    return whole


def _added(one: ReadTerm, other: ReadTerm) -> ReadTerm:
    if (both := one.kind.absorb(one, other) or other.kind.absorb(other, one)) is None:
        names = " and ".join(term.kind.term.__name__ for term in (one, other))
        raise GameError(
            f"its local term adds up {names}, which do not combine. A sum may have any boxes, "
            "budgets and polyhedra, one L1 and one Ball."
        )
    rows = one.rows.with_rows(other.rows) if one.rows and other.rows else one.rows or other.rows
    bounds = np.maximum(one.lower, other.lower), np.minimum(one.upper, other.upper)
    return replace(both, lower=bounds[0], upper=bounds[1], rows=rows)


def _read_part(term: object, fields: Fields) -> ReadTerm:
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
