"""First stages on two pairs, which use what a state has beyond its Bell weights."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from lochtorch.circuits import noise
from lochtorch.circuits.builder import Builder, rewritten
from lochtorch.circuits.file_format import CircuitData
from lochtorch.circuits.hardware import Hardware
from lochtorch.circuits.protocol import CircuitProtocol
from lochtorch.circuits.scheme import Circuit
from lochtorch.errors import ComputationError
from lochtorch.optim.run import optimize
from lochtorch.planning.checks import X, Y, Z, frame
from lochtorch.protocols.success import NEGLIGIBLE_PROBABILITY
from lochtorch.quantum.alignment import aligning_unitaries, turned
from lochtorch.quantum.arrays import PAULIS
from lochtorch.tasks import Distillation

# Aligned, a state is a Bell mixture but for its two Bloch vectors. Below these, nothing pays.
_EPL_FROM = 1e-9
_TRAINED_FROM = 0.05
_FLOORS = (0.02, 0.15, 0.4)
_NO_TIME = {"t1": None, "t2": None, "gate_time": 0.0, "readout_time": 0.0, "pair_time": 0.0}


def openers(state: np.ndarray, hardware: Hardware, seed: int) -> Iterator[CircuitData]:
    """Circuits from two raw pairs to one aligned pair: EPL about each axis, and trained ones."""
    turns = aligning_unitaries(state, (2, 2))
    aligned = turned(state, turns)
    local = noise.expectations(aligned)
    bloch = max(np.linalg.norm(local[0, 1:]), np.linalg.norm(local[1:, 0]))
    circuits = list(_epl(hardware)) if bloch > _EPL_FROM else []
    if bloch > _TRAINED_FROM:
        circuits += _trained(aligned, hardware, seed)
    task = Distillation([aligned] * 2, success="agree")
    for circuit in circuits:
        output = CircuitProtocol(circuit).output(task).numpy(force=True)
        if (probability := output.trace().real) > NEGLIGIBLE_PROBABILITY:
            last = np.array(aligning_unitaries(output / probability, (2, 2)))
            yield rewritten(_then_turned(circuit, last), [turns] * 2)


def _epl(hardware: Hardware) -> Iterator[CircuitData]:
    """Parity checks that pass only if both parities are odd. B may flip its qubits first."""
    for axes in (X, Z), (Z, X), (X, Y):
        for flip in np.eye(2), PAULIS[0]:
            for bit in range(2):
                builder = Builder(2, hardware)
                for register in range(2):
                    builder.turn(register, np.array([np.eye(2), flip]) @ frame(*axes))
                builder.cx(0, 1)
                if not bit:  # The readout may be better at this outcome.
                    builder.flip(1)
                builder.measure(1, (bit,))
                yield builder.finish()


def _trained(state: np.ndarray, hardware: Hardware, seed: int) -> Iterator[CircuitData]:
    """The best circuits at some floors. Channels and decay would make their search far longer."""
    errors = [min(max(4 / 3 * one, 0), 1) for one in hardware.average_gate_infidelity]
    even = replace(hardware, gate_error=errors, gate_channel=None, **_NO_TIME)
    for floor in _FLOORS:
        task = Distillation([state] * 2, "best", floor)
        try:
            protocol = optimize(task, Circuit(2, even), seed=seed).protocol
        except ComputationError:
            continue
        assert isinstance(protocol, CircuitProtocol)
        data = protocol.to_data()
        if (data.registers, data.pairs) == (2, 2):
            yield replace(data, hardware=hardware)


def _then_turned(circuit: CircuitData, turn: np.ndarray) -> CircuitData:
    builder = Builder(circuit.registers, circuit.hardware, outputs=circuit.outputs)
    for operation, given in circuit.steps():
        if operation.kind == "local":
            builder.turn(operation.registers[0], given)
        else:
            builder.add(operation)
    builder.turn(circuit.outputs[0], turn)
    return builder.finish()
