import shlex
import sys

import pytest

from mpignep.cli.main import main


@pytest.fixture
def command(capfd, monkeypatch):
    """Runs a command line in this process, checks its exit code, and returns what it printed."""
    # The command changes both.
    monkeypatch.setattr(sys, "path", list(sys.path))
    monkeypatch.setenv("OMP_NUM_THREADS", "1")

    def run(line, code=0):
        found = main(shlex.split(line))
        printed = "".join(capfd.readouterr())
        assert found == code, printed
        return printed

    return run


@pytest.fixture(autouse=True)
def in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
