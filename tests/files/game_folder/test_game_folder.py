"""Game folders as people write them."""

import os
from math import inf

import numpy as np
import pytest
from game_folder_tools import (
    RIVER,
    SAMPLE,
    assert_same,
    copy_of,
    edit,
    numbers_of,
    read_all,
    refusal,
)

import mpignep as mg
from mpignep.files.game_folder.reading import read_game_folder


def sample_in_python():
    agents = [
        mg.Agent(
            2,
            mg.Quadratic([[4, 1], [1, 3]], [-6.5, -2], {1: [[0.5], [-0.5]]}, np.diag([0.5, 0.25])),
            mg.Box(0, [1.5, inf]),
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
            mg.Quadratic([[1, 0], [0, 2]], [-1, -1]),
            mg.Ball(0.75, [0, 0.5]),
            A=[[1.5, 0], [0, 0.25], [-1, 0]],
            b=[0, 0.25, 0],
        ),
        mg.Agent(
            3,
            mg.Quadratic(
                [[2, 1, 0], [1, 2, 0], [0, 0, 3]], [-1, -2, -3], aggregate=[[0, 0.25]] * 3
            ),
            mg.Budget(2, upper=[1, 1, 1.5]),
            A=[[1, 1, 0], [0, 0, 0], [0, 0, 0]],
            contribution=[[0, 0, 0], [1, 1, 1]],
        ),
        mg.Agent(
            2,
            mg.Quadratic(np.eye(2), [-1, -2]),
            mg.Polyhedron([[1, 1], [1, -1]], [2, 0.5], lower=-3, equalities=[1]),
            A=[[0, 0], [0, 1], [1, 0]],
        ),
    ]
    return mg.Game(
        5,
        agents.__getitem__,
        graph=[(0, 1, 1.5), (1, 2, 2), (2, 3, 0.25), (3, 4)],
        equalities=[2],
        limit=[4.5, 3, 1.25],
        agent_names=["box", "lasso", "ball", "budget", "Zürich"],
        row_names=["north", "south", "balance"],
        work=[2, 1, 2, 3, 4],
        name="sample",
    )


@pytest.fixture
def folder(tmp_path):
    return copy_of(SAMPLE, tmp_path)


def test_the_sample_of_format_1_states_the_game_that_python_does():
    assert_same(read_all(SAMPLE), numbers_of(sample_in_python()))


def test_naming_the_public_file_reads_its_folder():
    assert_same(read_all(RIVER / "game.toml"), read_all(RIVER))


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
def test_files_saved_on_windows_read_the_same(folder, encoding):
    for path in folder.rglob("*"):
        if path.suffix in (".toml", ".csv", ".mtx"):
            text = path.read_text(encoding="utf-8").replace("\n", "\r\n\r\n")
            path.write_bytes(text.encode(encoding))
    assert_same(read_all(folder), read_all(SAMPLE))


@pytest.mark.parametrize(
    ("file", "old", "new"),
    [
        ("game.toml", "rows = 3\n", ""),
        ("game.toml", "agents = 5", "agents = 5.0"),
        ("game.toml", '["balance"]', "[2]"),
        ("game.toml", '["balance"]', '"Balance "'),
        ("game.toml", "[4.5, 3.0, 1.25]", "{ 2 = 1.25, north = 4.5, south = 3 }"),
        ("game.toml", '"edges.csv"', '[[0, "lasso", 1.5], [2, 1, 2], [2, 3, 0.25], [3, 4]]'),
        ("agents/0.toml", 'kind = "box"\n', ""),
        ("agents/0.toml", "lasso =", "1 ="),
        ("agents/0.toml", "[0.5, -0.5]", "[[0.5], [-0.5]]"),
        ("agents/0.toml", "[[4, 1], [1, 3]]", "[[4, 2], [0, 3]]"),
        ("agents/1.toml", '"l1"', '"L1"'),
        ("agents/2.toml", '"2.A.mtx"', r"'..\agents\2.A.mtx'"),
        ("agents/3.toml", "total = 2", "at_least = 2\nat_most = 2"),
    ],
)
def test_other_ways_to_say_the_same(folder, file, old, new):
    edit(folder / file, old, new)
    assert_same(read_all(folder), read_all(SAMPLE))


