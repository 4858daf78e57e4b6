import sys
from dataclasses import replace

import numpy as np
import openqasm3
import pytest
from circuit_helpers import differing_task, random_circuit
from qiskit import qasm3
from qiskit.quantum_info import DensityMatrix, Kraus, Operator, partial_trace
from qiskit_aer import AerSimulator
from qiskit_aer.noise import depolarizing_error
from scipy.stats import unitary_group

import lochtorch as lt
from lochtorch.circuits.export import qasm_text, to_qasm, to_qiskit
from lochtorch.circuits.hardware import Hardware
from lochtorch.circuits.protocol import CircuitProtocol
from lochtorch.protocols.file_format import ProtocolData
from lochtorch.solving.simplify import simplify
from lochtorch.verification.branch_states import Copy, branch_states

PHI = np.array([1, 0, 0, 1]) / np.sqrt(2)


def loaded(text):
    """The circuit in a text, once it is found to be flat and local."""
    openqasm3.parse(text)
    circuit = qasm3.loads(text)
    for instruction in circuit.data:
        owners = {circuit.find_bit(qubit).registers[0][0].name for qubit in instruction.qubits}
        assert len(owners) == 1 or instruction.name == "link"
        for block in getattr(instruction.operation, "blocks", ()):
            assert not block.count_ops().keys() & {"measure", "reset", "if_else"}
    return circuit


def preparation(state):
    """The channel from |0...0> to a state, whose first factor is Qiskit's last qubit."""
    weights, vectors = np.linalg.eigh(state)
    kets = (vectors * np.sqrt(weights.clip(0))).T
    return Kraus([np.outer(ket, np.eye(len(state))[0]) for ket in kets])


def outputs(circuit, copies, kept, hardware=None):
    """The unnormalised output for each value of the bit registers, by qiskit.quantum_info."""
    registers = {"abc".index(register.name[1]): register for register in circuit.qregs}
    place = {qubit: index for index, qubit in enumerate(circuit.qubits)}
    state, filled = DensityMatrix.from_int(0, (2,) * circuit.num_qubits), [0] * len(kept)
    links = sum(instruction.name == "link" for instruction in circuit.data)
    for copy in copies[: len(copies) - links]:
        qubits = []
        for party, dim in enumerate(copy.dims):
            for _ in range(dim.bit_length() - 1):
                qubits.append(place[registers[party][filled[party]]])
                filled[party] += 1
        state = state.evolve(preparation(copy.numpy()), qubits[::-1])
    branches, refills = {frozenset(): state}, iter(copies[len(copies) - links :])

    def number(ones, bits):
        bits = bits if hasattr(bits, "size") else [bits]
        return sum((bit in ones) << index for index, bit in enumerate(bits))

    for instruction in circuit.data:
        name, qubits = instruction.name, [place[qubit] for qubit in instruction.qubits]
        source = preparation(next(refills).numpy()) if name == "link" else None
        before, branches = branches, {}
        for ones, state in before.items():
            if name == "measure":
                error = hardware.readout_error[0][0] if hardware else 0
                zero, one = (state.evolve(Operator(np.diag(row)), qubits) for row in np.eye(2))
                branches[ones] = (1 - error) * zero + error * one
                branches[ones | {instruction.clbits[0]}] = (1 - error) * one + error * zero
                continue
            if name == "if_else":
                bits, value = instruction.operation.condition
                if number(ones, bits) == value:
                    state = state.evolve(Operator(instruction.operation.blocks[0]), qubits)
            elif name == "reset":
                state = state.reset(qubits)
            elif source:
                state = state.evolve(source, qubits[::-1])
            else:
                state = state.evolve(Operator(instruction.operation), qubits)
                if hardware and len(qubits) == 2:
                    noise = depolarizing_error(hardware.gate_error[0], 2).to_quantumchannel()
                    state = state.evolve(noise, qubits)
            branches[ones] = state
        branches = {ones: state for ones, state in branches.items() if state.trace().real > 1e-15}
    wanted = [
        place[q] for p, n in enumerate(kept) if n > 1 for q in registers[p][: n.bit_length() - 1]
    ]
    order = [len(wanted) - 1 - sorted(wanted).index(qubit) for qubit in wanted]
    found = {}
    for ones, state in branches.items():
        others = sorted(set(place.values()) - set(wanted))
        matrix = partial_trace(state, others).data if wanted else np.array(state.trace())
        matrix = matrix.reshape((2,) * 2 * len(wanted))
        matrix = matrix.transpose(order + [len(order) + axis for axis in order])
        values = {register.name: number(ones, register) for register in circuit.cregs}
        key = tuple(values.get(f"m{name}", 0) for name in "abc"[: len(kept)])
        found[key] = matrix.reshape(2 ** len(wanted), -1)
    return found


