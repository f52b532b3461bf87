"""Run folders. docs/reference.md gives the format.

summary.json lists the run's files and is written last, so a folder that has one is whole. While
a run replaces another, a journal lists the files of both, so that they are still known as ours.
"""

import json
import math
import re
from collections.abc import Callable, Iterable, Mapping
from contextlib import AbstractContextManager, suppress
from pathlib import Path
from typing import Any

import numpy as np

from mpignep.base.arrays import Index, Vector, join, offsets_of, ranges
from mpignep.base.errors import GameError
from mpignep.base.records import record
from mpignep.files.archives import read_archive
from mpignep.files.atomic import check_writable, flush, partial_name, staged_file

FORMAT = 1
SUMMARY, SOLUTION, HISTORY, ARRAYS = "summary.json", "solution.npz", "history.csv", "report.npz"
_JOURNAL = ".replacing.json"
_DECISIONS = re.compile(r"decisions-\d+\.npz")

Writer = Callable[[Path], None]
#: Only so that the search for a free name ends: no folder has this many files of one stem.
_MOST_NAMESAKES = 10_000


@record
class Decisions:
    """The decisions of some agents, rising and one after another, with all the multipliers."""

    agents: Index
    sizes: Index
    x: Vector
    multipliers: Vector


def decisions_name(rank: int) -> str:
    return f"decisions-{rank}.npz"


def owned_files(folder: Path) -> set[str]:
    """The files here that a run wrote."""
    names: set[str] = set()
    for listing in (SUMMARY, _JOURNAL):
        with suppress(OSError, ValueError, KeyError, TypeError, RecursionError):
            listed = json.loads((folder / listing).read_bytes())
            if listed["program"] == "mpignep":
                names |= {name for name in listed["files"] if Path(name).name == name}
    # A host that does not hold rank 0 has no summary.
    for path in folder.glob("decisions-*.npz"):
        with suppress(GameError):
            if _DECISIONS.fullmatch(path.name) and read_archive(path, ["format", "run"]):
                names.add(path.name)
    return names


def check_room(folder: Path, names: Iterable[str]) -> None:
    """Refuse a folder that cannot be written, or where a run would replace someone's file."""
    check_writable(folder, "--out")
    taken = [name for name in names if (folder / name).is_symlink() or (folder / name).exists()]
    if foreign := [name for name in taken if name not in owned_files(folder)]:
        raise GameError(
            f"--out {folder}: its {foreign[0]} is not from a run, and would be replaced. Move that "
            "file, or choose another folder."
        )


def free_name(folder: Path, stem: str, suffix: str) -> str:
    """A name for a game's own table or arrays that replaces no file of the user's."""
    stem, owned = re.sub(r"[^\w.-]+", "_", stem).lstrip(".") or "table", owned_files(folder)
    names = (f"{stem}{'' if n == 1 else f'-{n}'}{suffix}" for n in range(1, _MOST_NAMESAKES))
    return next(n for n in names if n != HISTORY and (n in owned or not (folder / n).exists()))


def write_run(
    folder: Path,
    files: Mapping[str, Writer],
    summary: Mapping[str, Any] | None,
    in_step: Callable[[], AbstractContextManager[None]],
) -> None:
    """Write this process's `files`. One process gives the summary, which lists those of all.

    All that write one run call this together; `in_step` holds each until all have done a stage.
    """

    def stage(work: Callable[[], None]) -> None:
        with in_step():
            try:
                work()
            except OSError as error:
                raise GameError(
                    f"--out {folder} could not be written ({error.strerror})."
                ) from None

    def write() -> None:
        if files:
            check_room(folder, files)
            folder.mkdir(parents=True, exist_ok=True)
        for name, writer in files.items():
            writer(partial_name(folder / name))
            flush(partial_name(folder / name))

    def retire() -> None:
        if summary is not None:
            earlier = owned_files(folder)
            _write_json(
                folder / _JOURNAL, {"program": "mpignep", "files": [*earlier, *summary["files"]]}
            )
            for name in sorted(earlier, key=lambda name: name != SUMMARY):
                (folder / name).unlink(missing_ok=True)

    def put_in_place() -> None:
        for name in files.keys() - {SUMMARY}:
            partial_name(folder / name).replace(folder / name)

    def conclude() -> None:
        if summary is not None:
            partial_name(folder / SUMMARY).replace(folder / SUMMARY)
            (folder / _JOURNAL).unlink()
            flush(folder)

    if summary is not None:
        text = _as_json({"format": FORMAT, "program": "mpignep", **summary})
        files = {**files, SUMMARY: lambda path: _write_text(path, text)}
    try:
        for work in (write, retire, put_in_place, conclude):
            stage(work)
    finally:
        for name in files:
            with suppress(OSError):
                partial_name(folder / name).unlink()


