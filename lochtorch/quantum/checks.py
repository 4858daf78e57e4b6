"""Checks of plain arguments. An error names the argument, what it must be, and what it was.

A config uses the same checks with an empty name, and puts the file, line and key in front.
"""

import math
import operator
import reprlib
import warnings
from collections.abc import Iterable
from contextlib import suppress
from numbers import Real
from typing import Any

import numpy as np

from lochtorch.errors import InputError, LochtorchWarning, TooLargeError
from lochtorch.limits import MAX_PARTIES

MAX_SEED = 2**63 - 1


def refusal(name: str, requirement: str, value: object) -> InputError:
    """The error for an argument that is not what it must be."""
    return InputError(f"{name} must be {requirement}, got {reprlib.repr(value)}".lstrip())


def whole_number(
    name: str, value: Any, minimum: int = 1, maximum: float = math.inf, *, or_else: str = ""
) -> int:
    """``value`` as an int within the limits. An error offers ``or_else`` as well."""
    try:
        number = operator.index(value)
    except TypeError:
        number = None
    if number is None or isinstance(value, bool) or number < minimum:
        raise refusal(name, f"a whole number of at least {minimum}{or_else}", value)
    if number > maximum:
        raise TooLargeError(str(refusal(name, f"at most {maximum:,}", value)))
    return number


def real_number(
    name: str, value: Any, low: float = 0, high: float = math.inf, *, above: bool = False
) -> float:
    """``value`` as a finite float from ``low``, or from just ``above`` it, to ``high``."""
    if getattr(value, "requires_grad", False):
        warnings.warn(f"no gradient reaches {name}: it is taken as a float", LochtorchWarning, 2)
        value = value.detach()
    number = math.nan
    with suppress(TypeError, ValueError, RuntimeError, OverflowError):
        is_array = isinstance(value, np.ndarray | np.generic) and (
            value.ndim or np.iscomplexobj(value)
        )
        number = math.nan if is_array or isinstance(value, str | bool) else float(value)
    if math.isfinite(number) and low <= number <= high and not (above and number == low):
        return number
    if high == math.inf:
        raise refusal(name, f"finite and {'above' if above else 'at least'} {low:g}", value)
    raise refusal(name, f"in {'(' if above else '['}{low:g}, {high:g}]", value)


def unit_interval(name: str, value: Any) -> float:
    """``value`` as a float in [0, 1]."""
    return real_number(name, value, 0, 1)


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
    entries = []
    with suppress(TypeError):  # An array without axes claims to be iterable.
        if isinstance(values, Iterable) and not isinstance(values, str | bytes):
            entries = list(values)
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


def small_number(name: str, value: Any) -> float:
    """``value`` as a tolerance."""
    if not isinstance(value, Real) or not 0 < float(value) < 1:
        raise refusal(name, "a number above 0 and below 1", value)
    return float(value)


def check_progress(progress: object) -> None:
    """Refuse what cannot be told the fraction done. A QuTiP object is callable, and yet is such."""
    if progress is not None and (not callable(progress) or hasattr(progress, "dims")):
        raise refusal("progress", "a function of the fraction done", progress)


def random_seed(value: Any) -> int:
    """``value`` as a seed that NumPy and torch both take."""
    return whole_number("seed", value, 0, MAX_SEED)
