"""Protocols that are no trees of ideal instruments, such as circuits on noisy hardware."""

from abc import ABC, abstractmethod
from os import PathLike
from typing import Any

from torch import Tensor


class SelfSimulating(ABC):
    """A protocol that works out for itself what it makes of a task's copies.

    It brings its own rule for success, and raises ``InputError`` for a task that it does not fit.
    """

    @abstractmethod
    def output(self, task: Any) -> Tensor:
        """The output on success, of shape (D, D). Its trace is the success probability."""

    @abstractmethod
    def assess(self, task: Any) -> tuple[Tensor, Tensor]:
        """The value given success, and the success probability, as real scalars."""

    @abstractmethod
    def save(self, path: str | PathLike[str]) -> None:
        """Write the protocol to a file."""
