"""Files that `plot` and `compare` may replace: those that they wrote, and nobody has changed.

A hidden file in the folder keeps their digests.
"""

import hashlib
import json
import os
from collections.abc import Iterable, Mapping
from contextlib import suppress
from pathlib import Path
from tempfile import TemporaryDirectory

from mpignep.base.errors import GameError
from mpignep.files.atomic import check_writable, flush, staged_file
from mpignep.files.run_folder import Writer

FORMAT = 1
MANIFEST = ".mpignep-written.json"


def check_room(folder: Path, names: Iterable[str]) -> None:
    """Refuse a folder that cannot be written, or where someone's file would be replaced."""
    check_writable(folder, "--out")
    known = _known(folder)
    for name in names:
        if os.path.lexists(folder / name) and _digest(folder / name) not in known.get(name, ()):
            why = "has been changed since it was written" if name in known else "is not mpignep's"
            raise GameError(
                f"{folder / name} {why}, and would be replaced. Move it, or choose another place "
                "with --out."
            )


def write_files(folder: Path, files: Mapping[str, Writer], outdated: Iterable[str] = ()) -> None:
    """Write all of `files` or none. Earlier ones among `outdated` are removed, if they are ours."""
    check_room(folder, files)
    try:
        folder.mkdir(parents=True, exist_ok=True)
        with TemporaryDirectory(prefix=".mpignep-", dir=folder) as scratch:
            stage, known = Path(scratch), _known(folder)
            ours = {n: [now] for n in known if (now := _digest(folder / n)) in known[n]}
            for name, writer in files.items():
                writer(stage / name)
                flush(stage / name)
            # Both the old and the new digest are kept, in case of a kill before the renaming.
            listed = ours | {name: [*ours.get(name, ()), _digest(stage / name)] for name in files}
            with staged_file(folder / MANIFEST) as manifest:
                manifest.write_text(
                    json.dumps({"format": FORMAT, "files": listed}, indent=2) + "\n"
                )
            for name in files:
                (stage / name).replace(folder / name)
        for name in (ours.keys() & set(outdated)) - files.keys():
            (folder / name).unlink()
    except OSError as error:
        raise GameError(f"{folder} could not be written to ({error.strerror}).") from None


def _known(folder: Path) -> dict[str, list[str]]:
    with suppress(OSError, ValueError, KeyError, TypeError, AttributeError, RecursionError):
        manifest = json.loads((folder / MANIFEST).read_bytes())
        if manifest["format"] == FORMAT:
            return {name: list(filter(None, sums)) for name, sums in manifest["files"].items()}
    return {}


def _digest(path: Path) -> str:
    """Empty for all but a readable, plain file."""
    with suppress(OSError):
        if path.is_file() and not path.is_symlink():
            with path.open("rb") as file:
                return hashlib.file_digest(file, "sha256").hexdigest()
    return ""
