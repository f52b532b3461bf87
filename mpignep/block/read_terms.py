"""A user's local term, checked and in standard form."""

from dataclasses import dataclass

import numpy as np

from mpignep.block.fields import Fields
from mpignep.block.user_code import UserFunction
from mpignep.model.arrays import Mask, Vector, add_up, as_numbers, as_whole_numbers
from mpignep.model.errors import GameError
from mpignep.model.terms import L1, Ball, Box, Budget, Polyhedron, Prox


@dataclass(frozen=True, eq=False)
class ReadTerm:
    """A term's `kind`, a box that holds its domain, and its own arrays by their field's name.

    `each_variable` and `each_agent` are flat; a polyhedron's `rows` are G, h and its equalities.
    """

    kind: type
    lower: Vector
    upper: Vector
    each_variable: dict[str, Vector]
    each_agent: dict[str, Vector]
    rows: tuple[Vector, Vector, Mask] | None = None
    function: UserFunction | None = None
    stacked: bool = False


def read_term(term: object, fields: Fields) -> ReadTerm:
    if term is None:
        term = Box()
    if isinstance(term, Ball):
        radius = fields.each_agent(term.radius, "radius")
        fields.refuse_agents(radius < 0, "radius is negative.")
        center, reach = fields.each_variable(term.center, "center"), radius[fields.owner]
        return ReadTerm(
            Ball, center - reach, center + reach, {"center": center}, {"radius": radius}
        )
    if isinstance(term, Prox):
        if not callable(term.prox):
            raise GameError("Prox needs a function prox(v, step).")
        fields.equal_size("Prox")
        function = UserFunction(term.prox, "prox", fields.game, fields.ids)
        return ReadTerm(Prox, *_box(Box(), fields), {}, {}, None, function, fields.stacked)
    if not isinstance(term, Box | L1 | Budget | Polyhedron):
        raise GameError(
            f"local is a {type(term).__name__}. Give mg.Box, mg.L1, mg.Ball, mg.Budget, "
            "mg.Polyhedron, mg.Prox or None."
        )
    lower, upper = _box(term, fields)
    if isinstance(term, L1):
        weight = fields.each_variable(term.weight, "weight")
        fields.refuse_variables(weight < 0, "weight[{k}] is negative, so the term is not convex.")
        center = fields.each_variable(term.center, "center")
        return ReadTerm(L1, lower, upper, {"weight": weight, "center": center}, {})
    if isinstance(term, Budget):
        return ReadTerm(Budget, lower, upper, {}, _sum_limits(term, lower, upper, fields))
    if isinstance(term, Polyhedron):
        return ReadTerm(Polyhedron, lower, upper, {}, {}, _rows(term, fields))
    return ReadTerm(Box, lower, upper, {}, {})


def _box(term: Box | L1 | Budget | Polyhedron, fields: Fields) -> tuple[Vector, Vector]:
    lower, upper = (
        fields.each_variable(none if bound is None else bound, name, may_be_infinite=True)
        for bound, name, none in ((term.lower, "lower", -np.inf), (term.upper, "upper", np.inf))
    )
    fields.refuse_variables(
        (lower > upper) | (lower == np.inf) | (upper == -np.inf),
        "lower[{k}] is above upper[{k}], so no decision fits. Swap or widen the bounds.",
    )
    return lower, upper


def _sum_limits(term: Budget, lower: Vector, upper: Vector, fields: Fields) -> dict[str, Vector]:
    least = fields.each_agent(term.at_least, "at_least", may_be_infinite=True)
    most = fields.each_agent(term.at_most, "at_most", may_be_infinite=True)
    if term.total is not None:
        both = np.isfinite(least) | np.isfinite(most)
        fields.refuse_agents(both, "Budget takes total, or at_least and at_most, but not both.")
        least = most = fields.each_agent(term.total, "total")
    fields.refuse_agents(
        (least > most) | (least == np.inf) | (most == -np.inf), "at_least is above at_most."
    )
    floor, ceiling = (add_up(fields.owner, bound, fields.count) for bound in (lower, upper))
    fields.refuse_agents(
        least > ceiling + 1e-12 * np.abs(least.clip(-1e300)),
        "its Budget asks for a sum that its upper bounds cannot reach. Lower it, or raise them.",
    )
    fields.refuse_agents(
        most < floor - 1e-12 * np.abs(most.clip(None, 1e300)),
        "its Budget allows a sum below that of its lower bounds. Raise it, or lower them.",
    )
    return {"at_least": np.minimum(least, ceiling), "at_most": np.maximum(most, floor)}


def _rows(term: Polyhedron, fields: Fields) -> tuple[Vector, Vector, Mask]:
    size, count = fields.equal_size("Polyhedron"), fields.count
    G, h = as_numbers(term.G, "G"), np.atleast_1d(as_numbers(term.h, "h"))
    if G.ndim < 2:
        G = G.reshape(-1, size) if size == 1 or G.size in (0, size) else np.atleast_2d(G)
    rows = G.shape[-2]
    if G.shape not in ((rows, size), (count, rows, size)):
        raise GameError(f"G has shape {G.shape}, but needs {size} columns, one for each variable.")
    if h.shape not in ((rows,), (count, rows)):
        raise GameError(f"h has shape {h.shape}, but G has {rows} rows.")
    G, h = np.broadcast_to(G, (count, rows, size)), np.broadcast_to(h, (count, rows))
    finite = np.isfinite(G).all(axis=(1, 2)) & np.isfinite(h).all(axis=1)
    fields.refuse_agents(~finite, "G or h holds NaN or an infinity. Give finite numbers.")
    listed = as_whole_numbers(term.equalities, "the Polyhedron's equalities").ravel()
    if ((listed < 0) | (listed >= rows)).any():
        raise GameError(f"the Polyhedron's equalities must be rows of G, from 0 to {rows - 1}.")
    return G, h, np.isin(np.arange(rows), listed)
