"""An exported circuit as a complete program: links make its copies, and its output is measured.

Aer runs no gate that a program defines, and unrolling one would give it the noise of the gates in
its body. So a link is a matrix, with a label to which noise can be attached.
"""

import re
from collections.abc import Sequence

from qiskit import ClassicalRegister, QuantumCircuit, qasm3
from qiskit.circuit import Gate
from qiskit.circuit.library import UnitaryGate
from qiskit.quantum_info import Operator

from lochtorch.circuits.export.shots import BASES, OUT
from lochtorch.errors import InputError, TooLargeError
from lochtorch.quantum.checks import refusal
from lochtorch.quantum.parties import party_name
from lochtorch.words import count

Shape = tuple[int, ...]
"""How many qubits each party has of a copy, or of the output."""

LINK = "link"
IN_AER = (
    f'In Aer, give a link its noise under both labels, ["{LINK}", "{LINK}^1"], since parsing '
    "OpenQASM changes the label. Do not transpile: that unrolls the links and drops their noise."
)
_MAX_LINK_QUBITS = 10


def link_gate(shape: Shape, name: str = LINK) -> Gate:
    """From |0...0>, a Bell or GHZ state of the parties' first qubits, of their second, etc."""
    body = QuantumCircuit(sum(shape), name=name)
    for level in range(max(shape)):
        first, *others = (sum(shape[:party]) + level for party, n in enumerate(shape) if n > level)
        if others:
            body.h(first)
            body.cx(first, others)
    return body.to_gate()


def checked_bases(bases: object, outputs: Shape) -> str:
    """The bases in capitals, if there is one for each qubit of the output."""
    if not (size := sum(outputs)):
        raise InputError("an experiment measures the output, but this protocol leaves no qubit")
    if not isinstance(bases, str) or not re.fullmatch(f"[XYZxyz]{{{size}}}", bases):
        letters = f"one of X, Y and Z for each of the output's {count(size, 'qubit')}, A's first"
        raise refusal("experiment", f"{letters}, such as {'Z' * size}", bases)
    return bases.upper()


def completed(
    circuit: QuantumCircuit, copies: Sequence[Shape], outputs: Sequence[Sequence[int]], bases: str
) -> QuantumCircuit:
    """The circuit between links for the ``copies`` that it starts with, and a measurement.

    ``outputs`` has the qubits that each party keeps.
    """
    if (largest := max(map(sum, copies), default=0)) > _MAX_LINK_QUBITS:
        raise TooLargeError(
            f"a link may have {_MAX_LINK_QUBITS} qubits at most, but a copy has {largest}"
        )
    shapes = dict.fromkeys(shape for shape in copies if any(shape))
    names = {shape: f"{LINK}{index + 1 if index else ''}" for index, shape in enumerate(shapes)}
    links = {shape: _Link(shape, name) for shape, name in names.items()}
    registers = {register.name: register for register in circuit.qregs}

    def places(shape: Shape, before: Sequence[Shape] = ()) -> list[tuple[str, int]]:
        return [
            (f"q{party_name(party).lower()}", sum(other[party] for other in before) + wire)
            for party, size in enumerate(shape)
            for wire in range(size)
        ]

    whole, out = circuit.copy_empty_like(), ClassicalRegister(len(bases), OUT)
    whole.add_register(out)
    for index, shape in enumerate(copies):
        if qubits := [registers[name][wire] for name, wire in places(shape, copies[:index])]:
            whole.append(links[shape], qubits)
    for step in circuit.data:
        whole.append(step.replace(operation=links[1, 1]) if step.name == LINK else step)
    measured = [
        (f"q{party_name(p).lower()}", wire) for p, own in enumerate(outputs) for wire in own
    ]
    for (name, wire), basis, bit in zip(measured, bases, out, strict=True):
        qubit = registers[name][wire]
        if basis == "Y":
            whole.sdg(qubit)
        if basis != "Z":
            whole.h(qubit)
        whole.measure(qubit, bit)
    read = (f"{name}[{wire}] into {OUT}[{i}]" for i, (name, wire) in enumerate(measured))
    notes = [
        f"{BASES}{bases}, of {', '.join(read)}. A bit 0 is the eigenvalue +1.",
        *(f"Each `{name}` stands for the source: {_made(shape)}." for shape, name in names.items()),
        "The links come in the order of the copies, and have no noise but what you attach.",
        IN_AER,
    ]
    whole.metadata = circuit.metadata | {"notes": circuit.metadata["notes"] + notes}
    return whole


def program_text(circuit: QuantumCircuit) -> str:
    """OpenQASM 3 with `pow(1) @` before an experiment's links, which Qiskit parses as matrices."""
    plain, gates = circuit.copy_empty_like(), dict[str, Gate]()
    for step in circuit.data:
        if isinstance(link := step.operation, _Link):
            gate = gates.setdefault(link.label, link_gate(link.shape, link.label))
            step = step.replace(operation=gate)
        plain.append(step)
    text = str(qasm3.dumps(plain))
    return re.sub(rf"(?m)^(?={LINK}\d* )", "pow(1) @ ", text) if gates else text


class _Link(UnitaryGate):
    def __init__(self, shape: Shape, label: str) -> None:
        super().__init__(Operator(link_gate(shape)), label=label, check_input=False)
        self.shape = shape


def _made(shape: Shape) -> str:
    """What a link prepares, in words."""
    names = ", ".join(party_name(party) for party, size in enumerate(shape) for _ in range(size))
    if max(shape) == 1 < (size := sum(shape)):
        return f"it makes (|{'0' * size}> + |{'1' * size}>)/sqrt(2) on qubits of {names}"
    return (
        f"on qubits of {names}, it makes (|0...0> + |1...1>)/sqrt(2) of the parties' first ones, "
        "of their second ones, and so on. A qubit without a partner stays in |0>"
    )
