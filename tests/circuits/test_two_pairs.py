"""Circuits on two pairs, against the optima of rank-1 CMPS."""

import io

import numpy as np
import pytest
from circuit_helpers import both_damped, isotropic_task, lab_state
from rich.console import Console
from scipy.stats import unitary_group

import lochtorch as lt
from lochtorch.circuits.as_tree import tree_of
from lochtorch.circuits.export import qasm_text, to_qiskit
from lochtorch.circuits.search import two_pairs
from lochtorch.circuits.search.ideal import _orders
from lochtorch.verification.circuit_simulator import simulate_circuit
from lochtorch.views.circuit import show_circuit

slow = pytest.mark.slow

# LOCCNet's example (Zhao et al., arXiv:2101.12190), and its fidelity at a probability of 0.252.
S_STATE = 0.6 * np.outer([1, 0, 0, 1], [1, 0, 0, 1]) / 2 + 0.4 * np.diag([1, 0, 0, 0])
LOCCNET = (1 + np.sqrt(2 * 0.6 - 0.6**2)) / 2
PURE = np.outer([0.9, 0, 0, 0.43], [0.9, 0, 0, 0.43]) / (0.9**2 + 0.43**2)


def turned(state, seed):
    unitary = np.kron(*unitary_group.rvs(2, 2, random_state=seed))
    return unitary @ np.asarray(state) @ unitary.conj().T


def found(task, hardware=None, registers=2):
    result = lt.optimize(task, lt.Circuit(registers, hardware), restarts=2)
    plain = simulate_circuit(task, result.protocol.to_data())
    assert plain[:2] == pytest.approx((result.value, result.success_probability), abs=1e-10)
    assert plain.success_probability >= (task.min_success_probability or 0) - 1e-10
    return result


def keeps(result):
    return [one.keep for one in result.protocol.to_data().operations if one.kind == "measure"]


@slow
def test_loccnet_is_met_by_a_circuit_that_can_be_handed_out(tmp_path):
    task = lt.Distillation([turned(S_STATE, 0), turned(S_STATE, 1)], "best", 0.25)
    result = found(task, lt.Hardware(gate="cx"))
    assert result.value >= LOCCNET - 1e-9
    result.protocol.save(tmp_path / "circuit.npz")
    loaded = lt.load(tmp_path / "circuit.npz")
    assert task.evaluate(loaded).item() == pytest.approx(result.value, abs=1e-12)
    tree = lt.ProtocolTree.from_data(tree_of(loaded.to_data()))
    assert task.evaluate(tree).item() == pytest.approx(result.value, abs=1e-12)
    show_circuit(tmp_path / "circuit.npz", Console(file=(text := io.StringIO())))
    assert "M=0" in text.getvalue()
    exported = to_qiskit(loaded)
    assert exported.count_ops()["cx"] == 2 * loaded.costs(task).two_qubit_gates
    assert "ma[0] == 0" in qasm_text(exported, [])


@pytest.mark.parametrize(
    ("copies", "rule", "floor", "gates"),
    [
        ([lab_state(1, 0.4), lab_state(2, 0.3)], "zero", 0.1, 2),
        pytest.param([S_STATE, S_STATE], "agree", None, 2, marks=slow),
        pytest.param([both_damped(0.2)] * 2, "zero", None, 1, marks=slow),
        pytest.param([PURE, PURE], "agree", 0.9, 1, marks=slow),
        pytest.param([lt.states.isotropic(0.8)] * 2, "agree", 0.85, 1, marks=slow),
    ],
)
def test_perfect_circuits_reach_the_optimum_of_cmps(copies, rule, floor, gates):
    ideal = lt.optimize(lt.Distillation(copies, rule, floor), lt.CMPS(), seed=1)
    task = lt.Distillation([turned(copy, seed) for seed, copy in enumerate(copies)], rule, floor)
    result = found(task)
    assert result.value == pytest.approx(ideal.value, abs=1e-7)
    assert keeps(result) == [(0,) if rule == "zero" else (0, 1)]
    assert result.protocol.costs(task).two_qubit_gates == gates


@slow
def test_three_gates_serve_another_target():
    copies, target = [lab_state(3, 0.7), lab_state(4, 0.6)], [0.9, 0, 0, 0.43]
    task = lt.Conversion(copies, target, "agree", 0.3)
    assert found(task).value >= lt.optimize(task, lt.CMPS()).value - 1e-7


@slow
def test_a_second_gate_stays_only_while_it_pays():
    task = lt.Distillation([S_STATE] * 2, "best", 0.25)
    good, poor = (found(task, lt.Hardware(gate_error=error)) for error in (0.001, 0.02))
    assert good.value > LOCCNET - 0.004
    assert [one.protocol.costs(task).two_qubit_gates for one in (good, poor)] == [2, 1]


@slow
def test_the_check_keeps_the_outcome_that_is_read_more_truly():
    task = lt.Distillation([S_STATE] * 2, "best", 0.1)
    one, other = (found(task, lt.Hardware(readout_error=e)) for e in ((0, 0.05), (0.05, 0)))
    assert one.value == pytest.approx(other.value, abs=1e-7) and one.value >= LOCCNET - 1e-7
    assert keeps(one) + keeps(other) == [(1,), (0,)]


@slow
def test_of_equal_circuits_the_likeliest_is_handed_out():
    """One gate makes Φ+ from the two middle Schmidt terms, and also from part of the outer two."""
    result = found(lt.Distillation([turned(PURE, 0)] * 2, "best", 0.01))
    assert result.value > 1 - 1e-9
    assert result.success_probability > 2 * PURE[0, 0] * PURE[3, 3] - 1e-4


@slow
@pytest.mark.parametrize("places", [(1, 3), (2, 3)])
def test_the_best_two_copies_are_found_anywhere(places):
    copies = [lt.states.isotropic(0.3) for place in range(4)]
    for place in places:
        copies[place] = turned(S_STATE, place)
    assert found(lt.Distillation(copies, "best", 0.25)).value >= LOCCNET - 1e-9


def test_each_two_states_are_tried_once_in_each_order_that_registers_allow():
    a, b = lab_state(0, 0.2), lab_state(1, 0.2)
    assert _orders([a]) == []
    assert _orders([a] * 64) == [[(0, 1)]]
    assert _orders([a, b, b, a]) == [[(0, 1), (2, 3)], [(2, 1)], [(0, 3)]]
    many = [lab_state(seed, 0.3) for seed in range(30)] + [PURE, S_STATE]
    assert [(30, 31), (31, 30)] in _orders(many) and len(_orders(many)) == 15


def test_equal_bell_mixtures_need_no_ideal_search(monkeypatch):
    monkeypatch.delattr(two_pairs, "ideal_optima")
    task = lt.Distillation([turned(lt.states.isotropic(0.9), seed) for seed in (0, 1)], "best", 0.5)
    assert found(task).value == pytest.approx(0.9263959391)


@slow
def test_under_zero_every_check_keeps_only_zero():
    agreeing = found(isotropic_task(3))
    result = found(lt.Distillation([lt.states.isotropic(0.9)] * 3, "zero"))
    assert keeps(result) == [(0,), (0,)]
    assert result.value == pytest.approx(agreeing.value)
    assert result.success_probability == pytest.approx(agreeing.success_probability / 4)
