"""The states that a formula gives. Users find them in :mod:`lochtorch.states`."""

from collections.abc import Callable, Sequence
from math import prod
from typing import Any

import numpy as np
import torch
from torch import Tensor

from lochtorch.limits import MAX_PARTIES
from lochtorch.quantum import channels
from lochtorch.quantum.alignment import aligning_unitaries, target_ket, turned
from lochtorch.quantum.arrays import BELL_KETS
from lochtorch.quantum.checks import (
    dimensions,
    distribution,
    listed,
    random_seed,
    refusal,
    whole_number,
)
from lochtorch.quantum.gradients import amplitude, unit_parameter, warn_if_tracked
from lochtorch.quantum.state import State, as_state, check_dimension, derived, wrap


def _ghz(dim: int, parties: int) -> np.ndarray:
    dim = whole_number("dim", dim, 2)
    size = dim ** whole_number("parties", parties, 2, MAX_PARTIES)
    check_dimension(size)
    support = np.zeros(size)
    support[:: (size - 1) // (dim - 1)] = 1
    return np.outer(support, support) / dim


def _mixture(
    name: str, weight: Any, dims: tuple[int, ...], matrix: Callable[[float], np.ndarray]
) -> State:
    """The state ``matrix(weight)``, which is affine in the weight."""
    number, given = unit_parameter(name, weight)
    state = State(matrix(number), dims)
    return derived(state, lambda w: w * torch.from_numpy(matrix(1) - matrix(0) + 0j), given)


def maximally_entangled(dim: int = 2, parties: int = 2) -> State:
    """Φ, the projector on Σ_i |i...i> / √dim: a Bell state, or for more parties a GHZ state."""
    return State(_ghz(dim, parties), (dim,) * parties)


def depolarizing(gamma: float | Tensor, dim: int = 2, parties: int = 2) -> State:
    """(1 − γ) Φ + γ I / D, where D is the dimension of all parties together.

    >>> round(depolarizing(0.4)[0, 3].real.item(), 9)
    0.3
    """
    phi = _ghz(dim, parties)
    size, dims = len(phi), (dim,) * parties
    return _mixture("gamma", gamma, dims, lambda g: (1 - g) * phi + g * np.eye(size) / size)


def dephasing(gamma: float | Tensor, dim: int = 2, parties: int = 2) -> State:
    """(1 − γ) Φ + γ diag(Φ)."""
    phi = _ghz(dim, parties)
    noise = np.diag(phi.diagonal())
    return _mixture("gamma", gamma, (dim,) * parties, lambda g: (1 - g) * phi + g * noise)


def amplitude_damping(gamma: float | Tensor, dim: int = 2, parties: int = 2) -> State:
    """Φ after damping of the whole system, in which joint level i falls to i − 1.

    For two qubits |11> falls to |10>. For damping of each party, see ``channels.apply_local``.
    """
    (number, given), phi = unit_parameter("gamma", gamma), torch.from_numpy(_ghz(dim, parties))

    def matrix(gamma: Any) -> Tensor:
        survival = phi.new_ones(len(phi))
        survival[1:] = amplitude(1 - gamma)
        fallen = torch.cat([gamma * phi.diagonal()[1:], phi.new_zeros(1)])
        return (survival.outer(survival) * phi + fallen.diag()).to(torch.complex128)

    return derived(State(matrix(number), (dim,) * parties), matrix, given)


def gadc(gamma: float | Tensor, thermal: float | Tensor = 0.0) -> State:
    """A Bell pair whose B half has passed through generalized amplitude damping."""
    noise = channels.generalized_amplitude_damping(gamma, thermal)
    return channels.apply_local(maximally_entangled(), noise, "B")


def isotropic(fidelity: float | Tensor, dim: int = 2) -> State:
    """F Φ + (1 − F) (I − Φ) / (dim² − 1)."""
    phi = _ghz(dim, 2)
    rest = (np.eye(len(phi)) - phi) / (len(phi) - 1)
    return _mixture("fidelity", fidelity, (dim, dim), lambda f: f * phi + (1 - f) * rest)


def bell_diagonal(weights: Sequence[float | Tensor] | Tensor) -> State:
    """A mixture of Φ+, Ψ+, Φ− and Ψ−, in this order."""
    entries = listed("weights", weights, "a list of 4 probabilities")
    pairs = [unit_parameter(f"weights[{index}]", entry) for index, entry in enumerate(entries)]
    probabilities = distribution("weights", [number for number, _ in pairs], 4)

    def matrix(*weights: Any) -> Tensor:
        kets = torch.from_numpy(BELL_KETS + 0j)
        parts = [weight * ket.outer(ket) for weight, ket in zip(weights, kets, strict=True)]
        return torch.stack(parts).sum(0) / (2 * sum(weights))

    state = State(BELL_KETS.T @ np.diag(probabilities) @ BELL_KETS / 2, (2, 2))
    return derived(state, matrix, *(given for _, given in pairs))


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
    warn_if_tracked(state, "a state through states.aligned, whose unitaries come from a search")
    smallest = min((size for size in state.dims if size > 1), default=1)
    if target_dim is not None and whole_number("target_dim", target_dim, 2) > smallest:
        raise refusal("target_dim", f"at most {smallest}, the smallest dimension", target_dim)
    target = target_ket(state.dims, target_dim)
    turns = aligning_unitaries(state.numpy(), state.dims, target)
    matrix = turned(state.numpy(), turns)
    samples = None if state.samples is None else turned(state.samples.numpy(), turns)
    return wrap((matrix + matrix.conj().T) / 2, state.dims, state.placed, samples)
