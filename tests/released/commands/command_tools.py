"""Tools for the tests here, which use each released command as a user's shell script does.

Later versions may add flags, keys and columns, but these tests must keep passing unchanged. A test
is named after its command, which is how test_released_names.py finds the flags that it uses.
"""

import shlex
from pathlib import Path

import numpy as np
import running
from running import solution_of
from worked_games import (
    PLANTS_MULTIPLIER,
    PLANTS_X,
    close,
)

SIGNATURES = {"png": b"\x89PNG", "svg": b"<svg", "pdf": b"%PDF"}


def process(line, code=0, ranks=None):
    """For a command that starts MPI or a launcher, or ends its process."""
    done = running.mpignep(*shlex.split(line), ranks=ranks)
    assert done.returncode == code, done.stdout + done.stderr
    return done.stdout + done.stderr


def without_plots(lines, first=""):
    """Runs commands in one new process as without the plot extra, since figures are slow."""
    script = f"""
import sys
sys.modules["matplotlib"] = None
from mpignep.cli.main import main
{first}
for line in {lines}:
    assert main(line.split()) == 0
"""
    done = running.python("-c", script)
    assert done.returncode == 0, done.stdout + done.stderr


def check_plants(folder="run"):
    close(solution_of(folder)["x"], PLANTS_X)
    close(solution_of(folder)["multipliers"], [PLANTS_MULTIPLIER])


def arrays_of(path):
    with np.load(path) as arrays:
        return dict(arrays)


def has(found, names):
    assert not set(names.split()) - set(found)


def is_picture(path):
    return SIGNATURES[Path(path).suffix[1:]] in Path(path).read_bytes()[:400]
