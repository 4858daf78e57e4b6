"""A protocol on the samples of measured states, for every task."""

from dataclasses import replace

import numpy as np
import pytest
import torch
from count_helpers import lopsided, measured

import lochtorch as lt
from lochtorch.verification.simulator import simulate

BELL, EXACT = [1, 0, 0, 1], lt.states.gadc(0.3)
TASKS = {
    "distillation": lambda s: lt.Distillation([s, EXACT, s], "agree"),
    "conversion": lambda s: lt.Conversion(
        [lt.State(s, among="AC"), lt.State(s, among="BC")], lt.State(BELL, among="AB")
    ),
    "rate": lambda s: lt.CoherentInformation([s] * 2),
    "custom": lambda s: lt.CustomTask([s], (2, 2), lambda outputs: outputs[:, 0, 1].imag.sum()),
}


@pytest.mark.parametrize("name", TASKS)
def test_each_sample_stands_for_all_copies_of_its_state(name):
    task = TASKS[name](measured())
    protocol = lt.LOCC("AB").build(task, seed=1)
    score = task.sampled(protocol)
    for index in 0, 77:
        wanted = TASKS[name](lt.State(measured().samples[index])).assess(protocol)
        assert [x[index].item() for x in score] == pytest.approx([x.item() for x in wanted])
    low, high = task.interval(protocol)
    assert low < task.evaluate(protocol) < high
    assert ((low <= score.value) & (score.value <= high)).sum() == 180


def test_a_circuit_has_an_interval():
    task = lt.Distillation([measured()] * 2, "agree")
    circuit = lt.textbook_circuits.for_task("dejmps", task)
    assert task.interval(circuit) == pytest.approx(task.interval(lt.textbook.dejmps()))


def test_exact_states_have_none():
    task = lt.Distillation([EXACT] * 2)
    assert task.interval(task.do_nothing()) == (task.evaluate(task.do_nothing()).item(),) * 2


@pytest.mark.parametrize(
    "make",
    [
        lambda s: lt.Discrimination([s, lopsided()]),
        lambda s: lt.CoherentInformation(
            lt.channels.apply_local(s, lt.channels.depolarizing(0.045), "A"), "best"
        ),
    ],
)
def test_choices_are_not_made_anew_for_each_sample(make):
    task = make(measured())
    protocol = lt.LOCC("A", 2).build(task, seed=3) if task.dims_out == (1, 1) else task.do_nothing()
    data = replace(protocol.to_data(), labels=task.labels(protocol))
    found = [simulate(make(lt.State(sample)), data) for sample in measured().samples[:60]]
    values = task.sampled(protocol).value[:60].tolist()
    assert values == pytest.approx([one.value_as_labelled for one in found])
    assert any(one.value > one.value_as_labelled + 1e-4 for one in found)


def test_merging_takes_a_purification_of_a_measured_state():
    task = lt.Merging(measured())
    assert task.input.dims == (4, 2, 2)
    assert torch.allclose(lt.partial_trace(task.input, (4, 2, 2), keep=[1, 2]), measured())
    protocol = lt.LOCC("A").build(task, seed=0)
    weights, vectors = np.linalg.eigh(measured().samples[5].numpy())
    other = lt.Merging((vectors * np.sqrt(weights.clip(0))).T.ravel(), dims=(4, 2, 2))
    assert task.sampled(protocol).value[5].item() == pytest.approx(other.evaluate(protocol).item())


def test_an_answer_has_the_interval_of_its_protocol():
    task = lt.Distillation(measured(), "best", 0.5)
    answer = lt.solve(task, effort=0.02, max_rounds=1)
    assert answer.interval == task.interval(answer.result.protocol)
    assert "estimated state" in str(answer) and "interval=(0." in repr(answer)
    assert lt.solve(lt.Distillation(BELL)).interval is None
