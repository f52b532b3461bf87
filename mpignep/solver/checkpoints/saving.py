"""Saving a loop's state on all ranks, and going on from it. Every method is collective."""

from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from mpignep.base.arrays import Vector, offsets_of, ranges
from mpignep.base.errors import GameError
from mpignep.files import checkpoints
from mpignep.files.checkpoints import Arrays, Save
from mpignep.methods.iteration import Iteration
from mpignep.model.forms import other_form
from mpignep.operators.system import System
from mpignep.parallel.communication.world import World
from mpignep.problem.partition import places_in
from mpignep.solver.checkpoints import format_1, schema
from mpignep.solver.checkpoints.fingerprint import Fingerprint, differing_parts
from mpignep.solver.checkpoints.schema import Parts
from mpignep.solver.choices import CHOICES
from mpignep.solver.output.logger import Logger
from mpignep.solver.settings import Settings

#: A run goes on only under these settings of its own.
KEPT_SETTINGS = ("method", "multipliers", "copies", "steps", "acceleration")


def _before_3(arrays: Arrays) -> Arrays:
    """Anderson acceleration kept its memory in another form, so it starts anew."""
    return {name: array for name, array in arrays.items() if not name.startswith("anderson.")}


def saved_copies(world: World, folder: Path) -> str | None:
    """The `copies` of the run whose saves are in `folder`, if it has any on a graph."""
    saves = sorted(checkpoints.saves_in(folder).items(), reverse=True)
    headers = (checkpoints.peek_at_header(save.path(folder, min(at))) for save, at in saves)
    own = next((h.get("settings", {}).get("copies") for h in headers if h is not None), None)
    return next((word for word in world.allgather(own) if word in CHOICES["copies"]), None)


