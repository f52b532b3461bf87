"""Electric vehicles that charge over the 24 hours of a day, behind one grid connection.

Vehicle i minimises ½ wear_i ‖x_i‖² + priceᵀx_i, where x_i is its energy in each hour (kWh). The
price rises with the total load, which may not exceed the connection's capacity. A user's
table may have shorter slots: x_i is then the mean power in each (kW), and the cost is per hour.
"""

from collections.abc import Mapping
from pathlib import Path

import mpignep as mg
from mpignep.base.arrays import AS_GOOD_AS_INFINITE
from mpignep.games.charging.fleet import SLOTS, default_grid, draw_fleet, report, vehicles


def build(
    agents: int | None = None,
    seed: int = 0,
    data: Path | None = None,
    grid: Path | None = None,
    capacity: float | None = None,
    slope: float | None = None,
    encoding: str | None = None,
    *,
    columns: str | Mapping[str, str] | None = None,
    grid_columns: str | Mapping[str, str] | None = None,
    power: float | None = None,
    day: str | None = None,
    timezone: str | None = None,
    dates: str | None = None,
    decimal: str | None = None,
    skip_bad_rows: bool = False,
) -> mg.Game:
    """A drawn fleet of `agents` vehicles (100) that mostly stay overnight, or the stays in the
    table `data`, behind the connection in the table `grid` or one of a constant `capacity`.

    The keywords say how the tables are read; see docs/tables.md."""
    if grid_columns is not None and grid is None:
        raise mg.GameError("grid_columns goes with a grid's table: add --set grid=GRID.csv.")
    amounts = {"capacity": capacity, "slope": slope, "power": power}
    if data is not None:
        from mpignep.files.tables.times.clock import Calendar
        from mpignep.games.charging.connection import plain_connection, read_connection
        from mpignep.games.charging.stays import Reading, read_stays
        from mpignep.games.charging.tables import from_tables

        if agents is not None:
            raise mg.GameError("The table given by --data sets the fleet, so leave out --agents.")
        for name, amount in amounts.items():
            if amount is not None and not 0 <= amount < AS_GOOD_AS_INFINITE:
                raise mg.GameError(f"{name} must be a finite number, 0 or more, not {amount:g}.")
        reading = Reading(Calendar(dates, timezone), encoding, decimal)
        day = None if day is None else str(day)
        stays = read_stays(Path(data), reading, columns, power, day, skip_bad_rows)
        connection = plain_connection(capacity)
        if grid is not None:
            connection = read_connection(Path(grid), reading, grid_columns, capacity, stays)
        return from_tables(stays, connection, slope, timezone is not None)
    of_tables = {"grid": grid, "columns": columns, "day": day, "timezone": timezone, "dates": dates}
    of_tables |= {"decimal": decimal, "skip_bad_rows": "yes" if skip_bad_rows else None}
    for name, value in {**of_tables, **amounts}.items():
        if value is not None:
            raise mg.GameError(f"{name} goes with a table of vehicles: add --data FLEET.csv.")
    count = 100 if agents is None else agents
    drawn = default_grid(count)
    return mg.Game(
        count,
        lambda ids: vehicles(draw_fleet(ids, seed), drawn),
        stacked=True,
        limit=drawn.capacity - drawn.base_load,
        row_names=[f"{hour:02}:00" for hour in range(SLOTS)],
        name="charging",
        report=lambda solution: report(solution, drawn),
    )
