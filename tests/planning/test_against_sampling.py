"""Plans against Aer and against a Monte Carlo run. Both read only the stages' gates."""

from dataclasses import replace
from itertools import product

import numpy as np
import pytest
from circuit_helpers import lab_state, parity_stage, random_channel
from qiskit import QuantumCircuit
from qiskit import quantum_info as qi
from qiskit_aer import AerSimulator
from qiskit_aer.noise import (
    NoiseModel,
    QuantumError,
    depolarizing_error,
    pauli_error,
    thermal_relaxation_error,
)

import lochtorch as lt
from lochtorch.planning.answer import stages_of

PAULIS = np.array([qi.Pauli(name).to_matrix() for name in "IXYZ"])
BELL = PAULIS[[0, 1, 3, 2]].reshape(4, 4) / np.sqrt(2)
LOSSY = 0.7 * np.outer(BELL[1], BELL[1]) + np.diag([0.3, 0, 0, 0])
DEPOLARIZING = lt.Hardware(gate_error=0.005, readout_error=0.005)
BIASED = lt.Hardware(
    gate="cx",
    gate_channel=random_channel(3, 0.002),
    readout_error=[0.002, 0.01],
    t1=3000,
    t2=2000,
    gate_time=1,
    readout_time=2,
)


def inputs_of(plan):
    """Each stage with its input: the raw state, and later a mixture of Bell states."""
    mixtures = [(BELL.T * stage.weights) @ BELL.conj() for stage in plan.stages]
    return zip(plan.stages, [plan.state, *mixtures], strict=False)


def in_aer(stage, state):
    """The probability and an output's mean Bell weights, from the export's density matrix."""
    exported, data = lt.to_qiskit(stage.circuit), stage.circuit.to_data()
    hardware, size = data.hardware, data.registers
    circuit, checks = QuantumCircuit(2 * size), []

    def suffer(channel, qubits):
        channel = qi.SuperOp(channel)
        if data.twirled:
            paulis = [qi.SuperOp(pauli) for pauli in qi.pauli_basis(len(qubits))]
            terms = [pauli.compose(channel).compose(pauli).data for pauli in paulis]
            channel = qi.SuperOp(np.mean(terms, axis=0))
        circuit.append(QuantumError(qi.Kraus(channel)), qubits)

    def wait(party, time, busy):
        for qubit in {party * size + r for r in range(size) if r not in checks} - set(busy):
            if time and hardware.t1[party]:
                error = thermal_relaxation_error(hardware.t1[party], hardware.t2[party], time)
                suffer(error.to_quantumchannel(), [qubit])

    for register in range(size):
        circuit.append(QuantumError(lt.link_noise(state)), [register, size + register])
    for step in exported.data:
        qubits = [exported.find_bit(qubit).index for qubit in step.qubits]
        party = qubits[0] // size
        if step.name == "measure":
            zero, one = hardware.readout_error[party]
            chances = np.array([[1 - zero, one], [zero, 1 - one]]).ravel()
            suffer(qi.Kraus(list(np.diag(chances**0.5).reshape(4, 2, 2))), qubits)
            wait(party, hardware.readout_time[party], qubits)
            checks += [qubits[0] - size] * party
            continue
        circuit.append(step.operation, qubits)
        if len(qubits) == 2:
            error = depolarizing_error(hardware.gate_error[party], 2).to_quantumchannel()
            kraus = hardware.kraus(party)
            suffer(error if kraus is None else qi.Kraus(list(kraus)), qubits[::-1])
            wait(party, hardware.gate_time[party], qubits)
    measured = [qubit for register in checks for qubit in (register, size + register)]
    for register in data.outputs:
        circuit.save_density_matrix([size + register, register, *measured], label=str(register))
    saved = AerSimulator(method="density_matrix", max_parallel_threads=1).run(circuit, shots=1)
    mean = np.mean([saved.result().data()[str(one)].data for one in data.outputs], axis=0)
    passed = np.zeros((4, 4), complex)
    for bits in product(*(step.keep for step in data.operations if step.kind == "measure")):
        start = 4 * sum(3 * bit << 2 * place for place, bit in enumerate(bits))
        passed += mean[start : start + 4, start : start + 4]
    weights = np.einsum("ki,ij,kj->k", BELL.conj(), passed, BELL).real
    return weights.sum(), weights / weights.sum()


