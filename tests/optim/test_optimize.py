import pytest
import torch
from dense import damped_and_depolarized, random_state, value

import lochtorch as lt

TASK = lt.Distillation(damped_and_depolarized(0.2))
QUICK = {"restarts": 6, "max_iterations": 16, "warm_starts": False}
COPIES = [random_state(0, (2, 3), rank=2), random_state(1, (2, 1))]
TASKS = [
    lt.Distillation(COPIES),
    lt.Distillation([random_state(2, (2, 2, 2)), random_state(3, (1, 2, 2))], "agree"),
    lt.CoherentInformation(COPIES[:1], "best"),
    lt.Merging(lt.states.haar(0, (2, 2, 2)), 2, 2, "zero", 0.01),
    lt.Discrimination([COPIES[0], random_state(4, (2, 3))]),
    lt.CustomTask(COPIES, (2, 2), lambda outputs: -lt.entropy(outputs.sum(0))),
]


@pytest.mark.parametrize("task", TASKS)
@pytest.mark.parametrize(
    "scheme", [lt.LOCC("B", response_rank=0), lt.LOCC("AB", [3, 2]), lt.IPS(), lt.CMPS(2)]
)
def test_every_scheme_on_every_task(task, scheme):
    result = lt.optimize(task, scheme, **QUICK)
    result.protocol.to_data().check(1e-12)
    assert result.value == pytest.approx(value(task, result.protocol), abs=1e-9)
    probability = task.success_probability(result.protocol).item()
    assert result.success_probability == pytest.approx(probability, rel=1e-9)
    assert result.value >= task.columns()["doing_nothing"] - 1e-9


def test_the_same_seed_gives_the_same_protocol_and_leaves_torch_alone():
    state = torch.get_rng_state()
    first, again, other = (lt.optimize(TASK, lt.LOCC("B"), seed=s, **QUICK) for s in (1, 1, 2))
    assert all(map(torch.equal, first.protocol.steps(), again.protocol.steps()))
    assert not torch.equal(first.protocol.steps()[0], other.protocol.steps()[0])
    assert torch.equal(state, torch.get_rng_state())


def test_a_batch_gives_what_single_searches_give():
    tasks = [TASK, TASKS[0], lt.Distillation(damped_and_depolarized(0.7))]
    fractions = []
    batch = lt.optimize_batch(tasks, lt.LOCC("B"), restarts=12, progress=fractions.append)
    alone = [lt.optimize(task, lt.LOCC("B"), restarts=12) for task in tasks]
    assert [r.value for r in batch] == pytest.approx([r.value for r in alone], abs=1e-9)
    assert fractions == sorted(fractions)
    assert fractions[-1] == pytest.approx(1)


def test_neighbours_take_a_dip_out_of_a_curve():
    tasks = [lt.Distillation(damped_and_depolarized(g / 10)) for g in range(1, 10)]
    options = {"restarts": 1, "warm_starts": False}
    gains = []
    for seed in range(3):
        apart = lt.optimize_batch(tasks, lt.LOCC("A"), seed=seed, **options)
        shared = lt.optimize_batch(tasks, lt.LOCC("A"), seed=seed, neighbours=True, **options)
        gains += [after.value - before.value for before, after in zip(apart, shared, strict=True)]
    assert min(gains) > -1e-9
    assert max(gains) > 1e-5


def test_the_status_says_why_the_search_stopped():
    finished = lt.optimize(TASK, lt.LOCC("B"))
    assert finished.status == lt.Status.CONVERGED
    assert finished.gradient_norm < 1e-7
    assert 1 < finished.agreed < finished.starts
    cut_short = lt.optimize(TASKS[0], lt.LOCC("B"), max_iterations=2)
    assert cut_short.status == "budget_exhausted"
    assert "max_iterations" in str(cut_short)


def test_a_collapsed_probability_is_reported():
    result = lt.optimize(lt.Distillation(damped_and_depolarized(0.3), "zero"), lt.CMPS(2))
    assert result.status == lt.Status.COLLAPSED
    assert 0.99999 < result.value <= 1
    assert result.success_probability < 1e-4


