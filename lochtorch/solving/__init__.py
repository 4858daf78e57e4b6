"""`solve` and `simplify`: the first layer that knows both the search and the bounds."""

from lochtorch.solving.answer import Answer
from lochtorch.solving.curve import trade_off
from lochtorch.solving.rungs import Rung
from lochtorch.solving.solver import check_solvable, solve
from lochtorch.solving.subsets import searched_copies
