"""`trade_off`, and the mixtures that keep its curve concave."""

from dataclasses import replace
from itertools import combinations, pairwise

import numpy as np
import pytest
import torch

import lochtorch as lt
from lochtorch.solving import mixtures, solver
from lochtorch.solving.effort import Effort
from lochtorch.solving.ladder import UNSEARCHED, Ladder

KET = [0.8**0.5, 0, 0, 0.2**0.5]


def lab(seed, noise):
    real, imaginary = np.random.default_rng(seed).normal(size=(2, 4, 4))
    factor = real + 1j * imaginary
    mixed = factor @ factor.conj().T / np.linalg.norm(factor) ** 2
    return lt.State((1 - noise) * lt.states.maximally_entangled().numpy() + noise * mixed)


def check_points(task, floors, answers):
    """Each is what it claims to be, under a bound for its own floor, and the curve never rises."""
    for floor, answer in zip(floors, answers, strict=True):
        value, probability = (x.item() for x in task.assess(answer.result.protocol))
        assert value == pytest.approx(answer.result.value, abs=1e-12)
        assert probability >= floor * (1 - 1e-9)
        assert answer.bound.success_probability == floor and answer.gap >= 0
    assert len({id(answer.result.protocol) for answer in answers}) == len(set(floors))
    ordered = sorted(zip(floors, (answer.result.value for answer in answers), strict=True))
    assert all(low[1] >= high[1] for low, high in pairwise(ordered))


def test_answers_come_in_the_order_given():
    task, floors, seen = lt.Distillation([KET], "best", 0.9), np.array([1, 0.4, 0.5, 0.4]), []
    answers = lt.trade_off(task, floors, effort=0.05, progress=seen.append)
    assert [a.result.value for a in answers] == pytest.approx([0.9, 1, 0.989898, 1], abs=1e-6)
    check_points(task, floors, answers)
    assert seen == sorted(seen) and seen[-1] == 1 and len(seen) > 2
    (only,) = lt.trade_off(task, [0.5], effort=0.05)
    assert only.result.value == lt.solve(task.with_success("best", 0.5), effort=0.05).result.value


def test_a_floor_that_takes_over_a_protocol_gets_a_copy_to_train(monkeypatch):
    def best_of(ladder, *rest, best_of=solver.best_of):
        answer = best_of(ladder, *rest)
        lost = 1e-9 * (ladder.task.min_success_probability < 0.3)
        return replace(answer, result=replace(answer.result, value=answer.result.value - lost))

    monkeypatch.setattr(solver, "best_of", best_of)
    task, floors = lt.Distillation([KET], "best", 0.5), [0.2, 0.4]
    answers = lt.trade_off(task, floors, effort=0.05)
    check_points(task, floors, answers)
    for answer in answers:
        task.evaluate(answer.result.protocol).backward()
        for parameter in answer.result.protocol.parameters():
            assert parameter.grad is not None and parameter.manifold is not None


@pytest.mark.parametrize("floors", [[], 0.5, "0.5", [0], [0.5, 1.1], [np.nan], [None], [[0.5, 1]]])
def test_bad_floors_are_refused(floors):
    with pytest.raises(lt.InputError, match=r"floors(\[\d\])? must be"):
        lt.trade_off(lt.Distillation([KET], "best", 0.5), floors)


def test_a_task_without_post_selection_is_refused():
    with pytest.raises(lt.InputError, match="needs post-selection"):
        lt.trade_off(lt.Distillation([KET]), [0.5, 1])


@pytest.mark.parametrize("max_rounds", [None, 2, 0])
def test_a_mixture_is_a_protocol_on_the_floor(max_rounds):
    task = lt.Distillation([lt.states.isotropic(0.7)] * 2, "best", 0.5)
    terms = Effort(task, 1, 0, None), max_rounds, 0, torch.device("cpu")
    rare, between, sure = (Ladder(task.with_success("best", p), *terms) for p in (0.68, 0.84, 1))
    rare.add(UNSEARCHED, None, lt.textbook.dejmps().to_data())
    sure.add(UNSEARCHED, None, task.do_nothing().to_data())
    mixtures.share([rare, between, sure])
    top = between.rungs()[-1]
    expected = (0.7, 1) if max_rounds == 0 else ((0.5 + 0.7) / 2 / 0.84, 0.84)
    assert [x.item() for x in task.assess(top.result.protocol)] == pytest.approx(expected, abs=1e-7)
    assert top.rounds <= (2 if max_rounds is None else max_rounds)


@pytest.mark.slow
@pytest.mark.parametrize("max_rounds", [None, 2])
def test_no_point_is_below_a_mixture_of_two(max_rounds):
    task, floors = lt.Distillation([lab(1, 0.2)] * 2, "best", 0.5), [0.1, 0.4, 0.7, 0.85, 0.9, 1]
    answers = lt.trade_off(task, floors, effort=0.05, max_rounds=max_rounds)
    check_points(task, floors, answers)
    if max_rounds:
        assert max(answer.ladder[-1].rounds for answer in answers) <= max_rounds
        return
    points = [(a.result.success_probability, a.result.value) for a in answers]
    for (p, f), (q, g) in combinations(sorted(points), 2):
        for floor, (_, value) in zip(floors, points, strict=True):
            if p < floor < q:
                assert value >= np.interp(floor, [p, q], [p * f, q * g]) / floor - 3e-7


@pytest.mark.slow
@pytest.mark.parametrize(
    ("rule", "options"), [("agree", {}), ("best", {"hardware": lt.Hardware(gate_error=0.01)})]
)
def test_other_rules_and_circuits(rule, options):
    task, floors = lt.Distillation([lt.states.isotropic(0.8)] * 2, rule, 0.5), [0.3, 0.6, 1]
    answers = lt.trade_off(task, floors, effort=0.05, **options)
    check_points(task, floors, answers)
    assert answers[0].result.value > 0.82 > answers[-1].result.value
    assert isinstance(answers[0].result.protocol, lt.CircuitProtocol) == bool(options)
