"""A fixed number of threads for torch and BLAS, since rounding depends on it."""

from __future__ import annotations

import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager

_VARIABLES = (
    "OMP_NUM_THREADS",
    "OPENBLAS_NUM_THREADS",
    "MKL_NUM_THREADS",
    "VECLIB_MAXIMUM_THREADS",
    "RAYON_NUM_THREADS",
)


@contextmanager
def thread_environment(threads: int) -> Iterator[None]:
    """Set the thread count of the libraries that are loaded, and processes started, inside."""
    before = {name: os.environ.get(name) for name in _VARIABLES}
    os.environ.update(dict.fromkeys(_VARIABLES, str(threads)))
    if "numba" not in sys.modules:  # Once loaded, Numba raises if this changes: so it stays.
        os.environ["NUMBA_NUM_THREADS"] = str(min(threads, os.cpu_count() or 1))
    try:
        yield
    finally:
        for name, value in before.items():
            if value is None:
                os.environ.pop(name, None)
            else:
                os.environ[name] = value


@contextmanager
def limited_threads(threads: int) -> Iterator[None]:
    """Set the thread count of every numerical library, whether it is loaded yet or not."""
    with thread_environment(threads):
        import torch
        from threadpoolctl import threadpool_limits

        before = torch.get_num_threads()
        torch.set_num_threads(threads)
        try:
            with threadpool_limits(threads):
                yield
        finally:
            torch.set_num_threads(before)
