"""Partial traces, transposes and entropies of batches of matrices, with gradients."""

from collections.abc import Sequence
from math import prod
from typing import Any

import numpy as np
import torch
from torch import Tensor

from lochtorch.errors import InputError
from lochtorch.quantum.checks import listed, refusal, whole_number
from lochtorch.quantum.gradients import tracked
from lochtorch.quantum.state import as_tensor, checked_numbers

_SMALLEST_EIGENVALUE = 1e-30


def _matrices(matrix: Any) -> Tensor:
    """A tensor as it is, and any other array or object as one. A ket stands for its projector."""
    if not isinstance(matrix, Tensor):
        matrix = matrix.dag() if getattr(matrix, "isbra", False) else matrix
        array = checked_numbers("matrix", "a square matrix, or a batch of them", matrix)
        if not np.isfinite(array).all():
            raise InputError("matrix must have finite entries, got NaN or infinity")
        matrix = as_tensor(matrix if tracked(matrix) else array)
    if matrix.ndim == 1 or (matrix.ndim == 2 and matrix.shape[1] == 1 < len(matrix)):
        matrix = torch.outer(matrix.flatten(), matrix.flatten().conj())
    if matrix.ndim < 2 or not 0 < matrix.shape[-1] == matrix.shape[-2]:
        raise InputError(
            f"matrix must be square, or a batch of such, got shape {tuple(matrix.shape)}"
        )
    return matrix


def _whole_numbers(name: str, values: Any, minimum: int) -> tuple[int, ...]:
    if isinstance(values, list | tuple | range) and not values:
        return ()
    entries = listed(name, values, "a list of whole numbers")
    return tuple(whole_number(f"{name}[{i}]", entry, minimum) for i, entry in enumerate(entries))


def _split(matrix: Tensor, dims: Sequence[int], name: str, systems: Sequence[int]) -> Tensor:
    """The matrices with one batch axis, then an axis per system for the rows and the columns."""
    size = prod(dims)
    if tuple(matrix.shape[-2:]) != (size, size):
        raise InputError(
            f"dims {tuple(dims)} need a {size} x {size} matrix, got shape {tuple(matrix.shape)}"
        )
    if len(set(systems)) != len(systems) or not set(systems) <= set(range(len(dims))):
        raise refusal(name, f"distinct indices from 0 to {len(dims) - 1}", systems)
    return matrix.reshape(-1, *dims, *dims)


def permute_systems(matrix: Tensor, dims: Sequence[int], order: Sequence[int]) -> Tensor:
    """Reorder the tensor factors, so that factor ``order[k]`` becomes factor ``k``."""
    axes = [1 + system for system in order]
    split = _split(matrix, dims, "order", order)
    return split.permute(0, *axes, *(len(dims) + axis for axis in axes)).reshape(matrix.shape)


def partial_trace(matrix: Any, dims: Sequence[int], *, keep: Sequence[int]) -> Tensor:
    """Trace out all but the systems in ``keep``, which come out in the order given.

    >>> partial_trace(torch.eye(6) / 6, (2, 3), keep=[0]).diagonal().tolist()
    [0.5, 0.5]
    """
    matrix, dims = _matrices(matrix), _whole_numbers("dims", dims, 1)
    keep = _whole_numbers("keep", keep, 0)
    rows = list(range(1, len(dims) + 1))
    columns = [row + len(dims) if row - 1 in keep else row for row in rows]
    split = _split(matrix, dims, "keep", keep)
    kept = [0, *(rows[system] for system in keep), *(columns[system] for system in keep)]
    size = prod(dims[system] for system in keep)
    return torch.einsum(split, [0, *rows, *columns], kept).reshape(*matrix.shape[:-2], size, size)


def partial_transpose(matrix: Any, dims: Sequence[int], systems: Sequence[int]) -> Tensor:
    """Transpose the listed systems."""
    matrix, dims = _matrices(matrix), _whole_numbers("dims", dims, 1)
    systems = _whole_numbers("systems", systems, 0)
    split = _split(matrix, dims, "systems", systems)
    for system in systems:
        split = split.transpose(1 + system, 1 + len(dims) + system)
    return split.reshape(matrix.shape)


def entropy(matrix: Any) -> Tensor:
    """−Tr ρ log₂ ρ of positive semidefinite matrices, which need not have unit trace.

    The gradient stays finite at zero and repeated eigenvalues: it passes through no eigenvector,
    and the eigenvalues are held above a positive floor.

    >>> entropy(torch.eye(4) / 4).item()
    2.0
    """
    matrix = _matrices(matrix)
    inexact = matrix.is_complex() or matrix.is_floating_point()
    return _entropy(matrix if inexact else matrix.double())


def _entropy(matrix: Tensor) -> Tensor:
    eigenvalues = torch.linalg.eigvalsh(matrix).clamp_min(_SMALLEST_EIGENVALUE)
    return -(eigenvalues * eigenvalues.log2()).sum(-1)


def factor_entropy(factor: Tensor) -> Tensor:
    """The entropy of F F†, from the smaller of the two Gram matrices of F."""
    rows, columns = factor.shape[-2:]
    return _entropy(factor @ factor.mH if rows <= columns else factor.mH @ factor)
