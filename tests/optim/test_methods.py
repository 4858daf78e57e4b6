"""RiemannianAdam beside the default method, and the training curve of both."""

import pytest
import torch
from dense import damped_and_depolarized, random_state

import lochtorch as lt
from lochtorch.manifold import RiemannianAdam
from lochtorch.optim.compiled.descent import CompiledLbfgs
from lochtorch.optim.lbfgs import Lbfgs

PAIRS = damped_and_depolarized(0.3)
NOISY = random_state(0, (2, 3), rank=2)
SHORT = {"method": "adam", "restarts": 6, "max_iterations": 40}
TABLE = [
    (lt.Distillation(damped_and_depolarized(0.2)), lt.LOCC("AB"), 0.90294118),
    (lt.Distillation([lt.states.depolarizing(0.4)] * 3, "zero"), lt.CMPS(), 0.78571429),
    (lt.Distillation(PAIRS, "zero", 0.1), lt.CMPS(kraus_rank=2), 0.979443),
    (
        lt.CoherentInformation([lt.states.gadc(0.5)] * 2),
        lt.LOCC("BA", outcomes=4, response_rank=0),
        0.18790660,
    ),
]
EVERY_TASK = [
    (lt.Distillation([NOISY]), lt.LOCC("AB", [3, 2])),
    (lt.Distillation(PAIRS, "agree", 0.6), lt.IPS()),
    (lt.Distillation(PAIRS, "best", 0.5), lt.CMPS()),
    (lt.Conversion([NOISY], [0.6, 0, 0, 0.8j], "zero", 0.4), lt.IPS()),
    (lt.CoherentInformation([NOISY], "best"), lt.LOCC("B", response_rank=0)),
    (lt.Merging(lt.states.haar(0, (2, 2, 2))), lt.LOCC("A")),
    (lt.Discrimination([NOISY, random_state(1, (2, 3))]), lt.IPS()),
    (lt.CustomTask([NOISY], (2, 2), lambda outputs: outputs[:, 0, 3].imag.sum()), lt.IPS(1)),
]


@pytest.fixture
def no_lbfgs(monkeypatch):
    for kind in Lbfgs, CompiledLbfgs:
        monkeypatch.setattr(kind, "__init__", lambda *_, **__: pytest.fail("L-BFGS was used"))


@pytest.mark.parametrize(
    ("row", "seed"),
    [
        (2, 0),
        *(pytest.param(row, 1, marks=pytest.mark.slow) for row in range(len(TABLE))),
    ],
)
def test_adam_alone_reaches_the_known_values(no_lbfgs, row, seed):
    task, scheme, known = TABLE[row]
    result = lt.optimize(task, scheme, method="adam", seed=seed)
    assert result.value == pytest.approx(known, abs=1e-6)
    assert result.status == lt.Status.CONVERGED
    assert len(result.history) == result.iterations == 1000
    if task.min_success_probability:
        assert result.success_probability == pytest.approx(task.min_success_probability, abs=1e-8)


@pytest.mark.parametrize(("task", "scheme"), EVERY_TASK)
@pytest.mark.parametrize("method", ["adam", "lbfgs"])
def test_every_task_is_trained_and_has_a_curve(request, task, scheme, method):
    if method == "adam":
        request.getfixturevalue("no_lbfgs")
    result = lt.optimize(task, scheme, **SHORT | {"method": method})
    value, probability = task.assess(result.protocol)
    assert result.value == pytest.approx(value.item(), abs=1e-12)
    assert result.value > task.columns()["doing_nothing"] + 1e-3
    assert probability >= (task.min_success_probability or 0) - 1e-12
    history = list(result.history)
    assert history == sorted(history)
    assert history[-1] == result.value
    assert len(history) > 5