def test_a_floor_of_one_is_met():
    result = lt.optimize(
        lt.Distillation(damped_and_depolarized(0.3), "zero", 1), lt.IPS(), restarts=4
    )
    assert result.success_probability > 1 - 1e-12
    assert result.value > 0.84333


@pytest.mark.parametrize("floor", [0.6801, 0.7])
def test_a_floor_just_above_an_optimum_is_met_at_little_cost(floor):
    """The Clifford protocol succeeds with 0.68, and to first order nothing makes it likelier."""
    task = lt.Distillation([lt.states.isotropic(0.7)] * 2, "agree", floor)
    result = lt.optimize(task, lt.CMPS(), warm_starts=False)
    assert result.success_probability == pytest.approx(floor, abs=1e-7)
    assert result.value > 0.735294 - 0.35 * (floor - 0.68)
    assert result.status == lt.Status.CONVERGED


def test_a_floor_out_of_reach_is_an_error():
    tasks = [lt.Distillation([lt.states.depolarizing(0.4)] * 2, "zero", p) for p in (0.9, 0.3)]
    with pytest.raises(lt.ComputationError, match=r"the highest was 0\.4"):
        lt.optimize(tasks[0], lt.CMPS(), restarts=4)
    failed, met = lt.optimize_batch(tasks, lt.CMPS(), restarts=4)
    assert isinstance(failed, lt.ComputationError)
    assert met.success_probability >= 0.3


@pytest.mark.parametrize("scheme", [lt.CMPS(), lt.IPS(), lt.LOCC("BA")])
def test_a_result_is_no_worse_than_its_starts(scheme, monkeypatch):
    monkeypatch.setattr("lochtorch.tasks.guides.DistillationGuide.starts", lambda self, seed: None)
    task = lt.Distillation([lt.states.bell_diagonal([0.7, 0.15, 0.1, 0.05])] * 2, "agree")
    options = {"restarts": 1, "max_iterations": 1, "warm_starts": False}
    assert lt.optimize(task, scheme, **options).value < 0.78
    assert lt.optimize(task, scheme, starts=[lt.textbook.dejmps()], **options).value > 0.788 - 1e-12


def test_a_richer_scheme_is_no_worse_even_with_few_starts():
    task = lt.Distillation([random_state(5, (2, 2), rank=2), random_state(6, (2, 2), rank=2)])
    ladder = [lt.LOCC("B"), lt.LOCC("B", 3), lt.LOCC("B", 3, response_rank=2)]
    values = [lt.optimize(task, scheme, restarts=2).value for scheme in ladder]
    assert all(rich > poor - 1e-8 for poor, rich in zip(values, values[1:], strict=False))


def test_mixed_precision_ends_in_double():
    result = lt.optimize(TASK, lt.LOCC("B"), precision="mixed")
    result.protocol.to_data().check(1e-12)
    assert result.value == pytest.approx(0.90230769, abs=1e-8)


def test_a_search_works_with_gradients_turned_off():
    with torch.inference_mode():
        assert lt.optimize(TASK, lt.LOCC("B"), restarts=8).value > 0.9023


def test_nan_in_some_starts_does_not_stop_the_search():
    task = lt.CustomTask(COPIES, (2, 2), lambda outputs: (outputs[:, 0, 0].real.sum() - 0.3).log())
    assert lt.optimize(task, lt.IPS(), restarts=8).value == pytest.approx(-0.35667494)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"restarts": 0}, "restarts must be"),
        ({"restarts": 10**9}, "GiB, and the limit is"),
        ({"seed": -1}, "seed must be"),
        ({"precision": "half"}, "precision must be one of"),
        ({"tolerance": 0}, "tolerance must be"),
        ({"device": "gpu"}, "device must be cpu, cuda"),
        ({"device": "cuda:99"}, "cuda:99 is not available"),
        ({"starts": [lt.LOCC("AB").build(TASK)]}, r"starts\[0\] does not fit"),
    ],
)
def test_bad_arguments(options, cause):
    with pytest.raises(lt.InputError, match=cause):
        lt.optimize(TASK, lt.IPS(), **options)
