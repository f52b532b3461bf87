"""The released parameters of the built-in games, and the tables that they read and write."""

from pathlib import Path

import numpy as np
import pytest
from command_tools import arrays_of
from running import solution_of, summary_of
from worked_games import (
    CODE_PAGE,
    NAME,
    close,
    columns_of,
    numbers,
    write_tables,
)


def check_table(path, expected):
    """Cells that are text must be equal, and numbers close."""
    table = columns_of(path)
    for heading, cells in expected.items():
        if isinstance(cells[0], str):
            assert table[heading] == cells
        else:
            close(numbers(table[heading]), cells)


def check_report(expected):
    report = summary_of("run")["report"]
    close([report[key] for key in expected], list(expected.values()))


@pytest.mark.parametrize(
    ("game", "total"),
    [
        # A draw has no closed form, so its answer is the one that the release gave.
        ("cournot --agents 40 --seed 3", 10.07639),
        ("network --agents 9 --seed 3 --set monotonicity=0.5", 14.61799),
        ("charging --agents 20 --seed 3", 404.668),
    ],
)
def test_solve_draws_a_built_in_game(game, total, command):
    command(f"{game} --out run")
    close(solution_of("run")["x"].sum(), total)


def test_solve_reads_and_writes_cournots_tables(command):
    write_tables(CODE_PAGE)
    command(
        f"cournot --data firms.csv --set markets=markets.csv --set encoding={CODE_PAGE} --out run"
    )
    firms = columns_of("run/firms.csv")
    assert firms["firm"] == [NAME, "other"]
    close(numbers(firms["profit"]), [100 / 9, 49 / 9])
    close(numbers(columns_of("run/sales.csv")["quantity"]), [10 / 3, 7 / 3])
    close(numbers(columns_of("run/markets.csv")["price"]), [13 / 3])


def test_solve_is_told_cournots_headings_and_writes_every_column(command):
    game = (
        "cournot --data offers.csv --set markets=towns.csv --set columns=cost=Alpha "
        "--set markets_columns=intercept=Beta"
    )
    command(game, 2)
    command(f"{game} --set decimal=comma --out run")
    check_report({"total_supply": 3, "mean_price": 9})
    firms = {"firm": ["A", "B"], "quantity": [2, 1], "profit": [12, 7]}
    check_table("run/firms.csv", firms)
    check_table("run/sales.csv", firms | {"market": ["town"] * 2, "price": [9, 9]})
    market = {"market": ["town"], "supply": [3], "capacity": [3], "price": [9], "multiplier": [2]}
    check_table("run/markets.csv", market)
    sales = arrays_of("run/report.npz")
    close([sales["firm"], sales["market"], sales["quantity"]], [[0, 1], [0, 0], [2, 1]])


@pytest.mark.parametrize(("capacity", "power"), [(9, [3, 2]), (2.75, [2.75, 2.25])])
def test_solve_reads_and_writes_chargings_tables(capacity, power, command):
    write_tables(CODE_PAGE)
    command(
        f"charging --data fleet.csv --set grid=grid.csv --set capacity={capacity} "
        f"--set slope=0.01 --set encoding={CODE_PAGE} --out run"
    )
    close(numbers(columns_of("run/slots.csv")["charging"]), np.repeat(power, 12))
    vehicles = columns_of("run/vehicles.csv")
    assert [NAME] in vehicles.values()
    close(numbers(vehicles["energy"]), [60])


def test_solve_reads_chargings_optional_columns_and_writes_every_column(command):
    # The prices and the wear would part the two slots by 1 kW, but the capacity leaves 0.5.
    Path("van.csv").write_text(
        "name,arrival,duration,energy,power,wear\nvan,0:00,24:00,60,9,0.04\n"
    )
    Path("day.csv").write_text("time,base_load,capacity,price\n0:00,1,3.75,0.1\n12:00,2,9,0.14\n")
    command("charging --data van.csv --set grid=day.csv --out run")
    check_report({"energy": 60, "peak_load": 4.25})
    slots = {"hour": [0, 12], "base_load": [1, 2], "charging": [2.75, 2.25], "capacity": [3.75, 9]}
    check_table("run/slots.csv", slots | {"price": [0.1, 0.14], "multiplier": [0.02, 0]})
    bill = {"name": ["van"], "energy": [60], "cost": [33 * 0.1 + 27 * 0.14]}
    bill |= {"congestion_charge": [33 * 0.02]}
    check_table("run/vehicles.csv", bill | {"00:00": [2.75], "12:00": [2.25]})
    check_table("run/stays.csv", bill | {"row": [2], "arrival": ["00:00"], "departure": ["00:00"]})


def test_solve_reads_a_charging_log(command):
    command(
        "charging --data log.csv --set columns=arrival=Alpha,departure=Beta --set grid=tariff.csv "
        "--set grid_columns=price=Gamma --set power=5 --set day=2025-04-03..2025-04-06 "
        "--set timezone=Europe/Oslo --set dates=dmy --set decimal=comma --set skip_bad_rows=true "
        "--out run"
    )
    times = [f"2025-04-{hour}:00" for hour in ("03 18", "03 19", "06 19", "06 20", "06 21")]
    schedule = {"name": ["A"] * 5, "row": [2, 2, 4, 4, 4], "time": times, "power": [3, 5, 2, 2, 2]}
    check_table("run/schedule.csv", schedule)
    check_table("run/vehicles.csv", {"name": ["A"], "energy": [14], "cost": [17]})
    skipped = columns_of("run/skipped.csv")
    assert skipped["row"] == ["3"] and "NA" in skipped["reason"][0]


