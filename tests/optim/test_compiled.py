"""Each compiled path against the plain one, on complex states with unequal dimensions."""

import numpy as np
import pytest
import torch

import lochtorch as lt
from lochtorch.optim import compiled
from lochtorch.optim.compiled.descent import CompiledLbfgs
from lochtorch.optim.dense_trees import DenseTrees
from lochtorch.optim.lbfgs import Lbfgs
from lochtorch.optim.objective import Candidates, Objective
from lochtorch.optim.stages.starts import haar
from lochtorch.solving.growth.forest import Forest
from lochtorch.solving.growth.moves import Moves
from lochtorch.solving.growth.tree import from_protocol
from lochtorch.tasks.history_choice import WithBestHistories
from lochtorch.tasks.task import Score

CPU = torch.device("cpu")


def state(seed, dims, rank=None):
    size = int(np.prod(dims))
    factor = np.random.default_rng(seed).normal(size=(size, rank or size, 2)) @ [1, 1j]
    return lt.State(factor @ factor.conj().T / np.linalg.norm(factor) ** 2, dims=dims)


def distillation(seed, *rule):
    return lt.Distillation([state(seed, (2, 3)), state(seed + 9, (2, 2))], *rule)


def conversion(seed, *rule):
    return lt.Conversion([state(seed, (4, 3))], state(seed + 9, (2, 3), 1), *rule)


def both(monkeypatch, tasks, model):
    fast = Objective(tasks, model, CPU)
    assert fast.is_compiled
    with monkeypatch.context() as patch:
        patch.setattr(compiled, "ENABLED", False)
        return fast, Objective(tasks, model, CPU)


def assert_agree(fast, plain, candidates):
    pairs = [(fast.score(candidates), plain.score(candidates))]
    for name in ("loss", "constraint") if fast.floors is not None else ("loss",):
        results = [getattr(o, name)(candidates)(candidates.points) for o in (fast, plain)]
        pairs.append(results)
    for ours, theirs in pairs:
        for one, other in zip(ours, theirs, strict=True):
            torch.testing.assert_close(one, other, atol=1e-11, rtol=1e-11)


def dense(tasks, scheme):
    model = DenseTrees(scheme.layout(tasks[0]), merge=tasks[0].sums_branches)
    points = haar(model, 3, torch.Generator().manual_seed(0)).reshape(1, 3, -1)
    return model, Candidates.at(points.expand(len(tasks), -1, -1), multiplier=0.2)


@pytest.mark.parametrize("make", [distillation, conversion])
@pytest.mark.parametrize("rule", [("all",), ("zero",), ("agree", 0.4), ("best", 0.4)])
@pytest.mark.parametrize(
    "scheme",
    [lt.CMPS(), lt.CMPS(kraus_rank=2), lt.IPS(2), lt.LOCC("BA", [3, 2]), lt.LOCC("A", 2, 2, 0)],
    ids=str,
)
def test_dense_trees_score_as_on_the_plain_path(monkeypatch, make, rule, scheme):
    tasks = [make(seed, *rule) for seed in range(2)]
    tasks = [WithBestHistories(task, 0.5) for task in tasks] if "best" in rule else tasks
    model, candidates = dense(tasks, scheme)
    if model.wiring is None:
        assert scheme == lt.CMPS(kraus_rank=2)
    else:
        assert_agree(*both(monkeypatch, tasks, model), candidates)


@pytest.mark.parametrize("make", [distillation, conversion])
@pytest.mark.parametrize("rule", [("all",), ("best", 0.4)])
def test_sparse_trees_score_as_on_the_plain_path(monkeypatch, make, rule):
    task = make(0, *rule)
    moves, trees = Moves(task, 0), [from_protocol(task.do_nothing().to_data(), task.frame)]
    while len(trees) < 7:
        trees += filter(None, [moves.propose(trees[-1], trees)])
    forest = Forest(trees, task.frame, CPU)
    candidates = Candidates.at(forest.points[:, None], multiplier=0.2)
    assert_agree(*both(monkeypatch, [task] * len(trees), forest), candidates)


def test_the_compiled_descent_takes_the_same_steps():
    task = distillation(0, "agree", 0.4)
    model, candidates = dense([task], lt.LOCC("BA", [3, 2]))
    objective, chosen = Objective([task], model, CPU), torch.tensor([2, 0])
    states = [
        kind(model, objective.loss(candidates), candidates.points)
        for kind in (Lbfgs, CompiledLbfgs)
    ]
    before = states[0].losses.clone()
    for one in states:
        for window in range(2):
            one.precondition()
            for _ in range(7):
                one.step()
            if not window:
                one.nudge(torch.tensor([True, False, False]))
                one.evaluate(objective.loss(candidates))
                one.keep(chosen, objective.loss(candidates[chosen]))
    assert (states[0].losses < before[chosen] - 0.01).all()
    for name in "points", "losses", "gradient_norms":
        torch.testing.assert_close(*(getattr(one, name) for one in states), atol=1e-8, rtol=0)


def test_a_subclass_keeps_its_own_score():
    class Halved(lt.Distillation):
        def score(self, branches, data):
            score = super().score(branches, data)
            return score._replace(value=score.value / 2)

    task = Halved([state(0, (2, 2))])
    assert not Objective([task], dense([task], lt.IPS(1))[0], CPU).is_compiled


@pytest.mark.parametrize("whole_class", [False, True])
def test_a_patched_task_keeps_its_own_score(monkeypatch, whole_class):
    task, score = distillation(0, "zero"), lt.Distillation.score

    def halved(*arguments):
        value, probability = score(task, *arguments[-2:])
        return Score(value / 2, probability)

    model, candidates = dense([task], lt.IPS(2))
    before = Objective([task], model, CPU).score(candidates).value
    monkeypatch.setattr(lt.Distillation if whole_class else task, "score", halved)
    torch.testing.assert_close(Objective([task], model, CPU).score(candidates).value, before / 2)
