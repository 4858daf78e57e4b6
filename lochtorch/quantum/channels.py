"""Noise channels as Kraus operators of shape ``(rank, dim, dim)``, and their action on a party.

Parameters, states and operators that are tensors get their gradients.
"""

from math import prod, sqrt
from typing import Any

import torch
from torch import Tensor

from lochtorch.errors import InputError
from lochtorch.quantum.checks import refusal, whole_number
from lochtorch.quantum.devices import on_cpu
from lochtorch.quantum.gradients import amplitude, linked, tracked, unit_parameter, warn_if_tracked
from lochtorch.quantum.parties import party_index
from lochtorch.quantum.processes import is_process, process_kraus
from lochtorch.quantum.state import State, as_state, as_tensor, checked_numbers

__all__ = [
    "amplitude_damping",
    "apply_local",
    "dephasing",
    "depolarizing",
    "generalized_amplitude_damping",
]

_MAX_DIMENSION = 64


def _units(dim: int) -> Tensor:
    """The matrix units: entry ``[i, j]`` is |i><j|."""
    dim = whole_number("dim", dim, 1, _MAX_DIMENSION)
    return torch.eye(dim * dim, dtype=torch.complex128).reshape(dim, dim, dim, dim)


def _mixed_with_identity(gamma: Any, kraus: Tensor) -> Tensor:
    identity = torch.eye(kraus.shape[-1], dtype=kraus.dtype)
    return torch.cat([amplitude(1 - gamma) * identity[None], amplitude(gamma) * kraus])


def _damping(gamma: Any, dim: int) -> Tensor:
    kraus = _mixed_with_identity(gamma, _units(dim).diagonal(1).permute(2, 0, 1))
    kraus[0, 0, 0] = 1
    return kraus


def _thermal_damping(gamma: Any, thermal: Any) -> Tensor:
    down = _damping(gamma, 2)
    return torch.cat([amplitude(1 - thermal) * down, amplitude(thermal) * down.flip(1, 2)])


@on_cpu
def depolarizing(gamma: float | Tensor, dim: int = 2) -> Tensor:
    """ρ → (1 − γ) ρ + γ I / dim."""
    kraus = _units(dim).flatten(0, 1) / sqrt(dim)
    return linked(_mixed_with_identity, unit_parameter("gamma", gamma)[1], kraus)


@on_cpu
def dephasing(gamma: float | Tensor, dim: int = 2) -> Tensor:
    """ρ → (1 − γ) ρ + γ diag(ρ)."""
    kraus = _units(dim).diagonal().permute(2, 0, 1)
    return linked(_mixed_with_identity, unit_parameter("gamma", gamma)[1], kraus)


@on_cpu
def amplitude_damping(gamma: float | Tensor, dim: int = 2) -> Tensor:
    """Each level above 0 falls to the one below it with probability γ."""
    return linked(_damping, unit_parameter("gamma", gamma)[1], whole_number("dim", dim))


@on_cpu
def generalized_amplitude_damping(gamma: float | Tensor, thermal: float | Tensor = 0.0) -> Tensor:
    """Damping of a qubit towards |0>, or towards |1> with probability ``thermal``."""
    return linked(
        _thermal_damping, unit_parameter("gamma", gamma)[1], unit_parameter("thermal", thermal)[1]
    )


def kraus_operators(name: str, channel: Any) -> Tensor:
    """Operators in any form, or a channel of QuTiP or Qiskit, as a complex128 tensor on the CPU."""
    if is_process(channel):
        channel = process_kraus(name, channel)
    operators = checked_numbers(name, "a list of Kraus operators", channel)
    warn_if_tracked(channel, f"the Kraus operators of {name}")
    return torch.tensor(operators, device="cpu")


@on_cpu
def apply_local(state: Any, kraus: Any, party: str | int) -> State:
    """The state after a channel, or one unitary, has acted on one party.

    >>> apply_local([1, 0, 0, 1], amplitude_damping(1.0), "B").diagonal().real.round(decimals=9)
    tensor([0.5000, 0.0000, 0.5000, 0.0000], dtype=torch.float64)
    """
    state = as_state("state", state)
    index = party_index(party, len(state.dims))
    dim = state.dims[index]
    with torch.no_grad():
        operators = kraus_operators("kraus", kraus)
    if operators.ndim not in (2, 3) or operators.shape[-1] != dim or not operators.numel():
        raise refusal("kraus", f"of shape (rank, rows, {dim})", tuple(operators.shape))
    operators = operators.reshape(-1, *operators.shape[-2:])
    total = (operators.mH @ operators).sum(0)
    if not torch.allclose(total, torch.eye(dim, dtype=total.dtype), atol=1e-6):
        raise InputError("kraus must be a channel, but the sum of K†K is not the identity")
    split = (prod(state.dims[:index]), dim, prod(state.dims[index + 1 :]))

    def act(matrix: Tensor, operators: Tensor) -> Tensor:
        transfer = torch.einsum("tij,tkl->ikjl", operators, operators.conj())
        return torch.einsum("ikjl,sajbcld->saibckd", transfer, matrix.reshape(-1, *split, *split))

    given = as_tensor(kraus).reshape(operators.shape) if tracked(kraus) else operators
    result = linked(act, state, given)
    dims = (*state.dims[:index], operators.shape[1], *state.dims[index + 1 :])
    after = State(result.reshape(prod(dims), -1), dims)
    after.placed = state.placed
    if state.samples is not None:
        samples = act(state.samples, operators).reshape(-1, *after.shape)
        after.samples = samples + (after.detach() - samples.mean(0))  # As the mean was rounded.
    return after
