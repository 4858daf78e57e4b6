"""Check a relative-entropy certificate from its definition, with no code of `bounds/`.

It follows "Checking a relative-entropy certificate yourself" in docs/bounds.md.
"""

import math
from collections.abc import Sequence

import numpy as np
from scipy import linalg, special

from lochtorch.archive import StrPath, read_archive
from lochtorch.errors import InputError
from lochtorch.tasks import CoherentInformation, Task

TOLERANCE = 1e-9
"""How far the value found here may lie above the one that a sound certificate states."""


def check_relative_entropy(task: Task, path: StrPath) -> float | None:
    """The mean over the copies of D(ρ‖σ) + log₂ ‖σ^Γ‖₁, or None for another kind of certificate.

    Raises:
        InputError: The file is damaged, or its matrices do not fit the task.
    """
    meta, arrays = read_archive(path, "certificate")
    if meta.get("content") != "certificate":
        raise InputError(f"{path}: this is not a certificate of a bound")
    if meta.get("kind") != "relative_entropy":
        return None
    try:
        if not isinstance(task, CoherentInformation):
            raise ValueError(f"it bounds a rate, but the task is {type(task).__name__}")
        names = [f"sigma_{number}" for number in meta["sigmas"]]
        if len(names) != len(task.copies):
            raise ValueError(f"it is for {len(names)} copies, not {len(task.copies)}")
        pairs = list(zip(names, task.copies, strict=True))
        distinct = {(name, id(copy)): copy for name, copy in pairs}
        values = {key: proven_by(c.numpy(), arrays[key[0]], c.dims) for key, c in distinct.items()}
        return math.fsum(values[name, id(copy)] for name, copy in pairs) / len(pairs)
    except (KeyError, TypeError, ValueError) as error:
        reason = f"{error} is missing" if isinstance(error, KeyError) else error
        raise InputError(
            f"{path}: the certificate was made for another task, or is damaged: {reason}"
        ) from None


def proven_by(rho: np.ndarray, sigma: np.ndarray, dims: Sequence[int]) -> float:
    """D(ρ‖σ) + log₂ ‖σ^Γ‖₁. Raises `ValueError` if σ proves nothing."""
    if sigma.shape != rho.shape:
        raise ValueError(f"a sigma has shape {sigma.shape}, and its copy {rho.shape}")
    sigma = (sigma + sigma.conj().T) / 2
    spectrum, basis = linalg.eigh(sigma)
    if spectrum.min() <= 0:
        raise ValueError("a sigma is not positive definite")
    logarithm = basis @ np.diag(np.log(spectrum)) @ basis.conj().T
    entropy = special.entr(np.maximum(linalg.eigvalsh(rho), 0)).sum()
    transposed = np.einsum("abcd->cbad", sigma.reshape(*dims, *dims)).reshape(sigma.shape)
    norm = linalg.svdvals(transposed).sum()
    return float(-entropy - np.trace(rho @ logarithm).real + math.log(norm)) / math.log(2)
