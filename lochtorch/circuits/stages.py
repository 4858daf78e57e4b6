"""What a circuit makes of inputs that are independent and alike."""

from contextlib import suppress
from typing import NamedTuple

import numpy as np
import torch

from lochtorch.circuits import noise
from lochtorch.circuits.file_format import CircuitData
from lochtorch.circuits.pauli_frames import NotCliffordError, PauliFrames
from lochtorch.circuits.simulation import Simulator
from lochtorch.quantum.arrays import BELL_KETS

_ROUNDING = np.finfo(float).eps


class StageOutput(NamedTuple):
    """The chance that all checks pass, and then the Bell weights of a random output."""

    probability: float
    weights: np.ndarray

    @property
    def fidelity(self) -> float:
        """The weight of Φ+."""
        return float(self.weights[0])

    @property
    def infidelity(self) -> float:
        """The sum of the other weights, which keeps its digits."""
        return float(self.weights[1:].sum())


class StageMap:
    """A circuit as a function of its input, which is a density matrix or four Bell weights.

    A Clifford circuit under Pauli or twirled noise runs on Pauli frames, and small weights keep
    their digits. Any other runs on its whole state, if it has few enough registers. Then no weight
    is given as less than rounding could hide.
    """

    def __init__(self, circuit: CircuitData) -> None:
        self.circuit, self._frames = circuit, None
        if circuit.twirled or noise.is_pauli(circuit.hardware):
            with suppress(NotCliffordError):
                self._frames = PauliFrames(circuit)
        if self._frames is None:
            circuit.check_dense()

    def __call__(self, state: np.ndarray) -> StageOutput:
        """The output. A circuit that never succeeds has the weights of white noise."""
        state = np.asarray(state)
        weights, matrix = (state, bell_mixture(state)) if state.ndim == 1 else (None, state)
        if self._frames is None:
            gates = torch.tensor(self.circuit.unitaries, device="cpu")
            simulator = Simulator(self.circuit, [matrix] * self.circuit.pairs, gates.device)
            passed = bell_weights(simulator(gates[None]).states[0].numpy())
        else:
            weights = bell_weights(matrix) if weights is None else weights
            passed = self._frames(noise.expectations(matrix), weights)
        if not (probability := float(passed.sum())):
            return StageOutput(0.0, np.full(4, 0.25))
        if self._frames is None:
            passed = passed.clip(_ROUNDING)
        return StageOutput(min(probability, 1.0), passed / passed.sum())


def stage_output(circuit: CircuitData, state: np.ndarray) -> StageOutput:
    """What one :class:`StageMap` gives for one input."""
    return StageMap(circuit)(state)


def bell_weights(matrix: np.ndarray) -> np.ndarray:
    """A pair's weights on Φ+, Ψ+, Φ− and Ψ−."""
    return np.asarray(np.einsum("ki,ij,kj->k", BELL_KETS, matrix, BELL_KETS).real.clip(0) / 2)


def bell_mixture(weights: np.ndarray) -> np.ndarray:
    """The density matrix with these Bell weights."""
    return np.asarray((BELL_KETS.T * weights) @ BELL_KETS / 2, complex)
