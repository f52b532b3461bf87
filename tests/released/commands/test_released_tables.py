"""The released parameters of the built-in games, and the tables that they read and write."""

import numpy as np
import pytest
from running import solution_of, summary_of
from worked_games import (
    CODE_PAGE,
    NAME,
    close,
    columns_of,
    numbers,
    write_tables,
)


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
