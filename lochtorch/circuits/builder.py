"""Writing a circuit down in any Pauli bases, which become one-qubit gates around native ones."""

import numpy as np

from lochtorch.circuits.file_format import AGREE, CircuitData, Operation
from lochtorch.circuits.hardware import Hardware

HADAMARD = np.array([[1, 1], [1, -1]]) / np.sqrt(2)
IDLE = np.array([np.eye(2), np.eye(2)], dtype=np.complex128)


def bilateral(unitary: np.ndarray) -> np.ndarray:
    """A's gate and B's conjugate one, which together leave Φ+ as it is."""
    return np.array([unitary, unitary.conj()], dtype=np.complex128)


def is_idle(unitaries: np.ndarray, tolerance: float = 1e-12) -> bool:
    """Whether each of these gates is the identity, up to a phase."""
    return bool(np.abs(unitaries - unitaries[..., :1, :1] * np.eye(2)).max() <= tolerance)


class Builder:
    """Collects operations. One-qubit gates in a row become one, before the qubit's next use."""

    def __init__(self, registers: int, hardware: Hardware) -> None:
        self._registers, self._hardware = registers, hardware
        self._operations: list[Operation] = []
        self._unitaries: list[np.ndarray] = []
        self._deferred: dict[int, np.ndarray] = {}
        self._to_cz = np.array([HADAMARD if gate == "cx" else np.eye(2) for gate in hardware.gate])

    def turn(self, register: int, unitaries: np.ndarray) -> None:
        """A's and B's one-qubit gates."""
        self._deferred[register] = unitaries @ self._deferred.get(register, IDLE)

    def settle(self, register: int) -> None:
        """Write a register's one-qubit gates here, so that they come before a wait."""
        unitaries = self._deferred.pop(register, IDLE)
        if not is_idle(unitaries):
            self._operations.append(Operation("local", (register,)))
            self._unitaries.append(unitaries)

    def cz(self, control: int, target: int) -> None:
        """A controlled Z at both parties."""
        self.turn(target, self._to_cz)
        self.settle(control)
        self.settle(target)
        self._operations.append(Operation("gate", (control, target)))
        self.turn(target, self._to_cz)

    def cx(self, control: int, target: int) -> None:
        """A CNOT at both parties."""
        self.turn(target, bilateral(HADAMARD))
        self.cz(control, target)
        self.turn(target, bilateral(HADAMARD))

    def measure(self, register: int, keep: tuple[int, ...] = AGREE) -> None:
        """A check in the Z basis."""
        self.settle(register)
        self._operations.append(Operation("measure", (register,), keep))

    def refill(self, register: int) -> None:
        """The next copy."""
        self._deferred.pop(register, None)
        self._operations.append(Operation("refill", (register,)))

    def finish(self) -> CircuitData:
        """The circuit."""
        self.settle(0)
        unitaries = np.array(self._unitaries, dtype=np.complex128).reshape(-1, 2, 2, 2)
        return CircuitData(self._registers, tuple(self._operations), unitaries, self._hardware)
