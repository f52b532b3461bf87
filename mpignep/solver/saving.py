"""Saving a loop's state on all ranks, and going on from it. Every method is collective."""

from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from mpignep.block.partition import places_in
from mpignep.files import checkpoints
from mpignep.files.checkpoints import Arrays, Save
from mpignep.model.arrays import offsets_of, ranges
from mpignep.model.errors import GameError
from mpignep.solver.fingerprint import differing_parts, fingerprint
from mpignep.solver.kkt import Judge
from mpignep.solver.loop import Loop
from mpignep.solver.settings import Settings

#: What goes on from a save that was made on other ranks, beside the point itself.
_CARRIED = {
    "iteration": ("count",),
    "restarts": ("weight",),
    "loop": ("history", "seconds"),
    "diagnosis": ("witnessed",),
}


class Checkpoints:
    """`notes` and `warnings` collect what the user should be told."""

    def __init__(self, loop: Loop, judge: Judge, settings: Settings) -> None:
        self._loop, self._operators = loop, loop.iteration.operators
        block, plain = self._operators.block, settings.plain()
        self._world = block.world
        self._folder: Path = settings.checkpoint
        self._header: dict[str, Any] = {
            "game": {
                "name": block.game.name,
                "number of agents": int(block.game.agents),
                "number of variables": block.all_variables,
                "number of shared rows": block.rows,
            },
            "settings": {n: plain[n] for n in ("method", "multipliers", "steps", "acceleration")},
            "fingerprint": fingerprint(self._operators, judge),
        }
        self._visible = self._world.everyones(checkpoints.saves_in(self._folder))
        self._number = max((save.number for seen in self._visible for save in seen), default=0)
        #: The last save known to be whole, and its iteration.
        self._last: Save | None = None
        self.iteration: int | None = None
        self.notes: list[str] = []
        self.warnings: list[str] = []
        if settings.resume:
            self._resume()
        elif self._number:
            raise self._world.refusal(
                f"--checkpoint {self._folder} holds an earlier run. Add --resume to go on from it, "
                "or remove it or choose another folder to start afresh."
            )

    def save(self) -> bool:
        """Keeps the save before this one too. A failure is a warning, and the run goes on."""
        count, block, rank = self._loop.iteration.count, self._operators.block, self._world.rank
        if count == self.iteration:
            return True
        self._number += 1
        save, failure = Save(self._number, self._world.size), ""
        arrays: Arrays = {
            "agents": block.ids,
            "sizes": block.sizes,
            "dual_keys": self._operators.rows.dual_keys,
        }
        for owner, part in self._parts().items():
            arrays |= {f"{owner}.{name}": np.asarray(getattr(part, name)) for name in part.saved}
        try:
            checkpoints.write_part(save.path(self._folder, rank), self._header, arrays)
        except OSError as error:
            failure = error.strerror or str(error)
        if failure := next(filter(None, self._world.everyones(failure)), ""):
            with suppress(OSError):
                save.path(self._folder, rank).unlink()
            self._number -= 1
            kept = "There is no earlier one."
            if self.iteration is not None:
                kept = f"The one of iteration {self.iteration:,} is kept."
            warning = f"a checkpoint could not be saved in {self._folder} ({failure}). {kept}"
            self.warnings += [] if warning in self.warnings else [warning]
            return False
        # Ranks of one host share the folder, so none may save anew before all have cleared up.
        with self._world.together():
            checkpoints.remove_saves(self._folder, keep={save, self._last or save})
        self._last, self.iteration = save, count
        return True

    def _parts(self) -> dict[str, Any]:
        return self._loop.parts | {"terms": self._operators.terms}

    def _resume(self) -> None:
        problems = []
        for save in sorted({save for seen in self._visible for save in seen}, reverse=True):
            missing = set(range(save.ranks)).difference(*(s.get(save, ()) for s in self._visible))
            if missing:
                path = save.path(self._folder, min(missing))
                problems.append((f"{path} is missing.", save.number > 1))
            elif problem := self._load(save):
                problems.append((problem, True))
            else:
                self._last, self.iteration = save, self._loop.iteration.count
                used = f"save {save.number} in {self._folder}, at iteration {self.iteration:,}"
                if problems:
                    self.warnings.append(f"{problems[0][0]} Resumed from the earlier {used}.")
                else:
                    self.notes.append(f"resumed from {used}.")
                return
        if any(serious for _, serious in problems):
            raise self._world.refusal(
                f"no checkpoint can be used: {problems[0][0]} Restore the files, or remove "
                f"{self._folder} to start afresh."
            )
        # So a first save that was never finished is always number 1, however often that happens.
        with self._world.together():
            checkpoints.remove_saves(self._folder, keep=set())
        self._number = 0
        self.notes.append(f"{self._folder} has no checkpoint yet, so the run starts afresh.")

    def _load(self, save: Save) -> str:
        """Take the state from `save`, or say what is wrong with its files."""
        world, block = self._world, self._operators.block
        here, problem = sorted(self._visible[world.rank].get(save, ())), ""
        parts: list[tuple[dict[str, Any], Arrays]] = []
        same = save.ranks == world.size and world.rank in here
        try:
            if same:
                parts = [checkpoints.read_part(save.path(self._folder, world.rank))]
                same = np.array_equal(parts[0][1].get("agents", ()), block.ids)
        except GameError as error:
            problem = str(error)
        if world.any(not same) and not problem:
            try:
                parts, same = [self._needed_part(save, rank) for rank in here], False
            except GameError as error:
                problem = str(error)
        if problem := next(filter(None, world.everyones(problem)), ""):
            return problem
        with world.together():
            for header, _ in parts:
                self._check_same_run(header)
            if same:
                self._take(parts[0][1], {name: part.saved for name, part in self._parts().items()})
            else:
                self._take_point([arrays for _, arrays in parts], save)
        if not same:
            self._loop.iteration.begin_at_own_point()
        self._loop.restore()
        return ""

    def _needed_part(self, save: Save, rank: int) -> tuple[dict[str, Any], Arrays]:
        """A rank's file without its large arrays, but for the point."""
        header, arrays = checkpoints.read_part(save.path(self._folder, rank))
        kept = {f"{owner}.{name}" for owner, names in _CARRIED.items() for name in names}
        kept |= {"agents", "sizes", "dual_keys", "method.u"}
        return header, {name: array for name, array in arrays.items() if name in kept}

    def _check_same_run(self, header: dict[str, Any]) -> None:
        start = f"the checkpoint in {self._folder}"
        if header["format"] != checkpoints.FORMAT:
            raise GameError(f"{start} has format {header['format']}. Upgrade mpignep to read it.")
        cure = "Resume with its own game and settings, or choose another --checkpoint folder."
        for topic, kind in (("game", "is of another game"), ("settings", "has other settings")):
            for name, value in self._header[topic].items():
                if (theirs := header[topic][name]) != value:
                    raise GameError(f"{start} {kind}: its {name} is {theirs}, not {value}. {cure}")
        if parts := differing_parts(self._header["fingerprint"], header["fingerprint"]):
            raise GameError(f"{start} is of another game: it differs in the {parts[0]}. {cure}")

    def _take(self, arrays: Arrays, names: dict[str, tuple[str, ...]]) -> None:
        for owner, part in self._parts().items():
            for name in names.get(owner, ()):
                value = arrays[f"{owner}.{name}"]
                setattr(part, name, value.item() if value.ndim == 0 else value)

    def _take_point(self, parts: list[Arrays], save: Save) -> None:
        """Pick this block's x, λ and z from the files of another partition."""
        operators, block, rows = self._operators, self._operators.block, self._operators.rows
        u = self._loop.iteration.method.u
        u[:] = np.nan
        for arrays in parts:
            theirs, offsets = arrays["method.u"], offsets_of(arrays["sizes"])
            places = places_in(arrays["agents"], block.ids)
            mine, places, dual = (
                np.flatnonzero(places >= 0),
                places[places >= 0],
                theirs[offsets[-1] :],
            )
            sizes = block.sizes[mine]
            u[ranges(block.offsets[mine], sizes)] = theirs[ranges(offsets[places], sizes)]
            places = places_in(arrays["dual_keys"], rows.dual_keys)
            dual = dual.reshape(len(arrays["dual_keys"]), rows.width)
            u[operators.dual].reshape(len(places), rows.width)[places >= 0] = dual[
                places[places >= 0]
            ]
        if np.isnan(u).any() or not parts:
            raise GameError(
                f"the checkpoint in {self._folder} was saved on {save.ranks} ranks, and rank "
                f"{self._world.rank} cannot see the files of all its agents. Resume on the same "
                "ranks and hosts, or copy the files to every host."
            )
        self._take(parts[0], _CARRIED)
