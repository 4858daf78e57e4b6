"""Matrices applied to one tensor factor at a time."""

from collections.abc import Sequence

import torch
from torch import Tensor


def multiply(matrices: Tensor, tensor: Tensor, after: int) -> Tensor:
    """Apply matrices (1 or batch, out, in) to the factor that has ``after`` entries behind it."""
    batch, _, size = matrices.shape
    if after == 1:
        return torch.bmm(tensor.reshape(batch, -1, size), matrices.mT)
    tensor = tensor.reshape(-1, size, after)
    spread = matrices[:, None].expand(-1, len(tensor) // batch, -1, -1)
    return torch.bmm(spread.flatten(0, 1), tensor)


def apply_per_copy(rows: Tensor, maps: Sequence[Tensor]) -> Tensor:
    """Apply ``maps[c]``, of shape (1 or batch, out, in), to factor c of the last axis."""
    leading, after = rows.shape[:-1], rows.shape[-1]
    for matrices in maps:
        after //= matrices.shape[-1]
        rows = multiply(matrices.contiguous(), rows, after)
    return rows.reshape(*leading, -1)
