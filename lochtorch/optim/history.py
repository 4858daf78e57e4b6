"""The training curve of a search: each task's best value so far, after each step."""

from collections.abc import Callable

import torch
from torch import Tensor

from lochtorch.tasks.task import Score

# Steps are gathered and reduced together, so that a step costs no operation on the device.
_GATHERED = 64


class History:
    """Takes the scores of a batch's points, step by step.

    Args:
        before: Each task's best value before the first step.
        usable: From a score and its problems to the values, with -inf where one does not count.
    """

    def __init__(self, before: Tensor, usable: Callable[[Score, Tensor], Tensor]) -> None:
        self._before, self._usable = before, usable
        self._waiting: list[tuple[Tensor, Tensor, Tensor]] = []
        self._tables: list[Tensor] = []

    def add(self, problems: Tensor, score: Score) -> None:
        """Note one step of points that belong to the tasks ``problems``."""
        self._waiting.append((problems, *score))
        if len(self._waiting) == _GATHERED:
            self._reduce()

    def _reduce(self) -> None:
        tasks, sizes = len(self._before), torch.tensor([len(step[0]) for step in self._waiting])
        problems, *score = map(torch.cat, zip(*self._waiting, strict=True))
        places = problems + (tasks * torch.repeat_interleave(sizes)).to(problems.device)
        # A task that had no point in a step keeps its NaN.
        table = self._before.new_full((len(sizes) * tasks,), torch.nan)
        usable = self._usable(Score(*score), problems).to(table)
        table.scatter_reduce_(0, places, usable, "amax", include_self=False)
        self._tables.append(table.view(-1, tasks))
        self._waiting.clear()

    def curves(self) -> list[list[float]]:
        """For each task, the best value so far after each step that its own points took."""
        if self._waiting:
            self._reduce()
        table = torch.cat([self._before[None], *self._tables]).cpu()
        return [column[~column.isnan()].cummax(0).values[1:].tolist() for column in table.T]
