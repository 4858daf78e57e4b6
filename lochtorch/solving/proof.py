"""Which bounds `solve` computes, and a config gets without naming any."""

import math
import warnings
from collections.abc import Callable
from typing import Any, NamedTuple

from lochtorch import bounds
from lochtorch.errors import ComputationError, InputError, LochtorchWarning
from lochtorch.quantum.devices import on_cpu
from lochtorch.solving.effort import Effort, search_budget
from lochtorch.solving.ladder import TIE
from lochtorch.tasks import Distillation, Task

Prover = Callable[..., bounds.Bound]
"""Takes a task, a kind of bound, ``progress`` and the bound's options."""

CHEAP = 3.0
"""A bound that takes no more work is computed early, since it may end the search."""

MET = 1e-6
"""A certified bound may be this far above the optimum of its program."""

# A bound may take this many times the work of the search.
_ALLOWANCE = 1.6
# With fewer steps of the first-order solver, a bound seldom gets below the next simpler one.
_FEWEST_STEPS = {"rains": 100, "relative_entropy": 10, "ppt": 100, "separable": 400}
_MOST_STEPS = 3000


class Planned(NamedTuple):
    """A bound to compute, and the work that it will take."""

    kind: str
    options: dict[str, Any]
    work: float


def prove(task: Task, kind: str, **options: Any) -> bounds.Bound:
    """Compute the bound of this kind."""
    bound: bounds.Bound = getattr(bounds, kind)(task, **options)
    return bound


@on_cpu
def planned_bounds(task: Task, effort: float) -> list[Planned]:
    """The tightest bound that is worth its cost, after any cheap ones that may do as well."""
    allowance = max(CHEAP, _ALLOWANCE * search_budget(task, effort))
    planned = []
    for kind in (kind for kind in _FEWEST_STEPS if kind in bounds.kinds_for(task)):
        # Without post-selection, distillation gains next to nothing over PPT.
        minor = kind == "separable" and isinstance(task, Distillation) and not task.post_selected
        plan = _within(task, kind, allowance, round(_MOST_STEPS * max(effort, 1)))
        if plan and not (minor and plan.work > CHEAP * effort):
            planned.append(plan)
    return [plan for plan in planned if plan.work <= CHEAP or plan is planned[-1]]


def _within(task: Task, kind: str, allowance: float, most_steps: int) -> Planned | None:
    """The bound, with a budget of steps that keeps it within ``allowance``, if it fits at all."""
    fewest = _FEWEST_STEPS[kind]
    try:
        work, least = (bounds.cost(task, kind, max_iterations=n) for n in (None, fewest))
    except InputError:
        return None
    if least > allowance:
        return None
    if work <= CHEAP or work == least:  # The interior-point method takes no budget.
        return Planned(kind, {}, work)
    steps = min(int(fewest * allowance / least), most_steps)
    return Planned(kind, {"max_iterations": steps}, min(work, allowance))


class Proofs:
    """The bounds that are planned for a task, from cheap to tight, and the best so far."""

    def __init__(self, task: Task, effort: float, prover: Prover | None) -> None:
        self._task, self._prove = task, prover or prove
        self.planned = planned_bounds(task, effort)
        self.bound: bounds.Bound | None = None

    @property
    def aim(self) -> float:
        """The value from which a protocol is optimal."""
        return min(self._task.ceiling - TIE, self.bound.value - MET if self.bound else math.inf)

    def tighten(self, value: float, account: Effort, most_work: float = math.inf) -> float:
        """Compute those within this work, until ``value`` is proved optimal. Gives the new aim."""
        planned = self.planned
        while planned and planned[0].work <= most_work and not (self.bound and value >= self.aim):
            kind, options, work = planned.pop(0)
            report = account.following(work, apart=True)
            try:
                bound = self._prove(self._task, kind, progress=report, **options)
            except ComputationError as error:
                warnings.warn(f"the {kind} bound is left out: {error}", LochtorchWarning, 4)
            else:
                self.bound = min(self.bound or bound, bound, key=lambda one: one.value)
        return self.aim
