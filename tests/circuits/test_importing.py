import sys
from dataclasses import replace
from pathlib import Path

import geoopt
import numpy as np
import pytest
import torch
from circuit_helpers import LAB, NOISES, differing_task, isotropic_task, random_circuit
from qiskit import QuantumCircuit, QuantumRegister
from qiskit.circuit import Parameter
from qiskit.circuit.library import PermutationGate
from qiskit.quantum_info import Clifford, DensityMatrix, Operator, partial_trace, random_unitary

import lochtorch as lt
from lochtorch.circuits.as_tree import tree_of
from lochtorch.verification.circuit_simulator import simulate_circuit

TWO = 'OPENQASM 2.0;\ninclude "qelib1.inc";\n'
THREE = 'OPENQASM 3.0;\ninclude "stdgates.inc";\n'
HALF = TWO + "qreg q[2]; creg c[2];\n"
WHOLE = TWO + "qreg qa[2]; qreg qb[2]; creg ma[1]; creg mb[1];\n"
CHECK = "measure qa[1] -> ma[0]; measure qb[1] -> mb[0];\n"
BBPSSW = WHOLE + "cx qa[0], qa[1]; cx qb[0], qb[1];\n" + CHECK
TASK = differing_task()


@pytest.fixture(autouse=True)
def scratch(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def load(text, hardware=None):
    Path("mine.qasm").write_text(text, "utf-8")
    return lt.load("mine.qasm", hardware)


def same(one, other, task=TASK):
    return torch.allclose(one.output(task), other.output(task), atol=1e-11, rtol=0)


def known(kind, pairs=3):
    return lt.textbook_circuits.for_task(kind, differing_task(pairs), LAB)


@pytest.mark.parametrize(
    "text",
    [
        TWO + "qreg q[3]; creg c[2]; cx q[0],q[1]; cx q[2],q[1]; barrier q; h q[2];\n"
        "measure q[1] -> c[0]; measure q[2] -> c[1];",
        THREE + "qubit a; qubit b; qubit c; bit x1; /* no; gate */ ctrl @ x a, b; cx c, b;\n"
        "x1 = measure b; U(π/2, 0, π) c; measure c;",
        THREE + "const int n = 3; qubit[9] q; bit[n] c; for int i in {0, 2} { cx q[i], q[1]; }\n"
        "h q[n - 1]; for int i in [1:n - 1] { c[i] = measure q[i]; }",
        THREE + "bit[2] c; cx $4, $7; cx $9, $7; h $9; c[0] = measure $7; c[1] = measure $9;",
        "qreg keep[1]; qreg test[2]; creg c[2]; gate swap a, b { h b; cz a, b; h b; }\n"
        "swap keep[0], test[0]; swap test[1], test[0]; u(pi/2, 0, pi) test[1]; measure test -> c;",
    ],
)
def test_double_selection_by_hand(text):
    circuit, task = load(text, LAB), isotropic_task(3)
    assert task.evaluate(circuit).item() == pytest.approx(0.948653, abs=5e-7)
    assert same(circuit, known("double_selection"))
    assert "one party's half" in circuit.reading


@pytest.mark.parametrize("noise", ["perfect", "gate", "readout_error", "gate_time", "pair_time"])
def test_an_export_comes_back_with_its_hardware(noise):
    circuit = lt.CircuitProtocol(random_circuit(lt.Hardware(**NOISES[noise])))
    loaded = load(lt.to_qasm(circuit).replace(" ", "\xa0").replace("\n", "\r\n"))  # As pasted
    assert loaded.hardware == circuit.hardware and same(loaded, circuit)
    assert loaded.costs(TASK) == pytest.approx(circuit.costs(TASK))


@pytest.mark.parametrize("noise", [NOISES["all"], {"gate_infidelity": 0.01, "t1": [1 / 3, None]}])
def test_an_export_keeps_every_digit_and_its_channel(noise):
    circuit = lt.CircuitProtocol(random_circuit(lt.Hardware(**noise)))
    text = lt.to_qasm(circuit)
    assert text.splitlines()[-1].startswith("// The hardware in full")
    assert load(text).hardware == circuit.hardware and same(load(text), circuit)
    edited = text.replace(str(circuit.hardware), "gate_error 0.02")
    assert load(edited).hardware == lt.Hardware(gate_error=0.02)


def test_a_text_is_not_taken_for_a_path():
    with pytest.raises(lt.InputError, match="write it to a file"):
        lt.load(BBPSSW)


@pytest.mark.parametrize("output", [0, 1])
def test_an_export_keeps_its_waits_under_any_hardware(output):
    hardware = lt.Hardware(**NOISES["all"])
    circuit = lt.CircuitProtocol(replace(random_circuit(hardware), outputs=(output,)))
    assert same(load(lt.to_qasm(circuit), hardware), circuit)
    assert same(lt.load(lt.to_qiskit(circuit)), circuit)
    with pytest.warns(lt.LochtorchWarning, match="gates are perfect until hardware is given"):
        bare = load(lt.to_qasm(circuit).partition("// The hardware in full")[0])
    assert same(bare.on(hardware), circuit)
    other = lt.Hardware(**NOISES["gate_time"], gate_error=0.1)
    assert same(bare.on(other), bare.on(lt.Hardware(gate="cx")).on(other))
    assert same(bare.on(None), bare)
    value = simulate_circuit(TASK, circuit.to_data()).value
    assert value == pytest.approx(TASK.evaluate(circuit).item(), abs=1e-12)


def test_a_half_is_what_qiskit_makes_of_it_and_its_conjugate():
    gates = QuantumCircuit(3)
    gates.unitary(random_unitary(4, seed=1), [2, 0])
    gates.ccx(0, 2, 1, ctrl_state=1)
    gates.append(Clifford.from_label("HS"), [0, 1])
    gates.append(PermutationGate([1, 0]), [1, 2])
    gates.rzz(0.3, 0, 1)
    gates.cx(2, 1, ctrl_state=0)
    half = QuantumCircuit(3, 2).compose(gates)
    half.measure([0, 2], [0, 1])
    task, state = differing_task(3), DensityMatrix([1])
    for copy in task.copies:  # B's qubit of copy k is 2k, and A's is 2k + 1.
        state = state.expand(DensityMatrix(copy.numpy()))
    state = state.evolve(Operator(gates), [1, 3, 5]).evolve(Operator(gates).conjugate(), [0, 2, 4])
    for pair in [0, 1], [4, 5]:
        state = state.evolve(Operator(np.diag([1, 0, 0, 1])), pair)
    circuit = lt.load(half)
    expected = partial_trace(state, [0, 1, 4, 5]).data
    assert np.allclose(circuit.output(task).detach(), expected, atol=1e-10)
    assert "output q[1]" in circuit.reading
    tree = lt.ProtocolTree.from_data(tree_of(circuit.to_data()))
    value = task.assess(tree, success=tree.success).value.item()
    assert value == pytest.approx(task.evaluate(circuit).item())


def test_a_stored_circuit_keeps_its_output():
    circuit = load(HALF + "cx q[1], q[0]; measure q[0] -> c[0];", LAB)
    circuit.save("saved.npz")
    assert same(lt.load("saved.npz"), circuit)
    assert same(lt.load(Path(__file__).parent / "data" / "output_on_register_1.npz"), circuit)
    swapped = lt.Distillation(TASK.copies[1::-1], "agree")
    assert torch.allclose(circuit.output(TASK), known("bbpssw").output(swapped))


def test_gates_that_cancel_still_carry_noise():
    circuit = load(HALF + "cx q[0],q[1]; cx q[0],q[1]; swap q[0],q[1]; measure q[0] -> c[0];")
    assert circuit.costs(TASK).two_qubit_gates == 5
    circuit = load(THREE + "qubit[2] q; pow(2) @ cz q[0], q[1]; measure q[1];")
    assert circuit.costs(TASK).two_qubit_gates == 2


@pytest.mark.parametrize(
    ("text", "doubt"),
    [
        (BBPSSW, None),
        (BBPSSW.replace("qa", "alice").replace("qb", "bob"), None),
        (
            THREE + "qubit[2] B; qubit[2] A; h B[1]; cz B[1], B[0]; h B[1]; measure B[1];\n"
            "cx A[0], A[1]; measure A[1];",
            "B's control is the qubit that is A's target",
        ),
        (BBPSSW.replace("qa", "left").replace("qb", "right"), "A holds left"),
        (THREE + "qubit[4] q; cx q[0],q[1]; cx q[2],q[3]; measure q[1]; measure q[3];", "B q.2"),
        (THREE + "qubit[4] q; cx q[0],q[2]; cx q[1],q[3]; measure q[2]; measure q[3];", "B q.1"),
        (HALF + "reset q; cx q[0], q[1]; measure q[1] -> c[0];", "resets at the start"),
        (THREE + "qubit[2] q; cx q[0], q[1]; delay[3us] q; measure q[1];", "delays, as at line 3"),
        (HALF + "// Success: both get 1\ncx q[0], q[1]; measure q[1] -> c[0];", "not read as a"),
    ],
)
def test_the_forms_of_one_circuit(text, doubt):
    if doubt:
        with pytest.warns(lt.LochtorchWarning, match=doubt):
            circuit = load(text, LAB)
    else:
        circuit = load(text, LAB)
    assert same(circuit, known("bbpssw"))


def test_a_reset_brings_the_next_pair_if_anything_follows():
    half = QuantumCircuit(2, 1)
    with half.for_loop(range(3)):
        half.rx(np.pi / 2, [0, 1])
        half.cx(0, 1)
        half.measure(1, 0)
        half.reset(1)
    circuit, task = lt.load(half, LAB), isotropic_task(4)
    assert "4 pairs, 2 of them after a reset" in circuit.reading
    assert same(circuit, known("pumping", 4), task)


def test_comments_choose_the_rule_and_the_output():
    for text in (
        BBPSSW + "// Success: ma == mb == 1",
        HALF + ("cx q[0], q[1]; measure q[1] -> c[1]; // success: c == 2"),
    ):
        circuit = load(text)
        assert [o.keep for o in circuit.to_data().operations if o.kind == "measure"] == [(1,)]
        assert "are 1 at check 1" in circuit.reading
    with pytest.warns(lt.LochtorchWarning, match="the first was taken as the output"):
        assert load(HALF + "cx q[0], q[1];").outputs == (0,)
    assert load(HALF + "cx q[0], q[1]; // Output: q[1]").outputs == (1,)


def nested(header):
    gates = "".join(f"gate g{n + 1} a {{ g{n} a; g{n} a; }}\n" for n in range(60))
    return f"{header}gate g0 a {{ h a; }}\n{gates}qreg q[1];\ng60 q[0];"


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (WHOLE + "h qa[0];\ncx qa[0], qb[0];", r"line 5: a gate across .* qa\[0\] and qb\[0\]"),
        (
            THREE + "qubit[4] q;\nh q[0]; cx q[0],q[2]; cx q[0],q[1]; cx q[2],q[3];\n"
            "measure q[1]; measure q[3];",
            "line 4: a gate across",
        ),
        (HALF + "measure q[1] -> c[0];\n\ncx q[0],\nq[1];", "line 6: q.1. is used after .* line 4"),
        (HALF + "cx q[0], q[1];\nmeasure q -> c;", "line 5: .* no qubit is left for the output"),
        (HALF + "measure q[1] -> c[0];\nif (c == 1) x q[0];", "line 5: an operation depends"),
        (THREE + "qubit q; bit c;\nif (c) { x q; }", "line 4: an operation depends"),
        (THREE + "input float x1; qubit q;\nrx(x1) q;", "line 4: the parameter x1 has no value"),
        (HALF + "reset q[1]; cx q[0], q[1];", "line 4: q.1. is reset before it is used"),
        (HALF + "opaque mine a;\nmine q[0];", "line 5: mine is no gate with a definition"),
        (HALF + "rx(1e999) q[0];", "line 4"),
        (HALF + "foo q[0];", "line 4: this is not valid OpenQASM 2: 'foo'"),
        (THREE + "qubit q;\nh q\nx q;", "line 5: this is not valid OpenQASM 3"),
        (THREE + "qubit[2] q;\nh q[2];", "line 4: Qiskit cannot read this"),
        (TWO + 'include "other.inc";', "line 3: only qelib1.inc"),
        (WHOLE + "cx qa[0], qa[1];\n" + CHECK, "line 4: A has cx .* B has measure .* line 5"),
        (BBPSSW + "// Success: ma != mb", "line 6: the success rule"),
        (BBPSSW + "// Success: ma == 0 and mb == 1", "different outcomes"),
        (BBPSSW + "// Output: qa[1]", "line 6: the output must be one pair that is left"),
        (BBPSSW + "// Output: qa[7]", r"line 6: the output .* given as 'qa\[7\]'"),
        (
            THREE + "qubit[4] q; h q[0]; cx q[0],q[1]; h q[2]; cx q[2],q[3];\n"
            "cx q[0],q[2]; cx q[1],q[3]; measure q[2]; measure q[3];",
            r"line 3: a gate across the parties, on q\[0\] and q\[1\]",
        ),
        (THREE + "qubit q; rx(pi*3/4 + 4/2) q;\nrx(-(1/2)*pi) q;", "line 4: .* rounds 1/2"),
        (THREE + "const float turn = 3/4*pi;", "line 3: .* divide by 4.0"),
        ("", "no statement"),
        (TWO, "no qubits"),
    ],
)
def test_refusals_name_the_place(text, cause, capfd):
    with pytest.raises(lt.InputError, match=f"^mine.qasm.*{cause}"):
        load(text)
    assert not capfd.readouterr().err


