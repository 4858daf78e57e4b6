"""Which bounds `solve` computes."""

from collections.abc import Callable
from typing import Any, NamedTuple

from lochtorch import bounds
from lochtorch.errors import InputError
from lochtorch.tasks import Task

Prover = Callable[..., bounds.Bound]
"""Takes a task, a kind of bound, ``progress`` and the bound's options."""


class Planned(NamedTuple):
    """A bound to compute, and the work that it will take."""

    kind: str
    options: dict[str, Any]
    work: float


def prove(task: Task, kind: str, **options: Any) -> bounds.Bound:
    """Compute the bound of this kind."""
    options.pop("progress")
    bound: bounds.Bound = getattr(bounds, kind)(task, **options)
    return bound


def planned_bounds(task: Task, effort: float) -> list[Planned]:
    """The bounds that are worth their cost, with the tightest last."""
    planned = []
    for kind in "rains", "ppt":
        try:
            bounds.check_program(task, kind)
        except InputError:
            continue
        planned.append(Planned(kind, {}, 1.0))
    return planned


def final_bound(task: Task, effort: float = 1.0) -> tuple[str, dict[str, Any]] | None:
    """The kind and the options of the tightest bound that ``solve`` would compute for the task."""
    planned = planned_bounds(task, effort)
    return (planned[-1].kind, planned[-1].options) if planned else None
