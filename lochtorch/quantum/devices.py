"""Independence from torch's default device.

The library makes its tensors on the CPU, where seeds and NumPy work, and moves them only where a
``device`` argument or a protocol's own device says. Its entry points are marked with
:func:`on_cpu`, so that no code behind them has to name the CPU.
"""

from collections.abc import Callable
from functools import cached_property, wraps
from types import FunctionType
from typing import Any, ParamSpec, TypeVar

import torch

P = ParamSpec("P")
T = TypeVar("T")


def on_cpu(function: Callable[P, T]) -> Callable[P, T]:
    """Run ``function`` with the CPU as the default device."""

    @wraps(function)
    def wrapper(*args: P.args, **kwargs: P.kwargs) -> T:
        if torch.empty(0).is_cpu:
            return function(*args, **kwargs)
        with torch.device("cpu"):
            return function(*args, **kwargs)

    return wrapper


class OnCpu:
    """A base class that gives :func:`on_cpu` to constructors, public methods and cached values."""

    def __init_subclass__(cls, **options: Any) -> None:
        super().__init_subclass__(**options)
        for name, member in list(vars(cls).items()):
            if name.startswith("_") and name not in ("__init__", "__post_init__"):
                continue
            if isinstance(member, FunctionType):
                setattr(cls, name, on_cpu(member))
            elif isinstance(member, classmethod):
                setattr(cls, name, classmethod(on_cpu(member.__func__)))
            elif isinstance(member, cached_property):
                member.func = on_cpu(member.func)
