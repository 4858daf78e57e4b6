"""Keeping freed memory for the next step of a search."""

import ctypes
import platform

_M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD = -1, -3


def keep_pages() -> None:
    """Spare a search on the CPU from paying for fresh pages of memory at every step.

    glibc hands freed memory back to the system, which can double a step's time. These are the
    highest thresholds that it would reach by itself. It never raises them once a variable such as
    ``MALLOC_TRIM_THRESHOLD_`` is set, as on Dask's workers. They last as long as the process.
    """
    if platform.libc_ver()[0] == "glibc":
        ctypes.CDLL(None).mallopt(_M_MMAP_THRESHOLD, 2**25)
        ctypes.CDLL(None).mallopt(_M_TRIM_THRESHOLD, 2**26)
