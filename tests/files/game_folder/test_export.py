"""Games written as folders, and read back."""

import errno
import os
from dataclasses import replace

import numpy as np
import pytest
from game_folder_tools import (
    RIVER,
    ROOT,
    SAMPLE,
    assert_same,
    contents,
    copy_of,
    edit,
    numbers_of,
    read_all,
)
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import sparse

import mpignep as mg
from mpignep.files.game_folder.export import export_game
from mpignep.files.game_folder.reading import read_game_folder
from mpignep.games import charging, cournot, dispatch, network
from mpignep.parallel.communication.world import World

DATA = ROOT / "examples" / "data"
GAMES = {
    "cournot": cournot.build,
    "large cournot": lambda: cournot.build(agents=200, seed=3),
    "cournot from tables": lambda: cournot.build(
        data=DATA / "firms.csv", markets=DATA / "markets.csv"
    ),
    "network": lambda: replace(network.build(agents=30), graph="expander:7"),
    "network with many edges": lambda: replace(
        network.build(agents=25), graph=[(i, j, 1 + i / 7) for i in range(25) for j in range(i)]
    ),
    "charging": lambda: charging.build(agents=5),
    "charging from tables": lambda: charging.build(data=DATA / "fleet.csv", grid=DATA / "grid.csv"),
    "dispatch": lambda: dispatch.build(DATA / "valley.m"),
    "dispatch with market power": lambda: dispatch.build(
        DATA / "valley.m", elasticity=0.3, price=40, owners=DATA / "owners.csv"
    ),
    "sample": lambda: read_game_folder(SAMPLE),
    "no rows": lambda: mg.Game(2, lambda i: mg.Agent(1 + i, A=np.zeros((0, 1 + i)))),
}


def export(game, folder):
    with World() as world:
        export_game(world, game, folder)
    return folder


def refusal(game, folder):
    with pytest.raises(mg.GameError) as caught:
        export(game, folder)
    return str(caught.value)


@pytest.mark.parametrize("name", GAMES)
def test_a_game_comes_back_exactly(tmp_path, name):
    game = GAMES[name]()
    first = export(game, tmp_path / "first")
    assert_same(read_all(first), numbers_of(game))
    assert contents(export(read_game_folder(first), tmp_path / "second")) == contents(first)


def random_game(seed, names):
    """Runs of agents of one size and kind, each stated as a stack or one by one."""
    rng = np.random.default_rng(seed)
    rows, aggregates = rng.choice([1, 3, 300], 2)
    runs = [(int(rng.integers(1, 4)), int(rng.choice([1, 2, 3, 17]))) for _ in range(3)]
    sizes = [size for count, size in runs for _ in range(count)]

    def numbers(*shape):
        present = rng.random(shape) < rng.choice([0, 0.01, 0.2, 1, 1])
        return rng.normal(size=shape) * 10.0 ** rng.integers(-20, 20) * present

    def matrix(*shape):
        return [np.array, sparse.csr_array][rng.integers(2)](numbers(*shape))

    def term(size):
        lower = np.where(rng.random(size) < 0.3, -np.inf, -rng.random(size))
        upper, height = (
            np.where(rng.random(size) < 0.3, np.inf, rng.random(size)),
            rng.choice([0, 1, 30]),
        )
        return [
            None,
            mg.Box(lower, upper),
            mg.L1(abs(numbers(size)), numbers(size), lower, upper),
            mg.Ball(rng.random(), numbers(size)),
            mg.Budget(0, lower, upper),
            mg.Budget(lower=lower, at_least=-rng.random(), at_most=rng.choice([1, np.inf])),
            mg.Polyhedron(
                numbers(height, size), numbers(height), lower, upper, range(0, height, 7)
            ),
        ][rng.integers(7)]

    def parts(n, Q, cross):
        return {
            "cost": mg.Quadratic(Q, numbers(n), cross, matrix(n, aggregates)),
            "A": matrix(rows, n),
            "x0": numbers(n) if rng.integers(2) else None,
            "contribution": matrix(aggregates, n),
        }

    stated, first = [], 0
    for count, size in runs:
        other = len(sizes) - 1 if first == 0 else 0
        if rng.integers(2):
            readers = first + rng.integers(count, size=3)
            cross = (readers, [other] * 3, numbers(3, size, sizes[other]))
            fields = parts(count * size, numbers(count, size, size), cross)
            stated.append(mg.Agents(count, size, local=term(size), b=matrix(count, rows), **fields))
        else:
            for _ in range(count):
                fields = parts(size, matrix(size, size), {other: matrix(size, sizes[other])})
                stated.append(mg.Agent(size, local=term(size), b=numbers(rows), **fields))
        first += count
    return mg.Game(
        len(sizes),
        lambda ids: stated,
        graph=[(i, i + 1, rng.random()) for i in range(len(sizes) - 1)],
        equalities=rng.integers(rows, size=2),
        stacked=True,
        limit=numbers(rows),
        agent_names=names and names[: len(sizes)],
        row_names=names and [*names, *(f"shared row {row}" for row in range(rows))][:rows],
        work=1 + rng.random(len(sizes)),
    )


