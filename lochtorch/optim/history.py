"""The training curve of a search: each task's best value so far, after each step."""

from math import inf

import torch
from torch import Tensor

# Steps are gathered and reduced together, so that a step costs no operation on the device.
_GATHERED = 64


class History:
    """Takes the values of a batch's points, step by step. A point that does not count has -inf."""

    def __init__(self, before: Tensor) -> None:
        """``before`` has each task's best value before the first step."""
        self._before = before
        self._waiting: list[tuple[Tensor, Tensor]] = []
        self._tables: list[Tensor] = []

    def add(self, problems: Tensor, values: Tensor) -> None:
        """Note one step of points that belong to the tasks ``problems``."""
        self._waiting.append((problems, values))
        if len(self._waiting) == _GATHERED:
            self._reduce()

    def _reduce(self) -> None:
        problems, values = zip(*self._waiting, strict=True)
        tasks, sizes = len(self._before), torch.tensor([len(part) for part in problems])
        places = torch.cat(problems) + (tasks * torch.repeat_interleave(sizes)).to(
            self._before.device
        )
        # A task that had no point in a step keeps its NaN.
        table = self._before.new_full((len(problems) * tasks,), torch.nan)
        usable = torch.cat(values).to(table).nan_to_num(-inf, -inf, -inf)
        table.scatter_reduce_(0, places, usable, "amax", include_self=False)
        self._tables.append(table.view(-1, tasks))
        self._waiting.clear()

    def curves(self) -> list[list[float]]:
        """For each task, the best value so far after each step that its own points took."""
        if self._waiting:
            self._reduce()
        table = torch.cat([self._before[None], *self._tables]).cpu()
        return [column[~column.isnan()].cummax(0).values[1:].tolist() for column in table.T]
