"""The errors of reading 0 and 1, from rates or from an assignment matrix."""

from typing import Any

import numpy as np

from lochtorch.errors import InputError
from lochtorch.quantum.checks import refusal, unit_interval

_ROUNDING = 1.000001e-3


def is_assignment(value: Any) -> bool:
    """Whether two lists of two are one assignment matrix, and not A's and B's errors.

    As errors, such numbers would include one above a half. A matrix with a large diagonal counts
    even if its sums are wrong, so that it is refused for them.
    """
    if not _is_square(value) or not all(type(x) in (int, float) for row in value for x in row):
        return False
    (a, b), (c, d) = value
    if min(a, d) > 0.5 > max(b, c):
        return True
    within = all(0 <= x <= 1 for x in (a, b, c, d))
    return within and max(a, b, c, d) > 0.5 and _by_true_bit(np.array(value)) is not None


def readout_errors(name: str, value: Any) -> tuple[float, float]:
    """One party's chances of misreading a 0 and a 1."""
    if _is_square(value):
        matrix = np.array([[unit_interval(name, x) for x in row] for row in value])
        if (rows := _by_true_bit(matrix)) is None:
            raise InputError(
                f"{name} must have rows or columns that sum to 1, as an assignment matrix, "
                f"got {matrix.tolist()}".lstrip()
            )
        rows = rows / rows.sum(1, keepdims=True).round(14)
        return float(rows[0, 1]), float(rows[1, 0])
    errors = value if isinstance(value, list | tuple) else [value, value]
    if len(errors) != 2:
        requirement = "one number, one for 0 and one for 1, or one qubit's 2 x 2 assignment matrix"
        raise refusal(name, requirement, value)
    return unit_interval(name, errors[0]), unit_interval(name, errors[1])


def _is_square(value: Any) -> bool:
    def is_pair(part: Any) -> bool:
        return isinstance(part, list | tuple) and len(part) == 2

    return is_pair(value) and all(map(is_pair, value))


def _by_true_bit(matrix: np.ndarray) -> np.ndarray | None:
    """The matrix or its transpose, whichever has rows that sum to 1."""
    misses = [np.abs(rows.sum(1) - 1).max() for rows in (matrix, matrix.T)]
    return None if min(misses) > _ROUNDING else matrix.T if misses[1] < misses[0] else matrix
