"""Exported experiments run in Aer as they are, and their counts give the promise back."""

from dataclasses import replace
from itertools import product

import numpy as np
import pytest
from circuit_helpers import LAB, lab_state, random_circuit
from count_helpers import BASES, chance, lopsided
from qiskit import qasm3
from qiskit_aer import AerSimulator
from qiskit_aer.noise import NoiseModel, depolarizing_error
from run_helpers import cli

import lochtorch as lt
from lochtorch import accepted_counts, link_noise
from lochtorch.circuits.file_format import Operation
from lochtorch.protocols.file_format import ProtocolData

PAIR = lopsided()
ALL_BASES = [a + b for a in "XYZ" for b in "XYZ"]


def noise_model(links, gate_error=0.0, gates=("cx", "cz")):
    noise = NoiseModel()
    for label, state in links.items():
        noise.add_all_qubit_quantum_error(link_noise(state), label)
    noise.add_all_qubit_quantum_error(depolarizing_error(gate_error, 2), list(gates))
    return noise


def misreading(noise, qubits, zero, one):
    for qubit in qubits:
        noise.add_readout_error([[1 - zero, zero], [one, 1 - one]], [qubit])


def run(circuits, noise, shots):
    simulator = AerSimulator(noise_model=noise, max_parallel_threads=1)
    return simulator.run(circuits, shots=shots, seed_simulator=1).result().get_counts()


def assert_shots_fit(counts, shots, task, protocol):
    """Each outcome must be accepted as often as the simulator says, within four deviations."""
    state, probability = task.output_state(protocol), task.success_probability(protocol).item()
    for bases, own in counts.items():
        for bits in product((0, 1), repeat=len(bases)):
            label = [BASES[basis][bit] for basis, bit in zip(bases, bits, strict=True)]
            mean = shots * probability * chance(state.numpy(), label)
            assert abs(own.get("".join(map(str, bits)), 0) - mean) <= 4 * mean**0.5 + 1e-6


def interval(counts, **options):
    task = lt.Distillation([lt.states.from_counts(counts, **options)])
    return task.interval(task.do_nothing())


@pytest.mark.parametrize("parsed", [False, True])
def test_links_make_every_copy_and_get_only_their_own_noise(parsed):
    circuit = lt.CircuitProtocol(random_circuit(lt.Hardware(gate="cx", gate_error=0.05)))
    export = lt.to_qasm if parsed else lt.to_qiskit
    programs = [export(circuit, experiment=bases) for bases in ("xy", "YZ")]
    circuits = [qasm3.loads(text) for text in programs] if parsed else programs
    label = "link^1" if parsed else "link"
    assert sum(step.label == label for step in circuits[0].data) == 6
    counts = accepted_counts(run(circuits, noise_model({label: PAIR}, 0.05), 1000), programs)
    assert list(counts) == ["XY", "YZ"]
    assert_shots_fit(counts, 1000, lt.Distillation([PAIR] * 6), circuit)


@pytest.mark.parametrize(
    ("state", "bases"),
    [(PAIR, ALL_BASES), (lopsided(3), ["XYZ", "ZZY"]), (lt.State(lopsided(3), (4, 2)), ["YZX"])],
)
def test_an_idle_experiment_measures_its_link(state, bases):
    state = lt.State(state, getattr(state, "dims", (2,) * len(bases[0])))
    task = lt.CustomTask([state], state.dims, lambda outputs: outputs.real.sum())
    programs = [lt.to_qiskit(task.do_nothing(), task, experiment=one) for one in bases]
    counts = accepted_counts(run(programs, noise_model({"link": state}), 2000), programs)
    assert_shots_fit(counts, 2000, task, task.do_nothing())


@pytest.mark.parametrize("parties", [2, 3])
def test_a_bare_link_is_perfect_whatever_the_gates_noise(parties):
    idle = lt.Distillation([lt.states.maximally_entangled(2, parties)]).do_nothing()
    texts = [lt.to_qasm(idle, experiment=basis * parties) for basis in "ZX"]
    counts = accepted_counts(run(list(map(qasm3.loads, texts)), noise_model({}, 1), 100), texts)
    assert counts["Z" * parties].keys() == {"0" * parties, "1" * parties}
    assert {bits.count("1") % 2 for bits in counts["X" * parties]} == {0}


