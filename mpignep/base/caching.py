"""A cached property that holds no lock.

Python 3.11's has one lock for all instances of a class. Two threads that come to a collective
property in another order on each rank would then wait for each other for ever.
"""

import functools
import sys
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING or sys.version_info >= (3, 12):
    from functools import cached_property
else:

    class cached_property(functools.cached_property):
        def __get__(self, instance: Any, owner: type | None = None) -> Any:
            if instance is None:
                return self
            if self.attrname not in (known := vars(instance)):
                known[self.attrname] = self.func(instance)
            return known[self.attrname]


__all__ = ["cached_property"]
