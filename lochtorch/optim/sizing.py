"""How large a search is: its starts, its work, and how many tasks fit into one batch."""

from collections.abc import Sequence
from typing import NamedTuple

import torch

from lochtorch import limits
from lochtorch.errors import InputError, TooLargeError
from lochtorch.optim.dense_trees import DenseTrees
from lochtorch.optim.devices import BYTES_PER_COST, gpu_bytes
from lochtorch.protocols.embedding import embed
from lochtorch.protocols.layout import Layout, Operators
from lochtorch.protocols.schemes import Scheme
from lochtorch.protocols.tree import ProtocolTree
from lochtorch.quantum.checks import refusal
from lochtorch.tasks.guides import guide_for
from lochtorch.tasks.history_choice import WithBestHistories
from lochtorch.tasks.task import Task

SMALL_PROBLEM = 4096
"""The work of a step below which its time goes into calls, and not into arithmetic."""

# The bytes in use for each entry of a point, most of them for L-BFGS's memory.
_BYTES_PER_COORDINATE = 16 * 48
# On a CPU, larger batches share the calls no better, and fall out of the cache.
_CPU_BATCH_BYTES = 2**27
_LARGEST_CPU_BATCH = 128
FEWEST_RESTARTS = 4
"""With fewer starts, some kind of start would be left out."""


class SearchSize(NamedTuple):
    """One scheme's search on one task, which is known to fit in memory.

    Attributes:
        model: What is searched.
        restarts: The usual starts: more for more rounds, and fewer for large problems.
        step_work: About how many entries one step of one start touches.
        bytes: The memory that it needs.
        searches: How many deterministic searches it is worth.
    """

    model: DenseTrees
    restarts: int
    step_work: int
    bytes: int
    searches: int

    def seconds(self, restarts: int) -> float:
        """Its time on one ordinary core without warm starts, by a model fitted to measurements."""
        return self.searches * (0.4 + 3e-6 * restarts * self.step_work)


def search_size(
    task: Task, scheme: Scheme, device: torch.device, restarts: int | None = None
) -> SearchSize:
    """Size a search, or raise the ``InputError`` or ``TooLargeError`` that it would raise."""
    if not isinstance(scheme, Scheme):
        raise refusal("scheme", "LOCC(...), IPS(...) or CMPS(...)", scheme)
    # A floor takes twice the steps. Under "best" three rules are searched, and this is the largest.
    searches = 6 if task.success == "best" else 1 if task.min_success_probability is None else 2
    task = WithBestHistories(task) if task.success == "best" else task
    model = DenseTrees(scheme.layout(task), merge=task.sums_branches)
    work = model.step_work(task)
    wanted = guide_for(task).restarts * (3 if model.layout.adaptive else 1)
    usual = max(FEWEST_RESTARTS, round(wanted * min(1, (SMALL_PROBLEM / work) ** 0.4)))
    needed = BYTES_PER_COST * task.cost(model.route) + 16 * 8 * model.layout.entries
    needed += _BYTES_PER_COORDINATE * model.size * (restarts or usual)
    limit = limits.MAX_SEARCH_BYTES
    if device.type == "cuda":
        limit = max(limit, 3 * gpu_bytes(device) // 4)
    if needed > limit:
        raise TooLargeError(
            f"the search would need about {needed / 2**30:,.1f} GiB, and the limit is "
            f"{limit / 2**30:.0f} GiB: use fewer copies, rounds, outcomes or restarts, a lower "
            f"rank, or fewer success histories"
        )
    return SearchSize(model, usual, work, needed, searches)


def embedded_starts(task: Task, layout: Layout, starts: Sequence[ProtocolTree]) -> list[Operators]:
    """The caller's own starts, as protocols with this layout."""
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


def tasks_per_batch(
    task: Task,
    scheme: Scheme,
    device: torch.device,
    restarts: int | None,
    starts: Sequence[ProtocolTree],
) -> int:
    """How many tasks of this shape to search at once. Raises at once if even one does not fit."""
    size = search_size(task, scheme, device, restarts)
    embedded_starts(task, size.model.layout, starts)
    if device.type == "cuda":
        # Of the total memory, so that the batches are the same in every run and for any number of
        # workers, and so little of it that a dozen workers fit.
        return max(1, gpu_bytes(device) // 16 // size.bytes)
    return max(1, min(_CPU_BATCH_BYTES // size.bytes, _LARGEST_CPU_BATCH))
