"""Counts, fidelities and users' text, as they stand in a message."""

import math
from collections.abc import Sequence
from itertools import groupby


def count(number: int, noun: str, plural: str = "") -> str:
    """Write ``1 row`` or ``2 rows``."""
    return f"{number:,} {noun if number == 1 else plural or noun + 's'}"


def listed(words: Sequence[str]) -> str:
    """Write ``1, 2 and 3``."""
    return " and ".join(filter(None, [", ".join(words[:-1]), words[-1]]))


def copy_numbers(indices: Sequence[int], noun: str = "copy", plural: str = "copies") -> str:
    """Name copies as users count them, from 1.

    >>> copy_numbers([1]), copy_numbers([0, 1, 2, 3, 6])
    ('copy 2', 'copies 1 to 4 and 7')
    """
    parts = []
    for _, group in groupby(enumerate(indices), lambda item: item[1] - item[0]):
        numbers = [str(index + 1) for _, index in group]
        parts += [f"{numbers[0]} to {numbers[-1]}"] if len(numbers) > 2 else numbers
    return f"{noun if len(indices) == 1 else plural} {listed(parts)}"


def target_name(dim: int, parties: int) -> str:
    """The maximally entangled state of this local dimension."""
    if parties > 2:
        return f"the GHZ state of {parties} parties in dimension {dim}"
    return "a Bell pair" if dim == 2 else f"a maximally entangled pair of dimension {dim}"


def fidelity_texts(*values: float) -> list[str]:
    """Four decimals, or as many as show two digits of the values' spread and of what 1 lacks.

    >>> fidelity_texts(0.9, 0.926396), fidelity_texts(0.99992, 0.9999466)
    (['0.9000', '0.9264'], ['0.999920', '0.999947'])
    """
    gaps = [max(values) - min(values), *(1 - value for value in values)]
    digits = max([4, *(1 - math.floor(math.log10(gap) + 1e-6) for gap in gaps if gap > 5e-9)])
    return [f"{round(value, digits) + 0.0:.{digits}f}" for value in values]


def printable(text: str) -> str:
    """The text on one line, with control characters written as escapes."""
    return "".join(c if c.isprintable() else ascii(c)[1:-1] for c in text)