awkward_names = st.text(max_size=4) | st.text('012 aA."\\\n\r\ufeff[]', max_size=3)


@settings(max_examples=25)
@given(
    st.integers(0, 10**6), st.none() | st.lists(awkward_names, min_size=9, max_size=9, unique=True)
)
def test_any_game_of_numbers_comes_back_exactly(tmp_path_factory, seed, names):
    game = random_game(seed, names)
    assert_same(read_all(export(game, tmp_path_factory.mktemp("export"))), numbers_of(game))


def test_small_matrices_are_written_row_by_row(tmp_path):
    text = (export(read_game_folder(SAMPLE), tmp_path / "out") / "agents/0.toml").read_text()
    assert "Q = [\n    [4.0, 1.0],\n    [1.0, 3.0],\n]" in text
    assert "upper = [1.5, inf]" in text


@pytest.mark.parametrize(
    "field", [{"cost": mg.Smooth(lambda x, _: x)}, {"local": mg.Prox(lambda v, _: v)}]
)
def test_a_callback_is_refused_by_its_agent(tmp_path, field):
    game = mg.Game(3, lambda i: mg.Agent(1, **(field if i == 2 else {})), agent_names=list("xyz"))
    assert refusal(game, tmp_path / "out").startswith("agent 2 (z): its ")
    assert not os.listdir(tmp_path)


def test_too_many_agents_are_refused_before_any_is_built(tmp_path):
    assert "at most 1,000,000 agents" in refusal(mg.Game(10**9, pytest.fail), tmp_path / "out")


def test_an_unchanged_export_is_replaced_whole(tmp_path):
    folder = export(charging.build(agents=5), tmp_path / "out")
    export(read_game_folder(RIVER), folder)
    assert sorted(os.listdir(folder / "agents")) == ["0.toml", "1.toml", "2.toml"]
    assert_same(read_all(export(read_game_folder(folder), folder)), read_all(RIVER))
    assert os.listdir(tmp_path) == ["out"]


@pytest.mark.parametrize("name", ["notes.txt", "agents/3.toml", "runs/1/summary.json", "game.npz"])
def test_a_file_of_the_users_is_never_replaced(tmp_path, name):
    folder = export(read_game_folder(RIVER), tmp_path / "out")
    (folder / name).parent.mkdir(parents=True, exist_ok=True)
    (folder / name).write_text("mine")
    before = contents(tmp_path)
    assert "would be lost" in refusal(cournot.build(), folder)
    assert "is not a folder" in refusal(cournot.build(), folder / name)
    assert "is not a folder" in refusal(cournot.build(), folder / name / "inside")
    assert contents(tmp_path) == before


def test_edits_and_hand_written_folders_are_never_replaced(tmp_path):
    written, exported = copy_of(RIVER, tmp_path), export(read_game_folder(RIVER), tmp_path / "out")
    edit(exported / "agents/1.toml", "-2.88", "-2.87")
    before = contents(tmp_path)
    assert "agents/1.toml was changed" in refusal(cournot.build(), exported)
    assert "would be lost" in refusal(cournot.build(), written)
    assert contents(tmp_path) == before


def test_a_private_folder_stays_private(tmp_path):
    (tmp_path / "out").mkdir(0o700)
    assert export(cournot.build(), tmp_path / "out").stat().st_mode & 0o777 == 0o700


def test_the_current_folder_is_not_replaced(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert "the folder that you are in" in refusal(cournot.build(), tmp_path)


def test_a_full_disk_leaves_the_earlier_export(tmp_path, monkeypatch):
    folder = export(read_game_folder(RIVER), tmp_path / "out")
    before = contents(tmp_path)

    def full(*_, **__):
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    monkeypatch.setattr(sparse, "save_npz", full)
    assert "No space left" in refusal(charging.build(agents=3), folder)
    assert contents(tmp_path) == before
    assert os.listdir(tmp_path) == ["out"]