def register_values(data, history):
    values, used = [0] * len(data.dims_in), [0] * len(data.dims_in)
    outcomes = np.unravel_index(history, data.outcomes)
    for party, outcome, count in zip(data.parties, outcomes, data.outcomes, strict=True):
        values[party] += int(outcome) << used[party]
        used[party] += (count - 1).bit_length()
    return tuple(values)


def check_branches(protocol, copies, tolerance=1e-9):
    """Each success branch of the exported file must leave the protocol's own output."""
    data, circuit = protocol.to_data(), to_qiskit(protocol)
    found = outputs(loaded(qasm_text(circuit)), copies, data.dims_out)
    plain = [Copy(copy.numpy(), copy.dims) for copy in copies]
    for histories, states in branch_states(data, plain, np.flatnonzero(data.success)):
        for history, state in zip(histories, states, strict=True):
            assert np.abs(found.get(register_values(data, history), 0) - state).max() < tolerance
    return circuit


def noisy(seed, dims=(2, 2)):
    factor = unitary_group.rvs(2 * np.prod(dims), random_state=seed)[: np.prod(dims), :3]
    return lt.State(factor @ factor.conj().T / np.square(abs(factor)).sum(), dims)


PAIRS = [noisy(0), noisy(1)]


def keeping(copies, dims_out, success="all"):
    return lt.CustomTask(copies, dims_out, lambda outputs: outputs.real.sum(), success)


CASES = {
    "two rounds": (lt.Distillation(PAIRS), lt.LOCC("AB")),
    "three outcomes": (lt.Distillation(PAIRS, [[0, 2], [2, 1], [2, 2]]), lt.IPS(3)),
    "three rounds": (lt.Distillation(PAIRS[:1], "zero"), lt.LOCC("BAB", kraus_rank=2)),
    "sharp": (lt.Distillation([*PAIRS, noisy(2)], "agree"), lt.CMPS()),
    "three parties": (lt.Distillation([noisy(3, (2, 2, 2))]), lt.LOCC("CA")),
    "nothing kept": (keeping([noisy(4, (4, 2))], (1, 1)), lt.LOCC("AB", 3)),
    "more kept": (keeping([noisy(5, (2, 4)), noisy(6, (1, 2))], (4, 2)), lt.LOCC("A")),
}


@pytest.mark.parametrize("name", CASES)
@pytest.mark.slow
def test_a_random_tree_leaves_the_same_states(name):
    task, scheme = CASES[name]
    check_branches(scheme.build(task, seed=2), task.copies)


def test_the_demo_needs_a_filter_and_a_swap():
    task = lt.Distillation([lt.states.amplitude_damping(0.2), lt.states.depolarizing(0.2)])
    found = lt.optimize(task, lt.LOCC("AB"), seed=0).protocol
    circuit = check_branches(simplify(found, task), PAIRS)
    assert circuit.metadata["two_qubit_gates"] == {"A": 4, "B": 4}
    assert circuit.metadata["ancillas"] == {"A": 1, "B": 1}
    assert [register.name for register in circuit.cregs] == ["ma", "mb"]


@pytest.mark.parametrize("scheme", [lt.IPS(), pytest.param(lt.LOCC("AB"), marks=pytest.mark.slow)])
def test_the_bell_diagonal_optimum_takes_one_gate_per_party(scheme):
    bell = np.array([[1, 0, 0, 1], [0, 1, 1, 0], [1, 0, 0, -1], [0, 1, -1, 0]])
    task = lt.Distillation([bell.T * [0.7, 0.05, 0.15, 0.1] @ bell / 2] * 2, "agree", 0.3)
    found = lt.optimize(task, scheme, seed=3).protocol
    for protocol in found, simplify(found, task):
        circuit = check_branches(protocol, task.copies, 1e-6)
        assert circuit.metadata["two_qubit_gates"] == {"A": 1, "B": 1}
        assert qasm_text(circuit).count("cx ") == 2
        assert circuit.num_qubits == 4