@pytest.mark.parametrize(
    "text",
    [
        HALF + "//" + "x" * 2**18,
        HALF + "h q;" * 10_001,
        TWO + "qreg q[99999999999999999999];",
        TWO + "qreg q[200]; qreg r[200];",
        THREE + "qubit[1000 * 1000 * 1000] q;",
        THREE + "h $99999;",
        THREE + "qubit q; ctrl(99999) @ x q;",
        TWO + "qreg q[7]; h q;",
        *(
            pytest.param(text, marks=pytest.mark.slow)
            for text in (
                nested(TWO),
                nested(THREE),
                THREE + "qubit q; for int i in [0:999999] { for int j in [0:999999] { } }",
            )
        ),
    ],
    ids=lambda text: str(len(text)),
)
def test_sizes_are_limited(text):
    with pytest.raises(lt.TooLargeError, match="^mine.qasm"):
        load(text)


def test_a_quantum_circuit_is_refused_at_its_instruction():
    circuit = QuantumCircuit(QuantumRegister(1, "alice"), QuantumRegister(1, "bob"))
    circuit.h(0)
    circuit.swap(0, 1)
    with pytest.raises(lt.InputError, match=r"instruction 1 \(swap\): a gate across"):
        lt.load(circuit)
    circuit.rzz(Parameter("angle"), 0, 1)
    with pytest.raises(lt.InputError, match="instruction 2 .* angle has no value"):
        lt.load(circuit)


