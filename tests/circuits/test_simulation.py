"""The fast simulator and the plain one, against each other and against Qiskit."""

import itertools

import numpy as np
import pytest
import torch
from circuit_helpers import LAB, NOISES, differing_task, isotropic_task, random_circuit
from qiskit import quantum_info as qi
from qiskit.circuit.library import CXGate, CZGate
from qiskit_aer.noise import depolarizing_error, thermal_relaxation_error

import lochtorch as lt
from lochtorch.circuits import textbook
from lochtorch.circuits.hardware import Hardware
from lochtorch.circuits.protocol import CircuitProtocol
from lochtorch.manifold import RiemannianAdam
from lochtorch.verification.circuit_simulator import simulate_circuit


def in_qiskit(task, circuit):
    """The output and the pairs taken. Qubit 2 r + party belongs to register r."""
    hardware, copies = circuit.hardware, [copy.numpy() for copy in task.copies]
    state = qi.DensityMatrix.from_int(0, 4**circuit.registers)

    def load(state, register, copy):
        values, vectors = np.linalg.eigh(copy)
        kraus = [np.outer(ket, bra) for ket in (vectors * values**0.5).T for bra in np.eye(4)]
        return state.evolve(qi.Kraus(kraus), [2 * register + 1, 2 * register])

    def wait(state, times, busy=()):
        for register, party in itertools.product(range(circuit.registers), range(2)):
            t1 = hardware.t1[party] or np.inf
            time = max(times) - times[party] * (register in busy)
            error = thermal_relaxation_error(t1, hardware.t2[party] or 2 * t1, time)
            state = state.evolve(error.to_quantumchannel(), [2 * register + party])
        return state

    def chance(party, bit, read):
        error = hardware.readout_error[party][bit]
        return 1 - error if bit == read else error

    for register in range(circuit.registers):
        state = load(state, register, copies[register])
    pairs = circuit.registers
    for (kind, registers, keep), given in circuit.steps():
        a, b = ([2 * register + party for register in registers] for party in range(2))
        if kind == "local":
            state = state.evolve(given[0], a).evolve(given[1], b)
        elif kind == "gate":
            for party, qubits in enumerate((a, b)):
                state = state.evolve(CXGate() if hardware.gate[party] == "cx" else CZGate(), qubits)
                error = depolarizing_error(hardware.gate_error[party], 2).to_quantumchannel()
                if hardware.kraus(party) is not None:
                    error = qi.Kraus(list(hardware.kraus(party)))
                state = state.evolve(error, qubits[::-1])
            state = wait(state, hardware.gate_time, registers)
        elif kind == "measure":
            flips, kraus = np.array(hardware.message_error), []
            for bit_a, bit_b, read_a, read_b in itertools.product(range(2), range(2), keep, keep):
                weight = chance(0, bit_a, read_a) * chance(1, bit_b, read_b)
                weight *= np.prod(1 - flips if read_a == read_b else flips)
                kraus.append(weight**0.5 * np.diag(np.eye(4)[2 * bit_a + bit_b]))
            state = wait(state.evolve(qi.Kraus(kraus), b + a), hardware.readout_time)
        else:
            pairs += state.trace().real
            state = load(wait(state, hardware.pair_time), registers[0], copies[given])
    output = qi.partial_trace(state, range(2, 2 * circuit.registers))
    return output.reverse_qargs().data, pairs


@pytest.mark.parametrize("noise", NOISES)
def test_every_kind_of_noise_agrees_with_qiskit(noise):
    task, data = differing_task(), random_circuit(Hardware(**NOISES[noise]))
    output, pairs = in_qiskit(task, data)
    probability = output.trace().real
    value = output[::3, ::3].sum().real / 2 / probability
    expected = pytest.approx((value, probability, 6, 6, pairs / probability), abs=1e-10)
    circuit = CircuitProtocol(data)
    with torch.no_grad():
        assert (*map(float, task.assess(circuit)), *circuit.costs(task)) == expected
    assert simulate_circuit(task, data) == expected
    assert np.allclose(task.output_state(circuit).numpy(), output / probability, atol=1e-10)
    perfect = simulate_circuit(task, random_circuit(Hardware())).value
    assert (abs(value - perfect) > 1e-5) == (noise != "perfect")


@pytest.mark.parametrize(
    ("kind", "pairs", "value", "probability"),
    [
        ("dejmps", 2, 0.9165968123, 0.8535059528),
        ("pumping", 3, 0.9419361720, 0.7210825573),
        ("double_selection", 3, 0.9486528853, 0.7175651731),
        ("nested_dejmps", 4, 0.9681566234, 0.6092954516),
    ],
)
@pytest.mark.parametrize("gate", ["cz", "cx"])
def test_named_circuits_give_the_values_of_krastanov_albert_and_jiang(
    kind, pairs, value, probability, gate
):
    task = isotropic_task(pairs)
    hardware = Hardware(gate_error=0.01, readout_error=0.01, gate=gate)
    circuit = textbook.for_task(kind, task, hardware)
    expected = pytest.approx((value, probability), abs=1e-9)
    assert [x.item() for x in task.assess(circuit)] == expected
    assert simulate_circuit(task, circuit.to_data())[:2] == expected


@pytest.mark.parametrize("kind", ["bbpssw", "dejmps", "epl"])
@pytest.mark.parametrize("flip", [np.eye(2), np.eye(2)[::-1]])
def test_perfect_circuits_are_the_textbook_trees(kind, flip):
    copies = [lt.channels.apply_local(copy, flip, "B") for copy in differing_task(2).copies]
    task = lt.Distillation(copies)
    tree, circuit = lt.textbook.for_task(kind, task), textbook.for_task(kind, task)
    assert torch.allclose(task.output_state(circuit), task.output_state(tree, success=tree.success))


def test_deep_nesting_is_dejmps_again_and_again():
    state = lt.states.isotropic(0.8)
    for _ in range(3):
        state = lt.Distillation([state] * 2, "agree").output_state(lt.textbook.dejmps())
    task = isotropic_task(9, 0.8)
    circuit = textbook.for_task("nested_dejmps", task)
    assert circuit.costs(task)[:2] == (7, 8)
    assert torch.allclose(task.output_state(circuit), state)


def test_a_failed_check_restarts_at_once():
    task = isotropic_task(3)
    first, both = 0.8535059528, 0.7210825573
    costs = textbook.for_task("pumping", task, LAB).costs(task)
    assert costs == pytest.approx((2, 3, (2 + first) / both))


def test_a_circuit_that_never_succeeds_has_no_value():
    task = lt.Distillation([[1, 0, 0, 0]] * 2)
    circuit = textbook.for_task("epl", task)
    assert [x.item() for x in task.assess(circuit)] == [0, 0]
    assert circuit.costs(task).expected_pairs == np.inf
    assert np.isnan(simulate_circuit(task, circuit.to_data()).value)


@pytest.mark.slow
def test_the_module_trains_with_geoopt():
    task = differing_task(2)
    circuit = textbook.for_task("dejmps", task, LAB)
    before, adam = task.evaluate(circuit).item(), RiemannianAdam(circuit.parameters(), lr=0.02)
    for _ in range(20):
        adam.zero_grad()
        (-task.evaluate(circuit)).backward()
        adam.step()
    assert simulate_circuit(task, circuit.to_data()).value > before + 1e-3
