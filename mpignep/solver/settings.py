"""A solve's settings, checked."""

import math
import os
from dataclasses import fields, replace
from numbers import Real
from pathlib import Path
from typing import Any

from mpignep.base.errors import GameError, did_you_mean
from mpignep.base.records import record
from mpignep.methods import METHODS
from mpignep.methods.method import method_class
from mpignep.solver.choices import CHECKPOINT_EVERY, CHOICES, MAX_ITER, TOLERANCE
from mpignep.tuning.steps.choice import rule_class


@record
class Settings:
    """The keywords of `solve`. None leaves a choice to the solver."""

    method: str = "auto"
    tol: float = TOLERANCE
    steps: Any = None
    multipliers: str | None = None
    graph: Any = None
    copies: str | None = None
    acceleration: str | None = None
    max_iter: int = MAX_ITER
    time_limit: float | None = None
    start: Any = None
    out: Any = None
    per_rank: bool = False
    checkpoint: Any = None
    checkpoint_every: float = CHECKPOINT_EVERY
    resume: bool = False
    stall_timeout: float | None = None
    partition: str = "even"
    kernels: str = "auto"
    timings: bool = False
    verbose: bool = False

    @property
    def has_plain_steps(self) -> bool:
        """Whether the paper's formulas run exactly, with no scaling or acceleration."""
        return self.steps is not None and rule_class(self.steps).is_plain

    @property
    def first_order(self) -> str:
        """The first-order method that the run starts with, or would fall back on."""
        return self.method if self.method in METHODS else "fbf"

    @property
    def quicker_way(self) -> str:
        """Advice for a slow run under these settings; empty if there is none."""
        if self.multipliers != "consensus" or self.method == "newton":
            return ""
        anderson = "--acceleration anderson is often much quicker, but takes global sums. "
        can_extrapolate = self.acceleration == "restarts" and self.first_order != "forb"
        return anderson * can_extrapolate + (
            "--method newton takes few steps along the same graph, but tells neighbours more. If "
            "the graph need not be kept, --multipliers pooled is quicker."
        )

    def plain(self) -> dict[str, Any]:
        """The settings as JSON can hold them. Other objects stand as the name of their type."""

        def plain(value: Any) -> Any:
            if value is None or isinstance(value, str | int | float):
                return value
            return str(value) if isinstance(value, Path) else type(value).__name__

        listed = {field.name: plain(getattr(self, field.name)) for field in fields(self)}
        return listed | ({"steps": list(self.steps)} if isinstance(self.steps, tuple) else {})


def checked(given: Settings) -> Settings:
    """Not collective."""
    changes: dict[str, Any] = {"steps": _steps(given.steps)}
    for name in CHOICES.keys() - {"steps"}:
        value = getattr(given, name)
        changes[name] = getattr(Settings, name) if value is None else _word(value, name)
    for name in ("tol", "max_iter", "time_limit", "checkpoint_every", "stall_timeout"):
        value = getattr(given, name)
        changes[name] = getattr(Settings, name) if value is None else _number(value, name)
    if changes["tol"] >= 1:
        raise GameError(f"tol is relative, so it must be below 1, not {given.tol}. Try 1e-6.")
    if changes["max_iter"] % 1:
        raise GameError(f"max_iter must be a whole number, not {given.max_iter}.")
    if changes["stall_timeout"] == 0:
        raise GameError("stall_timeout must be more than 0 seconds. Leave it out for none.")
    changes["max_iter"] = int(changes["max_iter"])
    for name in ("out", "checkpoint"):
        if (value := getattr(given, name)) is not None:
            if not isinstance(value, str | os.PathLike) or not os.fspath(value):
                raise GameError(f"{name} must be the path of a folder, not {value!r}.")
            changes[name] = Path(value)
    settings = replace(given, **changes)
    _check_together(settings)
    return settings


def _check_together(settings: Settings) -> None:
    if settings.resume and settings.checkpoint is None:
        raise GameError("--resume needs --checkpoint DIR, the folder to go on from.")
    if settings.per_rank and settings.out is None:
        raise GameError("--per-rank needs --out DIR, the folder to write to.")
    if settings.method == "newton" and (settings.steps or settings.acceleration):
        raise GameError(
            "Newton's method has no steps or acceleration to choose. Leave those out, or use "
            "--method fbf."
        )
    if settings.method == "newton" and settings.copies and settings.multipliers != "pooled":
        raise GameError("Newton's method keeps no copies. Leave out --copies, or use --method fbf.")
    if settings.has_plain_steps and settings.acceleration not in (None, "none"):
        raise GameError(
            "the paper's steps and explicit ones run the plain method. Leave out --acceleration, "
            "or use --steps local."
        )
    if settings.has_plain_steps and settings.copies == "sparse":
        raise GameError(
            "the paper's steps and explicit ones are for the paper's form, in which every agent "
            "keeps every multiplier. Leave out --copies, or use --steps local."
        )
    if settings.acceleration == "anderson" and not method_class(settings.first_order).memoryless:
        raise GameError(
            f"{settings.method.upper()} reads its last two points, so it takes no Anderson step "
            "after each iteration. Use --acceleration restarts, or --method fbf."
        )


def _word(value: Any, name: str) -> str:
    if isinstance(value, str) and value.lower() in CHOICES[name]:
        return value.lower()
    raise GameError(f"{name} cannot be {value!r}.{did_you_mean(str(value), CHOICES[name])}")


def _number(value: Any, name: str) -> float:
    if isinstance(value, bool) or not isinstance(value, Real) or not 0 <= float(value) < math.inf:
        raise GameError(f"{name} must be a finite number, 0 or more, not {value!r}.")
    return float(value)


def _steps(value: Any) -> str | tuple[float, ...] | None:
    if value is None or (isinstance(value, str) and value.isalpha()):
        return None if value is None else _word(value, "steps")
    try:
        numbers = tuple(map(float, value.split(",") if isinstance(value, str) else value))
    except (TypeError, ValueError):
        numbers = ()
    if len(numbers) != 3 or not all(0 < number < math.inf for number in numbers):
        raise GameError(
            f"steps cannot be {value!r}. Give {', '.join(CHOICES['steps'])}, or three positive "
            "numbers RHO,SIGMA,TAU."
        )
    return numbers
