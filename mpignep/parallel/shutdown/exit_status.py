"""Learning the code with which the interpreter is about to exit, for which Python has no hook.

However a script exits, a SystemExit ends up in the interpreter, which reads its `code`. That is the
only reading with no Python frame below it, so an exit that the script catches is never mistaken.
"""

import gc
import sys
from collections.abc import Callable
from typing import Any, NoReturn


def on_exit(notify: Callable[[int], None]) -> None:
    """Call this with the code, before the interpreter waits for threads or runs `atexit`."""
    # The class's own dictionary, behind its read-only view.
    (members,) = gc.get_referents(vars(SystemExit))
    slot = members["code"]

    def read(error: SystemExit) -> Any:
        code = slot.__get__(error)
        if sys._getframe().f_back is None:
            notify(code % 256 if isinstance(code, int) else int(code is not None))
        return code

    members["code"] = property(read, slot.__set__, slot.__delete__, slot.__doc__)
    (getattr(sys, "_clear_internal_caches", None) or sys._clear_type_cache)()
    if sys.version_info < (3, 12):
        _make_exits_raise_instances()


def _make_exits_raise_instances() -> None:
    """Python 3.11's `sys.exit` may pass its bare code up, with no exception to read it from."""

    def exit_with_an_instance(code: Any = None, /) -> NoReturn:
        raise SystemExit(code)

    original = sys.exit
    for names in gc.get_referrers(original):
        if isinstance(names, dict) and "__name__" in names:
            names |= {name: exit_with_an_instance for name, it in names.items() if it is original}
