"""Writes that a kill or a full disk leaves either whole or undone."""

import os
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from mpignep.base.errors import GameError


def flush(path: Path) -> None:
    """Force a file or a folder's listing to the disk."""
    descriptor = os.open(path, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    except OSError:
        if not path.is_dir():  # Some file systems cannot flush a folder.
            raise
    finally:
        os.close(descriptor)


def partial_name(path: Path) -> Path:
    """Where a file is written until it is whole."""
    return path.with_name(f".{path.name}.partial")


@contextmanager
def staged_file(target: Path) -> Iterator[Path]:
    """A path to write to, which replaces `target` if the block ends well."""
    stage = partial_name(target)
    try:
        yield stage
        flush(stage)
        stage.replace(target)
        flush(target.parent)
    finally:
        with suppress(OSError):
            stage.unlink()


@contextmanager
def staged_folder(target: Path) -> Iterator[Path]:
    """A folder to fill, which replaces `target`, with all that it holds, if the block ends well."""
    target = target.resolve()
    target.parent.mkdir(parents=True, exist_ok=True)
    scratch = Path(tempfile.mkdtemp(prefix=f".{target.name}.", dir=target.parent))
    stage, earlier = scratch / "new", scratch / "old"
    try:
        stage.mkdir()
        yield stage
        if target.exists():
            target.rename(earlier)
        stage.rename(target)
        flush(target.parent)
    finally:
        if earlier.exists() and not target.exists():
            earlier.rename(target)
        shutil.rmtree(scratch, ignore_errors=True)


def check_writable(folder: Path, option: str) -> None:
    """Refuse a folder that could not be made or written to. Nothing is left behind."""
    try:
        existing = next(path for path in (folder, *folder.parents) if os.path.lexists(path))
        if not existing.is_dir():
            raise GameError(f"{option} {folder}: {existing} is not a folder. Choose another place.")
        longest = os.pathconf(existing, "PC_NAME_MAX")
        if any(len(os.fsencode(part)) > longest for part in folder.parts):
            raise GameError(f"{option} {folder}: the name is too long. Choose a shorter one.")
        with tempfile.TemporaryFile(dir=existing, buffering=0) as trial:
            trial.write(b"?")
    except OSError as error:
        raise GameError(
            f"{option} {folder} cannot be written ({error.strerror}). Choose another place."
        ) from None
