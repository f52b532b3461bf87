import argparse

import pytest

import mpignep as mg
from mpignep.cli import verify as command


@pytest.fixture
def verify(capsys, monkeypatch):
    """The command, in this process. GAME may also be an mg.Game."""

    def call(game, *words):
        if isinstance(game, mg.Game):
            monkeypatch.setattr(command, "load_game", lambda _, game=game: game)
            game = "stated"
        command.add_arguments(parser := argparse.ArgumentParser())
        try:
            code = command.run(parser.parse_args(list(map(str, (game, *words)))))
        except mg.GameError as error:
            return 2, str(error)
        return code, capsys.readouterr().out

    return call
