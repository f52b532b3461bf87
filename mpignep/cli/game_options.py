"""GAME on the command line: a built-in game's name, a game folder or a Python file."""

import argparse
import os
import sys
import typing
from importlib import import_module
from pathlib import Path
from types import ModuleType
from typing import TYPE_CHECKING, Any

from mpignep.base.errors import GameError, did_you_mean
from mpignep.games import BUILT_IN

if TYPE_CHECKING:
    from mpignep.model.game import Game

DEFAULT_GAME = "cournot"
_TRUTH = {"true": True, "yes": True, "1": True, "false": False, "no": False, "0": False}
#: Agents' numbers then fit in 32 bits, and the keys of their pairs in 64.
MOST_AGENTS = 2_000_000_000


def add_game_arguments(parser: argparse.ArgumentParser, optional: bool = True) -> None:
    parser.add_argument(
        "game",
        nargs="?" if optional else None,
        metavar="GAME",
        help=f"a built-in game ({', '.join(BUILT_IN)}), a game folder, or a Python file that "
        "defines `game`" + ("; by default the paper's Cournot game" if optional else ""),
    )
    group = parser.add_argument_group("a built-in game's parameters")
    group.add_argument("--agents", type=whole_number, metavar="N", help="the number of agents")
    group.add_argument("--seed", type=whole_number, metavar="S", help="the seed of its draw")
    group.add_argument("--data", metavar="FILE", help="its table or case file")
    group.add_argument(
        "--set", action="append", default=[], metavar="KEY=VALUE", help="any other parameter"
    )


def whole_number(text: str) -> int:
    """Also takes 1e6."""
    try:
        if text.isdecimal() or float(text).is_integer():
            return int(text) if text.isdecimal() else int(float(text))
    except ValueError:
        pass
    raise argparse.ArgumentTypeError(f"{text!r} is not a whole number")


def given_parameters(args: argparse.Namespace) -> dict[str, str]:
    given: dict[str, str] = {}
    for pair in args.set:
        key, equals, value = pair.partition("=")
        if not equals:
            raise GameError(f"--set takes KEY=VALUE, not {pair!r}.")
        key, value = key.strip(), value.strip()
        # Each of these names some columns, so they add up.
        given[key] = f"{given[key]},{value}" if key in given and key.endswith("columns") else value
    flags = {name: getattr(args, name) for name in ("agents", "seed", "data")}
    return given | {name: str(value) for name, value in flags.items() if value is not None}


def load_game(args: argparse.Namespace) -> "Game":
    """Not collective."""
    name, given = args.game or DEFAULT_GAME, given_parameters(args)
    if name in BUILT_IN:
        return _built_in(name, given)
    path = Path(name)
    if not path.exists():
        beside = [p.name for p in path.parent.glob("*.py")] if path.suffix == ".py" else []
        hint = did_you_mean(path.name, beside or BUILT_IN)
        hint = hint if "Did you mean" in hint else f" Built-in games: {', '.join(BUILT_IN)}."
        raise GameError(f"there is no built-in game, file or folder {name!r}.{hint}")
    if given:
        raise GameError(
            f"{next(iter(given))} is a parameter for built-in games, and {name} is not one. "
            "Leave out --agents, --seed, --data and --set."
        )
    if path.is_dir() or path.name == "game.toml":
        from mpignep.files.game_folder.reading import read_game_folder

        return read_game_folder(path if path.is_dir() else path.parent)
    if path.suffix != ".py":
        owner = "dispatch" if path.suffix in (".m", ".mat") else "charging"
        raise GameError(
            f"{name} is neither a game folder nor a Python file (.py). A table or a case file goes "
            f"with its built-in game, as in: {owner} --data {name}"
        )
    return _from_python(path)


def game_source(args: argparse.Namespace) -> dict[str, Any]:
    """Where a loaded game came from, and the "identity" that all ranks must share."""
    name, given = args.game or DEFAULT_GAME, given_parameters(args)
    parameters = {
        k: v if k in ("agents", "seed") else _contents(Path(v)) or v for k, v in given.items()
    }
    own_file = Path(name) / "game.toml" if Path(name).is_dir() else Path(name)
    identity = {
        "the game": name if name in BUILT_IN else _contents(own_file),
        "the game's parameters": parameters,
    }
    return {"source": name, "parameters": given, "identity": identity}


def _contents(path: Path) -> str:
    """Hosts may keep a file in different places, so its digest stands for it."""
    if not os.path.isfile(path):
        return ""
    import hashlib

    return f"a file with SHA-256 {hashlib.sha256(path.read_bytes()).hexdigest()[:12]}"


def _built_in(name: str, given: dict[str, str]) -> "Game":
    build = import_module(f"mpignep.games.{name}").build
    kinds = {key: kind for key, kind in typing.get_type_hints(build).items() if key != "return"}
    parameters = {}
    for key, text in given.items():
        if key not in kinds:
            raise GameError(f"{name} has no parameter {key!r}.{did_you_mean(key, kinds)}")
        parameters[key] = _convert(key, text, (typing.get_args(kinds[key]) or [kinds[key]])[0])
    if not 1 <= parameters.get("agents", 1) <= MOST_AGENTS:
        raise GameError(f"--agents must be from 1 to {MOST_AGENTS:,}, not {given['agents']}.")
    game: Game = build(**parameters)
    return game


def _convert(key: str, text: str, kind: type) -> Any:
    try:
        if kind is bool:
            return _TRUTH[text.lower()]
        return whole_number(text) if kind is int else kind(text)
    except (KeyError, ValueError, argparse.ArgumentTypeError):
        wanted = {bool: "true or false", int: "a whole number"}.get(kind, "a number")
        raise GameError(f"{key} must be {wanted}, not {text!r}.") from None


def _from_python(path: Path) -> "Game":
    from dataclasses import replace

    from mpignep.model.game import Game

    module = sys.modules["mpignep_game"] = ModuleType("mpignep_game")
    module.__file__ = str(path)
    # As under `python FILE`, the file can import its neighbours.
    sys.path.insert(0, str(path.resolve().parent))
    try:
        exec(compile(path.read_bytes(), str(path), "exec"), vars(module))
    except BaseException as error:
        error.add_note(f"{path} raised {type(error).__name__}.")
        raise
    game = getattr(module, "game", None)
    if not isinstance(game, Game):
        found = (
            "does not define `game`" if game is None else f"sets `game` to a {type(game).__name__}"
        )
        raise GameError(f"{path} {found}. Add `game = mg.Game(...)` at its top level.")
    return replace(game, name=path.stem) if game.name == "game" else game
