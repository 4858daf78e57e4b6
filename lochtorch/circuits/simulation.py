"""The exact, differentiable run of a batch of circuits that differ only in their one-qubit gates.

The state is the tensor of Pauli expectations, with an axis for each qubit that a gate has reached.
One-qubit gates and waits are gathered per register, and enter with its next gate or measurement.
"""

from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from lochtorch.circuits import noise
from lochtorch.circuits.file_format import CircuitData

# The transfer matrix of U is linear in U ⊗ conj(U).
_TRANSFER = np.einsum("aki,bjl->ijklab", noise.ONE_QUBIT, noise.ONE_QUBIT).reshape(16, 16) / 2
_MATRICES = torch.view_as_real(torch.from_numpy(noise.TWO_QUBITS / 4)).flatten(1)


class Output(NamedTuple):
    """What each circuit leaves when it succeeds.

    Attributes:
        expectations: Tr(ρ P ⊗ Q) of the unnormalised output, of shape (batch, 4, 4). Of several
            outputs it is the mean, which is the state of a random one.
        pairs: The mean number of copies that one attempt takes, if it ends at a failed check.
    """

    expectations: Tensor
    pairs: Tensor

    @property
    def probability(self) -> Tensor:
        """The chance that all checks pass."""
        return self.expectations[:, 0, 0]

    @property
    def states(self) -> Tensor:
        """The unnormalised outputs, of shape (batch, 4, 4)."""
        parts = self.expectations.flatten(1) @ _MATRICES.to(self.expectations.device)
        return torch.view_as_complex(parts.view(-1, 4, 4, 2))


class Simulator:
    """A circuit on given copies, as a function of its one-qubit gates.

    Gradients pass on to the copies that are given as tensors.
    """

    def __init__(
        self, circuit: CircuitData, copies: Sequence[np.ndarray | Tensor], device: torch.device
    ) -> None:
        circuit.check_dense()
        self.circuit = circuit
        self._tensor = partial(torch.tensor, dtype=torch.float64, device=device)
        hardware, twirled = circuit.hardware, circuit.twirled
        self._copies = torch.stack([*map(_expectations, copies[: circuit.pairs])]).to(device)
        self._gates = self._tensor(noise.noisy_gates(hardware, twirled))
        self._transfer = torch.tensor(_TRANSFER, device=device)
        self._effects = {
            keep: self._tensor(noise.effect(noise.passing(hardware, keep, twirled)))
            for keep in {operation.keep for operation in circuit.operations}
        }
        self._waits = [
            {one: self._tensor(noise.waiting(hardware, t, twirled)) for one, t in waits.items()}
            for waits in noise.schedule(circuit)
        ]

    def __call__(self, unitaries: Tensor) -> Output:
        """Run the circuits whose gates are ``unitaries``, of shape (batch, count, 2, 2, 2)."""
        flat = unitaries.to(torch.complex128).flatten(3)
        squares = (flat[..., :, None] * flat[..., None, :].conj()).flatten(3)
        turns = iter((squares @ self._transfer).real.unflatten(3, (4, 4)).unbind(1))
        copies = iter(self._copies)
        state = _State([next(copies) for _ in range(self.circuit.registers)], len(unitaries))
        pairs = state.probability * self.circuit.registers
        for (kind, registers, keep), waits in zip(
            self.circuit.operations, self._waits, strict=False
        ):
            for register, wait in waits.items():
                state.defer(register, wait)
            if kind == "local":
                state.defer(registers[0], next(turns))
            elif kind == "gate":
                state.gate(*registers, gates=self._gates)
            elif kind == "measure":
                state.check(registers[0], self._effects[keep])
            else:
                state.refill(registers[0], next(copies))
                pairs = pairs + state.probability
        for register, wait in self._waits[-1].items():
            state.defer(register, wait)
        return Output(state.mean_output(self.circuit.outputs), pairs)


