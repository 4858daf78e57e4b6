from itertools import product

import numpy as np
import pytest
import torch

import lochtorch as lt
from lochtorch.protocols.success import is_coin
from lochtorch.tasks.history_choice import WithBestHistories, best_shares, keeping
from lochtorch.verification import simulator

QUICK = {"restarts": 4, "warm_starts": False, "max_iterations": 60}


def random_state(seed, dims):
    rng, size = np.random.default_rng(seed), np.prod(dims)
    factor = rng.normal(size=(size, size)) + 1j * rng.normal(size=(size, size))
    return lt.State(factor @ factor.conj().T / np.linalg.norm(factor) ** 2, dims)


def test_best_needs_a_floor():
    for floor in None, 0:
        with pytest.raises(lt.InputError, match="needs a min_success_probability"):
            lt.Distillation([lt.states.isotropic(0.8)], "best", floor)


@pytest.mark.parametrize("floor", [0.05, 0.4, 0.9, 1.0])
def test_no_set_of_histories_beats_the_chosen_one(floor):
    task = lt.Distillation([random_state(0, (2, 3)), random_state(1, (2, 2))], "best", floor)
    protocol = lt.LOCC("AB", [3, 2]).build(task, seed=2)
    shares, score = best_shares(task, protocol)
    value, probability = map(float, score)
    assert probability >= floor - 1e-12
    for flags in list(product([False, True], repeat=6))[1:]:
        other = task.assess(protocol, success=np.array(flags))
        assert other.probability < floor - 1e-12 or other.value <= value + 1e-12
    plain = simulator.simulate(task, keeping(protocol, shares).to_data())
    assert (plain.value, plain.success_probability) == pytest.approx((value, probability))
    assert WithBestHistories(task, 1e-9).evaluate(protocol).item() == pytest.approx(value, abs=1e-8)


def test_equal_histories_are_all_kept_without_a_coin():
    task = lt.Distillation([lt.states.isotropic(0.7)] * 2, "best", 0.3)
    result = lt.optimize(task, lt.CMPS(), **QUICK)
    assert (result.value, result.success_probability) == pytest.approx((25 / 34, 0.68), abs=1e-8)
    assert len(result.protocol.parties) == 2


def test_a_history_that_is_kept_in_part_takes_a_coin(tmp_path):
    noisy = 0.8 * lt.states.maximally_entangled() + 0.2 * random_state(3, (2, 2))
    task = lt.Distillation([noisy] * 2, "best", 0.6)
    result = lt.optimize(task, lt.CMPS(), **QUICK)
    assert is_coin(result.protocol.to_data().steps[-1])
    assert result.success_probability == pytest.approx(0.6, abs=1e-12)
    agreeing = lt.optimize(lt.Distillation([noisy] * 2, "agree", 0.6), lt.CMPS(), **QUICK)
    assert result.value > agreeing.value + 1e-4
    result.protocol.save(tmp_path / "kept.npz")
    loaded = lt.load(tmp_path / "kept.npz")
    assert task.evaluate(loaded).item() == pytest.approx(result.value, abs=1e-12)
    again = lt.optimize(task, lt.CMPS(), starts=[loaded], restarts=1, max_iterations=1)
    assert again.value >= result.value - 1e-9


@pytest.mark.parametrize("scheme", [lt.IPS(), lt.LOCC("A"), lt.LOCC("BA")])
def test_every_scheme_reaches_vidals_probability(scheme):
    task = lt.Distillation([[0.8**0.5, 0, 0, 0.2**0.5]], "best", 0.4)
    result = lt.optimize(task, scheme, **QUICK)
    assert result.value == pytest.approx(1, abs=1e-6)
    assert result.success_probability >= 0.4 - 1e-12


def test_a_batch_of_merging_tasks_with_their_own_floors():
    tasks = [
        lt.Merging(lt.states.haar(1, (2, 2, 2)), success="best", min_success_probability=floor)
        for floor in (0.3, 1.0)
    ]
    seen = []
    rare, always = lt.optimize_batch(tasks, lt.IPS(), progress=seen.append, **QUICK)
    assert rare.value > always.value + 1e-3
    assert (rare.success_probability, always.success_probability) == pytest.approx((0.3, 1))
    assert seen == sorted(seen)
    assert seen[-1] == 1


def test_an_objective_that_is_no_mean_keeps_what_adds_to_it():
    signs = torch.tensor([1.0, 0.5, -1, -1])
    task = lt.CustomTask(
        [torch.diag(torch.tensor([0.1, 0.2, 0.3, 0.4], dtype=torch.float64))],
        (2, 2),
        lambda outputs: (outputs.sum(0).diagonal().real * signs).sum(),
        "best",
        0.05,
    )
    reading = lt.CMPS(measurement=np.eye(2)).build(task).to_data()
    for index in 0, 2:
        reading.steps[index][:] = np.eye(2)
    shares, score = best_shares(task, lt.ProtocolTree.from_data(reading))
    assert shares.tolist() == [1, 1, 0, 0]
    assert score.value == pytest.approx(0.2)
    assert lt.optimize(task, lt.IPS(), **QUICK).value == pytest.approx(1, abs=1e-6)