def kinds_of(stage):
    data = stage.circuit.to_data()
    images = np.einsum(
        "gpab,kbc,gpdc,lda->gpkl", data.unitaries, PAULIS, data.unitaries.conj(), PAULIS
    )
    found = {
        "one output": stage.pairs_in > stage.pairs_out == 1,
        "several outputs": stage.pairs_out > 1,
        "one-sided": any(len(step.keep) == 1 for step in data.operations),
        "no Clifford": not np.allclose(images, images.round()),
        "twirled": data.twirled,
    }
    return {kind for kind, holds in found.items() if holds}


@pytest.mark.slow
@pytest.mark.parametrize(
    ("state", "target", "memory", "hardware", "kinds"),
    [
        (lt.states.isotropic(0.97), 0.992, 4, DEPOLARIZING, {"several outputs"}),
        (LOSSY, 0.98, 3, DEPOLARIZING, {"one-sided", "one output"}),
        (lab_state(2, 0.1), 0.98, 4, BIASED, {"no Clifford"}),
    ],
)
def test_every_stage_of_a_plan_agrees_with_aer(state, target, memory, hardware, kinds):
    plan = lt.plan(state, target_fidelity=target, memory=memory, hardware=hardware)
    assert plan.reached and kinds <= set().union(*map(kinds_of, plan.stages))
    for stage, given in inputs_of(plan):
        probability, weights = in_aer(stage, given)
        assert (probability, *weights) == pytest.approx(
            (stage.probability, *stage.weights), abs=1e-9
        )


@pytest.mark.parametrize("twirled", [False, True])
def test_several_outputs_agree_with_aer_under_any_noise(twirled):
    state, circuit = lab_state(1, 0.1), replace(parity_stage(3, BIASED, False), twirled=twirled)
    (stage,), (other,) = (
        stages_of([one], state) for one in (circuit, replace(circuit, twirled=not twirled))
    )
    probability, weights = in_aer(stage, state)
    assert (probability, *weights) == pytest.approx((stage.probability, *stage.weights), abs=1e-9)
    assert abs(other.probability - probability) > 1e-6


def shots_in_aer(stage, weights, shots):
    """The accepted shots, and each one's share of wrong outputs, from Aer's stabilizer method."""
    exported, hardware = lt.to_qiskit(stage.circuit), stage.circuit.hardware
    size, checks, outputs = (
        exported.num_qubits // 2,
        exported.num_clbits // 2,
        stage.circuit.outputs,
    )
    circuit, noise = QuantumCircuit(2 * size, 2 * checks + 2 * len(outputs)), NoiseModel()
    noise.add_all_qubit_quantum_error(depolarizing_error(hardware.gate_error[0], 2), "cz")
    wrong = hardware.readout_error[0][0]
    for register in range(size):
        circuit.h(register)
        circuit.cx(register, size + register)
        circuit.append(pauli_error([*zip("IXZY", weights, strict=True)]), [register])
    for step in exported.data:
        qubits = [exported.find_bit(qubit).index for qubit in step.qubits]
        if step.name == "measure":
            noise.add_readout_error([[1 - wrong, wrong], [wrong, 1 - wrong]], qubits)
            circuit.measure(qubits, exported.find_bit(step.clbits[0]).index)
        elif step.name == "u":
            gates = qi.Clifford.from_matrix(step.operation.to_matrix()).to_circuit()
            circuit.compose(gates, qubits, inplace=True)
        else:
            circuit.append(step.operation, qubits)
    for place, register in enumerate(outputs, start=checks):  # A perfect Bell measurement.
        circuit.cx(register, size + register)
        circuit.h(register)
        circuit.measure([register, size + register], [2 * place, 2 * place + 1])
    simulator = AerSimulator(method="stabilizer", noise_model=noise, max_parallel_threads=1)
    keys = simulator.run(circuit, shots=shots, seed_simulator=1, memory=True).result().get_memory()
    bits = np.array([[*key[::-1]] for key in keys]) == "1"
    accepted = bits[(bits[:, :checks] == bits[:, checks : 2 * checks]).all(1), 2 * checks :]
    return accepted.reshape(len(accepted), -1, 2).any(2).mean(1)