def test_the_steps_are_geoopts_at_the_given_rate(monkeypatch):
    rates, step = [], RiemannianAdam.step

    def spy(self):
        rates.append(self.param_groups[0]["lr"])
        step(self)

    monkeypatch.setattr(RiemannianAdam, "step", spy)
    result = lt.optimize(*EVERY_TASK[5], **SHORT, learning_rate=0.25)
    assert len(rates) == len(result.history) == 40
    assert rates[0] == max(rates) == 0.25
    assert result.history[0] < result.history[10] < result.history[-1]


@pytest.mark.parametrize("options", [{"max_iterations": 3}, {"learning_rate": 1e-9}])
def test_adam_does_not_call_a_standstill_convergence(options):
    result = lt.optimize(lt.Distillation(PAIRS), lt.LOCC("AB"), **SHORT | options)
    assert result.status == lt.Status.BUDGET_EXHAUSTED
    assert result.value >= lt.Distillation(PAIRS).columns()["doing_nothing"] - 1e-12


@pytest.mark.parametrize("steps", [1, 40])
def test_adam_does_not_call_doing_nothing_an_optimum_for_want_of_steps(steps):
    task = lt.Distillation([lt.states.amplitude_damping(0.3)], "zero", 0.5)
    options = {"method": "adam", "learning_rate": 0.01, "restarts": 2}
    result = lt.optimize(task, lt.IPS(), max_iterations=steps, **options)
    assert result.value < 0.91
    assert result.status == lt.Status.BUDGET_EXHAUSTED


@pytest.mark.parametrize("method", ["adam", "lbfgs"])
def test_a_task_has_the_same_curve_in_any_batch(method):
    tasks = [lt.Distillation([random_state(seed, (2, 2), rank=2)]) for seed in range(3)]
    options = SHORT | {"method": method, "max_iterations": 16}
    together = lt.optimize_batch(tasks, lt.LOCC("A"), **options)
    alone = lt.optimize(tasks[1], lt.LOCC("A"), **options)
    assert together[1].history == pytest.approx(alone.history, abs=1e-9)
    assert together[0].value != pytest.approx(alone.value, abs=1e-3)


def test_the_curve_counts_only_protocols_that_meet_the_floor():
    task = lt.Distillation(PAIRS, "zero", 0.9)
    result = lt.optimize(task, lt.IPS(), method="adam", max_iterations=200, warm_starts=False)
    assert result.history[0] < result.history[20] + 1e-12 < result.value - 1e-6


def test_adam_trains_circuits_and_reports_progress(no_lbfgs):
    task, done = lt.Distillation(PAIRS, "agree", 0.5), []
    options = {"method": "adam", "restarts": 1, "max_iterations": 8, "progress": done.append}
    assert lt.optimize(task, lt.Circuit(2), **options).value > 0.85
    done.clear()
    with torch.no_grad():
        lt.optimize(task, lt.IPS(), **options)
    assert done == sorted(done)
    assert len(done) > 8
    assert done[-1] == 1


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"lr": 0.1}, "did you mean 'learning_rate'"),
        ({"epochs": 10}, "did you mean 'max_iterations'"),
        ({"optimizer": "adam"}, "did you mean 'method'"),
        ({"method": "sgd"}, "one of lbfgs, adam"),
        ({"learning_rate": 0.1}, 'is for method="adam"'),
        ({"method": "adam", "learning_rate": 0}, r"in \(0, 10\]"),
        ({"method": "adam", "learning_rate": float("nan")}, r"in \(0, 10\]"),
    ],
)
def test_wrong_settings_get_a_hint(options, message):
    for function, task in (lt.optimize, TABLE[0][0]), (lt.optimize_batch, [TABLE[0][0]]):
        with pytest.raises(lt.InputError, match=message):
            function(task, lt.IPS(), **options)


def test_results_and_answers_have_a_short_repr():
    answer = lt.solve(lt.Distillation([[0.8**0.5, 0, 0, 0.2**0.5]], "best", 0.5), effort=0.1)
    assert repr(answer.result).startswith("Result(value=0.98989")
    assert repr(answer).startswith("Answer(value=0.98989")
    assert max(len(repr(answer)), len(repr(answer.result))) < 100
