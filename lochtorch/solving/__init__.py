"""`solve` and `simplify`: the first layer that knows both the search and the bounds."""

from lochtorch.solving.answer import Answer, Rung
from lochtorch.solving.climb import check_solvable, solve

__all__ = ["Answer", "Rung", "check_solvable", "solve"]
