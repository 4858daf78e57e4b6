"""Which bounds `solve` computes, and a config gets without naming any."""

from collections.abc import Callable
from typing import Any, NamedTuple

from lochtorch import bounds
from lochtorch.errors import InputError
from lochtorch.quantum.devices import on_cpu
from lochtorch.solving.effort import search_budget
from lochtorch.tasks import Distillation, Task

Prover = Callable[..., bounds.Bound]
"""Takes a task, a kind of bound, ``progress`` and the bound's options."""

CHEAP = 3.0
"""A bound that takes no more work is computed early, since it may end the search."""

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