def sampled_run(data, errors, random):
    """The outputs of the runs that pass, given a row of errors for each. I, X, Y, Z are 0 to 3."""
    x, z = np.isin(errors.T, (1, 2)), errors.T >= 2
    hardware, gates, passed = data.hardware, iter(data.unitaries), np.ones(len(errors), bool)
    for kind, registers, keep in data.operations:
        one = registers[0]
        if kind == "local":
            of_a, of_b = next(gates)
            assert qi.Operator(of_a.conj()).equiv(of_b)
            (xx, xz), (zx, zz) = qi.Clifford.from_matrix(of_a).symplectic_matrix
            x[one], z[one] = (x[one] & xx) ^ (z[one] & zx), (x[one] & xz) ^ (z[one] & zz)
        elif kind == "gate":
            assert hardware.gate == ("cz", "cz")
            z[one] ^= x[registers[1]]
            z[registers[1]] ^= x[one]
            for error in hardware.gate_error:
                (hit,) = np.nonzero(random.random(len(errors)) < error)
                for bits, register in product((x, z), registers):
                    bits[register, hit] ^= random.random(len(hit)) < 0.5
        else:
            assert (kind, keep) == ("measure", (0, 1))
            at_a, at_b = (random.random(len(errors)) < e for e, _ in hardware.readout_error)
            passed &= ~(x[one] ^ at_a ^ at_b)
    return np.where(z, 3 - x, x)[list(data.outputs)].T[passed]


def sampled_pairs(plan, fidelity, raw, seed):
    """The errors of the pairs that the stages leave of so many isotropic ones, a row per run."""
    random = np.random.default_rng(seed)
    runs = random.choice(4, (raw, 1), p=[fidelity, *[(1 - fidelity) / 3] * 3]).astype(np.int8)
    for stage in plan.stages:
        size = stage.pairs_in
        shuffled = random.permuted(runs[: len(runs) // size * size], axis=1)
        # From each group of `size` runs, the first outputs make one new run, the second another.
        inputs = shuffled.reshape(-1, size, runs.shape[1]).swapaxes(1, 2).reshape(-1, size)
        runs = sampled_run(stage.circuit.to_data(), random.permutation(inputs), random)
    return runs


@pytest.mark.parametrize(
    ("fidelity", "target", "memory", "hardware", "raw"),
    [
        (0.85, 0.99, 6, None, 2_000_000),
        pytest.param(0.9, 0.99, 10, DEPOLARIZING, 6_000_000, marks=pytest.mark.slow),
    ],
)
def test_a_monte_carlo_run_confirms_rate_and_fidelity(fidelity, target, memory, hardware, raw):
    state = lt.states.isotropic(fidelity)
    plan = lt.plan(state, target_fidelity=target, memory=memory, hardware=hardware)
    assert len(plan.stages) > 1
    runs = [sampled_pairs(plan, fidelity, raw // 20, seed) for seed in range(20)]
    rates, wrong = np.array([(20 * one.size / raw, (one > 0).mean()) for one in runs]).T
    for found, claimed, sharpness in (rates, plan.rate, 0.01), (wrong, plan.infidelity, 0.15):
        assert abs(found.mean() - claimed) < 4 * found.std(ddof=1) / 20**0.5 < sharpness * claimed


@pytest.mark.slow
def test_a_stage_beyond_the_whole_state_agrees_with_shots_of_aer():
    hardware, shots = lt.Hardware(gate_error=0.002, readout_error=0.01), 20_000
    plan = lt.plan(lt.states.isotropic(0.97), target_fidelity=0.992, memory=8, hardware=hardware)
    stage = plan.stages[0]
    assert stage.pairs_in > 5
    wrong = shots_in_aer(stage, [0.97, 0.01, 0.01, 0.01], shots)
    assert abs(len(wrong) / shots - stage.probability) < 4 * (0.25 / shots) ** 0.5
    assert abs(wrong.mean() - stage.infidelity) < 4 * wrong.std() / len(wrong) ** 0.5
