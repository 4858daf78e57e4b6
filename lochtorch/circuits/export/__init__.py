"""Protocols and circuits as Qiskit circuits and OpenQASM 3. Needs the extra ``qiskit``."""

from __future__ import annotations

from collections.abc import Sequence
from importlib import import_module
from typing import TYPE_CHECKING

import torch

from lochtorch import __version__
from lochtorch.circuits.protocol import CircuitProtocol
from lochtorch.errors import InputError, TooLargeError
from lochtorch.protocols.tree import ProtocolTree
from lochtorch.quantum.checks import refusal
from lochtorch.quantum.devices import on_cpu
from lochtorch.quantum.parties import party_name
from lochtorch.tasks.task import Task, checked_task
from lochtorch.words import printable

if TYPE_CHECKING:
    from qiskit import QuantumCircuit


@on_cpu
def to_qiskit(protocol: ProtocolTree | CircuitProtocol, task: Task | None = None) -> QuantumCircuit:
    """A Qiskit circuit that runs a protocol on qubits, or a gate-level circuit.

    Party A has the qubits ``qa`` and the outcomes ``ma``, and so on. Qubit i starts with copy
    i + 1, and qubit 0 ends as the output. ``metadata`` has each party's ``two_qubit_gates`` and
    ``ancillas``, and ``notes`` with the success rule and, given a ``task``, the value.

    >>> from lochtorch import textbook
    >>> to_qiskit(textbook.dejmps()).metadata["two_qubit_gates"]
    {'A': 1, 'B': 1}
    """
    if not isinstance(protocol, ProtocolTree | CircuitProtocol):
        raise refusal("protocol", "a protocol or a circuit, such as result.protocol", protocol)
    task = None if task is None else checked_task(task)
    try:
        import_module("qiskit")
    except ImportError:
        raise InputError("exporting needs Qiskit: pip install 'lochtorch[qiskit]'") from None
    from lochtorch.circuits.export import exports

    value = [] if task is None else [f"Value: {worth(protocol, task)}."]
    if isinstance(protocol, CircuitProtocol):
        circuit = exports.of_circuit(protocol.to_data())
    else:
        _check_qubits(protocol)
        try:
            circuit = exports.of_tree(protocol.to_data())
        except TooLargeError as error:
            raise TooLargeError(
                f"the protocol is too large to synthesise: {error}. Use fewer copies or outcomes, "
                "or search for a circuit with the scheme `circuit`"
            ) from None
        if protocol.copies:
            numbers = ", ".join(str(index + 1) for index in protocol.copies)
            value.append(f"Of the task's copies it takes only {numbers}, which count from 1 below.")
    circuit.metadata["notes"] = value + circuit.metadata["notes"]
    return circuit


def to_qasm(protocol: ProtocolTree | CircuitProtocol, task: Task | None = None) -> str:
    """The circuit of :func:`to_qiskit` as OpenQASM 3, with its notes in a comment at the top."""
    return qasm_text(to_qiskit(protocol, task))


def qasm_text(circuit: QuantumCircuit, remarks: Sequence[str] = ()) -> str:
    """The OpenQASM 3 of an exported circuit. Whatever the remarks hold stays a comment."""
    from qiskit import qasm3

    lines = [f"Exported by lochtorch {__version__}.", *remarks]
    lines += [*circuit.metadata["notes"], *circuit.metadata["costs"]]
    return "".join(f"// {printable(line)}\n" for line in lines) + str(qasm3.dumps(circuit))


def worth(protocol: ProtocolTree | CircuitProtocol, task: Task) -> str:
    """The value and the probability of a protocol's own success histories, in words."""
    own = protocol.success if isinstance(protocol, ProtocolTree) else None
    with torch.no_grad():
        value, probability = task.assess(protocol, success=own)
    return f"{task.quantity} {value:.10f}, with success probability {probability:.10g}"


def _check_qubits(protocol: ProtocolTree) -> None:
    for what, dims in ("input", protocol.dims_in), ("output", protocol.dims_out):
        for party, dim in enumerate(dims):
            if dim & (dim - 1):
                raise InputError(
                    f"only protocols on qubits can be exported, but {party_name(party)}'s {what} "
                    f"has dimension {dim}, which is no power of 2"
                )
