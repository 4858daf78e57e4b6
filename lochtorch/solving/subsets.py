"""Which of a task's copies `solve` searches, when it cannot or need not search them all."""

from collections import Counter
from collections.abc import Sequence
from math import prod

import torch

from lochtorch.errors import InputError
from lochtorch.optim.sizing import FEWEST_RESTARTS, search_size
from lochtorch.protocols.known.aligned import best_first
from lochtorch.protocols.known.network import connects
from lochtorch.protocols.schemes import CMPS
from lochtorch.quantum.devices import on_cpu
from lochtorch.solving.effort import SEARCH_SHARE, search_budget
from lochtorch.tasks import Conversion, Task

# Up to this joint dimension, six qubit pairs, a search is always made, and past the other never.
_ALWAYS = 2**12
_NEVER = 2**20


def on_chosen(task: Task, chosen: Sequence[int]) -> Conversion:
    """The task on these of its copies."""
    assert isinstance(task, Conversion)
    return task.on_copies([task.copies[index] for index in chosen])


def one_fewer(task: Task) -> list[list[int]]:
    """The copies without the one that is missed least, and without the last, where they suffice."""
    if not isinstance(task, Conversion) or not task.is_plain:
        return []
    everything = list(range(len(task.copies)))
    options = [_without_worst(task, everything, best_first(task.copies)), everything[:-1]]
    distinct = dict.fromkeys(tuple(own) for own in options if own and _suffice(task, own))
    return list(map(list, distinct))


def copies_that_fit(task: Task, effort: float) -> list[int] | None:
    """The best copies that a search among trees can afford, or None if it takes them all."""
    if not isinstance(task, Conversion) or not task.is_plain:
        return None
    chosen, ranked = list(range(len(task.copies))), list[int]()
    while len(chosen) > 1 and not _fits(task, chosen, effort):
        ranked = ranked or best_first(task.copies)
        if not (fewer := _without_worst(task, chosen, ranked)):
            break
        chosen = fewer
    return None if len(chosen) == len(task.copies) else chosen


@on_cpu
def searched_copies(task: Task, effort: float = 1.0) -> int | None:
    """How many copies the search among trees takes at most, or None if it takes them all."""
    chosen = copies_that_fit(task, effort)
    return None if chosen is None else len(chosen)


def _fits(task: Conversion, chosen: list[int], effort: float) -> bool:
    """Whether the cheapest scheme that compares outcomes is within the share of one search."""
    copies = [task.copies[index] for index in chosen]
    if (size := prod(map(len, copies))) <= _ALWAYS:
        return True
    # In a network, comparing outcomes is not the protocol to search.
    if size > _NEVER or any(1 in copy.dims for copy in copies):
        return False
    fewer = on_chosen(task, chosen)
    rule = task.success if task.success == "zero" else "agree"
    try:
        search = search_size(
            fewer.with_success(rule, task.min_success_probability), CMPS(), torch.device("cpu"), 1
        )
    except InputError:
        return False
    allowed = SEARCH_SHARE * search_budget(fewer, effort)
    return len(chosen) == 2 or search.seconds(FEWEST_RESTARTS) <= allowed


def _without_worst(task: Conversion, chosen: list[int], ranked: list[int]) -> list[int]:
    """Leave out the worst copy of the parties who share most, or none if all are needed."""
    holders = {index: tuple(dim > 1 for dim in task.copies[index].dims) for index in chosen}
    crowds = Counter(holders.values())
    for spare in sorted(chosen, key=lambda i: (-crowds[holders[i]], -ranked.index(i))):
        if _suffice(task, fewer := [index for index in chosen if index != spare]):
            return fewer
    return []


def _suffice(task: Conversion, chosen: Sequence[int]) -> bool:
    return len(chosen) >= len(task.targets) and connects(task, chosen)
