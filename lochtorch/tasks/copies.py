"""The input copies of a task: checked, and grouped for the contraction."""

from collections.abc import Sequence

import torch
from torch import Tensor

from lochtorch.quantum.copies import checked_copies, party_dimensions
from lochtorch.quantum.linalg import permute_systems
from lochtorch.quantum.parties import Dims
from lochtorch.quantum.state import State

__all__ = ["checked_copies", "grouped", "party_dimensions"]  # The manual imports from here.

# Products with 16 x 16 matrices run much closer to the processor's peak than twice as many 4 x 4.
_GROUP_DIMENSION = 16


def grouped(copies: Sequence[State]) -> tuple[tuple[Dims, ...], tuple[Tensor, ...]]:
    """The dimensions and matrices of the copies, with small neighbours joined into one."""
    dims: list[Dims] = []
    matrices: list[Tensor] = []
    for copy in reversed(copies):
        if matrices and len(copy) * len(matrices[0]) <= _GROUP_DIMENSION:
            parties = len(copy.dims)
            order = [party + offset for party in range(parties) for offset in (0, parties)]
            joint = torch.kron(copy, matrices[0])
            matrices[0] = permute_systems(joint, copy.dims + dims[0], order).contiguous()
            dims[0] = tuple(a * b for a, b in zip(copy.dims, dims[0], strict=True))
        else:
            dims.insert(0, copy.dims)
            matrices.insert(0, copy.as_subclass(Tensor))
    return tuple(dims), tuple(matrices)
