"""The training curve of a search: each task's best value so far, after each step."""

from collections.abc import Iterable
from itertools import accumulate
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

    def add(self, owners: Tensor, values: Tensor) -> None:
        """Note one step of points that belong to the tasks ``owners``."""
        self._waiting.append((owners, values))
        if len(self._waiting) == _GATHERED:
            self._reduce()

    def _reduce(self) -> None:
        owners, values = zip(*self._waiting, strict=True)
        tasks, sizes = len(self._before), torch.tensor([len(part) for part in owners])
        places = torch.cat(owners) + (tasks * torch.repeat_interleave(sizes)).to(
            self._before.device
        )
        # A task that had no point in a step keeps its NaN.
        table = self._before.new_full((len(owners) * tasks,), torch.nan)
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


def ending_at(value: float, values: Iterable[float]) -> tuple[float, ...]:
    """A rising curve that ends at the ``value`` which is handed out, and never passes it.

    The steps before the first usable protocol are left out.

    >>> ending_at(0.9, [-inf, 0.5, 0.4, 0.90000001, 0.8])
    (0.5, 0.5, 0.9, 0.9)
    """
    rising = [min(best, value) for best in accumulate(values, max) if best > -inf]
    return (*rising[:-1], value)
