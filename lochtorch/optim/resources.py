"""Devices, and how much work fits on one at a time."""

from collections.abc import Hashable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar

import torch

from lochtorch import limits
from lochtorch.errors import InputError, TooLargeError
from lochtorch.optim.search_space import SearchSpace
from lochtorch.protocols.embedding import embed
from lochtorch.protocols.layout import Layout, Operators
from lochtorch.protocols.schemes import Scheme
from lochtorch.protocols.tree import ProtocolTree
from lochtorch.quantum.checks import refusal, whole_number
from lochtorch.tasks.task import Task

SMALL_PROBLEM = 4096
"""The work of a step below which its time goes into calls, and not into arithmetic."""

# Bytes in use for each entry of a score's largest tensor, and for each entry of a point.
_BYTES_PER_COST = 16 * 6
_BYTES_PER_COORDINATE = 16 * 48
# On a CPU, larger chunks and batches fall out of the cache and run slower.
_CPU_CHUNK_BYTES = 2**25
_CPU_BATCH_BYTES = 2**27
_LARGEST_CPU_BATCH = 128
_FEWEST_RESTARTS = 4

_sharers = ContextVar("sharers", default=1)


def resolve_device(device: str | torch.device) -> torch.device:
    """``device`` as a torch device that this machine has."""
    try:
        resolved = torch.device(device.strip().lower() if isinstance(device, str) else device)
    except (RuntimeError, TypeError):
        resolved = None
    if resolved is None or resolved.type not in ("cpu", "cuda"):
        raise refusal("device", "cpu, cuda or cuda:N", device)
    if resolved.type == "cuda" and (resolved.index or 0) >= torch.cuda.device_count():
        count = torch.cuda.device_count()
        cause = f"this machine has {count or 'no'} CUDA GPU{'s' * (count > 1)}"
        if not torch.backends.cuda.is_built():
            cause = "the installed torch is built without CUDA"
        raise InputError(f"device {resolved} is not available: {cause}. Use the device cpu")
    return resolved


@contextmanager
def shared_device(processes: int) -> Iterator[None]:
    """Searches inside take only their part of a GPU that so many processes use at once.

    They then score fewer protocols at a time. Their batches, and so their results, stay the same.
    """
    token = _sharers.set(whole_number("processes", processes))
    try:
        yield
    finally:
        _sharers.reset(token)


def _gpu_bytes(device: torch.device) -> int:
    return int(torch.cuda.get_device_properties(device).total_memory)


def _free_gpu_bytes(device: torch.device) -> int:
    """What nobody uses, counting what torch keeps for this process to use again."""
    cached = torch.cuda.memory_reserved(device) - torch.cuda.memory_allocated(device)
    return torch.cuda.mem_get_info(device)[0] + cached


def keep_pages() -> None:
    """Spare a search on the CPU from paying for fresh pages of memory at every step.

    glibc hands freed memory back to the system, for up to a quarter of a step's time, unless it has
    seen a larger block freed before. This one is never touched, and so costs nothing.
    """
    torch.empty(2**25 - 2**16, dtype=torch.uint8, device="cpu")


def chunk_size(cost: int, device: torch.device) -> int:
    """How many protocols to score at once, if each has this cost."""
    budget = _CPU_CHUNK_BYTES
    if device.type != "cpu":
        budget = min(_gpu_bytes(device) // 4, _free_gpu_bytes(device) // 2) // _sharers.get()
    return max(1, budget // (_BYTES_PER_COST * cost))


def step_work(task: Task, space: SearchSpace) -> int:
    """About how many entries one step of one start touches."""
    return task.cost(space.route) + 8 * space.size


def count_restarts(task: Task, space: SearchSpace, restarts: int | None) -> int:
    """The number of starts: as asked, or more for more rounds and fewer for large problems."""
    if restarts is not None:
        return whole_number("restarts", restarts)
    wanted = task.restarts * (3 if space.layout.adaptive else 1)
    return max(
        _FEWEST_RESTARTS, round(wanted * min(1, (SMALL_PROBLEM / step_work(task, space)) ** 0.4))
    )


def checked_space(
    task: Task, scheme: Scheme, restarts: int | None, device: torch.device
) -> SearchSpace:
    """The space to search, once it is known that the search fits in memory."""
    if not isinstance(scheme, Scheme):
        raise refusal("scheme", "LOCC(...), IPS(...) or CMPS(...)", scheme)
    space = SearchSpace(scheme.layout(task), merge=task.sums_branches)
    needed = _BYTES_PER_COST * task.cost(space.route) + _bytes_per_task(task, space, restarts)
    limit = limits.MAX_SEARCH_BYTES
    if device.type == "cuda":
        limit = max(limit, 3 * _gpu_bytes(device) // 4)
    if needed > limit:
        raise TooLargeError(
            f"the search would need about {needed / 2**30:,.1f} GiB, and the limit is "
            f"{limit / 2**30:.0f} GiB: use fewer copies, rounds, outcomes or restarts, a lower "
            f"rank, or fewer success histories"
        )
    return space


def _bytes_per_task(task: Task, space: SearchSpace, restarts: int | None) -> int:
    searched = _BYTES_PER_COORDINATE * space.size * count_restarts(task, space, restarts)
    return searched + 16 * 8 * space.layout.entries


def embedded_starts(task: Task, layout: Layout, starts: Sequence[ProtocolTree]) -> list[Operators]:
    """The caller's own starts, as protocols with this layout."""
    if isinstance(starts, ProtocolTree):
        starts = [starts]
    embedded = []
    for index, start in enumerate(starts):
        task.check_protocol(start, f"starts[{index}]")
        steps = tuple(torch.from_numpy(step)[None] for step in start.to_data().steps)
        operators = embed(Operators(start.parties, steps), layout)
        if operators is None:
            raise InputError(
                f"starts[{index}] does not fit the scheme: it needs other rounds, "
                f"more outcomes or a higher rank"
            )
        embedded.append(operators)
    return embedded


def batch_size(
    task: Task,
    scheme: Scheme,
    *,
    restarts: int | None = None,
    device: str | torch.device = "cpu",
    starts: Sequence[ProtocolTree] = (),
) -> int:
    """How many tasks of this shape to search at once. Raises at once if even one does not fit."""
    device = resolve_device(device)
    space = checked_space(task, scheme, restarts, device)
    embedded_starts(task, space.layout, starts)
    each = _bytes_per_task(task, space, restarts) + _BYTES_PER_COST * task.cost(space.route)
    if device.type == "cuda":
        # Of the total memory, so that the batches are the same in every run and for any number of
        # workers, and so little of it that a dozen workers fit.
        return max(1, _gpu_bytes(device) // 16 // each)
    return max(1, min(_CPU_BATCH_BYTES // each, _LARGEST_CPU_BATCH))


def plan_batches(
    tasks: Sequence[Task],
    scheme: Scheme,
    restarts: int | None,
    device: torch.device,
    starts: Sequence[ProtocolTree],
) -> list[list[int]]:
    """The indices of the tasks, in batches of one shape and of a size that fits."""
    shapes: dict[Hashable, list[int]] = {}
    for index, task in enumerate(tasks):
        if not isinstance(task, Task):
            raise refusal("task", "a task such as Distillation(copies)", task)
        shapes.setdefault(task.shape_key, []).append(index)
    batches = []
    for indices in shapes.values():
        size = batch_size(
            tasks[indices[0]], scheme, restarts=restarts, device=device, starts=starts
        )
        batches += [indices[first : first + size] for first in range(0, len(indices), size)]
    return batches
