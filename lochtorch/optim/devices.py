"""Devices, and how many protocols one scores at a time."""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

import torch

from lochtorch.errors import InputError
from lochtorch.quantum.checks import refusal, whole_number

BYTES_PER_COST = 16 * 6
"""The bytes in use for each entry of a score's largest tensor."""

# On a CPU, larger chunks fall out of the cache and run slower.
_CPU_CHUNK_BYTES = 2**25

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


def gpu_bytes(device: torch.device) -> int:
    """The whole memory of a GPU."""
    return int(torch.cuda.get_device_properties(device).total_memory)


def _free_gpu_bytes(device: torch.device) -> int:
    """What nobody uses, counting what torch keeps for this process to use again."""
    cached = torch.cuda.memory_reserved(device) - torch.cuda.memory_allocated(device)
    return torch.cuda.mem_get_info(device)[0] + cached


def chunk_size(cost: int, device: torch.device) -> int:
    """How many protocols to score at once, if each has this cost."""
    budget = _CPU_CHUNK_BYTES
    if device.type != "cpu":
        budget = min(gpu_bytes(device) // 4, _free_gpu_bytes(device) // 2) // _sharers.get()
    return max(1, budget // (BYTES_PER_COST * cost))
