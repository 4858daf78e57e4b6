"""A sweep by both methods: what it asks of a device, and its time on the CPU and on a GPU.

The operations are counted on the CPU, with the compiled code off, which is the path of a GPU.
"""

import time
from collections.abc import Iterator
from typing import Any
from unittest.mock import patch

import numpy as np
import torch
from torch.utils._python_dispatch import TorchDispatchMode

import lochtorch as lt
from benchmarks.figure import Figure
from lochtorch.optim import compiled

POINTS = 8
# The host needs the numbers of these before it can go on. An eigendecomposition checks its result.
_WAITS = {"_local_scalar_dense", "nonzero", "equal", "allclose", "_linalg_eigh", "_linalg_svd"}


class Counting(TorchDispatchMode):
    """Counts the operations that compute, which views do not, and those for which a host waits."""

    operations = waits = 0

    def __torch_dispatch__(self, func: Any, types: Any, args: Any = (), kwargs: Any = None) -> Any:
        name = func.overloadpacket.__name__
        self.operations += not func.is_view and name != "_unsafe_view"
        self.waits += name in _WAITS
        return func(*args, **(kwargs or {}))


def sweep(method: str, device: str, points: int = POINTS) -> tuple[float, np.ndarray]:
    """The seconds and values of a damped and a depolarized pair, at many levels of noise."""
    tasks = [
        lt.Distillation([lt.states.amplitude_damping(noise), lt.states.depolarizing(noise)])
        for noise in np.linspace(0.05, 0.5, points)
    ]
    began = time.perf_counter()
    results = lt.optimize_batch(tasks, lt.LOCC("AB"), method=method, device=device)
    seconds = time.perf_counter() - began
    return seconds, np.array([getattr(result, "value", np.nan) for result in results])


def run() -> Iterator[Figure]:
    for method in "lbfgs", "adam":
        sweep(method, "cpu", 1)  # The first search loads its compiled code.
        seconds, values = sweep(method, "cpu")
        with Counting() as fewest:
            sweep(method, "cpu")
        with patch.object(compiled, "ENABLED", False):
            plain = sweep(method, "cpu")[0]
            with Counting() as counted:
                sweep(method, "cpu")
        yield Figure(f"{method}, operations on a GPU's path", counted.operations, "")
        yield Figure(f"{method}, waits of the host on a GPU's path", counted.waits, "")
        yield Figure(f"{method}, operations beside the compiled code", fewest.operations, "")
        yield Figure(f"{method}, CPU", seconds, "s")
        yield Figure(f"{method}, CPU on a GPU's path", plain, "s")
        if torch.cuda.is_available():
            sweep(method, "cuda", 1)
            remote, others = sweep(method, "cuda")
            yield Figure(f"{method}, {torch.cuda.get_device_name()}", remote, "s")
            yield Figure(f"{method}, speed-up of the GPU", seconds / remote, "x")
            yield Figure(f"{method}, most that a value is lower there", max(values - others), "")
    if not torch.cuda.is_available():
        print("  (there is no CUDA GPU here, so its time is not measured)")
