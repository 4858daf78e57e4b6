"""Finding the best circuit for a task."""

import time
from collections.abc import Callable
from typing import NamedTuple

import torch

from lochtorch.circuits import textbook
from lochtorch.circuits.builder import Builder
from lochtorch.circuits.hardware import Hardware
from lochtorch.circuits.protocol import CircuitProtocol, qubit_pairs
from lochtorch.optim.result import Result, Status
from lochtorch.tasks import Task


class Settings(NamedTuple):
    """The caller's choices, checked."""

    seed: int
    restarts: int | None
    device: torch.device
    iterations: int | None
    tolerance: float
    progress: Callable[[float], None]


@torch.no_grad()
def best_circuit(task: Task, registers: int, hardware: Hardware, settings: Settings) -> Result:
    """The best of the textbook circuits and doing nothing."""
    began, results = time.perf_counter(), []
    known = textbook.every(qubit_pairs(task), registers, hardware)
    for circuit in map(CircuitProtocol, [Builder(1, hardware).finish(), *known]):
        value, probability = map(float, task.assess(circuit))
        if probability >= (task.min_success_probability or 0) * (1 - 1e-13):
            seconds = time.perf_counter() - began
            results.append(Result(value, probability, Status.STALLED, circuit, 0, 1, 1, 0, seconds))
    return max(results, key=lambda result: result.value)
