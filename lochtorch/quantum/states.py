"""Named states. Each function returns a :class:`State`: a density matrix with its dimensions."""

from collections.abc import Sequence
from math import prod
from os import PathLike
from typing import Any

import numpy as np

from lochtorch.limits import MAX_PARTIES
from lochtorch.quantum import channels
from lochtorch.quantum.alignment import aligning_unitaries, target_ket, turned
from lochtorch.quantum.arrays import BELL_KETS
from lochtorch.quantum.checks import (
    dimensions,
    distribution,
    random_seed,
    refusal,
    unit_interval,
    whole_number,
)
from lochtorch.quantum.state import State, as_state, check_dimension, wrap
from lochtorch.readers.state_files import Source, read_state, warn_of_doubts

__all__ = [
    "aligned",
    "amplitude_damping",
    "bell_diagonal",
    "dephasing",
    "depolarizing",
    "from_file",
    "gadc",
    "haar",
    "isotropic",
    "maximally_entangled",
]


def _ghz(dim: int, parties: int) -> np.ndarray:
    dim, parties = whole_number("dim", dim, 2), whole_number("parties", parties, 2)
    if parties > MAX_PARTIES:
        raise refusal("parties", f"at most {MAX_PARTIES}", parties)
    size = dim**parties
    check_dimension(size)
    support = np.zeros(size)
    support[:: (size - 1) // (dim - 1)] = 1
    return np.outer(support, support) / dim


def maximally_entangled(dim: int = 2, parties: int = 2) -> State:
    """Φ, the projector on Σ_i |i...i> / √dim: a Bell state, or for more parties a GHZ state."""
    return State(_ghz(dim, parties), (dim,) * parties)


def depolarizing(gamma: float, dim: int = 2, parties: int = 2) -> State:
    """(1 − γ) Φ + γ I / D, where D is the dimension of all parties together.

    >>> round(depolarizing(0.4)[0, 3].real.item(), 9)
    0.3
    """
    gamma, phi = unit_interval("gamma", gamma), _ghz(dim, parties)
    return State((1 - gamma) * phi + gamma * np.eye(len(phi)) / len(phi), (dim,) * parties)


def dephasing(gamma: float, dim: int = 2, parties: int = 2) -> State:
    """(1 − γ) Φ + γ diag(Φ)."""
    gamma, phi = unit_interval("gamma", gamma), _ghz(dim, parties)
    return State((1 - gamma) * phi + gamma * np.diag(phi.diagonal()), (dim,) * parties)


def amplitude_damping(gamma: float, dim: int = 2, parties: int = 2) -> State:
    """Φ after damping of the whole system, in which joint level i falls to i − 1.

    For two qubits |11> falls to |10>. For damping of each party, see ``channels.apply_local``.
    """
    gamma, phi = unit_interval("gamma", gamma), _ghz(dim, parties)
    survival = np.full(len(phi), np.sqrt(1 - gamma))
    survival[0] = 1
    fallen = np.append(gamma * phi.diagonal()[1:], 0)
    return State(np.outer(survival, survival) * phi + np.diag(fallen), (dim,) * parties)


def gadc(gamma: float, thermal: float = 0.0) -> State:
    """A Bell pair whose B half has passed through generalized amplitude damping."""
    noise = channels.generalized_amplitude_damping(gamma, thermal)
    return channels.apply_local(maximally_entangled(), noise, "B")


def isotropic(fidelity: float, dim: int = 2) -> State:
    """F Φ + (1 − F) (I − Φ) / (dim² − 1)."""
    fidelity, phi = unit_interval("fidelity", fidelity), _ghz(dim, 2)
    rest = (np.eye(len(phi)) - phi) / (len(phi) - 1)
    return State(fidelity * phi + (1 - fidelity) * rest, (dim, dim))


def bell_diagonal(weights: Sequence[float]) -> State:
    """A mixture of Φ+, Ψ+, Φ− and Ψ−, in this order."""
    probabilities = distribution("weights", weights, 4)
    return State(BELL_KETS.T @ np.diag(probabilities) @ BELL_KETS / 2, (2, 2))


def haar(seed: int, dims: Sequence[int] = (2, 2)) -> State:
    """A Haar-random pure state, fixed by ``seed``."""
    dims = dimensions("dims", dims)
    check_dimension(prod(dims))
    # NumPy keeps the stream of RandomState, unlike that of Generator, the same in every release.
    # Stored runs name their states by seed, and depend on that.
    generator = np.random.RandomState(np.random.PCG64(random_seed(seed)))
    real, imaginary = generator.standard_normal((2, prod(dims)))
    return State(real + 1j * imaginary, dims)


def aligned(state: Any, *, target_dim: int | None = None) -> State:
    """The state after the local unitaries that bring it closest to Φ.

    Φ is shared by the parties that hold anything, and by default has their smallest dimension.

    >>> round(aligned([0, 1, -1, 0])[0, 3].real.item(), 9)
    0.5
    """
    state = as_state("state", state)
    smallest = min((size for size in state.dims if size > 1), default=1)
    if target_dim is not None and whole_number("target_dim", target_dim, 2) > smallest:
        raise refusal("target_dim", f"at most {smallest}, the smallest dimension", target_dim)
    target = target_ket(state.dims, target_dim)
    matrix = turned(state.numpy(), aligning_unitaries(state.numpy(), state.dims, target))
    return wrap((matrix + matrix.conj().T) / 2, state.dims, state.placed)


def from_file(
    path: str | PathLike[str],
    dims: Sequence[int] | None = None,
    *,
    repair: bool = False,
    variable: str | None = None,
    imag: str | PathLike[str] | None = None,
    index: int | None = None,
    owners: Any = None,
    among: Any = None,
) -> State:
    """The ket or density matrix in a NumPy, MATLAB, HDF5, JSON, Excel, CSV or text file.

    A warning says what had to be inferred, and which numbers were passed over.

    Args:
        variable: One array of a file that holds several, as a dotted path such as ``fit.rho``.
        imag: The variable, or else the file, that holds the imaginary part.
        index: Which state of a stack, from 0.
    """
    if not isinstance(variable, str | None):
        raise refusal("variable", "a name", variable)
    if not isinstance(imag, str | PathLike | None):
        raise refusal("imag", "the name of a variable or the path of a file", imag)
    table = read_state(
        Source(path, variable, imag),
        index=None if index is None else whole_number("index", index, 0),
        size=None if dims is None else prod(dimensions("dims", dims)),
    )
    warn_of_doubts(path, table)
    return State(table, dims, repair=repair, owners=owners, among=among)
