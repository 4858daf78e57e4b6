"""`solve` and `simplify`: the first layer that knows both the search and the bounds."""

from lochtorch.solving.answer import Answer, Rung
from lochtorch.solving.climb import check_solvable, solve
from lochtorch.solving.proof import final_bound

__all__ = ["Answer", "Rung", "check_solvable", "final_bound", "solve"]