@pytest.mark.parametrize(
    ("file", "old", "new", "words"),
    [
        ("game.toml", "limit =", "limits =", "Did you mean 'limit'?"),
        ("game.toml", "format = 1\n", "", "format is missing"),
        ("game.toml", "format = 1", "format = 2\nnovelty = 1", "has format 2"),
        ("game.toml", "agents = 5", 'agents = "5"', "without quotes"),
        ("game.toml", "agents = 5", "agents = 4", "5 names, but agents is 4"),
        ("game.toml", "agents = 5", "agents = 1_000_000_000_000", "to 1,000,000"),
        ("game.toml", "rows = 3", "rows = 1e12", "to 10,000,000"),
        ("game.toml", "rows = 3", "rows = nan", "whole number"),
        ("game.toml", '"south"', '"north"', "'north' twice"),
        ("game.toml", "4.5, ", "", "limit: it has 2 numbers"),
        ("game.toml", "4.5", "inf", "limit[0] is NaN or an infinity"),
        ("game.toml", '["balance"]', '["ballance"]', "Did you mean 'balance'?"),
        ("game.toml", '["balance"]', "[3]", "no shared row 3. They count from 0"),
        ("game.toml", '["balance"]', "[true]", "whole number or a name"),
        ("game.toml", '"edges.csv"', '"rign"', "Did you mean 'ring'?"),
        ("game.toml", '"edges.csv"', "[[0, 1]]", "graph: it is disconnected"),
        ("game.toml", '"edges.csv"', "[0, 1]", "item 0 is not an edge"),
        ("game.toml", '"edges.csv"', "ring", "need quotes"),
        ("game.toml", '"sample"', "“sample”", "straight quotes"),
        ("agents/0.toml", "Q =", "q =", "'cost.q' is not known here. Did you mean 'Q'?"),
        ("agents/0.toml", "[local]", "[locals]", "Did you mean 'local'?"),
        ("agents/0.toml", "lower = 0", "lower = 0\nb = 1", "above every line in [brackets]"),
        ("agents/0.toml", "lower = 0", "weight = 1", 'with kind = "l1"'),
        ("agents/0.toml", "lower = 0", "lower = 0\nlower = 1", "Give each key once"),
        ("agents/0.toml", "lower = 0", "lower = 0,5", "line 17: 'lower = 0,5' is not valid"),
        ("agents/0.toml", "lower = 0", "lower = .5", "a digit on each side"),
        ("agents/0.toml", "lower = 0", 'lower = "0,5"', "without quotes, with decimal points"),
        ("agents/0.toml", "lower = 0", "lower = true", "true or false"),
        ("agents/0.toml", "lower = 0", "lower = 1" + "0" * 400, "too large"),
        ("agents/0.toml", "lower = 0", "lower = " + "[" * 5000, "nested too deeply"),
        ("agents/0.toml", "[[4, 1], [1, 3]]", "[4 1; 1 3]", "Put commas between"),
        ("agents/0.toml", "[[4, 1], [1, 3]]", "[[4, 1], [1]]", "rows differ in length"),
        ("agents/0.toml", "[[4, 1], [1, 3]]", "[4, 1, 1, 3]", "Give a 2 × 2 matrix"),
        ("agents/0.toml", "[0, 2], ", "", "A: it has shape 2 × 2, but must be 3 × 2"),
        ("agents/0.toml", "lasso =", "laso =", "Did you mean 'lasso'?"),
        ("agents/0.toml", "lasso =", "1 = [0, 0]\nlasso =", "the same agent as '1'"),
        ("agents/0.toml", "size = 2", "size = 99999999999", "to 10,000,000"),
        ("agents/0.toml", "size = 2\n", "", "size is missing"),
        ("agents/2.toml", '"ball"', '"bal"', "Did you mean 'ball'?"),
        ("agents/2.toml", "radius = 0.75\n", "", "local.radius is missing"),
        ("agents/2.toml", "2.A.mtx", "2.B.mtx", "there is no file"),
        ("agents/2.toml", "2.A.mtx", "2.A.pkl", "an .npz or .mtx file"),
        ("agents/3.toml", ":prices", ":price", "Did you mean 'prices'?"),
        ("agents/4.toml", "[1]", "[2]", "no row of G 2"),
    ],
    ids=lambda value: value[:25],
)
def test_a_slip_gets_a_message_with_its_file(folder, file, old, new, words):
    edit(folder / file, old, new)
    message = refusal(folder)
    assert words in message
    assert str(folder / file) in message


