"""Files and arrays as other programs make them."""

import zipfile

import networkx
import numpy as np
import openpyxl
import pytest
import scipy.sparse as sp
from game_folder_tools import copy_of
from numpy.testing import assert_allclose
from running import ROOT

import mpignep as mg
from mpignep.files.edge_list import read_edge_list
from mpignep.files.tables.columns import read_columns
from mpignep.files.tables.headings import Heading
from mpignep.games import charging

HEADINGS = [Heading("low"), Heading("high")]


def workbook(path, rows, merged=()):
    book = openpyxl.Workbook()
    for row in rows:
        book.active.append(row)
    for area in merged:
        book.active.merge_cells(area)
    book.save(path)
    return path


def test_every_cell_of_a_merged_area_has_its_value(tmp_path):
    rows = [["Limits"], ["low", "high"], [1, 5], [2, None], [3, None], [7, None], ["# a note"]]
    path = workbook(tmp_path / "a.xlsx", rows, ["A1:B1", "B3:B5", "A6:B6", "A7:B7"])
    table = read_columns(path, HEADINGS)
    assert [table.numbers(name).tolist() for name in ("low", "high")] == [
        [1, 2, 3, 7],
        [5, 5, 5, 7],
    ]


@pytest.mark.parametrize(("flag", "stored"), [("1", "0"), ("1", "3"), ("0", "0")])
def test_a_formulas_zero_counts_only_if_the_workbook_was_calculated(flag, stored, tmp_path):
    first = workbook(tmp_path / "first.xlsx", [["low", "high"], [1, "=A2*3"]])
    with zipfile.ZipFile(first) as old, zipfile.ZipFile(tmp_path / "a.xlsx", "w") as new:
        for name in old.namelist():
            text = old.read(name).decode().replace('OnLoad="1"', f'OnLoad="{flag}"')
            for empty in ("<v />", "<v/>", "<v></v>"):
                text = text.replace(empty, f"<v>{stored}</v>")
            new.writestr(name, text)
    table = read_columns(tmp_path / "a.xlsx", HEADINGS)
    if (flag, stored) == ("1", "0"):
        with pytest.raises(mg.GameError, match=r"row 2.*high is '=A2.3', a formula.*recalculate"):
            table.numbers("high")
    else:
        assert table.numbers("high").tolist() == [int(stored)]


def stay_in(tmp_path, text, **options):
    (tmp_path / "log.csv").write_text(text)
    game = charging.build(data=str(tmp_path / "log.csv"), power=11, **options)
    stays = game.report(mg.solve(game).gather()).tables["stays"].columns
    return [str(stays[key][0])[:16] for key in ("arrival", "departure")]


@pytest.mark.parametrize(
    ("arrival", "departure", "dates"),
    [
        ("24-Jun-07", "24-Jun-08", "ymd"),
        ("24 June 7", "24 June 8", "ymd"),
        ("2024-Jun-07", "2024-Jun-08", None),
        ("07-Jun-24", "08-Jun-24", None),
        ("07-Jun-24", "08-Jun-24", "dmy"),
    ],
)
def test_a_spelt_month_may_follow_the_year(arrival, departure, dates, tmp_path):
    text = f"arrival,departure,energy\n{arrival} 19:00,{departure} 05:00,20\n"
    assert stay_in(tmp_path, text, dates=dates) == ["2024-06-07T19:00", "2024-06-08T05:00"]


def test_years_that_would_pass_for_days_are_not_guessed(tmp_path):
    with pytest.raises(mg.GameError, match="the year first or last"):
        stay_in(tmp_path, "arrival,departure,energy\n24-Jun-07 19:00,24-Jun-08 05:00,20\n")


@pytest.mark.parametrize("bare", ["9,6", "09:30,06:15"])
def test_full_stamps_win_over_bare_times_beside_them(bare, tmp_path):
    header = "startTime,endTime,connected,ended,energy"
    text = f"{header}\n{bare},2024-02-01 09:30,2024-02-04 06:15,20\n"
    assert stay_in(tmp_path, text) == ["2024-02-01T09:30", "2024-02-04T06:15"]


@pytest.mark.parametrize("delimiter", [" ", ",", "\t"])
def test_networkxs_edge_lists_may_have_any_attributes(delimiter, tmp_path):
    edges = [
        (0, 1, {"km": 7, "weight": np.float64(2.5)}),
        (1, 2, {"kind": "cable #3, old", "cost": {"weight": 9}}),
        (2, 3, {"weight": 4, "bends": [1, 2]}),
        (3, 4, {}),
    ]
    networkx.write_edgelist(networkx.Graph(edges), tmp_path / "a.txt", delimiter=delimiter)
    found = read_edge_list(tmp_path / "a.txt", None).tolist()
    assert found == [[0, 1, 2.5], [1, 2, 1], [2, 3, 4], [3, 4, 1]]


@pytest.mark.parametrize("kind", ["array", "matrix"])
@pytest.mark.parametrize("form", ["bsr", "coo", "csc", "csr", "dia", "dok", "lil"])
def test_every_sparse_format_serves_in_every_field(form, kind):
    def game(make):
        def agent(i):
            cross, row = {1 - i: make(np.eye(2) / 2)}, make(np.ones((1, 2)))
            cost = mg.Quadratic(make(2 * np.eye(2)), [-9, -5 - i], cross, make(np.ones((2, 1))))
            local = mg.Polyhedron(make(np.array([[1.0, -1]])), [0.5])
            return mg.Agent(2, cost, local, row, contribution=row)

        return mg.Game(2, agent, make(1 - np.eye(2)), limit=[2])

    make = getattr(sp, f"{form}_{kind}")
    expected = mg.solve(game(sp.csr_array)).x.stacked
    assert expected.sum() == pytest.approx(2, abs=1e-4)
    assert_allclose(mg.solve(game(make)).x.stacked, expected, atol=1e-9)
    whole = mg.Game.from_matrices(1, make(np.eye(2)), -3, A=make(np.ones((1, 2))), b=[2])
    with mg.Solver(whole) as solver:
        solver.update(b=make(np.ones((2, 1))))
        assert_allclose(solver.solve().x.stacked, 2, atol=1e-4)


def test_files_of_no_agent_are_reported_and_not_read(tmp_path):
    folder = copy_of(ROOT / "examples/river_basin_folder", tmp_path)
    assert mg.solve(mg.load_game(folder)).warnings == ()
    for name in ("3.toml", "01.toml", "1 (copy).toml", "notes.txt", "._0.toml"):
        (folder / "agents" / name).write_text("not TOML")
    (warning,) = mg.solve(mg.load_game(folder)).warnings
    assert "belong to no agent" in warning and "'01.toml', '1 (copy).toml', '3.toml'." in warning