@pytest.mark.parametrize(
    ("order", "date"), [("dmy", "2003-02-01"), ("mdy", "2003-01-02"), ("ymd", "2001-02-03")]
)
def test_solve_is_told_the_order_of_dates_and_a_decimal_point(order, date, command):
    Path("stay.csv").write_text("arrival;departure;energy\n01/02/03 10:00;01/02/03 12:00;1.234\n")
    command(
        f"charging --data stay.csv --set power=5 --set dates={order} --set decimal=point --out run"
    )
    check_table("run/stays.csv", {"arrival": [f"{date} 10:00:00"], "energy": [1.234]})


@pytest.mark.parametrize(
    "stay",
    [
        "arrival_date,arrival,arrival_zone,departure_date,departure,departure_zone,energy\n"
        "2025-04-03,23:00,+02:00,2025-04-04,00:00,+01:00,8\n",
        "date,arrival,departure,energy\n2025-04-03,21:00,23:00,8\n",
    ],
)
def test_solve_reads_dates_and_zones_in_columns_of_their_own(stay, command):
    # In UTC the stay is from 21:00 to 23:00, and its first hour is the dear one.
    Path("stay.csv").write_text(stay)
    hours = [f"2025-04-03,{hour}:00,-01:00,{1 + (hour == 20)}\n" for hour in range(24)]
    Path("hours.csv").write_text("time_date,time,time_zone,price\n" + "".join(hours))
    command(
        "charging --data stay.csv --set grid=hours.csv --set power=5 --set timezone=UTC --out run"
    )
    check_table("run/stays.csv", {"energy": [8], "cost": [2 * 3 + 5]})


@pytest.mark.parametrize(("convention", "carried"), [("matpower", 40), ("pglib", 30)])
def test_solve_dispatches_with_either_line_model(convention, carried, command):
    command(f"dispatch --data two_buses.m --set convention={convention} --out run")
    close(numbers(columns_of("run/generators.csv")["output"]), [carried, 100 - carried])
    close(numbers(columns_of("run/lines.csv")["flow"]), [20, carried - 20])
    close(numbers(columns_of("run/buses.csv")["price"]), [10, 30])


@pytest.mark.parametrize(
    ("firms", "price"),
    [
        ("--set market_power=false", 10),
        ("", 80 / 3),
        (f"--set owners=owners.csv --set encoding={CODE_PAGE}", 35),
    ],
)
def test_solve_dispatches_under_competition_duopoly_and_monopoly(firms, price, command):
    write_tables(CODE_PAGE)
    command(f"dispatch --data one_market.m --set elasticity=0.5 --set price=20 {firms} --out run")
    close(summary_of("run")["report"]["mean_price"], price)


@pytest.mark.parametrize(("form", "agents"), [("auto", 3), ("dense", 3), ("sparse", 4)])
def test_solve_writes_every_column_of_a_dispatch_in_either_form(form, agents, command):
    # The two lines carry 20 MW each. One more MW on the first brings 2 MW, which saves 40.
    command(f"dispatch --data dc_line.m --set form={form} --tol 1e-9 --out run")
    assert summary_of("run")["game"]["agents"] == agents
    check_report({"total_cost": 2030, "total_load": 100, "congested_lines": 1})
    check_report({"mean_price": 30, "min_price": 10, "max_price": 30})
    buses = {"bus": [1, 2], "price": [10, 30]}
    check_table("run/buses.csv", buses | {"load": [0, 100], "generation": [50, 51]})
    generators = {"generator": [1, 2], "output": [50, 51], "cost": [500, 1530], "profit": [0, 0]}
    check_table(
        "run/generators.csv", buses | generators | {"minimum": [0, 0], "maximum": [500] * 2}
    )
    lines = {"line": [1, 2], "from_bus": [1, 1], "to_bus": [2, 2], "flow": [20, 20]}
    check_table("run/lines.csv", lines | {"limit": [20, float("inf")], "multiplier": [40, 0]})
    link = {"dc_line": [1], "from_bus": [1], "to_bus": [2], "sent": [10], "received": [9]}
    link |= {"minimum": [0], "maximum": [10], "cost": [0], "profit": [170]}
    check_table("run/dc_lines.csv", link)


def test_solve_sets_a_monopoly_beside_the_competitive_market(command):
    # The demand curve is price = 60 − 0.4 · load, and the marginal cost is 10.
    command(
        "dispatch --data one_market.m --set elasticity=0.5 --set price=20 --set owners=owners.csv "
        "--out run"
    )
    check_report({"reference_price": 20, "welfare": 2343.75, "welfare_loss": 781.25})
    check_report({"competitive_mean_price": 10, "competitive_total_load": 125})
    check_table("run/buses.csv", {"competitive_price": [10, 10], "competitive_load": [0, 125]})
    firm = {"firm": [NAME], "output": [62.5], "profit": [1562.5], "competitive_output": [125]}
    check_table("run/firms.csv", firm)
    assert abs(float(columns_of("run/firms.csv")["competitive_profit"][0])) < 0.1
    generators = columns_of("run/generators.csv")
    assert generators["owner"] == [NAME] * 2
    close(numbers(generators["competitive_output"]).sum(), 125)
