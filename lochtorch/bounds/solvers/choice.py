"""Which of the two built-in methods is quicker, by a model that is fitted to measured times.

The model sees only a program's size, so that the choice does not depend on the machine.
"""

from lochtorch import limits
from lochtorch.bounds.programs.size import Size

INTERIOR_POINT = "builtin"
FIRST_ORDER = "first_order"

_USUAL_STEPS = 1_500
_MOST_STEPS = 3_600
_LONGEST = 180.0
_QUICK = 2.0
_AFFORDABLE = 60.0
"""Modelled seconds: of a default budget, and of an interior-point run as first or second try."""


def _step_seconds(size: Size) -> float:
    return 5e-4 + size.entries * (1.7e-7 if size.real else 3e-7)


def default_steps(size: Size) -> int:
    return min(int(_LONGEST / _step_seconds(size)), _MOST_STEPS)


def seconds(solver: str, size: Size, steps: int | None = None) -> float:
    """Rough CPU seconds. The libraries count as the interior-point method."""
    if solver == FIRST_ORDER:
        return min(steps or _USUAL_STEPS, _USUAL_STEPS) * _step_seconds(size)
    return 0.02 + size.unknowns**3 / 3e9 + size.unknowns * size.rows * 2e-7


def choose(size: Size, *, hurried: bool) -> list[str]:
    """The method to use, and the one to try if that ends without a tight bound.

    A user who is `hurried` has set a budget or a tolerance, and gets only the quicker one.
    """
    if size.unknowns > limits.MAX_BOUND_UNKNOWNS:
        return [FIRST_ORDER]
    exact = seconds(INTERIOR_POINT, size)
    # Dense changes of basis would leave the first-order method one large linear system.
    if size.density > 36 or exact <= max(_QUICK, seconds(FIRST_ORDER, size)):
        return [INTERIOR_POINT]
    if hurried:
        return [FIRST_ORDER]
    if size.scattered:  # Such programs tend to be degenerate, which slows the first-order method.
        return [INTERIOR_POINT] if exact <= _AFFORDABLE else [FIRST_ORDER, INTERIOR_POINT]
    return [FIRST_ORDER, INTERIOR_POINT] if exact <= _AFFORDABLE else [FIRST_ORDER]
