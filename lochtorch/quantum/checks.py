"""Checks of plain arguments. An error names the argument, what it must be, and what it was."""

import operator
import reprlib
import warnings
from collections.abc import Iterable
from typing import Any

import numpy as np

from lochtorch.errors import InputError, LochtorchWarning
from lochtorch.limits import MAX_PARTIES


def refusal(name: str, requirement: str, value: object) -> InputError:
    """The error for an argument that is not what it must be."""
    return InputError(f"{name} must be {requirement}, got {reprlib.repr(value)}")


def whole_number(name: str, value: Any, minimum: int = 1) -> int:
    """``value`` as an int of at least ``minimum``."""
    try:
        number = operator.index(value)
    except TypeError:
        number = None
    if number is None or isinstance(value, bool) or number < minimum:
        raise refusal(name, f"a whole number of at least {minimum}", value)
    return number


def unit_interval(name: str, value: Any) -> float:
    """``value`` as a float in [0, 1]."""
    if getattr(value, "requires_grad", False):
        warnings.warn(f"no gradient reaches {name}: it is taken as a float", LochtorchWarning, 2)
        value = value.detach()
    try:
        number = np.nan if isinstance(value, str | bool) or _is_array(value) else float(value)
    except (TypeError, ValueError, RuntimeError):
        number = np.nan
    if not 0 <= number <= 1:
        raise refusal(name, "a number in [0, 1]", value)
    return number


def _is_array(value: Any) -> bool:
    """Whether ``float`` would warn of it: an array with axes, or a complex number of NumPy."""
    return isinstance(value, np.complexfloating) or (
        isinstance(value, np.ndarray) and (value.ndim > 0 or value.dtype.kind == "c")
    )


def distribution(name: str, values: Any, count: int) -> tuple[float, ...]:
    """``values`` as ``count`` probabilities. A sum off by rounding, up to 1e-3, is rescaled."""
    entries = listed(name, values, f"a list of {count} probabilities")
    if len(entries) != count:
        raise refusal(name, f"a list of {count} probabilities", values)
    weights = [unit_interval(f"{name}[{i}]", entry) for i, entry in enumerate(entries)]
    total = sum(weights)
    if abs(total - 1) > 1.000001e-3:
        raise InputError(f"{name} must sum to 1, got a sum of {total:.6g}")
    return tuple(weight / total for weight in weights)


def listed(name: str, values: Any, requirement: str) -> list[Any]:
    """The entries of a non-empty list, tuple, array or other iterable that is not text."""
    if isinstance(values, str | bytes) or not isinstance(values, Iterable):
        raise refusal(name, requirement, values)
    try:
        entries = list(values)
    except TypeError:  # An array without axes claims to be iterable.
        entries = []
    if not entries:
        raise refusal(name, requirement, values)
    return entries


def dimensions(name: str, values: Any) -> tuple[int, ...]:
    """``values`` as one dimension per party."""
    entries = listed(name, values, "a list with one dimension per party")
    if len(entries) > MAX_PARTIES:
        raise refusal(name, f"a list for at most {MAX_PARTIES} parties", values)
    return tuple(whole_number(f"{name}[{i}]", entry) for i, entry in enumerate(entries))


def flag(name: str, value: Any) -> bool:
    """``value`` as true or false."""
    if not isinstance(value, int | np.bool_ | np.integer):
        raise refusal(name, "true or false", value)
    return bool(value)


def choice(name: str, value: Any, options: tuple[str, ...]) -> str:
    """``value`` as one of ``options``, in any letter case."""
    if not isinstance(value, str) or value.strip().lower() not in options:
        raise refusal(name, "one of " + ", ".join(options), value)
    return value.strip().lower()


def random_seed(value: Any) -> int:
    """``value`` as a seed that NumPy and torch both take."""
    seed = whole_number("seed", value, 0)
    if seed >= 2**63:
        raise refusal("seed", "less than 2**63", value)
    return seed
