"""Internal dataclasses, which only the type checker keeps frozen.

A frozen one takes three times as long to define, and every rank of every job defines dozens.
"""

from dataclasses import dataclass, field
from typing import TypeVar, dataclass_transform

Fields = TypeVar("Fields")


@dataclass_transform(eq_default=False, frozen_default=True, field_specifiers=(field,))
def record(cls: type[Fields]) -> type[Fields]:
    # Without a docstring, `dataclass` would spend as long again on making one.
    cls.__doc__ = cls.__doc__ or cls.__name__
    return dataclass(eq=False, repr=False)(cls)
