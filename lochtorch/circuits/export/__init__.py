"""Protocols and circuits as Qiskit circuits and OpenQASM 3. Needs the extra ``qiskit``."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import suppress
from importlib import import_module
from typing import TYPE_CHECKING, Any

import numpy as np
import torch

from lochtorch import __version__
from lochtorch.circuits.export.shots import accepted_counts
from lochtorch.circuits.importing.notes import IN_FULL
from lochtorch.circuits.protocol import CircuitProtocol
from lochtorch.errors import InputError, TooLargeError
from lochtorch.protocols.tree import ProtocolTree
from lochtorch.quantum.checks import flag, refusal
from lochtorch.quantum.devices import on_cpu
from lochtorch.quantum.parties import party_name
from lochtorch.quantum.state import as_state
from lochtorch.tasks.task import Task, checked_task
from lochtorch.words import printable

if TYPE_CHECKING:
    from qiskit import QuantumCircuit
    from qiskit.quantum_info import Kraus

__all__ = ["accepted_counts", "link_noise", "qasm_text", "to_qasm", "to_qiskit", "worth"]

_MAX_NOISE_QUBITS = 5


@on_cpu
def to_qiskit(
    protocol: ProtocolTree | CircuitProtocol,
    task: Task | None = None,
    *,
    experiment: str | None = None,
    read_once: bool = False,
) -> QuantumCircuit:
    """A Qiskit circuit that runs a protocol on qubits, or a gate-level circuit.

    Party A has the qubits ``qa`` and the outcomes ``ma``, and so on. Qubit i starts with copy
    i + 1, and qubit 0 ends as the output. ``metadata`` has each party's ``two_qubit_gates`` and
    ``ancillas``, and ``notes`` with the success rule and, given a ``task``, the value.

    Args:
        experiment: Pauli bases such as "ZX", A's first. Gates with the label ``link`` then make
            every copy, as a perfect Bell or GHZ state, and the output is measured into ``out``.
        read_once: Nest ``if`` blocks where a tree would otherwise read its outcomes twice.

    >>> from lochtorch import textbook
    >>> to_qiskit(textbook.dejmps()).metadata["two_qubit_gates"]
    {'A': 1, 'B': 1}
    """
    if not isinstance(protocol, ProtocolTree | CircuitProtocol):
        raise refusal("protocol", "a protocol or a circuit, such as result.protocol", protocol)
    task = None if task is None else checked_task(task)
    read_once = flag("read_once", read_once)
    _check_qiskit()
    from lochtorch.circuits.export import exports
    from lochtorch.circuits.export.experiment import checked_bases, completed

    value = [] if task is None else [f"Value: {worth(protocol, task)}."]
    if isinstance(protocol, ProtocolTree):
        _check_qubits(protocol)
        outputs: list[Sequence[int]] = [range(size) for size in _qubits(protocol.dims_out)]
    else:
        outputs = [protocol.outputs] * 2
    bases = None if experiment is None else checked_bases(experiment, tuple(map(len, outputs)))
    if isinstance(protocol, CircuitProtocol):
        circuit = exports.of_circuit(protocol.to_data(), bases is not None)
    else:
        try:
            circuit = exports.of_tree(protocol.to_data(), read_once)
        except TooLargeError as error:
            raise TooLargeError(
                f"the protocol is too large to synthesise: {error}. Use fewer copies or outcomes, "
                "or search for a circuit with the scheme `circuit`"
            ) from None
        if protocol.copies:
            numbers = ", ".join(str(index + 1) for index in protocol.copies)
            value.append(f"Of the task's copies it takes only {numbers}, which count from 1 below.")
    circuit.metadata["notes"] = value + circuit.metadata["notes"]
    if bases is None:
        return circuit
    return completed(circuit, _copies(protocol, task), outputs, bases)


def to_qasm(
    protocol: ProtocolTree | CircuitProtocol,
    task: Task | None = None,
    *,
    experiment: str | None = None,
    read_once: bool = False,
) -> str:
    """The circuit of :func:`to_qiskit` as OpenQASM 3, with its notes in a comment at the top."""
    return qasm_text(to_qiskit(protocol, task, experiment=experiment, read_once=read_once))


@on_cpu
def link_noise(state: Any) -> Kraus:
    """The channel after which an experiment's link has made ``state``, in Qiskit's qubit order.

    It is for Aer's ``add_all_qubit_quantum_error(link_noise(state), ["link", "link^1"])``.
    The second label is that of a program which Qiskit has parsed from OpenQASM.
    """
    matrix = as_state("state", state).numpy()
    if (size := len(matrix)) not in [2**n for n in range(1, _MAX_NOISE_QUBITS + 1)]:
        raise InputError(
            f"state must be of 1 to {_MAX_NOISE_QUBITS} qubits, but it has dimension {size}"
        )
    _check_qiskit()
    from qiskit.quantum_info import DensityMatrix, Kraus

    weights, vectors = np.linalg.eigh(DensityMatrix(matrix).reverse_qargs().data)
    kets = (vectors * np.sqrt(weights.clip(0))).T[weights > 1e-15]
    return Kraus([np.outer(ket, bra) for ket in kets for bra in np.eye(size)])


def qasm_text(circuit: QuantumCircuit, remarks: Sequence[str] = ()) -> str:
    """The OpenQASM 3 of an exported circuit. Whatever the remarks hold stays a comment."""
    from lochtorch.circuits.export.experiment import program_text

    lines = [f"Exported by lochtorch {__version__}.", *remarks]
    lines += [*circuit.metadata["notes"], *circuit.metadata["costs"]]
    top = [f"// {printable(line)}\n" for line in lines if not line.startswith(IN_FULL)]
    end = [f"// {printable(line)}\n" for line in lines if line.startswith(IN_FULL)]
    return "".join([*top, program_text(circuit), *end])


def worth(protocol: ProtocolTree | CircuitProtocol, task: Task) -> str:
    """The value and the probability of a protocol's own success histories, in words."""
    own = protocol.success if isinstance(protocol, ProtocolTree) else None
    with torch.no_grad():
        value, probability = task.assess(protocol, success=own)
    return f"{task.quantity} {value:.10f}, with success probability {probability:.10g}"


def _qubits(dims: Sequence[int]) -> tuple[int, ...]:
    return tuple(dim.bit_length() - 1 for dim in dims)


def _copies(protocol: ProtocolTree | CircuitProtocol, task: Task | None) -> list[tuple[int, ...]]:
    """Each party's qubits of each copy at the start. Unless the task says, one each."""
    if isinstance(protocol, CircuitProtocol):
        return [(1, 1)] * protocol.to_data().registers
    inputs = _qubits(protocol.dims_in)
    with suppress(InputError):
        states = task.taken_by(protocol).shared_states() if task else ()
        shapes = [_qubits(state.dims + (1,) * (len(inputs) - len(state.dims))) for state in states]
        if tuple(map(sum, zip(*shapes, strict=True))) == inputs:
            return shapes
    return [tuple(int(size > copy) for size in inputs) for copy in range(max(inputs))]


def _check_qiskit() -> None:
    try:
        import_module("qiskit")
    except ImportError:
        raise InputError("exporting needs Qiskit: pip install 'lochtorch[qiskit]'") from None


def _check_qubits(protocol: ProtocolTree) -> None:
    for what, dims in ("input", protocol.dims_in), ("output", protocol.dims_out):
        for party, dim in enumerate(dims):
            if dim & (dim - 1):
                raise InputError(
                    f"only protocols on qubits can be exported, but {party_name(party)}'s {what} "
                    f"has dimension {dim}, which is no power of 2"
                )
