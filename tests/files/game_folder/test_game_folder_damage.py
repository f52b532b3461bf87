"""A damaged game folder gets a clear error or gives the right game, and never a traceback."""

import datetime
import os
import tomllib
from contextlib import contextmanager

import pytest
import tomli_w
from game_folder_tools import SAMPLE, assert_same, contents, copy_of, read_all
from hypothesis import assume, given, settings
from hypothesis import strategies as st

import mpignep as mg

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")
FILES = contents(SAMPLE)
TOML = {name: tomllib.loads(data.decode()) for name, data in FILES.items() if ".toml" in name}
RIGHT = read_all(SAMPLE)
quick = settings(
    max_examples=int(os.environ.get("DAMAGE_EXAMPLES", 120)),
)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return copy_of(SAMPLE, tmp_path_factory.mktemp("damage"))


@contextmanager
def replaced(folder, name, data):
    (folder / name).write_bytes(data)
    try:
        yield
    finally:
        (folder / name).write_bytes(FILES[name])


def outcome(folder, name, data):
    """The game's numbers, or else a message of one line that says where the trouble is."""
    with replaced(folder, name, data):
        try:
            return read_all(folder)
        except mg.GameError as error:
            message = str(error)
    assert str(folder) in message or message.startswith("agent ")
    assert len(message) < 1000
    return message


@st.composite
def damaged(draw, endings):
    name = draw(st.sampled_from(sorted(name for name in FILES if name.endswith(endings))))
    data = FILES[name]
    for _ in range(draw(st.integers(1, 2))):
        at = draw(st.integers(0, len(data)))
        lost = draw(st.sampled_from([0, 1, 1, 2, 8, len(data)]))
        typed = st.text('0123456789.,;-e[]{}"= \n#%', max_size=3).map(str.encode)
        new = draw(st.binary(min_size=min(lost, 8), max_size=min(lost, 8)) | typed)
        data = data[:at] + new + data[at + lost :]
    return name, data


@quick
@given(damaged(".npz"))
def test_a_damaged_npz_never_gives_other_numbers(folder, damage):
    if isinstance(found := outcome(folder, *damage), str):
        assert damage[0] in found
    else:
        assert_same(found, RIGHT)


@quick
@given(damaged((".toml", ".mtx", ".csv")))
def test_damaged_text_is_refused_or_reads_as_it_stands(folder, damage):
    name, data = damage
    found = outcome(folder, name, data)
    if not isinstance(found, str):
        # Text has no checksum, so a changed digit is another game; but only in its own file.
        harmed = {"agents/2.A.mtx": "A", "edges.csv": "graph"}.get(name)
        if harmed:
            assert_same(found | {harmed: RIGHT[harmed]}, RIGHT)
        elif name != "game.toml":
            others = [agent for agent in range(5) if name != f"agents/{agent}.toml"]
            assert (found["sizes"][others] == RIGHT["sizes"][others]).all()


def places(table):
    """Each table in a file, with each of its keys."""
    for key, value in table.items():
        yield table, key
        if isinstance(value, dict):
            yield from places(value)


@st.composite
def places_in_a_file(draw):
    name = draw(st.sampled_from(sorted(TOML)))
    values = tomllib.loads(FILES[name].decode())
    return name, values, *draw(st.sampled_from(list(places(values))))


WORDS = ["", "0", "1", "box", "north", "ring", "l1", "Q", "3.npz", "3.Q.npz", "2.A.mtx", "\0.npz"]
WORDS += ["../game.npz:work", "game.npz", "agents/2.A.mtx", "agents", ".", "x" * 300 + ".mtx"]
values = st.recursive(
    st.integers(-2, 6)
    | st.sampled_from([2**63, -(10**400), True, datetime.date(2024, 1, 2), *WORDS])
    | st.floats(-100, 100)
    | st.sampled_from([float("inf"), float("nan"), 1e300]),
    lambda inner: (
        st.lists(inner, max_size=3) | st.dictionaries(st.sampled_from(WORDS), inner, max_size=2)
    ),
    max_leaves=6,
)


@quick
@given(places_in_a_file(), values)
def test_any_value_under_any_key(folder, place, value):
    name, whole, table, key = place
    table[key] = value
    found = outcome(folder, name, tomli_w.dumps(whole).encode())
    if isinstance(value, bool | datetime.date):
        assert isinstance(found, str)
        assert key in found


@quick
@given(places_in_a_file(), st.integers(0, 12), st.sampled_from("xz_"))
def test_a_mistyped_key_is_never_passed_over(folder, place, at, letter):
    name, whole, table, key = place
    wrong = key[:at] + letter + key[at:]
    assume(wrong not in table)
    table[wrong] = table.pop(key)
    message = outcome(folder, name, tomli_w.dumps(whole).encode())
    assert wrong in message
    assert len(key) < 3 or f"Did you mean {key!r}?" in message


@pytest.mark.parametrize("name", sorted(FILES))
@pytest.mark.parametrize("instead", [None, os.mkdir, os.mkfifo, lambda p: p.symlink_to(p.name)])
def test_something_else_in_place_of_a_file(tmp_path, name, instead):
    path = copy_of(SAMPLE, tmp_path) / name
    path.unlink()
    if instead:
        instead(path)
    with pytest.raises(mg.GameError, match=path.name):
        read_all(tmp_path / "game")
