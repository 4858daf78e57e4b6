"""Whether a protocol's operators are still isometries, at a cost that a loop does not notice."""

import warnings
from collections.abc import Iterable
from functools import lru_cache

import numpy as np
import torch
from torch import Tensor

from lochtorch.errors import LochtorchWarning

_TOLERANCE = 1e-3  # A step of finite differences moves X†X by up to twice its length.
_SMALL = 16


@lru_cache(maxsize=64)
def _probes(dim: int) -> np.ndarray:
    """A few orthonormal columns in general position. All of X†X would cost more than a score."""
    count = min(dim, 4) if dim <= _SMALL else 1
    gaussian = np.random.RandomState(0).standard_normal((dim, count, 2)) @ [1, 1j]
    return np.linalg.qr(gaussian)[0]


def warn_unless_isometries(stacks: Iterable[Tensor]) -> None:
    """Warn if X†X is not the identity for some matrix in these stacks (count, rows, columns)."""
    errors = []
    for stack in map(Tensor.detach, stacks):
        if stack.is_meta or type(stack) is not Tensor:  # Such tensors may hold no numbers.
            return
        probes = torch.from_numpy(_probes(stack.shape[2])).to(stack)
        excess = torch.bmm((stack @ probes).mH, stack) - probes.mH
        errors.append(torch.linalg.vector_norm(torch.view_as_real(excess), dim=(2, 3)).flatten())
    if errors and not (torch.cat(errors) <= _TOLERANCE).all():
        warnings.warn(
            f"the protocol's operators are not isometries: the sum of K†K is more than "
            f"{_TOLERANCE:g} from the identity, so the result is that of no physical protocol. "
            "Train with geoopt.optim.RiemannianAdam, since torch.optim.Adam and its like leave "
            "the manifold. If operators were copied in, use OneWayInstrument.from_kraus, "
            "which checks them",
            LochtorchWarning,
            stacklevel=2,
        )
