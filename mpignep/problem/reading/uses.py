"""A user's nonlinear part of the rows, checked and in standard form."""

import numpy as np

from mpignep.base.arrays import Entries, Index, join_entries
from mpignep.base.errors import GameError
from mpignep.base.records import record
from mpignep.model.uses import Convex
from mpignep.problem.reading.fields import Fields
from mpignep.problem.user_code import UserFunction


@record
class ReadUses:
    """`rows` has a line for each agent."""

    value: UserFunction
    jacobian: UserFunction | None
    rows: Index
    stacked: bool
    slopes_shape: tuple[int, ...]
    needs_whole_term: bool


def read_uses(uses: object, A: Entries | None, fields: Fields) -> tuple[ReadUses, Entries]:
    """It, and Aᵀ followed by a zero for each entry of the Jacobian, so that plans cover those.

    Without an A, that matrix has no width: the agents do not say how many rows there are.
    """
    if not isinstance(uses, Convex):
        raise GameError(f"uses is a {type(uses).__name__}. Give mg.Convex(value, rows).")
    if not callable(uses.value) or not (uses.jacobian is None or callable(uses.jacobian)):
        raise GameError("Convex needs a function as its value, and one or None as its jacobian.")
    size, rows = fields.equal_size("Convex"), fields.numbers_for_each(uses.rows, "Convex's rows")
    if not rows.size:
        raise GameError("Convex's rows is empty. List the shared rows that its value is added to.")
    shape = rows.shape if fields.stacked else rows.shape[1:]
    value = UserFunction(uses.value, "Convex value", fields.game, fields.ids, shape)
    jacobian = None
    if uses.jacobian is not None:
        role = "Convex jacobian"
        jacobian = UserFunction(uses.jacobian, role, fields.game, fields.ids, (*shape, size))
    variables = np.arange(fields.variables).reshape(fields.count, 1, size)
    places = [each.ravel() for each in np.broadcast_arrays(variables, rows[:, :, None])]
    A = Entries.empty((fields.variables, 0)) if A is None else A
    slots = Entries(places[0], places[1], np.zeros(rows.size * size), A.shape)
    confined = fields.needs_whole_term(uses.domain)
    read = ReadUses(value, jacobian, rows, fields.stacked, (*shape, size), confined)
    return read, join_entries([(A, 0, 0), (slots, 0, 0)], A.shape)
