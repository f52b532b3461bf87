"""A case's DC lines, from mpc.dcline and mpc.dclinecost (`help toggle_dcline`)."""

from collections.abc import Callable, Mapping

import numpy as np

from mpignep.base.arrays import Index, Vector
from mpignep.base.records import record
from mpignep.files.matpower.costs import CostCurves, no_costs, read_costs
from mpignep.files.matpower.fields import Field

# The format's own names for its columns, counted from 0.
F_BUS, T_BUS, BR_STATUS, PMIN, PMAX, LOSS0, LOSS1 = 0, 1, 2, 9, 10, 15, 16


@record
class DcLines:
    """Those in service. Each takes lower ≤ P ≤ upper MW from its `start`, at a `cost`, and gives
    efficiency · P − fixed_loss to its `end`."""

    number: Index
    start: Index
    end: Index
    lower: Vector
    upper: Vector
    efficiency: Vector
    fixed_loss: Vector
    cost: CostCurves


def read_dc_lines(fields: Mapping[str, Field], place: Callable[[Field, Vector], Index]) -> DcLines:
    """`place` finds the position of each bus number, which is −1 for an isolated bus."""
    if (field := fields.get("dcline")) is None or not _any_in_service(field):
        none, nothing = np.zeros(0, np.int64), np.zeros(0)
        return DcLines(none, none, none, nothing, nothing, nothing, nothing, no_costs(0))
    table = field.numbers(LOSS1 + 1)
    start, end = (place(field, table[:, side]) for side in (F_BUS, T_BUS))
    used = ~(table[:, BR_STATUS] <= 0) & (start >= 0) & (end >= 0)
    field.require_finite(table, used, BR_STATUS=BR_STATUS, LOSS0=LOSS0, LOSS1=LOSS1)
    field.refuse(used & (start == end), "joins a bus to itself.")
    field.refuse(used & (table[:, LOSS1] >= 1), "needs a LOSS1 below 1: 0.02 is a loss of 2 %.")
    efficiency, fixed_loss = np.where(used, 1 - table[:, LOSS1], 1), table[:, LOSS0]
    # A negative limit is on the power at the far end, which then is the end that sends.
    limits = table[:, [PMIN, PMAX]].T
    lower, upper = np.where(limits < 0, (limits + fixed_loss) / efficiency, limits)
    ordered = (lower <= upper) & (lower < np.inf) & (upper > -np.inf)
    field.refuse(used & ~ordered, "leaves no flow between PMIN and PMAX.")
    rows, costs = used.nonzero()[0], fields.get("dclinecost")
    return DcLines(
        number=rows + 1,
        start=start[used],
        end=end[used],
        lower=lower[used],
        upper=upper[used],
        efficiency=efficiency[used],
        fixed_loss=fixed_loss[used],
        cost=no_costs(len(rows))
        if costs is None or costs.is_empty
        else read_costs(costs, len(table), rows, "DC lines"),
    )


def _any_in_service(field: Field) -> bool:
    table = field.numbers(1)
    if len(table) and table.shape[1] <= BR_STATUS:
        raise field.error(
            "has only the ends of its DC lines, as pandapower writes them. Add their limits and "
            "losses, in MATPOWER's 17 columns, or replace each by a load at either end."
        )
    return bool(len(table) and not (table[:, BR_STATUS] <= 0).all())
