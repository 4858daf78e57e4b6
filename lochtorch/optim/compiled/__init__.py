"""Small problems on a CPU, where the time goes into calls: the same steps, compiled by Numba."""

import torch
from torch import Tensor

from lochtorch.manifold import StiefelProduct

# LAPACK is quicker than compiled loops on matrices with more columns.
_MOST_COLUMNS = 9

ENABLED = True
"""Tests and benchmarks turn this off, to take the path of a GPU."""


def serves(tensor: Tensor) -> bool:
    """Whether compiled code can work on points like these."""
    return ENABLED and tensor.is_cpu and tensor.dtype == torch.complex128


def moves(space: StiefelProduct, points: Tensor) -> bool:
    """Whether it is also the quickest way to move them."""
    return serves(points) and max(group[2] for group in space.groups) <= _MOST_COLUMNS
