"""Compiling a function, and keeping its machine code.

A compiled function calls only those of its own file, since Numba's cache does not notice changes
in any other. It takes only numbers, arrays and tuples of them. To unpack anything else, such as a
Generator, Numba runs Python code, and crashes if a Ctrl-C arrives there.
"""

from collections.abc import Callable
from typing import Any

import numba

_ANY_ORDER = {"reassoc", "contract", "nsz", "arcp"}


def compiled(function: Callable[..., Any], **options: Any) -> Any:
    """The function in machine code, which is kept where there is a folder to write to."""
    try:
        return numba.njit(cache=True, error_model="numpy", **options)(function)
    except RuntimeError:
        return numba.njit(error_model="numpy", **options)(function)


def vectorized(function: Callable[..., Any]) -> Any:
    """The same, with sums in any order. NaN and infinity keep their meaning."""
    return compiled(function, fastmath=_ANY_ORDER)


def inlined(function: Callable[..., Any]) -> Any:
    """A part of vectorized functions, which Python never calls."""
    options: Any = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True, "forceinline": True}
    return numba.njit(error_model="numpy", fastmath=_ANY_ORDER, **options)(function)
