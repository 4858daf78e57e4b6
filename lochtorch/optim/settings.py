"""The caller's choices for a search, and schemes that make their own starts."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import torch

from lochtorch.errors import InputError
from lochtorch.optim.lbfgs import Stop
from lochtorch.optim.methods import Method, QuasiNewton
from lochtorch.optim.result import Result
from lochtorch.tasks.task import Task

Report = Callable[[float], None]
"""Is told the fraction of the work that is done."""


@dataclass(frozen=True)
class Settings:
    """The arguments of ``optimize``, checked. None leaves a number to the search."""

    device: torch.device
    seed: int = 0
    method: Method = QuasiNewton()
    restarts: int | None = None
    max_iterations: int | None = None
    tolerance: float = 1e-8
    dtype: torch.dtype = torch.complex128
    warm_starts: bool = True
    neighbours: bool = False
    starts: tuple[Any, ...] = ()  # Only those of a self-starting scheme.

    def polish_stop(self, steps: int = 1000) -> Stop:
        """When the last descent ends. It may take so many ``steps``, unless the caller has said."""
        return Stop(self.max_iterations or steps, self.tolerance, self.tolerance * 1e-5, 0.3)


class SelfStarting(ABC):
    """A scheme without one fixed layout. It makes its own models and starts for each task."""

    @abstractmethod
    def check(self, task: Task) -> None:
        """Raise at once the ``InputError`` that a search of ``task`` would raise."""

    def check_starts(self, task: Task, starts: Sequence[Any]) -> None:
        """Refuse the caller's starts, unless the scheme takes them from ``Settings.starts``."""
        if starts:
            raise InputError(f"starts cannot be given for {type(self).__name__}")

    @abstractmethod
    def search(self, task: Task, settings: Settings, report: Report) -> Result:
        """The best protocol found. Raises ``ComputationError`` if none meets the floor."""
