"""A scaling study's folder, from which an interrupted study goes on.

study.json says what is measured. runs/ has a run folder and a log for each run.
"""

import hashlib
import json
import os
import re
import shlex
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import mpignep
from mpignep.base.errors import GameError
from mpignep.files.atomic import check_writable, partial_name, staged_file
from mpignep.model.graphs import is_graph_name
from mpignep.studies.scale.table import Summary

FORMAT = 1
#: A run that ends in another way says nothing about the time of an iteration.
TIMED_STATUSES = ("converged", "iteration_limit", "time_limit")
#: A graph's name is cut to this length, since file systems limit that of a run's folder.
LONGEST_NAME = 40


@dataclass(frozen=True)
class StudyFolder:
    path: Path

    def claim(self, arguments: list[str], weak: bool) -> None:
        """Start a study here, or check that the one here is the same."""
        check_writable(self.path, "--out")
        marker = self.path / "study.json"
        wanted = {
            "format": FORMAT,
            "study": "scale",
            "version": mpignep.__version__,
            "arguments": arguments,
            "weak": weak,
            "files": {word: digest for word in _words(arguments) if (digest := _digest(word))},
        }
        earlier = _read(marker)
        if earlier is not None and earlier.get("study") == "scale":
            self._check_same(earlier, wanted)
        elif self.path.exists() and set(self.path.iterdir()) - {partial_name(marker)}:
            raise GameError(
                f"--out {self.path} holds files, but no scaling study. Name a new or empty folder."
            )
        self.path.mkdir(parents=True, exist_ok=True)
        _write(marker, wanted)
        (self.path / "runs").mkdir(exist_ok=True)

    def _check_same(self, earlier: dict[str, Any], wanted: dict[str, Any]) -> None:
        if earlier.get("format") != FORMAT:
            raise GameError(
                f"--out {self.path} holds a study of format {earlier.get('format')}, and this "
                f"mpignep reads format {FORMAT}. Upgrade mpignep, or name a new folder."
            )
        if not any(self.path.glob("runs/*/summary.json")):
            return  # Nothing was measured, as after a mistyped option.
        if (earlier.get("arguments"), earlier.get("weak")) != (wanted["arguments"], wanted["weak"]):
            command = shlex.join(map(str, earlier.get("arguments") or []))
            raise GameError(
                f"--out {self.path} holds another study: {command}"
                f"{' --weak' * bool(earlier.get('weak'))}. To go on with it, give that game and "
                "those options. Otherwise name a new folder."
            )
        for name, digest in wanted["files"].items():
            if (earlier.get("files") or {}).get(name, digest) != digest:
                raise GameError(
                    f"{name} has changed since the study in {self.path} began, so its times would "
                    "not compare. Name a new folder with --out."
                )
        if earlier.get("version") != wanted["version"]:
            raise GameError(
                f"--out {self.path} was measured with mpignep {earlier.get('version')}, so its "
                f"times would not compare with those of {wanted['version']}. Name a new folder."
            )

    def run_folder(self, name: str) -> Path:
        return self.path / "runs" / name

    def log(self, name: str) -> Path:
        return self.path / "runs" / f"{name}.log"

    def summary(self, name: str) -> Summary | None:
        return _read(self.run_folder(name) / "summary.json")

    def timed_summary(self, name: str) -> Summary | None:
        """The summary of a run that need not be made again."""
        summary = self.summary(name) or {}
        timed = summary.get("status") in TIMED_STATUSES and summary.get("iterations")
        return summary if timed and summary.get("ranks") else None

    def checkup(self, ranks: int) -> dict[str, Any] | None:
        return _read(self.path / "runs" / f"doctor-{ranks}.json")

    def keep_checkup(self, report: dict[str, Any]) -> None:
        _write(self.path / "runs" / f"doctor-{report['ranks']}.json", report)


def graph_prefix(graph: str | None) -> str:
    """The start of a run's name. A file's has its digest, so that a changed file runs again."""
    if graph is None:
        return ""
    plain = re.sub(r"[^A-Za-z0-9]+", "-", Path(graph).name)[:LONGEST_NAME]
    return f"{plain}-" if is_graph_name(graph) else f"{plain}-{_digest(graph)[:8]}-"


def _words(arguments: list[str]) -> Iterator[str]:
    """What may be a path: the game, and the values in --data=FILE and --set=KEY=FILE."""
    for argument in arguments:
        yield argument.split("=", 2 if argument.startswith("--set=") else argument[:2] == "--")[-1]


def _digest(name: str) -> str:
    """Of a file, or of a game folder's files; empty for anything else."""
    path = Path(name)
    if os.path.isfile(path / "game.toml"):
        files = sorted(f for f in path.rglob("*") if f.suffix in (".toml", ".npz", ".npy"))
    else:
        files = [path]
    total = hashlib.sha256()
    try:
        for file in files:
            if not file.is_file():
                return ""
            with file.open("rb") as stream:
                total.update(hashlib.file_digest(stream, "sha256").digest())
    except OSError:
        return ""
    return total.hexdigest()


def _read(path: Path) -> dict[str, Any] | None:
    try:
        content = json.loads(path.read_bytes())
    except (OSError, ValueError):
        return None
    return content if isinstance(content, dict) else None


def _write(path: Path, content: dict[str, Any]) -> None:
    with staged_file(path) as stage:
        stage.write_text(json.dumps(content, indent=2) + "\n")
