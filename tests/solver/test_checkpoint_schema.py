"""The arrays of a checkpoint: those that runs store, those of the samples, and their page."""

import re

import numpy as np
from dense_games import random_game
from running import ROOT

import mpignep as mg

PAGE = (ROOT / "docs/checkpoint-format.md").read_text()


def names_in(paths):
    names = set()
    for path in paths:
        with np.load(path) as archive:
            names.update(archive.files)
    return names


def test_runs_store_just_the_arrays_that_the_page_lists(tmp_path):
    game, pooled = random_game(1).game(), {"multipliers": "pooled", "max_iter": 2}
    for number, settings in enumerate([{}, {"steps": "adaptive"}, {"method": "newton"}]):
        mg.solve(game, checkpoint=tmp_path / str(number), **pooled, **settings)
    first_cells = " ".join(re.findall(r"^\| (`.*?) \|", PAGE, re.MULTILINE))
    assert sorted(re.findall(r"`(.*?)`", first_cells)) == sorted(names_in(tmp_path.glob("*/*.npz")))


def test_the_page_says_what_becomes_of_every_array_of_the_samples():
    names = names_in((ROOT / "tests/samples").glob("checkpoint_[0-9]*/*.npz"))
    assert "method.u" in names
    assert names - set(re.findall(r"`(.*?)`", PAGE)) == set()