def test_the_output_may_be_another_register():
    steps, gates = (Operation("local", (1,)),), np.array([[np.eye(2), [[0, 1], [1, 0]]]], complex)
    data = replace(random_circuit(LAB), operations=steps, unitaries=gates, outputs=(1,))
    program = lt.to_qiskit(lt.CircuitProtocol(data), experiment="ZZ")
    assert "Output: qa[1], qb[1]." in program.metadata["notes"]
    assert accepted_counts(run(program, None, 50), program)["ZZ"].keys() == {"01", "10"}


NETWORK = [lt.State(PAIR, among="AB"), lt.State(lab_state(0, 0.3), among="BC")]
TREES = {
    "listed": (lt.Distillation([PAIR] * 2, [[0, 2], [2, 1], [2, 2]]), lt.IPS(3), {"link^1": PAIR}),
    "rounds": (lt.Distillation([PAIR]), lt.LOCC("ABA"), {"link^1": PAIR}),
    "three": (lt.Distillation([lopsided(3)]), lt.LOCC("CA"), {"link^1": lopsided(3)}),
    "network": (
        lt.CustomTask(NETWORK, (2, 1, 2), lambda outputs: outputs.real.sum()),
        lt.LOCC("BA"),
        {"link^1": PAIR, "link2^1": lab_state(0, 0.3)},
    ),
}


@pytest.mark.slow
@pytest.mark.parametrize("read_once", [False, True])
@pytest.mark.parametrize("name", TREES)
def test_both_forms_of_a_tree_give_the_simulators_shots(name, read_once):
    task, scheme, links = TREES[name]
    tree, qubits = scheme.build(task, seed=2), task.dims_out.count(2)
    text = lt.to_qasm(tree, task, experiment="YXZ"[:qubits], read_once=read_once)
    circuit = qasm3.loads(text)
    counts = accepted_counts(run(circuit, noise_model(links), 3000), text)
    assert_shots_fit(counts, 3000, task, tree)
    assert ("is read twice" in text) == ("] seen;" in text)
    if read_once:
        assert "seen" not in text
        outcomes = sum((n - 1).bit_length() for n in tree.to_data().outcomes)
        assert circuit.count_ops()["measure"] == outcomes + qubits


def flip_if_both():
    """A and B measure their second pair, and B flips its first qubit if both find 1."""
    keep = np.array([np.kron(np.eye(2), row) for row in np.eye(2)], complex)[None, :, None]
    turns = np.array([np.eye(2)] * 3 + [[[0, 1], [1, 0]]], complex)[:, None, None]
    steps = keep, np.concatenate([keep, keep]), turns
    return lt.ProtocolTree.from_data(
        ProtocolData((0, 1, 1), steps, (4, 4), (2, 2), np.ones(4, bool))
    )


def test_read_once_the_gates_follow_the_outcomes_that_are_reported():
    noise, wrong = NoiseModel(), {}
    misreading(noise, [1, 3], 0.2, 0.2)
    for once in False, True:
        circuit = lt.to_qiskit(flip_if_both(), experiment="ZZ", read_once=once)
        blocks = [step.operation.blocks[0] for step in circuit.data if step.name == "if_else"]
        assert any("if_else" in block.count_ops() for block in blocks) == once
        twice = "read twice: 4 measurements for 2 bits" in circuit.metadata["costs"][-1]
        assert twice != once
        shots = {tuple(key.split()): n for key, n in run(circuit, noise, 300).items()}
        flipped = {key: key[0] in ("01", "10") for key in shots}
        wrong[once] = sum(n for key, n in shots.items() if flipped[key] != (key[-2:] == ("1", "1")))
    assert wrong[True] == 0 < wrong[False]


