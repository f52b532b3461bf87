"""Stays over their real span. Each has a variable only for the slots in which it is plugged in."""

from dataclasses import replace

import numpy as np

import mpignep as mg
from mpignep.base.arrays import Index, Vector, add_up, ranges
from mpignep.base.records import record
from mpignep.files.tables.csv_out import Column
from mpignep.files.tables.times.zones import HOUR, WHOLE_DAY, WallClock
from mpignep.games.charging.bills import JUST_UNDER, SLOT_DIGITS, Plan, report_on
from mpignep.games.charging.connection import Connection
from mpignep.games.charging.fleet import Grid
from mpignep.games.charging.stays import Stays

#: Thirty years of quarter hours. A longer span comes from a slip in a date.
MOST_SLOTS = 1_100_000


@record
class Timeline:
    """Slots of `step` seconds from the instant `start`, with each one's row in the connection's
    table. A stay is plugged in `from_slot` `to_slot`, which count parts of slots too."""

    clock: WallClock
    start: float
    step: int
    rows: Index
    from_slot: Vector
    to_slot: Vector

    @property
    def starts(self) -> Vector:
        return self.start + self.step * np.arange(len(self.rows), dtype=np.float64)


def timeline_of(stays: Stays, clock: WallClock, connection: Connection) -> Timeline:
    departure, step = stays.departure.round(3), connection.step
    first, last = float(stays.arrival.min()), float(departure.max())
    origin = connection.start
    if origin is None:
        # When clocks change, a day's slots must still begin where those of its table do.
        samples = np.append(np.arange(first, last, WHOLE_DAY), last)
        offsets = (clock.shows(samples) - samples).round().astype(np.int64)
        origin, step = -float(offsets[0]), int(np.gcd.reduce([step, *(offsets - offsets[0])]))
    start = first - (first - origin) % step
    count = int(np.ceil((last - start) / step))
    span = (
        f"from {clock.label(first)} (row {stays.line[stays.arrival.argmin()]}) to "
        f"{clock.label(last)} (row {stays.line[departure.argmax()]})"
    )
    pick = "pick days, as in --set day=2025-03-01..2025-03-07"
    if count > MOST_SLOTS:
        raise mg.GameError(
            f"the stays last {span}, which is too long. Check these dates, or {pick}."
        )
    starts = start + step * np.arange(count, dtype=np.float64)
    since = clock.shows(starts) % WHOLE_DAY if connection.start is None else starts - origin
    rows = (since.round() // connection.step).astype(np.int64)
    if rows.min() < 0 or rows.max() >= len(connection.price):
        end = clock.label(origin + step * len(connection.price))
        raise mg.GameError(
            f"{connection.path} covers {clock.label(origin)} to {end}, but the stays last {span}. "
            f"Add the missing slots, or {pick}."
        )
    edges = ((when - start) / step for when in (stays.arrival, departure))
    return Timeline(clock, start, step, rows, *edges)


def game_of_a_log(stays: Stays, timeline: Timeline, grid: Grid) -> mg.Game:
    from scipy.sparse import csr_array

    slots, everyone = len(timeline.rows), np.arange(len(stays.line))
    first = np.floor(timeline.from_slot).astype(np.int64).clip(max=slots - 1)
    sizes = np.maximum(np.ceil(timeline.to_slot).astype(np.int64) - first, 1)
    price = grid.price + grid.slope * grid.base_load

    def plan_of(ids: Index) -> Plan:
        return Plan(np.repeat(np.arange(len(ids)), sizes[ids]), ranges(first[ids], sizes[ids]))

    def stack(ids: Index) -> mg.Agents:
        own, slot = plan_of(ids)
        stay = ids[own]
        plugged = (timeline.to_slot[stay] - slot).clip(0, 1)
        plugged -= (timeline.from_slot[stay] - slot).clip(0, 1)
        most = plugged.round(SLOT_DIGITS) * stays.power[stay]
        fitting = add_up(own, most, len(ids)) * JUST_UNDER
        in_slot = csr_array(
            (np.ones(len(slot)), slot, np.arange(len(slot) + 1)), (len(slot), slots)
        )
        aggregate = grid.slope * in_slot if grid.slope else None
        return mg.Agents(
            count=len(ids),
            size=sizes[ids],
            cost=mg.Quadratic(Q=stays.wear[stay], c=price[slot], aggregate=aggregate),
            local=mg.Budget(np.minimum(stays.energy[ids] / grid.slot_hours, fitting), upper=most),
            A=in_slot.T,
            contribution=in_slot.T if grid.slope else None,
        )

    moments = timeline.clock.moments(timeline.starts)

    def report(solution: mg.Solution) -> mg.Report:
        plan = plan_of(everyone)
        common = report_on(solution, stays, grid, plan, {})
        since_midnight = timeline.clock.shows(timeline.starts[:1])[0] % WHOLE_DAY
        by_slot: dict[str, Column] = {"time": moments, **common.tables["slots"].columns}
        by_slot["hour"] = (since_midnight + timeline.step * np.arange(slots)) / HOUR
        schedule: dict[str, Column] = {
            "name": np.array(stays.names, object)[stays.vehicle[plan.stay]],
            "row": stays.line[plan.stay],
            "time": moments[plan.slot],
            "power": solution.x,
        }
        tables = {"slots": mg.Table(by_slot, show=True), "schedule": mg.Table(schedule)}
        return replace(common, tables={**common.tables, **tables})

    # Limits must be finite, and the stays in a slot cannot reach this one.
    changes = add_up(first, stays.power, slots + 1) - add_up(first + sizes, stays.power, slots + 1)
    room = grid.capacity - grid.base_load
    return mg.Game(
        len(everyone),
        stack,
        stacked=True,
        limit=np.where(np.isfinite(room), room, 2 * changes.cumsum()[:-1] + 1),
        agent_names=stays.labels(),
        row_names=_distinct(moments.astype(str).tolist()),
        work=sizes,
        name="charging",
        report=report,
    )


def _distinct(moments: list[str]) -> list[str]:
    """An hour comes twice when clocks are put back."""
    labels: dict[str, None] = {}
    for moment in moments:
        label = moment.replace("T", " ")
        while label in labels:
            label += " again"
        labels[label] = None
    return list(labels)