def test_an_operator_close_to_a_simpler_one_is_not_rounded():
    nearly = np.diag(np.exp(2e-5j * np.array([1, -1, -1, 1])))[None, None, None]
    data = ProtocolData((0,), (nearly,), (4, 4), (4, 1), np.ones(1, bool))
    check_branches(lt.ProtocolTree.from_data(data), PAIRS)


@pytest.mark.slow
def test_aer_runs_a_two_round_file():
    task, scheme = CASES["two rounds"]
    protocol = scheme.build(task)
    circuit = qasm3.loads(to_qasm(protocol))
    whole, (first, second) = circuit.copy_empty_like(), circuit.qregs
    for copy in range(2):
        whole.h(first[copy])
        whole.cx(first[copy], second[copy])
    whole.compose(circuit, inplace=True)
    whole.save_density_matrix([first[0], second[0]])
    result = AerSimulator(max_parallel_threads=1).run(whole, shots=4000, seed_simulator=1).result()
    expected = lt.Distillation([PHI] * 2).evaluate(protocol).item()
    assert PHI @ result.data()["density_matrix"].data @ PHI == pytest.approx(expected, abs=0.01)


@pytest.mark.slow
def test_a_circuit_with_refills_gives_its_value_under_its_noise():
    hardware = Hardware(gate_error=0.03, readout_error=0.02, gate={"A": "cx", "B": "cz"})
    protocol, task = CircuitProtocol(random_circuit(hardware)), differing_task()
    text = to_qasm(protocol, task)
    circuit = loaded(text)
    assert {"cx": 6, "cz": 6, "link": 3, "reset": 6}.items() <= circuit.count_ops().items()
    assert "Success: ma == mb and ma[1] == 1." in text
    found = outputs(circuit, task.copies, (2, 2), hardware)
    state = sum(one for (ma, mb), one in found.items() if ma == mb and ma & 2)
    value, probability = (number.item() for number in task.assess(protocol))
    assert state.trace() == pytest.approx(probability, abs=1e-10)
    assert PHI @ state @ PHI / probability == pytest.approx(value, abs=1e-10)
    assert f"fidelity {value:.10f}" in text


def test_the_comment_says_what_to_guess_and_stays_a_comment():
    task = lt.Discrimination([[1, 0, 0, 1], [0, 1, 1, 0]])
    text = to_qasm(simplify(lt.optimize(task, lt.IPS()).protocol, task), task)
    assert "ma == 1 and mb == 0: guess " in text
    assert "guessing probability 1.0000000000" in text
    labels = ("x\nreset qa;", "", "", "*/ \r\u2028 h qb[0];")
    plain = lt.textbook.bbpssw()
    labelled = lt.ProtocolTree.from_data(replace(plain.to_data(), labels=labels))
    assert loaded(qasm_text(to_qiskit(labelled), labels)) == loaded(to_qasm(plain))


def test_what_cannot_be_exported_is_refused(monkeypatch):
    qutrits = lt.Distillation([lt.states.isotropic(0.8, 3)])
    with pytest.raises(lt.InputError, match="A's input has dimension 3"):
        to_qiskit(qutrits.do_nothing())
    with pytest.raises(lt.TooLargeError, match="too large to synthesise.* 8 qubits"):
        to_qiskit(lt.IPS(1).build(lt.Distillation([PHI] * 8)))
    with pytest.raises(lt.InputError, match="result.protocol"):
        to_qiskit(qutrits)
    never = replace(lt.textbook.epl().to_data(), success=np.zeros(4, bool))
    with pytest.raises(lt.InputError, match="never succeeds"):
        to_qiskit(lt.ProtocolTree.from_data(never))
    monkeypatch.setitem(sys.modules, "qiskit", None)
    with pytest.raises(lt.InputError, match=r"lochtorch\[qiskit\]"):
        to_qiskit(lt.textbook.dejmps())


def test_a_success_that_cannot_happen_does_not_happen():
    measure = np.array([np.diag([1, 0]), np.diag([0, 1])], complex)[:, None]
    silent = np.array([np.eye(2), np.zeros((2, 2))], complex)[:, None]
    steps = measure[None], np.stack([measure, silent])
    data = ProtocolData((0, 1), steps, (2, 2), (2, 2), np.array([True, False, False, True]))
    check_branches(lt.ProtocolTree.from_data(data), PAIRS[:1])
