"""One way to open both kinds of file: trees and circuits."""

from lochtorch.archive import StrPath
from lochtorch.circuits.file_format import is_circuit_file, read_circuit
from lochtorch.circuits.protocol import CircuitProtocol
from lochtorch.protocols import tree


def load(path: StrPath) -> tree.ProtocolTree | CircuitProtocol:
    """Read a protocol file or a circuit file."""
    return CircuitProtocol(read_circuit(path)) if is_circuit_file(path) else tree.load(path)
