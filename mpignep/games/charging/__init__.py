"""Electric vehicles that charge over the 24 hours of a day, behind one grid connection.

Vehicle i minimises ½ wear_i ‖x_i‖² + priceᵀx_i, where x_i is its energy in each hour (kWh). The
price rises with the total load, which may not exceed the connection's capacity. A user's
table may have shorter slots: x_i is then the mean power in each (kW), and the cost is per hour.
"""

from pathlib import Path

import mpignep as mg
from mpignep.games.charging.fleet import SLOTS, default_grid, draw_fleet, report, vehicles


def build(
    agents: int | None = None,
    seed: int = 0,
    data: Path | None = None,
    grid: Path | None = None,
    capacity: float | None = None,
    slope: float | None = None,
    encoding: str | None = None,
) -> mg.Game:
    """A drawn fleet of `agents` vehicles (100) that mostly stay overnight, or the fleet in the
    table `data`, behind the connection in the table `grid` or one of a constant `capacity`."""
    if data is not None:
        from mpignep.games.charging.tables import from_tables

        if agents is not None:
            raise mg.GameError("The table given by --data sets the fleet, so leave out --agents.")
        return from_tables(Path(data), grid, capacity, slope, encoding)
    for name, value in {"grid": grid, "capacity": capacity, "slope": slope}.items():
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
