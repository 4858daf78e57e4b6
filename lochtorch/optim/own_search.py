"""Schemes that are no product of Stiefel manifolds, and so bring their own search."""

from abc import ABC, abstractmethod
from collections.abc import Callable

import torch

from lochtorch.optim.methods import Method
from lochtorch.optim.result import Result
from lochtorch.tasks.task import Task


class SelfSearching(ABC):
    """A scheme to which ``optimize`` hands each task, once it has checked the other arguments."""

    @abstractmethod
    def check(self, task: Task) -> None:
        """Raise at once the ``InputError`` that a search of ``task`` would raise."""

    @abstractmethod
    def search(
        self,
        task: Task,
        *,
        method: Method,
        seed: int,
        restarts: int | None,
        device: torch.device,
        precision: str,
        max_iterations: int | None,
        tolerance: float,
        progress: Callable[[float], None],
    ) -> Result:
        """The best protocol found. Raises ``ComputationError`` if none meets the floor."""
