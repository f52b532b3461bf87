"""Game folders, run folders and studies that the releases wrote must open in later versions."""

import shutil
from pathlib import Path

import numpy as np
import pytest
from checkpoint_games import MULTIPLIERS, SAMPLE_FOLDER, X
from command_tools import is_picture, without_plots
from folder_samples import GAME, RUNS, STUDIED, STUDY
from running import solution_of, summary_of
from worked_games import close, columns_of

import mpignep as mg

each_run = pytest.mark.parametrize("name", RUNS)


def copy_of(name):
    """Commands may write into a folder, so they never get the sample itself."""
    return shutil.copytree(SAMPLE_FOLDER / name, name)


def check_planted(folder):
    point = solution_of(folder)
    close([*point["x"], *point["multipliers"]], [*X.ravel(), *MULTIPLIERS])


def game_with_every_key():
    """The game that the sample game_folder_1 states."""
    agents = [
        mg.Agent(
            2,
            mg.Quadratic([[4, 1], [1, 3]], [-6.5, -2], {1: [[0.5], [-0.5]]}, np.diag([0.5, 0.25])),
            mg.Box(0, [1.5, np.inf]),
            A=[[1, 0.5], [0, 2], [1, 1]],
            b=[0.5, 0, 0],
            x0=[0.25, 0.75],
            contribution=np.eye(2),
        ),
        mg.Agent(
            1, mg.Quadratic(2, -3, {0: [[-0.5, 0.5]]}), mg.L1(0.5, 0.25, -1, 4), [[1], [1], [0]]
        ),
        mg.Agent(
            2,
            mg.Quadratic([[1, 0], [0, 2]], -1),
            mg.Ball(0.75, [0, 0.5]),
            A=[[1.5, 0], [0, 0.25], [-1, 0]],
            b=[0, 0.25, 0],
        ),
        mg.Agent(
            3,
            mg.Quadratic([[2, 1, 0], [1, 2, 0], [0, 0, 3]], [-1, -2, -3], None, [[0, 0.25]] * 3),
            mg.Budget(2, upper=[1, 1, 1.5]),
            A=[[1, 1, 0], [0, 0, 0], [0, 0, 0]],
            contribution=[[0, 0, 0], [1, 1, 1]],
        ),
        mg.Agent(
            2,
            mg.Quadratic(1, [-1, -2]),
            mg.Polyhedron([[1, 1], [1, -1]], [2, 0.5], lower=-3, equalities=[1]),
            A=[[0, 0], [0, 1], [1, 0]],
        ),
    ]
    graph = [(0, 1, 1.5), (1, 2, 2), (2, 3, 0.25), (3, 4)]
    return mg.Game(5, agents.__getitem__, graph, [2], limit=[4.5, 3, 1.25])


def test_a_folder_with_every_key_is_the_game_that_python_states():
    loaded = mg.load_game(SAMPLE_FOLDER / "game_folder_1")
    assert (loaded.name, list(loaded.work)) == ("sample", [2, 1, 2, 3, 4])
    assert list(loaded.agent_names) == ["box", "lasso", "ball", "budget", "Zürich"]
    assert list(loaded.row_names) == ["north", "south", "balance"]
    # The first fixed steps also depend on the start and on the graph's weights.
    for settings in ({}, {"method": "fbf", "steps": (0.1, 0.1, 0.1), "tol": 0, "max_iter": 5}):
        found, stated = (mg.solve(game, **settings) for game in (loaded, game_with_every_key()))
        close(found.gather().x, stated.gather().x)
        close([found.multipliers, found.limits], [stated.multipliers, [5, 3.25, 1.25]])


def test_solve_finds_the_planted_equilibrium_of_an_exported_folder(command):
    command(f"{copy_of(GAME)} --tol 1e-8 --out run")
    check_planted("run")
    assert summary_of("run")["settings"]["multipliers"] == "consensus"


def test_export_replaces_an_earlier_export_unless_it_was_edited(command):
    command(f"export plants.py {copy_of(GAME)}")
    close(mg.solve(mg.load_game(GAME)).gather().x, [2, 1])
    edited = shutil.copytree(SAMPLE_FOLDER / GAME, Path("edited")) / "agents/0.toml"
    edited.write_text("size = 3\n")
    command("export plants.py edited", 2)
    assert edited.read_text() == "size = 3\n"


@each_run
def test_verify_accepts_a_stored_run_only_for_its_game(name, command):
    command(f"verify {copy_of(GAME)} {copy_of(name)}")
    public = Path(GAME, "game.toml")
    public.write_text(public.read_text().replace("weights = [1.0", "weights = [2.0"))
    command(f"verify {GAME} {name}", 1)


@each_run
def test_solve_starts_from_a_stored_run(name, command):
    command(f"{copy_of(GAME)} --start {copy_of(name)} --tol 0 --max-iter 0 --out run", 1)
    check_planted("run")


@each_run
def test_solve_replaces_a_stored_run(name, command):
    command(f"plants.py --out {copy_of(name)}")
    close(solution_of(name)["x"], [2, 1])
    assert sorted(path.name for path in Path(name).iterdir()) == sorted(summary_of(name)["files"])


@each_run
def test_plot_draws_a_stored_run(name, command):
    command(f"plot {copy_of(name)} --format svg")
    assert is_picture(f"{name}/residuals.svg") and is_picture(f"{name}/rows.svg")
    assert Path(name, "disagreement.svg").exists() == ("copies" in summary_of(name)["ranks"][0])


@pytest.mark.mpirun
def test_scale_goes_on_with_a_stored_study():
    run = "runs/ranks-1-run-1"
    stored = summary_of(SAMPLE_FOLDER / STUDY / run)
    # Times of different versions do not compare, so a study is refused by any but its own.
    same_version = "import mpignep; mpignep.__version__ = '0.1.0'"
    without_plots([f"scale {STUDIED} --repeats 2 --out {copy_of(STUDY)}"], first=same_version)
    assert summary_of(f"{STUDY}/{run}") == stored
    table = columns_of(f"{STUDY}/scaling.csv")
    # Four firms sell in the one market.
    assert (table["kind"], table["runs"], table["copies"]) == (["measured"], ["2"], ["4"])
    times = [float(table[f"tolerance_seconds_{end}"][0]) for end in ("min", "max")]
    assert stored["seconds"]["solve"] in times
