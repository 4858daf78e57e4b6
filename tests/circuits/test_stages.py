"""Circuits with several outputs: on Pauli frames, on the whole state, and in `verification/`."""

import io
from dataclasses import replace
from fractions import Fraction
from itertools import product
from pathlib import Path

import numpy as np
import pytest
from circuit_helpers import LAB, NOISES, clifford_stage, lab_state, parity_stage, random_circuit
from rich.console import Console
from scipy.stats import unitary_group

import lochtorch as lt
from lochtorch.circuits import noise
from lochtorch.circuits.builder import Builder, rewritten
from lochtorch.circuits.pauli_frames import PauliFrames
from lochtorch.circuits.stages import bell_mixture, bell_weights, stage_output
from lochtorch.verification import stage_simulator
from lochtorch.verification.circuit_simulator import run_circuit
from lochtorch.views.circuit import show_circuit

WEIGHTS = np.array([0.8, 0.1, 0.03, 0.07])
PAULI_CHANNEL = np.sqrt(np.random.default_rng(0).dirichlet([60] + [1] * 15))[:, None, None]
ALL_NOISES = NOISES | {
    "pauli": {"gate_channel": PAULI_CHANNEL * noise.TWO_QUBITS, "gate": {"A": "cz", "B": "cx"}}
}


def recomputed(circuit, state):
    return stage_simulator.stage_runner(circuit, state.ndim == 2)(state).passed


def passed(circuit, state):
    probability, weights = stage_output(circuit, state)
    return probability * weights


@pytest.mark.parametrize(
    "name",
    [pytest.param(n, marks=[] if n in ("all", "pauli") else pytest.mark.slow) for n in ALL_NOISES],
)
@pytest.mark.parametrize("twirled", [False, True])
def test_all_four_simulators_agree(name, twirled):
    hardware, seed = lt.Hardware(**ALL_NOISES[name]), list(ALL_NOISES).index(name)
    plain = clifford_stage(hardware, seed, registers=3, checks=1, refill=True)
    turns = unitary_group.rvs(2, 2 * plain.pairs, random_state=seed).reshape(-1, 2, 2, 2)
    pauli = name in ("perfect", "gate_error", "gate", "message_error", "pair_time", "pauli")
    assert noise.is_pauli(hardware) == pauli
    for circuit, state in (plain, WEIGHTS), (rewritten(plain, turns), lab_state(seed, 0.3)):
        circuit = replace(circuit, twirled=twirled)
        matrix = state if state.ndim == 2 else bell_mixture(state)
        expected = pytest.approx(
            bell_weights(run_circuit(circuit, [matrix] * circuit.pairs)[0]), abs=1e-13
        )
        task = lt.Distillation([matrix] * circuit.pairs, "agree")
        assert bell_weights(lt.CircuitProtocol(circuit).output(task).detach().numpy()) == expected
        assert passed(circuit, state) == expected
        assert recomputed(circuit, state) == expected
        if pauli or twirled:  # Neither may have needed the whole state.
            assert (
                PauliFrames(circuit)(noise.expectations(matrix), bell_weights(matrix)) == expected
            )
            assert stage_simulator._Frames(circuit, state.ndim == 2)(state).passed == expected


def test_any_gates_and_checks_run_on_the_whole_state():
    circuit, state = replace(random_circuit(LAB), outputs=(1, 0)), lab_state(1, 0.2)
    each = [passed(replace(circuit, outputs=(one,)), state) for one in circuit.outputs]
    assert abs(each[0] - each[1]).max() > 1e-3
    assert passed(circuit, state) == pytest.approx(np.mean(each, axis=0), abs=1e-14)
    assert recomputed(circuit, state) == pytest.approx(np.mean(each, axis=0))


