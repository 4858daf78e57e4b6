"""One way to open trees, circuits, and a user's own circuits."""

import warnings
from typing import Any, NamedTuple

from lochtorch.archive import StrPath
from lochtorch.circuits import importing
from lochtorch.circuits.builder import on_hardware
from lochtorch.circuits.file_format import CircuitData, is_circuit_file, read_circuit
from lochtorch.circuits.hardware import Hardware, as_hardware
from lochtorch.circuits.protocol import CircuitProtocol
from lochtorch.circuits.times import note_idle_times
from lochtorch.errors import InputError, LochtorchWarning
from lochtorch.protocols import tree
from lochtorch.quantum.devices import on_cpu
from lochtorch.words import printable

_LOST = (
    "its comment does not give back the hardware for which it was exported, "
    "so the gates are perfect until hardware is given"
)


class Own(NamedTuple):
    """A user's circuit on its hardware, a line on how it was read, and the guesses in that line.

    Attributes:
        default: What a reader must be told of the hardware, if none was given.
    """

    data: CircuitData
    reading: str
    doubts: list[str]
    default: str

    @property
    def line(self) -> str:
        """All that there is to say."""
        return "; ".join(filter(None, [self.reading, self.default]))


@on_cpu
def load(path: Any, hardware: Hardware | None = None) -> tree.ProtocolTree | CircuitProtocol:
    """Read a saved protocol or circuit, a file of OpenQASM 2 or 3, or a ``QuantumCircuit``.

    A circuit runs on ``hardware``, or else on the hardware that its file names. The last two kinds
    have both parties or one party's half, and their ``reading`` says what was taken.
    """
    if isinstance(path, str) and path.count(";") > 1 and ("\n" in path or "OPENQASM " in path):
        raise InputError("path must name a file, but this is a program's text: write it to a file")
    if importing.is_quantum_circuit(path) or importing.is_qasm(path):
        own = read_own(path, hardware)
        for doubt in own.doubts:
            warnings.warn(doubt, LochtorchWarning, stacklevel=3)
        circuit = CircuitProtocol(own.data)
        circuit.reading = own.reading
        return circuit
    if is_circuit_file(path):
        circuit = CircuitProtocol(read_circuit(path))
        return circuit if hardware is None else circuit.on(hardware)
    if hardware is not None:
        raise InputError(f"{path} is a tree of ideal operations, so it cannot be given hardware")
    return tree.load(path)


def read_own(source: StrPath | Any, hardware: Hardware | None = None, name: str = "") -> Own:
    """Read OpenQASM or a ``QuantumCircuit``, which messages call ``name``."""
    if importing.is_quantum_circuit(source):
        name, found = "the circuit", importing.read_quantum_circuit(source)
    else:
        name = name or str(source)
        found = importing.read_qasm(source, name)
    data, doubts, default = found.data, list(found.doubts), ""
    reading = f"{printable(name)}: {'; '.join([found.summary, *doubts])}"
    if hardware is not None:
        data = on_hardware(data, as_hardware(hardware))
        note_idle_times(data)
    elif found.lost_hardware:
        doubts.append(default := _LOST)
    elif data.hardware.settings().keys() - {"gate"}:
        default = f"on the hardware that its comment names ({data.hardware})"
    else:
        default = "on perfect hardware"
    return Own(data, reading, [f"{printable(name)}: {doubt}" for doubt in doubts], default)
