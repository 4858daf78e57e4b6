"""The channels of Qiskit, Aer and QuTiP as Kraus operators, and how near one is to a unitary."""

import warnings
from importlib import import_module
from typing import Any

import numpy as np

from lochtorch.errors import InputError, LochtorchWarning

_ROUNDING = 1e-10
_MOST_REPAIR = 0.25
"""In the Frobenius norm of the Choi state. Tomography with 1,000 shots a setting is within it."""


def is_process(value: Any) -> bool:
    """Whether this is a whole channel of QuTiP, Qiskit or Aer, and not one operator."""
    qiskit = hasattr(value, "is_cptp") or hasattr(value, "to_quantumchannel")
    return qiskit or bool(getattr(value, "issuper", False))


def process_kraus(name: str, process: Any) -> np.ndarray:
    """Its Kraus operators, or those of the nearest channel if it is a little short of being one."""
    if getattr(process, "issuper", False):
        outputs, inputs = (
            round(size**0.5) for size in import_module("qutip").to_super(process).shape
        )
        choi = import_module("qutip").to_choi(process).full()
    else:
        info = import_module("qiskit.quantum_info")
        if isinstance(process, info.Kraus) and isinstance(process.data, list):
            return np.array(process.data)
        converted = info.Choi(getattr(process, "to_quantumchannel", lambda: process)())
        choi, (inputs, outputs) = converted.data, converted.dim
    if not np.isfinite(choi).all():
        raise InputError(f"{name} must have finite entries")
    if np.linalg.norm(choi - _positive_part(choi)) > _ROUNDING * inputs:
        choi = _repaired(name, choi, inputs, outputs)
    weights, vectors = np.linalg.eigh(choi)
    kept = weights >= min(1e-14, weights[-1])
    columns = vectors[:, kept] * np.sqrt(weights[kept].clip(0))
    return columns.T[::-1].reshape(-1, inputs, outputs).mT.copy()


def trace_error(kraus: np.ndarray) -> float:
    """How far the sum of K†K is from the identity."""
    with np.errstate(over="ignore", invalid="ignore"):
        total = np.einsum("kji,kjl->il", kraus.conj(), kraus)
        return float(np.abs(total - np.eye(len(total))).max())


def infidelity(kraus: np.ndarray, unitary: np.ndarray | None = None) -> float:
    """The average gate infidelity of a channel with a unitary, or with the identity."""
    dim = kraus.shape[-1]
    overlaps = np.einsum("ij,kij->k", np.eye(dim) if unitary is None else unitary.conj(), kraus)
    return max(0.0, round(float(dim - np.sum(np.abs(overlaps) ** 2) / dim) / (dim + 1), 14))


def _positive_part(matrix: np.ndarray) -> np.ndarray:
    weights, vectors = np.linalg.eigh((matrix + matrix.conj().T) / 2)
    return (vectors * weights.clip(0)) @ vectors.conj().T


def _repaired(name: str, choi: np.ndarray, inputs: int, outputs: int) -> np.ndarray:
    """The nearest Choi matrix of a channel, by ascent on the multiplier of its partial trace."""
    shift = np.zeros((inputs, inputs), complex)
    for _ in range(5000):
        nearest = _positive_part(choi + np.kron(shift, np.eye(outputs)))
        lack = np.eye(inputs) - np.einsum("iaja->ij", nearest.reshape((inputs, outputs) * 2))
        if np.abs(lack).max() < 1e-13:
            break
        shift += lack / outputs
    distance = np.linalg.norm(nearest - choi) / inputs
    lowest = np.linalg.eigvalsh((choi + choi.conj().T) / 2)[0] / inputs
    skew = np.abs(choi - choi.conj().T).max() / inputs
    fault = "is not Hermitian" if skew > -lowest else f"has the eigenvalue {lowest:.2g}"
    cause = f"{name} is not completely positive: its Choi state {fault}"
    if not distance <= _MOST_REPAIR:
        raise InputError(
            f"{cause}, and the nearest channel is {distance:.2g} away. Check its kind (PTM, Choi, "
            "Chi or SuperOp) and its normalisation"
        )
    message = (
        f"{cause}. The nearest channel was taken, which is {distance:.2g} away in the Frobenius "
        "norm, and may have another infidelity"
    )
    warnings.warn(message, LochtorchWarning, stacklevel=4)
    return nearest
