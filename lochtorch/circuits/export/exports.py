"""The Qiskit circuit of a tree or of a gate-level circuit, with what a reader must know of it."""

from collections.abc import Sequence

import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit.library import CXGate, CZGate

from lochtorch.circuits.export.experiment import link_gate
from lochtorch.circuits.export.program import SEEN, Program
from lochtorch.circuits.export.synthesis import Gate
from lochtorch.circuits.export.tree import TreeCompiler
from lochtorch.circuits.file_format import AGREE, TWIRL, CircuitData
from lochtorch.circuits.importing.notes import SEVERAL, TWIRLED, hardware_notes
from lochtorch.protocols.file_format import ProtocolData
from lochtorch.protocols.success import success_mask
from lochtorch.quantum.parties import party_name
from lochtorch.words import count

_ALWAYS = "Success: always."


def of_circuit(data: CircuitData, experiment: bool = False) -> QuantumCircuit:
    """Exactly the circuit's gates, checks and refills. An experiment describes its own links."""
    program, rule = Program(), ["ma == mb"]
    link = link_gate((1, 1))
    for (kind, registers, keep), given in data.steps():
        place = len(program.places) // 2
        for party in range(2):
            if kind == "local":
                program.gates(party, [Gate(registers, given[party])])
            elif kind == "gate":
                gate = CZGate() if data.hardware.gate[party] == "cz" else CXGate()
                program.append(gate, [(party, register) for register in registers])
            elif kind == "measure":
                program.measure(party, registers[0], place)
            else:
                program.reset(party, registers)
        if kind == "refill":
            program.append(link, [(0, registers[0]), (1, registers[0])])
        if keep != AGREE:
            rule.append(f"ma[{place}] == {keep[0]}")
    notes = [f"Success: {' and '.join(rule)}." if program.places else _ALWAYS]
    outputs = ", ".join(f"qa[{register}], qb[{register}]" for register in data.outputs)
    notes += _qubit_notes([data.registers] * 2, outputs)
    if len(data.outputs) > 1:
        notes.append(f"{SEVERAL} {len(data.outputs)}, each on qa[i] and qb[i] of one index i.")
    if data.twirled:
        notes.append(f"{TWIRLED} {TWIRL} These Paulis are not in the gates below.")
    if data.pairs > data.registers and not experiment:
        notes.append(
            f"Each `link` stands for the source, which brings the next copy, from copy "
            f"{data.registers + 1} on. Its body here makes a perfect pair."
        )
    notes += hardware_notes(data.hardware)
    circuit = program.circuit([data.registers] * 2)
    return _described(circuit, notes, [data.two_qubit_gates] * 2, [0, 0])


def of_tree(data: ProtocolData, read_once: bool = False) -> QuantumCircuit:
    """Gates that give the protocol's outputs on its success histories, for any input."""
    compiled = TreeCompiler(data, read_once)
    inputs = [dim.bit_length() - 1 for dim in data.dims_in]
    sizes = [party.size for party in compiled.parties]
    circuit = compiled.program.circuit(sizes)
    notes = _success_notes(data, compiled)
    notes += _qubit_notes(inputs, _first_qubits([party.outputs for party in compiled.parties]))
    notes += _outcome_notes(data)
    if compiled.program.repeats:
        notes.append(
            f"Each outcome is also read into `{SEEN}`, so that one flat `if` can test those of "
            "several parties."
        )
    ancillas = [size - given for size, given in zip(sizes, inputs, strict=True)]
    circuit = _described(circuit, notes, compiled.two_qubit_gates, ancillas)
    if compiled.program.repeats:
        bits = len(compiled.program.places)
        circuit.metadata["costs"].append(
            f"Each outcome is read twice: {2 * bits} measurements for {bits} bits, and a readout "
            "error makes the two disagree. --read-once, or read_once=True, nests `if` blocks "
            "instead."
        )
    return circuit


def _described(
    circuit: QuantumCircuit, notes: list[str], gates: Sequence[int], ancillas: Sequence[int]
) -> QuantumCircuit:
    names = [party_name(party) for party in range(len(gates))]
    costs = [
        f"{name}: {count(own, 'two-qubit gate')} in the longest run, {count(spare, 'ancilla')}."
        for name, own, spare in zip(names, gates, ancillas, strict=True)
    ]
    circuit.name = "lochtorch"
    circuit.metadata = {
        "two_qubit_gates": dict(zip(names, gates, strict=True)),
        "ancillas": dict(zip(names, ancillas, strict=True)),
        "costs": costs,
        "notes": notes,
    }
    return circuit


def _first_qubits(counts: Sequence[int]) -> str:
    spans = ["" if n < 2 else f":{n - 1}" for n in counts]
    names = (f"q{party_name(p).lower()}[0{spans[p]}]" for p, n in enumerate(counts) if n)
    return ", ".join(names) or "none"


def _qubit_notes(inputs: Sequence[int], outputs: str) -> list[str]:
    return [
        f"Input: {_first_qubits(inputs)}, copy 1 first. Any further qubit is an ancilla in |0>.",
        f"Output: {outputs}.",
    ]


def _outcome_notes(data: ProtocolData) -> list[str]:
    """Which bits hold which outcome, where that is not one bit each."""
    used, places = [0] * len(data.dims_in), []
    for party, outcomes in zip(data.parties, data.outcomes, strict=True):
        first, width = used[party], (outcomes - 1).bit_length()
        used[party] += width
        span = f":{first + width - 1}" if width > 1 else ""
        places += [f"m{party_name(party).lower()}[{first}{span}]"] * bool(width)
    return [f"Outcomes, in order: {', '.join(places)}. Bit 0 of a number is its lowest."] * bool(
        places
    )


def _success_notes(data: ProtocolData, compiled: TreeCompiler) -> list[str]:
    rows = {
        " and ".join(f"{name} == {n}" for name, n in compiled.program.values(bits).items()): (
            data.labels[branch.history] if data.labels else ""
        )
        for bits, branch in compiled.branches.items()
    }
    listed = [f"  {row or 'in any case'}{label and ': '}{label}" for row, label in rows.items()]
    measured: dict[int, list[int]] = {}
    for party, outcomes in zip(data.parties, data.outcomes, strict=True):
        if outcomes > 1:
            measured.setdefault(party, []).append(outcomes)
    names = [f"m{party_name(party).lower()}" for party in sorted(measured)]
    alike = len(set(map(tuple, measured.values()))) == 1
    if data.success.all():
        rule = _ALWAYS
    elif alike and np.array_equal(data.success, success_mask("agree", data.parties, data.outcomes)):
        rule = f"Success: {' == '.join(names)}."
    elif len(rows) == 1 and not data.labels:
        rule = f"Success: {next(iter(rows))}."
    else:
        return ["Success: any one of", *listed]
    return [rule, "What to do after each outcome:", *listed] if data.labels else [rule]