@pytest.mark.slow
def test_the_counts_of_a_circuits_files_hold_its_promise(tmp_path):
    errors, pair = {"A": (0.01, 0.06), "B": (0.04, 0.02)}, lab_state(1, 0.2)
    task = lt.Distillation([pair] * 3, "agree")
    hardware = lt.Hardware(gate="cx", gate_error=0.02, readout_error=errors)
    circuit = lt.textbook_circuits.for_task("pumping", task, hardware)
    circuit.save(tmp_path / "a.npz")
    paths = [tmp_path / f"{bases}.qasm" for bases in ALL_BASES]
    for path in paths:
        assert not cli(
            "export", tmp_path / "a.npz", "--experiment", path.stem, "-o", path
        ).exit_code
    noise = noise_model({"link^1": pair}, 0.02)
    misreading(noise, [0, 1], *errors["A"])
    misreading(noise, [2, 3], *errors["B"])
    counts = accepted_counts(run([qasm3.load(path) for path in paths], noise, 3000), paths)
    low, high = interval(counts, readout_error=errors)
    assert interval(counts)[1] < low < task.evaluate(circuit) < high < low + 0.04


@pytest.mark.slow
def test_the_counts_of_a_tree_hold_its_promise():
    pair = lt.states.amplitude_damping(0.3)
    task = lt.Distillation([pair], "zero", 0.4)
    tree = lt.optimize(task, lt.LOCC("AB"), seed=0).protocol
    programs = [lt.to_qiskit(tree, experiment=bases) for bases in ALL_BASES]
    noise = noise_model({"link": pair})
    outputs = [programs[0].find_bit(register[0]).index for register in programs[0].qregs]
    misreading(noise, outputs, 0.02, 0.08)  # The filters are read on ancillas.
    counts = accepted_counts(run(programs, noise, 4000), programs)
    low, high = interval(counts, readout_error=(0.02, 0.08))
    assert interval(counts)[1] < low < task.evaluate(tree) < high < low + 0.04


@pytest.mark.parametrize("bases", ["", "Z", "ZZZ", "ZI", "Z Z", "ZZ\n", ["Z", "Z"], True])
def test_bad_bases_are_refused(bases):
    with pytest.raises(lt.InputError, match="each of the output's 2 qubits, A's first, such as ZZ"):
        lt.to_qasm(lt.textbook.dejmps(), experiment=bases)


def test_what_makes_no_experiment_is_refused(tmp_path):
    guess = lt.IPS().build(lt.Discrimination([[1, 0, 0, 1], [0, 1, 1, 0]]))
    with pytest.raises(lt.InputError, match="leaves no qubit"):
        lt.to_qiskit(guess, experiment="ZZ")
    with pytest.raises(lt.InputError, match="dimension 9"):
        link_noise(lt.states.isotropic(0.9, 3))
    flip_if_both().save(path := tmp_path / "a.npz")
    refused = cli("export", path, "--experiment", "ZH")
    assert (refused.exit_code, "one of X, Y and Z" in refused.stderr) == (2, True)
    assert "read twice" in cli("export", path, "-o", own := tmp_path / "a.qasm").stdout
    assert "seen" not in cli("export", path, "--read-once").stdout
    assert "is the file to export" in cli("export", own, "-o", own).stderr


def test_shots_are_sorted_by_the_rule_or_refused(tmp_path):
    text = lt.to_qasm(lt.textbook.epl(), experiment="XZ")
    shots = {"01 1 1": 5, "0111": 1, "10 0 0": 7, "11 1 0": 2}
    assert accepted_counts([shots, shots], [text, text]) == {"XZ": {"10": 12}}
    for counts, programs, cause in [
        ({"01": 5}, text, "the bits of out, mb, ma, such as '00 0 0'"),
        ({"0 11 1": 5}, text, "the bits of"),
        ({"01 1 1": -1}, text, "at least 0"),
        ([shots] * 2, text, "2 for 1 program"),
        (shots, qasm3.loads(text), "parsing drops the comments"),
        (shots, lt.to_qasm(lt.textbook.epl()), "Export it as an experiment"),
        (shots, text.replace("Success: ma", "Success: mz"), "as it was exported"),
        (shots, tmp_path / "none.qasm", "cannot read"),
    ]:
        with pytest.raises(lt.InputError, match=cause):
            accepted_counts(counts, programs)
    with pytest.raises(lt.InputError, match="accepted_counts"):
        lt.states.from_counts(dict.fromkeys(ALL_BASES, {"01 1 1": 5, "10 0 0": 7}))