def _write_text(path: Path, text: str) -> None:
    path.write_text(text, encoding="ascii")


def _write_json(path: Path, value: Any) -> None:
    with staged_file(path) as stage:
        _write_text(stage, _as_json(value))


def _as_json(value: Any) -> str:
    def plain(item: Any) -> Any:
        if isinstance(item, np.ndarray | np.generic):
            return plain(item.tolist())
        if isinstance(item, Mapping):
            return {str(key): plain(entry) for key, entry in item.items()}
        if isinstance(item, list | tuple):
            return [plain(entry) for entry in item]
        # JSON has no NaN and no infinity.
        return None if isinstance(item, float) and not math.isfinite(item) else item

    return json.dumps(plain(value), indent=2, default=str) + "\n"


def read_summary(folder: Path) -> dict[str, Any]:
    path = folder / SUMMARY
    try:
        summary = json.loads(path.read_bytes())
    except OSError as error:
        raise GameError(
            f"{folder} is not a whole run folder: {SUMMARY} cannot be read ({error.strerror}). "
            "Give a folder that --out wrote."
        ) from None
    except (ValueError, RecursionError) as error:
        raise GameError(f"{path} is damaged ({error}). Solve again to replace it.") from None
    if not isinstance(summary, dict) or type(summary.get("format")) is not int:
        raise GameError(f"{path} is not a run's summary. Give a folder that --out wrote.")
    if summary["format"] != FORMAT:
        raise GameError(
            f"{path} has format {summary['format']}, and this version reads format {FORMAT}. "
            "Upgrade mpignep."
        )
    return summary


def read_solution(path: Path) -> Decisions:
    return _checked(path, read_archive(path, ["x", "offsets", "multipliers"]))


def read_decisions(folder: Path, wanted: Index | None = None) -> Decisions:
    """A run's stored point. Of per-rank files, only those with a `wanted` agent are read in full.

    Agents whose files are on other hosts are left out.
    """
    parts = sorted(p for p in folder.glob("decisions-*.npz") if _DECISIONS.fullmatch(p.name))
    summary = read_summary(folder) if (folder / SUMMARY).exists() or not parts else None
    if summary is not None and ((folder / SOLUTION).exists() or not parts):
        return read_solution(folder / SOLUTION)
    # Files of an earlier run on more ranks may be left on a host.
    heads = {path: read_archive(path, ["format", "run", "agents"]) for path in parts}
    newest = int(heads[max(parts, key=lambda path: path.stat().st_mtime_ns)]["run"].sum())
    run = newest if summary is None else summary.get("run")
    parts = [path for path in parts if heads[path]["run"].sum() == run]
    if not parts or any(heads[path]["format"].sum() != FORMAT for path in parts):
        raise GameError(f"{folder} has no decisions of this run in format {FORMAT}.")
    needed = [p for p in parts if wanted is None or np.isin(heads[p]["agents"], wanted).any()]
    found = [
        _checked(p, read_archive(p, ["x", "offsets", "multipliers", "agents"]))
        for p in needed or parts[:1]
    ]
    agents, sizes, x = (
        join([getattr(part, n) for part in found]) for n in ("agents", "sizes", "x")
    )
    order = np.argsort(agents)
    x = x[ranges(offsets_of(sizes)[order], sizes[order])]
    return Decisions(agents[order], sizes[order], x, found[0].multipliers)


def _checked(path: Path, arrays: Mapping[str, Any]) -> Decisions:
    x, offsets = arrays["x"], arrays["offsets"]
    agents = arrays.get("agents", np.arange(offsets.size - 1))
    flat = all(array.ndim == 1 for array in arrays.values())
    whole = offsets.dtype.kind in "iu" and agents.dtype.kind in "iu"
    if not (flat and whole and len(offsets) == len(agents) + 1 and offsets[0] == 0):
        raise GameError(f"{path} is damaged (its arrays have the wrong shapes).")
    sizes = np.diff(offsets.astype(np.int64))
    if offsets[-1] != len(x) or (sizes < 1).any():
        raise GameError(f"{path} is damaged (its offsets do not fit x).")
    multipliers = arrays["multipliers"].astype(np.float64)
    return Decisions(agents.astype(np.int64), sizes, x.astype(np.float64, copy=False), multipliers)
