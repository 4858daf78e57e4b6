"""Writing circuits down, and rewriting their one-qubit gates."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Self

import numpy as np

from lochtorch.circuits import noise
from lochtorch.circuits.file_format import AGREE, CircuitData, Operation
from lochtorch.circuits.hardware import Hardware
from lochtorch.quantum.alignment import Unitaries
from lochtorch.quantum.arrays import HADAMARD, PAULIS

IDLE = np.array([np.eye(2), np.eye(2)], dtype=np.complex128)


def bilateral(unitary: np.ndarray) -> np.ndarray:
    """A's gate and B's conjugate one, which together leave Φ+ as it is."""
    return np.array([unitary, unitary.conj()], dtype=np.complex128)


class Builder:
    """Collects operations. One-qubit gates become one unless their qubit waits between them.

    A ``timed`` circuit keeps them apart wherever the qubit would wait on any hardware.
    """

    def __init__(
        self,
        registers: int,
        hardware: Hardware,
        *,
        outputs: Sequence[int] = (0,),
        twirled: bool = False,
        timed: bool = False,
    ) -> None:
        self._registers, self._hardware = registers, hardware
        self._outputs, self._twirled, self._timed = tuple(outputs), twirled, timed
        self._steps: list[tuple[Operation, np.ndarray]] = []
        self._open: dict[int, int] = {}  # The step with which a register's next turn can merge.
        self._to_cz = np.array([HADAMARD if gate == "cx" else np.eye(2) for gate in hardware.gate])

    @classmethod
    def like(cls, circuit: CircuitData, hardware: Hardware, *, timed: bool = False) -> Self:
        """An empty circuit with this one's registers, outputs and twirl."""
        outputs, twirled = circuit.outputs, circuit.twirled
        return cls(circuit.registers, hardware, outputs=outputs, twirled=twirled, timed=timed)

    def add(self, operation: Operation) -> None:
        """Anything but a one-qubit gate."""
        self._steps.append((operation, IDLE))
        hardware = self._hardware
        waits = noise.decays(hardware) and noise.durations(hardware, operation.kind).any()
        for register in range(self._registers) if waits or self._timed else operation.registers:
            self._open.pop(register, None)

    def turn(self, register: int, unitaries: np.ndarray) -> None:
        """A's and B's one-qubit gates."""
        if register in self._open:
            index = self._open.pop(register)
            unitaries = unitaries @ self._steps.pop(index)[1]
            self._open = {other: step - (step > index) for other, step in self._open.items()}
        self._open[register] = len(self._steps)
        self._steps.append((Operation("local", (register,)), unitaries))

    def cz(self, control: int, target: int) -> None:
        """A controlled Z at both parties."""
        self.turn(target, self._to_cz)
        self.add(Operation("gate", (control, target)))
        self.turn(target, self._to_cz)

    def cx(self, control: int, target: int) -> None:
        """A CNOT at both parties."""
        self.turn(target, bilateral(HADAMARD))
        self.cz(control, target)
        self.turn(target, bilateral(HADAMARD))

    def flip(self, register: int) -> None:
        """X at both parties."""
        self.turn(register, bilateral(PAULIS[0]))

    def measure(self, register: int, keep: tuple[int, ...] = AGREE) -> None:
        """A check in the Z basis."""
        self.add(Operation("measure", (register,), keep))

    def refill(self, register: int) -> None:
        """The next copy."""
        self.add(Operation("refill", (register,)))

    def finish(self, *, keep_idle: bool = False) -> CircuitData:
        """The circuit, without the one-qubit gates of qubits that are only discarded."""
        operations, unitaries, needed = [], [], set(self._outputs)
        for operation, gates in reversed(self._steps):
            if operation.kind == "local":
                idle = np.abs(gates - gates[:, :1, :1] * np.eye(2)).max() < 1e-12
                if operation.registers[0] not in needed or (idle and not keep_idle):
                    continue
                unitaries.append(gates)
            elif operation.kind == "refill":
                needed -= set(operation.registers)
            else:
                needed |= set(operation.registers)
            operations.append(operation)
        stack = np.array(unitaries[::-1], dtype=np.complex128).reshape(-1, 2, 2, 2)
        ordered = tuple(operations[::-1])
        return CircuitData(
            self._registers, ordered, stack, self._hardware, self._outputs, self._twirled
        )


def rewritten(
    circuit: CircuitData,
    turns: Sequence[Unitaries] = (),
    *,
    trainable: bool = False,
    timed: bool = False,
) -> CircuitData:
    """The circuit, with the gates ``turns[k]`` applied to copy k as it arrives.

    A ``trainable`` one has a one-qubit gate before and after each gate, measurement and wait.
    """
    builder = Builder.like(circuit, circuit.hardware, timed=timed)
    first = [np.array(pair) for pair in turns] or [IDLE] * circuit.pairs
    for register in range(circuit.registers):
        builder.turn(register, first[register])
    for operation, given in circuit.steps():
        if operation.kind == "local":
            builder.turn(operation.registers[0], given)
            continue
        for register in operation.registers * (operation.kind != "refill"):
            builder.turn(register, IDLE)
        builder.add(operation)
        for register in operation.registers * (operation.kind != "measure"):
            builder.turn(register, IDLE if given is None else first[given])
    for register in circuit.outputs:
        builder.turn(register, IDLE)
    return builder.finish(keep_idle=trainable)


def on_hardware(circuit: CircuitData, hardware: Hardware) -> CircuitData:
    """The circuit under other noise. Hadamard gates on the target turn CZ into CX, and back."""
    gates = zip(circuit.hardware.gate, hardware.gate, strict=True)
    change = np.array([np.eye(2) if old == new else HADAMARD for old, new in gates], np.complex128)
    if hardware.gate == circuit.hardware.gate:
        return replace(circuit, hardware=hardware)
    builder = Builder.like(circuit, hardware, timed=True)
    for operation, given in circuit.steps():
        if operation.kind == "local":
            builder.turn(operation.registers[0], given)
        elif operation.kind == "gate":
            builder.turn(operation.registers[1], change)
            builder.add(operation)
            builder.turn(operation.registers[1], change)
        else:
            builder.add(operation)
    return builder.finish(keep_idle=True)


def keeping_zero(circuit: CircuitData) -> CircuitData:
    """The circuit whose checks keep only 0. One that kept only 1 flips its qubits first."""
    builder = Builder.like(circuit, circuit.hardware)
    for operation, given in circuit.steps():
        if operation.kind == "local":
            builder.turn(operation.registers[0], given)
        elif operation.kind == "measure":
            if operation.keep == (1,):
                builder.flip(operation.registers[0])
            builder.measure(operation.registers[0], (0,))
        else:
            builder.add(operation)
    return builder.finish()
