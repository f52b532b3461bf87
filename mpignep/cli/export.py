"""Write a game as a folder of files: one public, and one private for each agent."""

from argparse import ArgumentParser, Namespace
from pathlib import Path

from mpignep.cli.game_options import add_game_arguments, load_game


def add_arguments(parser: ArgumentParser) -> None:
    add_game_arguments(parser, optional=False)
    parser.add_argument(
        "folder", metavar="DIR", type=Path, help="a new folder, or an unchanged earlier export"
    )


def run(args: Namespace) -> int:
    from mpignep.files.game_folder.export import export_game
    from mpignep.parallel.communication.world import World

    with World() as world:
        with world.together():
            game = load_game(args)
        export_game(world, game, args.folder)
        if world.rank == 0:
            print(f"Wrote the {game.agents:,} agents of {game.name} to {args.folder}.", flush=True)
            if game.report is not None:
                print("The game's own report is code, so runs of the folder go without it.")
    return 0
