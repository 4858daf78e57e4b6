import numpy as np
import pytest
import torch
from circuit_helpers import (
    LAB,
    NOISES,
    both_damped,
    differing_task,
    isotropic_task,
    lab_state,
    random_circuit,
    tutorial_state,
)
from pretend_gpu import DEVICE, PretendGpu

import lochtorch as lt
from lochtorch.circuits import noise, textbook
from lochtorch.circuits.builder import Builder, rewritten
from lochtorch.circuits.search import compiled
from lochtorch.circuits.search.skeleton import circuit_of, twirled_model
from lochtorch.circuits.search.training import Training
from lochtorch.optim.lbfgs import Lbfgs
from lochtorch.optim.settings import Settings
from lochtorch.verification.circuit_simulator import simulate_circuit

slow = pytest.mark.slow


def found(task, registers, hardware=LAB, restarts=None, **options):
    """A search's result, once the plain simulator has confirmed it."""
    result = lt.optimize(task, lt.Circuit(registers, hardware, **options), restarts=restarts)
    plain = simulate_circuit(task, result.protocol.to_data())
    assert plain[:2] == pytest.approx((result.value, result.success_probability), abs=1e-10)
    assert plain.success_probability >= (task.min_success_probability or 0) - 1e-12
    assert result.protocol.to_data().registers <= registers
    return result


@pytest.mark.parametrize("gate", ["cz", "cx"])
def test_skeletons_are_exact_for_bell_weights_and_pauli_noise(gate):
    random = np.random.default_rng(0)
    weights = random.dirichlet([12, 1, 1, 1], size=14)
    task = lt.Distillation([lt.states.bell_diagonal(row) for row in weights], "agree")
    paulis = noise.TWO_QUBITS * np.sqrt(random.dirichlet([60] + [1] * 15))[:, None, None]
    times = {"t2": (9, 5), "gate_time": 0.2, "readout_time": (0.1, 0.4), "pair_time": 0.3}
    errors = {"readout_error": {"A": 0.02, "B": 0.05}, "message_error": 0.1}
    hardware = lt.Hardware(gate=gate, gate_channel=paulis, **times, **errors)
    model = twirled_model([copy.numpy() for copy in task.copies], 3, hardware, 0)
    states, checked = np.zeros((8, 64)), 0
    states[0, 0] = 1
    while checked < 12:
        genes = random.integers([3, 6, 3, 3, 2], size=(5, 2, compiled.FIELDS))
        genes[..., compiled.REGISTER] = [random.permutation(3)[:2] for _ in genes]
        fidelity, probability, pairs = compiled.evaluate(model, genes, 5, states, 0, states.copy())
        if probability and pairs <= 14:
            runs = [simulate_circuit(task, circuit_of(genes, hardware, r)) for r in (1, 2, 3)]
            assert max(runs)[:2] == pytest.approx((fidelity, probability), abs=1e-12)
            assert runs[0].pairs == pairs
            checked += 1


def test_rewriting_a_circuit_keeps_its_waits_in_place():
    task, circuit = differing_task(), random_circuit(lt.Hardware(**NOISES["all"]))
    for trainable in (False, True):
        again = rewritten(circuit, trainable=trainable)
        assert simulate_circuit(task, again) == pytest.approx(simulate_circuit(task, circuit))


# The better of Krastanov, Albert and Jiang's circuit and an independent search's.
@slow
@pytest.mark.parametrize(
    ("registers", "pairs", "value"),
    [
        (2, 2, 0.9165968123),
        (2, 3, 0.9419361720),
        (3, 3, 0.9492255153),
        (3, 4, 0.9805267458),
        (3, 5, 0.9845399204),
        (4, 5, 0.9895039333),
        (3, 6, 0.9882762071),
        (4, 6, 0.9910339977),
        (3, 7, 0.9905646991),
        (3, 9, 0.9924507026),
        (4, 11, 0.9941853731),
    ],
)
def test_isotropic_pairs_reach_the_best_known_circuits(registers, pairs, value):
    assert found(isotropic_task(pairs), registers).value >= value - 1e-9


