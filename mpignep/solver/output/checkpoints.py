"""Saving a run's state on all ranks, and going on from it. Every method is collective."""

from contextlib import suppress
from pathlib import Path
from time import perf_counter
from typing import Any

import numpy as np

from mpignep.base.errors import GameError
from mpignep.files.checkpoints import format_1, other_ranks, parts
from mpignep.files.checkpoints.fingerprint import Fingerprint, differing_parts, fingerprint
from mpignep.files.checkpoints.parts import Arrays, Save
from mpignep.methods.algorithm import ITERATE, Algorithm
from mpignep.model.forms import other_form
from mpignep.operators.system import System
from mpignep.parallel.communication.world import World
from mpignep.problem.assembly import Problem
from mpignep.solver.choices import CHOICES
from mpignep.solver.driver.observers import Observer
from mpignep.solver.driver.run import Run
from mpignep.solver.output.logger import Logger
from mpignep.solver.settings import Settings
from mpignep.solver.starts.local_multipliers import with_local_multipliers
from mpignep.stopping.diagnosis import Ending

#: A run goes on only under these settings of its own.
KEPT_SETTINGS = ("method", "multipliers", "copies", "steps", "acceleration")


def _before_3(arrays: Arrays) -> Arrays:
    """Anderson acceleration kept its memory in another form, so it starts anew."""
    return {name: array for name, array in arrays.items() if not name.startswith("anderson.")}


def saved_copies(world: World, folder: Path) -> str | None:
    """The `copies` of the run whose saves are in `folder`, if it has any on a graph."""
    saves = sorted(parts.saves_in(folder).items(), reverse=True)
    headers = (parts.peek_at_header(save.path(folder, min(at))) for save, at in saves)
    own = next((h.get("settings", {}).get("copies") for h in headers if h is not None), None)
    return next((word for word in world.allgather(own) if word in CHOICES["copies"]), None)


class Checkpoints(Observer):
    def __init__(self, system: System, problem: Problem, settings: Settings, log: Logger) -> None:
        self._block, self._world, self._held = system.block, system.world, system.multipliers
        self._system, self._settings = system, settings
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
        }
        self.identify(problem)
        self._has_run = False
        #: The last save known to be whole, and its iteration.
        self._last: Save | None = None
        self.iteration: int | None = None

    def identify(self, problem: Problem) -> None:
        """Later saves are of a game with these numbers."""
        self._header["fingerprint"] = fingerprint(problem, self._system)

    def follow(self, run: Run) -> bool:
        """Save this run from now on. True if it was restored from an earlier save.

        Only a solver's first run resumes. After that the folder's saves are its own.
        """
        self._visible = self._world.allgather(parts.saves_in(self._folder))
        self._number = max((save.number for seen in self._visible for save in seen), default=0)
        self._run, self._last, self.iteration = run, None, None
        if self._number and not self._settings.resume and not self._has_run:
            raise self._world.refusal(
                f"--checkpoint {self._folder} holds an earlier run. Add --resume to go on from it, "
                "or remove it or choose another folder to start afresh."
            )
        has_resumed = self._settings.resume and not self._has_run and self._resume()
        self._has_run, self._saved_at = True, perf_counter()
        return has_resumed

    def reading(self) -> float:
        return perf_counter() - self._saved_at

    def at_poll(self, algorithm: Algorithm, reading: float) -> None:
        if reading >= self._settings.checkpoint_every and algorithm.iteration:
            self._save(algorithm.iteration)
            self._saved_at = perf_counter()

    def at_end(self, algorithm: Algorithm, ending: Ending) -> None:
        # A step that was cut short may have left NaN.
        if ending.has_usable_point and not self._world.any(
            np.isnan(self._run.state[ITERATE]).any()
        ):
            self._save(algorithm.iteration)
        del self._run

    def _save(self, count: int) -> None:
        """Keeps the save before this one too. A failure is a warning, and the run goes on."""
        block, rank = self._block, self._world.rank
        if count == self.iteration:
            return
        self._number += 1
        save, failure = Save(self._number, self._world.size), ""
        arrays: Arrays = {
            "agents": block.ids,
            "sizes": block.sizes,
            "local_rows": self._system.local_counts,
            "dual_keys": self._held.dual_keys,
            **self._run.state,
        }
        try:
            parts.write_part(save.path(self._folder, rank), self._header, arrays)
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
            parts.remove_saves(self._folder, keep={save, self._last or save})
        self._last, self.iteration = save, count

    def _resume(self) -> bool:
        """Restore the run from the newest whole save, if there is one."""
        problems = []
        for save in sorted({save for seen in self._visible for save in seen}, reverse=True):
            missing = set(range(save.ranks)).difference(*(s.get(save, ()) for s in self._visible))
            if missing:
                path = save.path(self._folder, min(missing))
                problems.append((f"{path} is missing.", save.number > 1))
            elif problem := self._load(save):
                problems.append((problem, True))
            else:
                self._last, self.iteration = save, self._run.algorithm.iteration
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
            parts.remove_saves(self._folder, keep=set())
        self._number = 0
        self._log.note(f"{self._folder} has no checkpoint yet, so the run starts afresh.")
        return False

    def _load(self, save: Save) -> str:
        """Take the state from `save`, or say what is wrong with its files."""
        world, block = self._world, self._block
        here, problem = sorted(self._visible[world.rank].get(save, ())), ""
        files: list[tuple[dict[str, Any], Arrays]] = []
        same = save.ranks == world.size and world.rank in here
        try:
            if same:
                files = [parts.read_part(save.path(self._folder, world.rank))]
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
        identities = dict.fromkeys(range(2, parts.FORMAT + 1), self._header["fingerprint"])
        if world.any(any(header["format"] == 1 for header, _ in files)):
            identities[1] = format_1.fingerprint(self._system)
        # Local rows have had multipliers since format 4.
        lacks_local = world.any(self._system.rows.local and any(h["format"] < 4 for h, _ in files))
        same = same and not lacks_local
        with world.together():
            for header, _ in files:
                self._check_same_run(header, identities)
            files = [(h, format_1.migrated(a) if h["format"] == 1 else a) for h, a in files]
            files = [(h, _before_3(a) if h["format"] < 3 else a) for h, a in files]
            found = [arrays for _, arrays in files]
            state = found[0] if same else other_ranks.own_state(self._system, found)
            if state is None:
                raise GameError(
                    f"the checkpoint in {self._folder} was saved on {save.ranks} ranks, and rank "
                    f"{world.rank} cannot see the files of all its agents. Resume on the same "
                    "ranks and hosts, or copy the files to every host."
                )
        if lacks_local:
            self._add_local_multipliers(state)
        self._run.restore(state)
        return ""

    def _add_local_multipliers(self, state: Arrays) -> None:
        system, step = self._system, self._run.criteria.units.step
        x, local, copies, _ = np.split(
            state[other_ranks.TRIAL],
            np.cumsum([len(step), system.rows.local, system.shared.copies]),
        )
        local[:] = with_local_multipliers(system, x, system.shared.mean(copies), step)[: len(local)]
        state[ITERATE][len(x) : len(x) + len(local)] = local

    def _needed_part(self, save: Save, rank: int) -> tuple[dict[str, Any], Arrays]:
        """A rank's file without its large arrays, but for the point."""
        header, arrays = parts.read_part(save.path(self._folder, rank))
        return header, {name: array for name, array in arrays.items() if name in other_ranks.NEEDED}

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
        if topics := differing_parts(identities[header["format"]], header["fingerprint"]):
            raise GameError(f"{start} is of another game: it differs in the {topics[0]}. {cure}")