def test_tiny_infidelities_keep_their_digits():
    errors = [Fraction(n, 10**11) for n in (1, 2, 5)]
    weights, right, wrong = [1 - sum(errors), *errors], 0, 0
    x, z = (0, 1, 0, 1), (0, 0, 1, 1)
    for paulis in product(range(4), repeat=4):
        if not sum(x[p] for p in paulis) % 2 and not sum(z[p] for p in paulis) % 2:
            chance = np.prod([weights[p] for p in paulis])
            bad = sum(x[p] != x[paulis[2]] or z[p] != z[paulis[3]] for p in paulis[:2])
            right, wrong = right + chance, wrong + chance * bad / 2
    circuit, state = parity_stage(4, lt.Hardware()), np.array(weights, float)
    expected = pytest.approx(float(wrong / right), rel=1e-12, abs=0)
    assert wrong < 1e-19 and stage_output(circuit, state).infidelity == expected
    found = recomputed(circuit, state)
    assert found[1:].sum() / found.sum() == expected


def test_the_whole_state_claims_no_infidelity_below_rounding():
    builder = Builder(2, lt.Hardware())
    builder.cx(0, 1)
    builder.measure(1, (1,))
    probability, weights = stage_output(builder.finish(), lt.states.isotropic(1).numpy())
    assert probability == pytest.approx(0.5) and 1e-16 < weights[1:].min() < 1e-15


def test_a_large_stage_needs_pauli_noise_or_a_twirl():
    circuit = clifford_stage(lt.Hardware(**NOISES["all"]), 1, registers=27, checks=4, gates=30)
    with pytest.raises(lt.TooLargeError, match="at most 5 registers"):
        stage_output(circuit, WEIGHTS)
    circuit = replace(circuit, twirled=True)
    expected = recomputed(circuit, WEIGHTS)
    assert passed(circuit, WEIGHTS) == pytest.approx(expected, rel=1e-11, abs=0)
    with pytest.raises(lt.TooLargeError, match="stage of a plan"):
        lt.Distillation([lab_state(0, 0.1)] * 2).evaluate(lt.CircuitProtocol(circuit))


def test_outputs_and_twirl_survive_the_file_and_other_gates(tmp_path):
    circuit = replace(parity_stage(12, LAB), twirled=True)
    lt.CircuitProtocol(circuit).save(tmp_path / "stage.npz")
    other = lt.load(tmp_path / "stage.npz", replace(LAB, gate="cx")).to_data()
    assert (other.outputs, other.twirled) == (tuple(range(10)), True)
    assert passed(other, WEIGHTS) == pytest.approx(passed(circuit, WEIGHTS))


def test_the_sample_of_a_stage_opens_whole():
    data = lt.load(Path(__file__).parent / "data" / "stage.npz").to_data()
    assert (data.outputs, data.twirled, data.hardware) == ((0, 1), True, LAB)
    assert passed(data, WEIGHTS) == pytest.approx(passed(parity_stage(4, LAB), WEIGHTS))


def test_a_drawing_has_every_output_and_the_twirl():
    console = Console(file=io.StringIO(), width=400)
    show_circuit(replace(parity_stage(12, LAB), twirled=True), console)
    lines = console.file.getvalue().splitlines()
    assert "12 pairs in 12 registers to 10 outputs" in lines[0] and "random Paulis" in lines[-1]
    assert [line.split()[0] for line in lines if line.endswith("out")] == [
        f"q{n}" for n in range(10)
    ]
    assert len({line.index("[") for line in lines if line.startswith("q")}) == 1


@pytest.mark.parametrize(
    ("change", "said", "refusal"),
    [
        ({}, "// Output: qa[0], qb[0], qa[1], qb[1].", "several outputs"),
        ({"outputs": (1,), "twirled": True}, "only with this twirl", "is twirled"),
    ],
)
def test_an_export_says_what_it_is_and_is_not_misread(tmp_path, change, said, refusal):
    text = lt.to_qasm(lt.CircuitProtocol(replace(parity_stage(4, LAB), **change)))
    assert said in text
    (tmp_path / "stage.qasm").write_text(text)
    with pytest.raises(lt.InputError, match=refusal):
        lt.load(tmp_path / "stage.qasm")


def test_an_experiment_measures_every_output():
    circuit = lt.CircuitProtocol(replace(parity_stage(4, LAB), outputs=(1, 0)))
    text = lt.to_qasm(circuit, experiment="ZXZX")
    assert "qa[1] into out[0], qa[0] into out[1], qb[1] into out[2], qb[0] into out[3]" in text
    with pytest.raises(lt.InputError, match="4 qubits"):
        lt.to_qasm(circuit, experiment="ZZ")
