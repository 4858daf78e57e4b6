"""How much work `solve` may do, and how much it has done.

Work is estimated from sizes and counted steps, in what would be seconds on one ordinary core
without compiled code. No clock is read, so a seed fixes the result.
"""

from collections.abc import Callable
from math import log2, prod

from lochtorch.optim.dense_trees import DenseTrees
from lochtorch.protocols.schemes import IPS
from lochtorch.tasks.task import Task

SEARCH_SHARE = 0.2
"""The share of the budget that the search of one scheme may take."""

# The work at an effort of 1 for two qubit pairs, and the most by which larger inputs multiply it.
_SECONDS = 25.0
_LARGEST_FACTOR = 3.0
# The fixed and the growing part of one leaf's step, as measured.
_LEAF_OVERHEAD = 1e-5
_LEAF_SECONDS_PER_ENTRY = 2.5e-8


class Effort:
    """The account of one call of ``solve``.

    Args:
        task: What is solved.
        level: The effort that was asked for.
        apart: The work that is expected besides, for the bounds.
        progress: Is told the fraction that is done.
    """

    def __init__(
        self, task: Task, level: float, apart: float, progress: Callable[[float], None] | None
    ) -> None:
        self.budget = self.left = search_budget(task, level)
        self.level, self._total, self._progress = level, self.budget + apart, progress
        self._done = self._shown = 0.0

    def scaled(self, count: int) -> int:
        """A number of starts, steps or tries that grows with an effort above the default."""
        return round(count * max(self.level, 1))

    def spend(self, work: float) -> None:
        """Count work of the search."""
        self.left -= work
        self._done += work
        self._show(self._done)

    def keep(self, share: float) -> None:
        """Give up what is left beyond this share of the budget."""
        self.spend(max(self.left - share * self.budget, 0))

    def following(self, work: float, *, apart: bool = False) -> Callable[[float], None]:
        """Count a piece of work that is about to be done. It reports to the function returned."""
        before = self._done
        self._done += work
        self.left -= 0 if apart else work
        return lambda fraction: self._show(before + fraction * work)

    def _show(self, done: float) -> None:
        fraction = min(done / self._total, 0.99)
        if self._progress is not None and fraction > self._shown + 0.002:
            self._shown = fraction
            self._progress(fraction)


def search_budget(task: Task, effort: float) -> float:
    """The work for one task: more for larger inputs than two pairs of qubits."""
    factor = (log2(prod(task.dims_in)) / 4) ** 2
    return effort * _SECONDS * min(max(factor, 1.0), _LARGEST_FACTOR)


def leaf_seconds(task: Task) -> float:
    """The work that one leaf of a tree adds to one step."""
    layout = IPS(outcomes=1).layout(task.with_success("all", None))
    entries = DenseTrees(layout, merge=task.sums_branches).step_work(task)
    work = _LEAF_OVERHEAD + _LEAF_SECONDS_PER_ENTRY * entries
    return work if task.min_success_probability is None else 2 * work