def test_exported_trees_and_experiments():
    tree, task = lt.textbook.bbpssw(), differing_task(2)
    value = task.evaluate(load(lt.to_qasm(tree))).item()
    assert value == pytest.approx(task.evaluate(tree).item(), abs=1e-10)
    for other in lt.textbook.local_filtering(strength=0.5), lt.textbook.dejmps():
        with pytest.raises(lt.InputError, match="(ancillas|condition).*load its .npz file"):
            load(lt.to_qasm(other))
    for protocol in tree, known("dejmps"):
        with pytest.raises(lt.InputError, match="without --experiment$"):
            load(lt.to_qasm(protocol, experiment="ZZ"))


def test_a_missing_importer_is_named(monkeypatch):
    monkeypatch.setitem(sys.modules, "qiskit_qasm3_import", None)
    with pytest.raises(lt.InputError, match=r"qiskit-qasm3-import: pip install"):
        load(THREE + "qubit never_read_before;")


@pytest.mark.slow
def test_a_loaded_circuit_is_trained_in_a_loop():
    circuit, task = load(BBPSSW, LAB), differing_task(2)
    before, adam = (
        task.evaluate(circuit).item(),
        geoopt.optim.RiemannianAdam(circuit.parameters(), 0.02),
    )
    for _ in range(30):
        adam.zero_grad()
        task.loss(circuit).backward()
        adam.step()
    assert task.evaluate(circuit).item() > before + 0.005


@pytest.mark.slow
def test_a_search_starts_from_a_circuit():
    task = differing_task(2)
    scheme = lt.Circuit(2, LAB, align=False, train=False)
    trained = lt.optimize(task, lt.Circuit(2, LAB), restarts=1)
    assert lt.optimize(task, scheme, restarts=1).value < trained.value - 1e-3
    start = load(lt.to_qasm(trained.protocol.on(lt.Hardware(gate="cx"))))
    assert lt.optimize(task, scheme, restarts=1, starts=[start]).value == pytest.approx(
        trained.value
    )
    other = load(HALF + "cx q[1], q[0]; measure q[0] -> c[0];", LAB)
    found = lt.optimize(task, lt.Circuit(2, LAB), restarts=1, starts=[other])
    assert found.value > max(task.evaluate(other).item(), trained.value - 1e-9)
    with pytest.raises(lt.InputError, match="has 3 registers"):
        lt.optimize(isotropic_task(3), scheme, starts=[known("double_selection")])
