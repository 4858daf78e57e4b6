"""Cheap proofs that a state has no entanglement, or none that can be distilled."""

from collections.abc import Sequence

import numpy as np

from lochtorch.quantum.arrays import around

_ROUNDING = 1e-13


def has_positive_transpose(matrix: np.ndarray, dims: Sequence[int], party: int) -> bool:
    """Whether the state stays positive when this party's factor is transposed."""
    transposed = around(matrix, dims, party).swapaxes(1, 4).reshape(matrix.shape)
    return bool(np.linalg.eigvalsh(transposed)[0] >= -_ROUNDING)


def is_proved_separable(matrix: np.ndarray, dims: Sequence[int]) -> bool:
    """Whether one of three sufficient tests shows that the state is a mixture of products.

    It may be diagonal. Between two parties, it may lie in the ball of Gurvits and Barnum, or have
    a positive partial transpose in dimension 6 or less.

    >>> is_proved_separable(np.eye(9) / 9, (3, 3))
    True
    """
    held = [party for party, dim in enumerate(dims) if dim > 1]
    if len(held) < 2 or np.abs(matrix - np.diag(matrix.diagonal())).max() <= _ROUNDING:
        return True
    if len(held) > 2:
        return False
    if np.vdot(matrix, matrix).real <= 1 / (len(matrix) - 1):
        return True
    return len(matrix) <= 6 and has_positive_transpose(matrix, dims, held[0])
