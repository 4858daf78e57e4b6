"""A Qiskit circuit as a flat list of the few steps that our circuits know."""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
from qiskit import QuantumCircuit, transpile
from qiskit.circuit import ControlFlowOp, Gate, ParameterExpression
from qiskit.circuit.library import CXGate, CZGate, UnitaryGate, get_standard_gate_name_mapping

from lochtorch import limits
from lochtorch.circuits.file_format import MAX_REGISTERS
from lochtorch.errors import InputError, TooLargeError
from lochtorch.words import printable

CONDITIONAL = (
    "an operation depends on a condition, and a circuit has none: it only compares the parties' "
    "outcomes at each measurement. Leave out any test for success, which needs no `if`"
)
_STANDARD = {gate.base_class for gate in get_standard_gate_name_mapping().values()} | {UnitaryGate}
_PREPARATIONS = ("initialize", "state_preparation")


class Program(NamedTuple):
    """What a parser gives.

    Attributes:
        name: What messages call it.
        circuit: The ``QuantumCircuit``.
        lines: The line of each of its instructions, if it is from a file.
        qubits: The names of each qubit, as declared and then its aliases.
        bits: The classical bits under each name, if its registers do not have them all.
    """

    name: str
    circuit: Any
    lines: Sequence[int] | None
    qubits: dict[Any, list[str]]
    bits: dict[str, list[Any]] | None = None


class Step(NamedTuple):
    """One operation, on qubits that count from 0 in the order of their declaration.

    Attributes:
        kind: "local", "cx", "cz", "measure", "reset", "link" or "delay".
        place: Its line or its instruction.
        given: The matrix of "local", or the bit of "measure".
    """

    kind: str
    qubits: tuple[int, ...]
    place: str
    given: Any = None


def check_bits(number: int, place: str) -> None:
    """Refuse too many qubits, or too many classical bits."""
    if number > limits.MAX_QASM_BITS:
        raise TooLargeError(
            f"{place}: this makes {number:,} qubits or bits, and the limit is "
            f"{limits.MAX_QASM_BITS} of each"
        )


def check_operations(number: int, place: str) -> None:
    """Refuse a circuit as soon as it has grown too long."""
    if number > limits.MAX_QASM_OPERATIONS:
        raise TooLargeError(
            f"{place}: with its gate definitions and loops written out, the circuit is past the "
            f"limit of {limits.MAX_QASM_OPERATIONS:,} operations"
        )


def qubit_names(circuit: Any) -> dict[Any, list[str]]:
    """Each qubit's names in the registers that hold it."""
    return {
        qubit: [f"{register.name}[{at}]" for register, at in circuit.find_bit(qubit).registers]
        or [f"q[{index}]"]
        for index, qubit in enumerate(circuit.qubits)
    }


def flattened(program: Program) -> list[Step]:
    """Expand every gate by its definition. Nothing is cancelled or merged."""
    numbers = {qubit: index for index, qubit in enumerate(program.qubits)}
    check_bits(len(numbers), program.name)
    steps, work = [], 0
    for index, top in enumerate(program.circuit.data):
        place = f"instruction {index} ({printable(top.name)[:40]})"
        place = f"line {program.lines[index]}" if program.lines else place
        where = f"{program.name}, {place}"
        # A barrier over everything may include a qubit that is not the user's.
        stack = [iter([(top.operation, [numbers.get(q) for q in top.qubits], list(top.clbits))])]
        while stack:
            if (item := next(stack[-1], None)) is None:
                stack.pop()
                continue
            check_operations(work := work + 1, where)
            try:
                if item[0] is None or item[0].name == "barrier":
                    continue
                if step := _step(*item, place):
                    steps.append(step)
                else:
                    stack.append(_inside(_bodies(item[0]), *item[1:]))
            except InputError as error:
                raise type(error)(f"{where}: {error}") from None
            except Exception as error:  # Definitions are evaluated only now.
                cause = f"{item[0].name} cannot be made of gates: {str(error)[:200]}"
                raise InputError(f"{where}: {printable(cause)}") from None
    return steps


def _step(operation: Any, qubits: list[Any], bits: list[Any], place: str) -> Step | None:
    name, kind = operation.name, getattr(operation, "base_class", None)
    if type(operation).__name__ == "_U0Gate":  # The older name of a delay.
        name = "delay"
    if name in ("measure", "reset", "delay", "link") or (kind, name) in (
        (CXGate, "cx"),
        (CZGate, "cz"),
    ):
        return Step(name, tuple(qubits), place, bits[0] if name == "measure" else None)
    if kind not in _STANDARD or not isinstance(operation, Gate):
        return None
    for value in operation.params:
        if isinstance(value, ParameterExpression) and value.parameters:
            free = ", ".join(sorted(parameter.name for parameter in value.parameters))
            raise InputError(
                f"the parameter {printable(free)} has no value: write a number, or call "
                "assign_parameters. Any number will do as a start for training"
            )
    if len(qubits) != 1:
        return None
    with np.errstate(invalid="ignore"):
        matrix = operation.to_matrix()
    if not np.isfinite(matrix).all():
        raise InputError(f"an angle of {name} is not finite")
    return Step("local", tuple(qubits), place, matrix)


def _bodies(operation: Any) -> Iterator[Any]:
    """The circuits that an operation stands for, in order."""
    name = printable(operation.name)[:40]
    if name == "for_loop":
        values, variable, body = operation.params
        used = variable is not None and variable in body.parameters
        return (body.assign_parameters({variable: one}) if used else body for one in values)
    if name == "box":
        return iter(operation.blocks)
    if isinstance(operation, ControlFlowOp) or name in ("break_loop", "continue_loop"):
        raise InputError(CONDITIONAL)
    if name in _PREPARATIONS:
        raise InputError(f"{name} prepares a state, but the task supplies the pairs: leave it out")
    known = getattr(operation, "base_class", type(operation)).__module__.startswith(
        "qiskit.circuit.library"
    )
    if known and operation.num_qubits > 2 * MAX_REGISTERS:
        raise TooLargeError(f"{name} acts on more qubits than the {2 * MAX_REGISTERS} of a circuit")
    if (definition := getattr(operation, "definition", None)) is not None:
        return iter([definition])
    if not known and hasattr(operation, "definition") and not hasattr(operation, "__array__"):
        raise InputError(f"{name} is no gate with a definition, so it is not known what it does")
    alone = QuantumCircuit(operation.num_qubits)
    alone.append(operation, alone.qubits)
    options = {"optimization_level": 0, "qubits_initially_zero": False}
    return iter([transpile(alone, basis_gates=["u", "cx"], **options)])


def _inside(bodies: Iterator[Any], qubits: list[Any], bits: list[Any]) -> Iterator[Any]:
    for body in bodies:
        if not body.data:
            yield None, [], []  # An empty loop is work too.
        outer = dict(zip([*body.qubits, *body.clbits], [*qubits, *bits], strict=True))
        for inner in body.data:
            yield (
                inner.operation,
                [outer[q] for q in inner.qubits],
                [outer[c] for c in inner.clbits],
            )