class Checkpoints:
    def __init__(
        self, system: System, settings: Settings, identity: Fingerprint, log: Logger, has_run: bool
    ) -> None:
        """If this solver `has_run` before, the folder's saves are its own, and are replaced."""
        self._block, self._world, self._held = system.block, system.world, system.multipliers
        self._system, self._terms, self._rows = system, system.terms, system.rows
        self._log, block, plain = log, system.block, settings.plain()
        # `auto` is FBF with more state, so either goes on from the other's saves.
        plain["method"] = "fbf" if settings.method == "auto" else settings.method
        self._folder: Path = settings.checkpoint
        self._header: dict[str, Any] = {
            "game": {
                "name": block.game.name,
                "number of agents": int(block.game.agents),
                "number of variables": block.all_variables,
                "number of shared rows": block.rows,
            },
            "settings": {name: plain[name] for name in KEPT_SETTINGS},
            "fingerprint": identity,
        }
        self._visible = self._world.allgather(checkpoints.saves_in(self._folder))
        self._number = max((save.number for seen in self._visible for save in seen), default=0)
        #: The last save known to be whole, and its iteration.
        self._last: Save | None = None
        self.iteration: int | None = None
        self._resumes = settings.resume and not has_run
        if self._number and not settings.resume and not has_run:
            raise self._world.refusal(
                f"--checkpoint {self._folder} holds an earlier run. Add --resume to go on from it, "
                "or remove it or choose another folder to start afresh."
            )

    def save(self, count: int, parts: Parts) -> None:
        """Keeps the save before this one too. A failure is a warning, and the run goes on."""
        block, rank = self._block, self._world.rank
        if count == self.iteration:
            return
        self._number += 1
        save, failure = Save(self._number, self._world.size), ""
        arrays: Arrays = {
            "agents": block.ids,
            "sizes": block.sizes,
            "dual_keys": self._held.dual_keys,
            **schema.stored(parts),
        }
        try:
            checkpoints.write_part(save.path(self._folder, rank), self._header, arrays)
        except OSError as error:
            failure = error.strerror or str(error)
        if failure := next(filter(None, self._world.allgather(failure)), ""):
            with suppress(OSError):
                save.path(self._folder, rank).unlink()
            self._number -= 1
            kept = "There is no earlier one."
            if self.iteration is not None:
                kept = f"The one of iteration {self.iteration:,} is kept."
            self._log.warn(f"a checkpoint could not be saved in {self._folder} ({failure}). {kept}")
            return
        # Ranks of one host share the folder, so none may save anew before all have cleared up.
        with self._world.together():
            checkpoints.remove_saves(self._folder, keep={save, self._last or save})
        self._last, self.iteration = save, count

    def resume(self, iteration: Iteration, parts: Parts) -> bool:
        """Fill the parts from the newest whole save, if that was asked for and there is one."""
        if not self._resumes:
            return False
        problems = []
        for save in sorted({save for seen in self._visible for save in seen}, reverse=True):
            missing = set(range(save.ranks)).difference(*(s.get(save, ()) for s in self._visible))
            if missing:
                path = save.path(self._folder, min(missing))
                problems.append((f"{path} is missing.", save.number > 1))
            elif problem := self._load(save, iteration, parts):
                problems.append((problem, True))
            else:
                self._last, self.iteration = save, iteration.count
                used = f"save {save.number} in {self._folder}, at iteration {self.iteration:,}"
                if problems:
                    self._log.warn(f"{problems[0][0]} Resumed from the earlier {used}.")
                else:
                    self._log.note(f"resumed from {used}.")
                return True
        if any(serious for _, serious in problems):
            raise self._world.refusal(
                f"no checkpoint can be used: {problems[0][0]} Restore the files, or remove "
                f"{self._folder} to start afresh."
            )
        # So a first save that was never finished is always number 1, however often that happens.
        with self._world.together():
            checkpoints.remove_saves(self._folder, keep=set())
        self._number = 0
        self._log.note(f"{self._folder} has no checkpoint yet, so the run starts afresh.")
        return False

    def _load(self, save: Save, iteration: Iteration, parts: Parts) -> str:
        """Take the state from `save`, or say what is wrong with its files."""
        world, block = self._world, self._block
        here, problem = sorted(self._visible[world.rank].get(save, ())), ""
        files: list[tuple[dict[str, Any], Arrays]] = []
        same = save.ranks == world.size and world.rank in here
        try:
            if same:
                files = [checkpoints.read_part(save.path(self._folder, world.rank))]
                own = {"agents": block.ids, "dual_keys": self._held.dual_keys}
                same = all(np.array_equal(files[0][1].get(name, ()), own[name]) for name in own)
        except GameError as error:
            problem = str(error)
        if world.any(not same) and not problem:
            try:
                files, same = [self._needed_part(save, rank) for rank in here], False
            except GameError as error:
                problem = str(error)
        if problem := next(filter(None, world.allgather(problem)), ""):
            return problem
        identities = dict.fromkeys(range(2, checkpoints.FORMAT + 1), self._header["fingerprint"])
        if world.any(any(header["format"] == 1 for header, _ in files)):
            identities[1] = format_1.fingerprint(self._system)
        with world.together():
            for header, _ in files:
                self._check_same_run(header, identities)
            files = [(h, format_1.migrated(a) if h["format"] == 1 else a) for h, a in files]
            files = [(h, _before_3(a) if h["format"] < 3 else a) for h, a in files]
            if same:
                schema.fill(parts, files[0][1])
            else:
                point = self._own_point([arrays for _, arrays in files], save)
                schema.fill(parts, {n: a for n, a in files[0][1].items() if n in schema.CARRIED})
        if same:
            iteration.restore()
        else:
            iteration.begin_at(point)
            self._project_reported(iteration)
        return ""

    def _project_reported(self, iteration: Iteration) -> None:
        """A state may lie outside the domains, unless it is the very point that is reported."""
        reported, space = iteration.method.reported, iteration.space
        if reported is not iteration.method.u:
            reported[space.x] = self._terms.project(reported[space.x], space.steps[space.x])
            floor = self._held.spread(self._rows.signed(np.full(len(self._rows.held), -np.inf)))
            reported[space.multipliers] = np.maximum(reported[space.multipliers], floor)

    def _needed_part(self, save: Save, rank: int) -> tuple[dict[str, Any], Arrays]:
        """A rank's file without its large arrays, but for the point."""
        header, arrays = checkpoints.read_part(save.path(self._folder, rank))
        kept = {"agents", "sizes", "dual_keys", schema.POINT, *schema.CARRIED}
        return header, {name: array for name, array in arrays.items() if name in kept}

    def _check_same_run(self, header: dict[str, Any], identities: dict[int, Fingerprint]) -> None:
        start = f"the checkpoint in {self._folder}"
        if header["format"] not in identities:
            raise GameError(f"{start} has format {header['format']}. Upgrade mpignep to read it.")
        cure = "Resume with its own game and settings, or choose another --checkpoint folder."
        if other := other_form(self._block.game, header["game"]["number of agents"]):
            cure = f"If it is of this game's other form, add --set {other.setting} to resume it."
        for topic, kind in (("game", "is of another game"), ("settings", "has other settings")):
            for name, value in self._header[topic].items():
                if (theirs := header[topic][name]) != value:
                    raise GameError(f"{start} {kind}: its {name} is {theirs}, not {value}. {cure}")
        if parts := differing_parts(identities[header["format"]], header["fingerprint"]):
            raise GameError(f"{start} is of another game: it differs in the {parts[0]}. {cure}")

    def _own_point(self, files: list[Arrays], save: Save) -> Vector:
        """Pick this block's x, λ and z from the files of another partition."""
        block, held = self._block, self._held
        u = np.full(block.variables + held.copies + held.auxiliaries, np.nan)
        for arrays in files:
            theirs, offsets = arrays[schema.POINT], offsets_of(arrays["sizes"])
            places = places_in(arrays["agents"], block.ids)
            mine, places, dual = (
                np.flatnonzero(places >= 0),
                places[places >= 0],
                theirs[offsets[-1] :],
            )
            sizes = block.sizes[mine]
            u[ranges(block.offsets[mine], sizes)] = theirs[ranges(offsets[places], sizes)]
            places = places_in(arrays["dual_keys"], held.dual_keys)
            dual = dual.reshape(len(arrays["dual_keys"]), held.width)
            u[block.variables :].reshape(len(places), held.width)[places >= 0] = dual[
                places[places >= 0]
            ]
        if np.isnan(u).any() or not files:
            raise GameError(
                f"the checkpoint in {self._folder} was saved on {save.ranks} ranks, and rank "
                f"{self._world.rank} cannot see the files of all its agents. Resume on the same "
                "ranks and hosts, or copy the files to every host."
            )
        return u
