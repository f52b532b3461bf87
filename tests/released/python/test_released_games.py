"""The released parameters of the built-in games.

A draw has no closed form, so its answer is the one that the release gave.
"""

import numpy as np
import pytest
from script_tools import figures_of, solved
from worked_games import (
    CODE_PAGE,
    NAME,
    close,
    write_tables,
)

from mpignep.games import charging, cournot, dispatch, network


def test_cournot_is_the_papers_case_by_default():
    game = cournot.build()
    solution = solved(game, out="run")
    assert (game.agents, len(solution.x), len(solution.limits)) == (20, 32, 7)
    with np.load("run/graph.npz") as graph:
        assert len(graph["edges"]) == 22
    close(game.report(solution).figures["total_supply"], 5.15163)


@pytest.mark.parametrize("game", [cournot.build(40, 3), cournot.build(agents=40, seed=3)])
def test_cournot_draws_firms(game):
    solution = solved(game)
    assert (game.agents, len(solution.limits), game.graph) == (40, 14, None)
    close(solution.x.sum(), 10.07639)


def test_cournot_reads_tables():
    write_tables(CODE_PAGE)
    for game in (
        cournot.build(None, 0, "firms.csv", "markets.csv", CODE_PAGE),
        cournot.build(data="firms.csv", markets="markets.csv", encoding=CODE_PAGE),
    ):
        close(solved(game).x, [10 / 3, 7 / 3])
        assert list(game.agent_names) == [NAME, "other"]


@pytest.mark.parametrize(
    ("columns", "markets_columns"),
    [("cost=Alpha", "intercept=Beta"), ({"cost": "Alpha"}, {"intercept": "Beta"})],
)
def test_cournot_is_told_the_headings_and_the_decimal_mark(columns, markets_columns):
    write_tables()
    game = cournot.build(
        data="offers.csv",
        markets="towns.csv",
        columns=columns,
        markets_columns=markets_columns,
        decimal="comma",
    )
    solution = solved(game)
    close([*solution.x, *solution.multipliers], [2, 1, 2])


@pytest.mark.parametrize(
    "game", [network.build(9, 3, 0.5), network.build(agents=9, seed=3, monotonicity=0.5)]
)
def test_network_draws_a_grid(game):
    solution = solved(game)
    assert len(solution.x) == 9 * 4
    close(solution.x.sum(), 14.61799)


@pytest.mark.parametrize("game", [charging.build(20, 3), charging.build(agents=20, seed=3)])
def test_charging_draws_a_fleet(game):
    solution = solved(game)
    assert len(solution.x) == 20 * 24
    close(game.report(solution).figures["energy"], 404.668)


def test_drawn_games_have_a_hundred_agents_by_default():
    assert (network.build().agents, charging.build().agents) == (100, 100)


@pytest.mark.parametrize(("capacity", "power"), [(9, [3, 2]), (2.75, [2.75, 2.25])])
def test_charging_reads_tables(capacity, power):
    write_tables(CODE_PAGE)
    for game in (
        charging.build(None, 0, "fleet.csv", "grid.csv", capacity, 0.01, CODE_PAGE),
        charging.build(
            data="fleet.csv", grid="grid.csv", capacity=capacity, slope=0.01, encoding=CODE_PAGE
        ),
    ):
        close(solved(game).x, np.repeat(power, 12))
        assert list(game.agent_names) == [NAME]


def test_charging_reads_a_log():
    write_tables()
    game = charging.build(
        data="log.csv",
        grid="tariff.csv",
        columns={"arrival": "Alpha", "departure": "Beta"},
        grid_columns={"price": "Gamma"},
        power=5,
        day="2025-04-03..2025-04-06",
        timezone="Europe/Oslo",
        dates="dmy",
        decimal="comma",
        skip_bad_rows=True,
    )
    close(solved(game).x, [3, 5, 2, 2, 2])


@pytest.mark.parametrize(("form", "agents"), [("auto", 2), ("dense", 2), ("sparse", 3)])
def test_dispatch_has_a_grid_operator_only_in_the_sparse_form(form, agents):
    write_tables()
    for game in (
        dispatch.build("two_buses.m", "matpower", None, None, None, True, None, form),
        dispatch.build("two_buses.m", form=form),
    ):
        assert game.agents == agents
        close(figures_of(game)["total_cost"], 10 * 40 + 30 * 60)


@pytest.mark.parametrize(("convention", "carried"), [("matpower", 40), ("pglib", 30)])
def test_dispatch_has_two_line_models(convention, carried):
    # PGLib's model counts resistance, which halves the susceptance of the second line.
    write_tables()
    for game in (
        dispatch.build("two_buses.m", convention),
        dispatch.build(data="two_buses.m", convention=convention),
    ):
        figures = figures_of(game)
        close(figures["total_cost"], 10 * carried + 30 * (100 - carried))
        close([figures["min_price"], figures["max_price"]], [10, 30])


@pytest.mark.parametrize(
    ("owners", "market_power", "price"),
    [(None, False, 10), (None, True, 80 / 3), ("owners.csv", True, 35)],
)
def test_dispatch_gives_competition_duopoly_and_monopoly(owners, market_power, price):
    # The demand curve is price = 60 − 0.4 · load, and n firms ask (60 + 10n)/(n + 1).
    write_tables(CODE_PAGE)
    for game in (
        dispatch.build("one_market.m", "matpower", 0.5, 20, owners, market_power, CODE_PAGE),
        dispatch.build(
            "one_market.m",
            elasticity=0.5,
            price=20,
            owners=owners,
            market_power=market_power,
            encoding=CODE_PAGE,
        ),
    ):
        figures = figures_of(game)
        close([figures["mean_price"], figures["total_load"]], [price, (60 - price) / 0.4])
        assert any(NAME in name for name in game.agent_names) == bool(owners)