def test_a_value_that_makes_no_sense_names_its_agent(folder):
    edit(folder / "agents/0.toml", "lower = 0", "lower = 2")
    assert refusal(folder).startswith("agent 0 (box): lower[0] is above upper[0]")


def test_aggregates_must_be_declared(folder):
    edit(folder / "game.toml", "aggregates = 2\n", "")
    assert "Give their number in game.toml: aggregates =" in refusal(folder)


def test_a_name_made_of_digits_is_never_taken_for_a_number(folder):
    edit(folder / "game.toml", '"south"', '"0"')
    edit(folder / "agents/2.toml", "south", "0")
    assert "names are numbers, so only names are read" in refusal(folder)
    edit(folder / "agents/4.toml", "1 = [0, 1]", "0 = [0, 1]")
    for key in "Ab":
        np.testing.assert_array_equal(read_all(folder)[key], read_all(SAMPLE)[key])


def test_missing_files(folder):
    (folder / "agents/1.toml").rename(folder / "agents/1.toml.txt")
    assert "Rename 1.toml.txt to 1.toml" in refusal(folder)
    assert "is not a game folder" in refusal(folder / "agents")


def test_references_stay_in_the_folder(folder, tmp_path):
    outside = (folder / "agents/2.A.mtx").rename(tmp_path / "2.A.mtx")
    (folder / "agents/2.A.mtx").symlink_to(outside)
    text = (folder / "agents/2.toml").read_text()
    for name in ("2.A.mtx", "../../2.A.mtx", str(outside), "C:/data/2.A.mtx"):
        (folder / "agents/2.toml").write_text(text.replace("2.A.mtx", name))
        assert "leads out of the game folder" in refusal(folder)


def test_the_folder_of_agents_may_be_a_link_to_private_storage(folder, tmp_path):
    (folder / "agents").symlink_to((folder / "agents").rename(tmp_path / "private"))
    assert_same(read_all(folder), read_all(SAMPLE))


def test_too_large_a_file_is_refused_unread(folder):
    os.truncate(folder / "agents/0.toml", 2**26 + 1)
    assert "at most 67,108,864" in refusal(folder)


@pytest.mark.parametrize("own_file_exists", [True, False])
def test_building_an_agent_touches_no_file_of_another(folder, monkeypatch, own_file_exists):
    if not own_file_exists:
        (folder / "agents/3.toml").unlink()
    touched = []

    def spy(name, real):
        def call(path, *more, **keywords):
            touched.append((name, str(path)))
            return real(path, *more, **keywords)

        return call

    for name in ("os.stat", "os.lstat", "os.listdir", "os.scandir", "io.open"):
        module, function = name.split(".")
        monkeypatch.setattr(name, spy(function, getattr(__import__(module), function)))
    game = read_game_folder(folder)
    assert [each for each in touched if "/agents" in each[1]] == [("listdir", f"{folder}/agents")]
    touched.clear()
    try:
        game.build(3)
    except mg.GameError:
        assert not own_file_exists
    private = {path.rpartition("/")[2] for _, path in touched if f"{folder}/agents/" in path}
    others = {"3.npz", "3.Q.npz"} if own_file_exists else {"3.toml.txt"}
    assert private == {"3.toml", *others}
    assert not [path for call, path in touched if call.endswith("dir") and str(folder) in path]