def _expectations(pair: np.ndarray | Tensor) -> Tensor:
    if isinstance(pair, np.ndarray):
        return torch.from_numpy(noise.expectations(pair))
    return torch.einsum("aij,ji->a", torch.from_numpy(noise.TWO_QUBITS), pair).real.reshape(4, 4)


def entries(circuit: CircuitData) -> int:
    """The sizes of the state at all the gates together, which set the time and the memory."""
    met: set[int] = set()
    total = 0
    for kind, registers, _ in circuit.operations:
        if kind == "gate":
            met |= set(registers)
            total += 16 ** len(met)
        elif kind != "local":
            met -= set(registers)
    return total


class _State:
    """The joint state of the registers that have met, and the pairs that are still apart."""

    def __init__(self, copies: list[Tensor], batch: int) -> None:
        self._joint = copies[0].new_ones(batch)
        self._axes: list[tuple[int, int]] = []  # (register, party) after the batch axis
        self._apart = dict(enumerate(copies))
        self._deferred: dict[int, Tensor] = {}
        self._nothing = torch.eye(4, dtype=torch.float64, device=copies[0].device).expand(2, 4, 4)

    @property
    def probability(self) -> Tensor:
        return self._joint[(slice(None),) + (0,) * len(self._axes)]

    def defer(self, register: int, matrices: Tensor) -> None:
        earlier = self._deferred.get(register)
        self._deferred[register] = matrices if earlier is None else matrices @ earlier

    def _take(self, register: int) -> Tensor:
        """Make sure that the register has its axes, and give what is still to be done to it."""
        if register in self._apart:
            self._joint = self._joint[..., None, None] * self._apart.pop(register)
            self._axes += [(register, 0), (register, 1)]
        return self._deferred.pop(register, self._nothing)

    def _arranged(self, first: list[tuple[int, int]], last: list[tuple[int, int]]) -> Tensor:
        order = first + [axis for axis in self._axes if axis not in first + last] + last
        joint = self._joint.permute(0, *(1 + self._axes.index(axis) for axis in order))
        self._axes = order
        return joint

    def gate(self, control: int, target: int, *, gates: Tensor) -> None:
        one, other = self._take(control), self._take(target)
        both = one[..., :, None, :, None] * other[..., None, :, None, :]
        of_a, of_b = (gates @ both.reshape(*both.shape[:-4], 16, 16)).unbind(-3)
        joint = self._arranged([(control, 0), (target, 0)], [(control, 1), (target, 1)])
        half = of_a @ joint.reshape(len(joint), 16, -1)
        self._joint = (half.view(len(joint), -1, 16) @ of_b.mT).view(joint.shape)

    def check(self, register: int, effect: Tensor) -> None:
        of_a, of_b = self._take(register).unbind(-3)
        weights = (of_a.mT @ effect @ of_b).reshape(-1, 16, 1)
        joint = self._arranged([], [(register, 0), (register, 1)])
        self._joint = (joint.reshape(len(joint), -1, 16) @ weights).view(joint.shape[:-2])
        del self._axes[-2:]

    def _discard(self, register: int) -> None:
        self._deferred.pop(register, None)
        if (register, 0) in self._axes:
            self._joint = self._arranged([], [(register, 0), (register, 1)])[..., 0, 0]
            del self._axes[-2:]

    def refill(self, register: int, copy: Tensor) -> None:
        self._discard(register)
        self._apart[register] = copy

    def mean_output(self, kept: Sequence[int]) -> Tensor:
        marginals = []
        for register in kept:
            of_a, of_b = self._take(register).unbind(-3)
            self._joint = joint = self._arranged([(register, 0), (register, 1)], [])
            marginals.append(of_a @ joint[(...,) + (0,) * (len(self._axes) - 2)] @ of_b.mT)
        if len(kept) == 1:
            return marginals[0]
        return torch.stack(torch.broadcast_tensors(*marginals)).mean(0)