@pytest.mark.parametrize(
    ("state", "pairs", "clifford", "trained"),
    [
        (tutorial_state(), 2, 0.850437, 0.872113),
        pytest.param(lab_state(1, 0.2), 2, 0.850664, 0.892670, marks=slow),
        pytest.param(both_damped(0.2), 2, 0.905969, 0.905969, marks=slow),
        pytest.param(tutorial_state(), 3, 0.894314, 0.911089, marks=slow),
        pytest.param(lab_state(1, 0.2), 3, 0.892587, 0.923929, marks=slow),
        pytest.param(both_damped(0.2), 3, 0.933068, 0.933068, marks=slow),
    ],
)
def test_other_states_reach_an_independent_search(state, pairs, clifford, trained):
    task = lt.Distillation([state] * pairs, "agree", {2: 0.5, 3: 0.3}[pairs])
    assert found(task, pairs, align=False, train=False).value >= clifford - 5e-7
    assert found(task, pairs).value >= trained - 5e-7


@pytest.mark.parametrize(
    ("pairs", "value", "gates"),
    [
        (2, 0.7352941, 1),
        pytest.param(3, 0.7857143, 2, marks=slow),
        pytest.param(4, 0.8636364, 4, marks=slow),
        pytest.param(5, 0.9191304, 6, marks=slow),
    ],
)
def test_perfect_hardware_gives_the_clifford_optimum_in_few_gates(pairs, value, gates):
    task = isotropic_task(pairs, 0.7)
    result = found(task, pairs, None)
    assert result.value == pytest.approx(value, abs=1e-7)
    assert result.protocol.costs(task)[:2] == (gates, pairs)


def test_training_beats_every_clifford_circuit_on_a_pure_state():
    task = lt.Distillation([[0.9, 0, 0, 0.43]] * 2, "agree")
    assert found(task, 2, restarts=4).value > found(task, 2, train=False).value + 5e-3


@pytest.mark.slow
def test_training_lifts_a_circuit_onto_a_floor_that_it_missed():
    task = lt.Distillation([tutorial_state()] * 2, "agree", 0.8)
    untrained = found(task, 2, train=False).protocol
    assert untrained.costs(task)[:2] == (0, 1)
    assert all(operation.kind == "local" for operation in untrained.to_data().operations)
    result = found(task, 2, restarts=2)
    assert result.value > 0.8498
    assert result.success_probability == pytest.approx(0.8, abs=1e-7)


with pytest.warns(lt.LochtorchWarning, match="above one half"):
    ALWAYS_FLIPPED = lt.Hardware(message_error={"A": 1, "B": 0})


@pytest.mark.parametrize(
    ("task", "hardware"),
    [
        (isotropic_task(2), lt.Hardware(gate_error=0.2)),
        (isotropic_task(2, floor=1), LAB),
        (isotropic_task(2, 1.0), None),
        (isotropic_task(1), LAB),
        (isotropic_task(2), ALWAYS_FLIPPED),
    ],
)
def test_the_circuit_is_empty_when_none_beats_doing_nothing(task, hardware):
    result = found(task, 3, hardware, restarts=1)
    assert result.protocol.to_data().operations == ()
    assert result.value == pytest.approx(task.columns()["doing_nothing"])
    assert result.success_probability == 1


def test_a_useless_copy_is_passed_over():
    good, useless = lt.states.isotropic(0.9), np.eye(4) / 4
    assert found(lt.Distillation([useless, good], "agree"), 2, train=False).value > 0.9 - 1e-12
    task = lt.Distillation([good, useless, good], "agree")
    assert found(task, 2, train=False).value == pytest.approx(0.9165968123)


def test_singlets_are_as_good_as_any_bell_state():
    task = lt.Distillation([lt.states.bell_diagonal([1 / 30] * 3 + [0.9])] * 2, "agree")
    assert found(task, 2, train=False).value == pytest.approx(0.9165968123)
    aligned = textbook.for_task("dejmps", task, LAB, align=True)
    assert task.evaluate(aligned).item() == pytest.approx(0.9165968123)


def test_only_best_may_keep_one_outcome():
    copies = [lt.states.amplitude_damping(0.3)] * 2
    assert found(lt.Distillation(copies, "best", 0.1), 2, None, restarts=1).value > 1 - 1e-9
    agreeing = found(lt.Distillation(copies, "agree", 0.1), 2, None, restarts=1).protocol.to_data()
    assert all(operation.keep == (0, 1) for operation in agreeing.operations)


