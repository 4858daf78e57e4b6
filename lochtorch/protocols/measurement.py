"""The fixed measurement of CMPS, from the forms in which users give it."""

from typing import Any

import torch
from torch import Tensor

from lochtorch.errors import InputError
from lochtorch.manifold import ComplexStiefel
from lochtorch.quantum.state import checked_numbers

_TOLERANCE = 1e-6


def measurement_operators(name: str, measurement: Any) -> Tensor:
    """Kraus operators (outcomes, n, n), from a basis in columns, a POVM, or Kraus operators."""
    requirement = "a square matrix whose columns are a basis, or a list of square operators"
    operators = torch.tensor(checked_numbers(name, requirement, measurement))
    if operators.ndim not in (2, 3) or not 0 < operators.shape[-1] == operators.shape[-2]:
        raise InputError(f"{name} must be {requirement}, got shape {tuple(operators.shape)}")
    size = operators.shape[-1]
    identity = torch.eye(size, dtype=operators.dtype)
    if operators.ndim == 2:
        operators = torch.einsum("is,js->sij", operators, operators.conj())
    elif _close(operators.sum(0), identity) and _close(operators, operators.mH):
        weights, vectors = torch.linalg.eigh(operators)
        operators = (vectors * weights.clamp_min(0).sqrt()[:, None]) @ vectors.mH
    stacked = operators.reshape(-1, size)
    if not _close(stacked.mH @ stacked, identity):
        raise InputError(
            f"{name} is not complete: it must be an orthonormal basis, positive operators that "
            f"sum to the identity, or Kraus operators whose K†K do"
        )
    return ComplexStiefel().projx(stacked).reshape(operators.shape)


def measurement_step(name: str, operators: Tensor, dim_out: int, dim_work: int) -> Tensor:
    """The step (1, S, 1, work, work) that measures all but the output, or the whole work space."""
    size = operators.shape[-1]
    if size not in (dim_work // dim_out, dim_work):
        raise InputError(
            f"{name} must act on dimension {dim_work // dim_out} (all but the output) "
            f"or {dim_work} (everything), got {size}"
        )
    untouched = torch.eye(dim_work // size, dtype=operators.dtype)
    return torch.kron(untouched[None], operators.contiguous())[None, :, None]


def _close(left: Tensor, right: Tensor) -> bool:
    return torch.allclose(left, right, atol=_TOLERANCE, rtol=0)
