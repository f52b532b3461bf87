"""Variational generalized Nash equilibria of monotone games, distributed over MPI."""

from importlib import import_module
from typing import TYPE_CHECKING

from mpignep.parallel.launcher import claim_rank
from mpignep.parallel.shutdown.abort import end_job_on_uncaught_errors
from mpignep.parallel.shutdown.departures import departures

__version__ = "0.1.0"

if TYPE_CHECKING:
    from mpignep.public import *  # noqa: F403


def _public() -> dict[str, object]:
    """Loaded on first use: the command must limit BLAS threads before NumPy is imported."""
    listed = vars(import_module("mpignep.public"))
    return {name: value for name, value in listed.items() if not name.startswith("_")}


def __getattr__(name: str) -> object:
    if name == "__all__":
        return sorted(_public())
    if name.startswith("_"):
        raise AttributeError(f"mpignep has no {name!r}.")
    globals().update(public := _public())
    if name in public:
        return public[name]
    from mpignep.base.errors import did_you_mean

    raise AttributeError(f"mpignep has no {name!r}.{did_you_mean(name, public)}")


def __dir__() -> list[str]:
    return [*_public(), "__version__"]


claim_rank()
end_job_on_uncaught_errors()
departures.guard_exits()