def test_a_seed_fixes_the_circuit_and_progress_only_rises():
    task, fractions = differing_task(2), []
    options = {"seed": 3, "restarts": 1, "max_iterations": 16}
    first = lt.optimize(task, lt.Circuit(2, LAB), progress=fractions.append, **options)
    with torch.no_grad(), torch.device("meta"):
        second = lt.optimize(task, lt.Circuit(2, LAB), **options)
    assert torch.equal(first.protocol.unitaries, second.protocol.unitaries)
    assert fractions == sorted(fractions) and fractions[-1] == 1


@pytest.mark.slow
def test_the_search_runs_on_a_second_device(monkeypatch):
    monkeypatch.setattr("lochtorch.optim.run.resolve_device", torch.device)
    monkeypatch.setattr(Lbfgs, "step", Lbfgs.step.__wrapped__)
    task = lt.Distillation([[0.9, 0, 0, 0.43]] * 2, "agree", 0.7)
    scheme = lt.Circuit(2, lt.Hardware(gate_error=0.01, t1=1, readout_time=0.01))
    options = {"restarts": 1, "max_iterations": 1}
    with PretendGpu():
        result = lt.optimize(task, scheme, device=DEVICE, **options)
    assert result.protocol.unitaries.is_cpu
    assert result.value == pytest.approx(lt.optimize(task, scheme, **options).value, abs=1e-9)


def test_compiling_needs_no_writable_folder(monkeypatch):
    monkeypatch.setattr("numba.core.caching.CacheImpl._locator_classes", [])
    assert compiled.compiled(lambda number: number + 1)(1) == 2


@pytest.mark.parametrize(
    ("task", "message"),
    [
        (lt.Distillation([lt.states.isotropic(0.9, 3)] * 2, "agree"), "qubit pairs"),
        (lt.Distillation([lt.states.depolarizing(0.1, parties=3)] * 2, "agree"), "two parties"),
        (lt.Distillation([lt.states.isotropic(0.9)] * 2, "agree", target_dim=4), "one qubit pair"),
        (lt.Distillation([lt.states.isotropic(0.9)] * 2), "set success to agree"),
        (lt.Distillation([lt.states.isotropic(0.9)] * 2, [[0, 0]]), "set success to agree"),
        (lt.Discrimination([[1, 0, 0, 0], [0, 1, 0, 0]]), "for Distillation"),
        (isotropic_task(65), "64 copies"),
    ],
)
def test_other_tasks_are_refused(task, message):
    with pytest.raises(lt.InputError, match=message):
        lt.optimize(task, lt.Circuit(2))


def test_wrong_arguments_are_refused():
    for arguments, message in [((6,), "at most 5"), ((1,), "at least 2"), ((2, {}), "a Hardware")]:
        with pytest.raises(lt.InputError, match=message):
            lt.Circuit(*arguments)
    with pytest.raises(lt.InputError, match="needs 4 copies"):
        textbook.for_task("nested_dejmps", isotropic_task(3))
    with pytest.raises(lt.InputError, match="needs 3 copies"):
        isotropic_task(2).evaluate(textbook.for_task("pumping", isotropic_task(3)))


def test_a_circuit_without_checks_can_be_trained():
    builder, task = Builder(2, LAB), differing_task(2)
    builder.cx(0, 1)
    circuit = builder.finish()
    training = Training(circuit, task, Settings(torch.device("cpu"), max_iterations=16))
    training.add_starts(2, 0, np.random.default_rng(0))
    plain = simulate_circuit(task, training.polish()[0])
    assert plain.value > simulate_circuit(task, circuit).value + 0.01


@slow
def test_a_trained_circuit_of_fewer_pairs_is_not_overlooked():
    """The best Clifford circuit for these five pairs gives 0.9808."""
    assert found(lt.Distillation([lt.states.amplitude_damping(0.3)] * 5, "agree"), 3).value > 0.983


@slow
def test_more_copies_of_a_general_state_never_give_less():
    values, fractions = [], []
    for pairs in (2, 3, 4, 6):
        task, fractions = lt.Distillation([lab_state(1, 0.2)] * pairs, "agree", 0.5), []
        options = {"restarts": 1, "max_iterations": 24, "progress": fractions.append}
        values.append(lt.optimize(task, lt.Circuit(3), **options).value)
    assert min(np.diff(values)) > -1e-9 and values[-1] > values[0] + 0.02
    assert fractions == sorted(fractions) and fractions[-1] == 1
