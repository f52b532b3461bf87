"""A grid connection's table: the slots of any day, or a series of dated slots."""

from pathlib import Path

import numpy as np

import mpignep as mg
from mpignep.base.arrays import Index, Vector
from mpignep.base.records import record
from mpignep.files.tables.account import account_of
from mpignep.files.tables.columns import Columns, is_total
from mpignep.files.tables.header import Naming
from mpignep.files.tables.headings import Heading
from mpignep.files.tables.times.clock import Times, read_times
from mpignep.files.tables.times.date_order import HOW_TO_SETTLE, OPEN
from mpignep.files.tables.times.stamps import DAY, clock_label, looks_like_date
from mpignep.files.tables.times.zones import WHOLE_DAY, WallClock
from mpignep.games.charging.fleet import BASE_PRICE, SLOTS
from mpignep.games.charging.headings import GRID
from mpignep.games.charging.stays import Reading, Stays
from mpignep.model.game import Remark

#: Five minutes each. Every slot is a shared row, and a variable of each vehicle.
MAX_SLOTS = 288
#: Minutes by which a time may miss its slot's start, since tables round to the minute.
OFF_THE_SLOT = 0.5


@record
class Connection:
    """Slots of `step` seconds. They repeat each day from midnight, unless they have a `start`, in
    seconds since 1970. `is_tariff` if the table states its prices."""

    base_load: Vector
    capacity: Vector
    price: Vector
    is_tariff: bool
    step: int
    start: float | None
    path: Path | None
    remarks: list[Remark]


def plain_connection(capacity: float | None) -> Connection:
    limit = np.full(SLOTS, np.inf if capacity is None else capacity)
    price = np.full(SLOTS, BASE_PRICE)
    return Connection(np.zeros(SLOTS), limit, price, False, WHOLE_DAY // SLOTS, None, None, [])


def read_connection(
    path: Path, reading: Reading, columns: Naming, capacity: float | None, stays: Stays
) -> Connection:
    # One capacity for all takes the place of any column that is not plainly another.
    overruled = Heading("capacity", required=False, is_aside=True)
    headings = [overruled if h.name == "capacity" and capacity is not None else h for h in GRID]
    table = reading.table(path, headings, columns, "grid_columns")
    if "capacity" in table and capacity is not None:
        raise mg.GameError(f"{path} has a capacity column, so leave out --set capacity.")
    if not any(name in table for name in ("base_load", "capacity", "price")):
        raise mg.GameError(
            f"{path} has no column base_load, capacity or price. Name yours, as in "
            f"{table.wanted.how_to_name('price')}."
        )
    if is_total(last := table.rows[-1][0]):
        raise table.error(-1, f"{last!r} seems to sum up the slots. Remove this row.")
    times, date_order = _times(table, reading)
    base_load = table.numbers("base_load", None if "base_load" in table else 0)
    limit = table.numbers("capacity", default=np.inf if capacity is None else capacity)
    price = table.numbers("price", None if "price" in table else BASE_PRICE)
    table.refuse(base_load > limit, "the base load alone is above the capacity.")
    table.settle()
    if times is not None and _is_series(times, stays.clock):
        if stays.has_open_date or date_order == OPEN:
            raise mg.GameError(
                f"the stays must be matched with the dates of {path}, but may have the day or the "
                f"month first. {HOW_TO_SETTLE}"
            )
        order, step, start = _series(table, times, stays.clock)
    else:
        order, step, start = _slots_of_a_day(table, times), WHOLE_DAY // len(table), None
    values = base_load[order], limit[order], price[order]
    return Connection(*values, "price" in table, step, start, path, account_of(table))


def _times(table: Columns, reading: Reading) -> tuple[Times | None, str]:
    """And the order of their dates. One date in all rows tells no times."""
    first, *others = table.cells("time")
    if "time" not in table or (
        set(others) == {first} and looks_like_date(first) and ":" not in first
    ):
        return None, ""
    (times,), date_order = read_times(table, ["time"], reading.calendar, is_series=True)
    hours = times.hours
    if hours.min() > 0 and hours.max() == DAY:
        raise table.error(
            int(hours.argmax()),
            "time is 24, so the times seem to be the slots' ends. Give their starts, from 0.",
        )
    return times, date_order


def _is_series(times: Times, clock: WallClock | None) -> bool:
    """A table of one whole day stands for any day, unless zones tie it to the fleet's time."""
    if np.isnan(times.day).all():
        return False
    if np.isnan(times.day).any() or np.ptp(times.wall) >= WHOLE_DAY:
        return True
    if clock is None or len(times.day) == 1:
        return False
    steps = np.diff(np.sort(times.wall), append=times.wall.min() + WHOLE_DAY)
    shown = clock.shows(times.wall - np.nan_to_num(times.offsets(None)))
    keeps_another_clock = clock.name and any(times.zones) and (shown != times.wall).any()
    return bool(np.ptp(steps) > 2 * 60 * OFF_THE_SLOT or keeps_another_clock)


def _series(table: Columns, times: Times, clock: WallClock | None) -> tuple[Index, int, float]:
    """The rows in order of time, the seconds that each lasts, and when the first begins."""
    path, name_it = table.file.path, "Name it, as in --set timezone=Europe/Oslo."
    table.refuse(np.isnan(times.day), "time has no date, but other rows have.")
    table.settle()
    if clock is None:
        raise mg.GameError(
            f"{path} has more than a day, but the stays have no dates. Give them dates, or keep "
            "the slots of one day."
        )
    offsets = times.offsets(clock.zone, may_repeat=True)
    if np.isnan(offsets).any() if clock.name else np.isfinite(offsets).any():
        raise mg.GameError(f"only some times of {path} and the fleet have a zone. {name_it}")
    instants = times.wall - np.nan_to_num(offsets)
    order = np.argsort(instants, kind="stable")
    minutes = (np.diff(instants[order]) / 60).round()
    step = max(int(np.median(minutes)), 1)
    for place in (minutes != step).nonzero()[0].tolist():
        hint = "" if clock.name else f" If clocks changed then, the zone is needed. {name_it}"
        table.fault(
            int(order[place + 1]),
            f"time is {minutes[place]:g} minutes after that of row {table.lines[order[place]]}, "
            f"but most slots last {step}.{hint}",
        )
    table.settle()
    return order, 60 * step, float(instants.min())


def _slots_of_a_day(table: Columns, times: Times | None) -> Index:
    """The rows from midnight on. They must split the day into equal slots."""
    slots = len(table)
    if slots > MAX_SLOTS or 60 * DAY % slots or (times is None and slots % DAY):
        raise mg.GameError(
            f"{table.file.path} has {slots} rows, but needs one for each slot of a day: 24 for "
            f"hours, 96 for quarter hours, {MAX_SLOTS} at most. For more days, give times with "
            f"dates, and name their column if need be: {table.wanted.how_to_name('time')}."
        )
    if times is None:
        return np.arange(slots)
    hours = times.hours
    slot, minutes = hours % DAY * slots / DAY, 60 * DAY // slots
    table.refuse(
        np.abs(slot - slot.round()) * minutes > OFF_THE_SLOT,
        f"time is not the start of a slot. The table's {slots} rows must cover the day in steps "
        f"of {minutes} minutes from 00:00.",
    )
    slot = slot.round() % slots
    table.require_distinct([clock_label(each * DAY / slots) for each in slot], "time")
    table.settle()
    return np.argsort(slot)
