"""What the tests of game folders share."""

import shutil
from pathlib import Path

import numpy as np
import pytest
from running import ROOT

import mpignep as mg
from mpignep.files.game_folder.reading import read_game_folder
from mpignep.model.graphs import make_graph
from mpignep.problem.reading.groups import build_groups

SAMPLE = ROOT / "tests" / "samples" / "game_folder_1"
RIVER = ROOT / "examples" / "river_basin_folder"


def copy_of(folder, tmp_path):
    return Path(shutil.copytree(folder, tmp_path / "game"))


def edit(path, old, new):
    text = path.read_text(encoding="utf-8")
    assert text.count(old) == 1
    path.write_text(text.replace(old, new), encoding="utf-8")


def contents(folder):
    files = (path for path in folder.rglob("*") if path.is_file())
    return {str(path.relative_to(folder)): path.read_bytes() for path in files}


def numbers_of(game):
    """Everything that a game states, as dense arrays that do not depend on how it is grouped."""
    groups = build_groups(game, np.arange(game.agents))
    sizes = np.concatenate([group.sizes for group in groups])
    offsets = np.concatenate([[0], np.cumsum(sizes)])
    n = offsets[-1]
    found = {"sizes": sizes, "Q": np.zeros((n, n)), "equalities": np.unique(game.equalities)}
    for group in groups:
        own = slice(offsets[group.ids[0]], offsets[group.ids[-1] + 1])
        cost, term = group.cost, group.term
        found["Q"][own, own] += np.diag(cost.diagonal) + cost.off_diagonal.toarray()
        blocks = np.split(cost.cross.entries.toarray(), np.cumsum(cost.cross.widths), axis=1)
        readers = group.ids[cost.cross.readers]
        for agent, other, block in zip(readers, cost.cross.neighbours, blocks, strict=False):
            rows = block[offsets[agent] - own.start : offsets[agent + 1] - own.start]
            found[f"cross {agent} {other}"] = found.get(f"cross {agent} {other}", 0) + rows
        for key, entries, places, count in (
            ("A", group.coefficients, own, n),
            ("contribution", group.contribution, own, n),
            ("aggregate", cost.aggregate, own, n),
            ("b", group.shares, group.ids, game.agents),
        ):
            if entries is not None and len(entries.values):
                found.setdefault(key, np.zeros((count, entries.shape[1])))[places] = (
                    entries.toarray()
                )
        vectors = {"c": cost.linear, "lower": term.lower, "upper": term.upper, "x0": group.start}
        for key, vector in (vectors | term.each_variable).items():
            if vector is not None:
                found.setdefault(key, np.full(n, np.nan))[own] = vector
        for place, agent in enumerate(group.ids):
            found[f"kind {agent}"] = term.kind.__name__
            found |= {f"{key} {agent}": each[place] for key, each in term.each_agent.items()}
            if (rows := term.rows) is not None:
                mine, size = rows.owner() == place, len(term.lower) // len(group.ids)
                found[f"G {agent}"] = rows.G.toarray()[mine, place * size : (place + 1) * size]
                found |= {f"h {agent}": rows.h[mine], f"equal {agent}": rows.equality[mine]}
    if game.limit is not None and np.any(game.limit):
        found["limit"] = np.asarray(game.limit)
    if game.graph is not None:
        found["graph"] = make_graph(game.graph, game.agents).adjacency().toarray()
    public = {key: getattr(game, key) for key in ("agent_names", "row_names", "work", "name")}
    return found | {key: np.array(value) for key, value in public.items() if value is not None}


def assert_same(one, other):
    assert one.keys() == other.keys()
    for key in one:
        assert np.shape(one[key]) == np.shape(other[key]), key
        np.testing.assert_array_equal(one[key], other[key], err_msg=key)


def read_all(folder):
    return numbers_of(read_game_folder(folder))


def refusal(folder):
    with pytest.raises(mg.GameError) as caught:
        read_all(folder)
    return str(caught.value)
