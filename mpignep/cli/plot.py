"""`mpignep plot RUN`."""

import argparse
from functools import partial
from pathlib import Path

from mpignep.base.errors import GameError
from mpignep.studies.plots.figures import FORMATS, require_matplotlib


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("run", metavar="RUN", help="a run folder, which a solve wrote with --out")
    add(
        "--out",
        metavar="DIR|FILE",
        help="a folder for the plots, or one .png, .svg or .pdf file for them all; default: RUN",
    )
    add("--format", type=str.lower, choices=FORMATS, help="default: png")


def run(args: argparse.Namespace) -> int:
    from mpignep.parallel.communication.world import World

    # Under a launcher, one rank draws.
    with World() as world, world.together():
        if world.rank == 0:
            _plot(args)
    return 0


def _plot(args: argparse.Namespace) -> None:
    from mpignep.files.manifest import write_files
    from mpignep.files.printing import Printer
    from mpignep.studies.plots.game_pictures import PICTURES, game_picture
    from mpignep.studies.plots.run_plots import common_plots, draw
    from mpignep.studies.plots.stored_run import StoredRun

    require_matplotlib("plot")
    stored = StoredRun(Path(args.run))
    folder, single, kind = _target(Path(args.out or stored.folder), args.format)
    (plots, notes), (picture, more_notes) = common_plots(stored), game_picture(stored)
    files = {f"{name}.{kind}": panels for name, panels in (plots | picture).items()}
    # Plots of an earlier run would pass for this one's.
    outdated = [f"{name}.{kind}" for name in ("disagreement", "rows", *PICTURES)]
    if single is not None:
        files, outdated = {single: [panel for panels in files.values() for panel in panels]}, []
    writers = {name: partial(draw, run=stored, panels=panels) for name, panels in files.items()}
    write_files(folder, writers, outdated)
    printer = Printer(True)
    for name in files:
        printer.line(f"Wrote {folder / name}")
    for note in (*notes, *more_notes):
        printer.line(f"note: {note}")


def _target(out: Path, kind: str | None) -> tuple[Path, str | None, str]:
    """The folder, the one file's name if there is to be only one, and the format."""
    ending = out.suffix.lower().removeprefix(".")
    if out.is_dir() or ending not in (*FORMATS, "jpg", "jpeg", "eps", "tif", "tiff", "gif"):
        return out, None, kind or "png"
    if ending not in FORMATS:
        raise GameError(f"--out {out}: a plot's name must end in .png, .svg or .pdf.")
    if kind not in (None, ending):
        raise GameError(f"--out {out} is not a name for --format {kind}. Leave out --format.")
    return out.parent, out.name, ending
