from itertools import pairwise

import numpy as np
import pytest
import torch

import lochtorch as lt
from lochtorch.protocols.known.aligned import local_unitaries, textbook_protocol
from lochtorch.protocols.success import success_mask
from lochtorch.solving import check_solvable, proof
from lochtorch.verification import simulator

PHI = lt.states.maximally_entangled()
BELL = [lt.State(ket) for ket in ([1, 0, 0, 1], [1, 0, 0, -1], [0, 1, 1, 0], [0, 1, -1, 0])]
GHZ, W = lt.State([1, 0, 0, 0, 0, 0, 0, 1]), lt.State([0, 1, 1, 0, 1, 0, 0, 0])


def pure(*weights):
    return lt.State(np.diag(np.sqrt(weights)).ravel(), (len(weights),) * 2)


def link(fidelity, ends):
    return lt.State(lt.states.isotropic(fidelity), among=ends)


def lab(seed, noise):
    generator = np.random.default_rng(seed)
    factor = generator.normal(size=(4, 4)) + 1j * generator.normal(size=(4, 4))
    mixed = factor @ factor.conj().T / np.linalg.norm(factor) ** 2
    return lt.State((1 - noise) * PHI.numpy() + noise * mixed)


def rotated(state, seed):
    generator = torch.Generator().manual_seed(seed)
    turn = np.kron(*lt.ComplexStiefel().random(2, 2, 2, generator=generator).numpy())
    return lt.State(turn @ state.numpy() @ turn.conj().T)


def solved(task, **options):
    """An answer, checked for all that holds of every answer."""
    answer = lt.solve(task, **options)
    result, data = answer.result, answer.result.protocol.to_data()
    data.check(1e-10)
    plain = simulator.simulate(task, data) if type(task) is not lt.CustomTask else result
    assert plain.value == pytest.approx(result.value, abs=1e-10)
    assert task.evaluate(result.protocol).item() == pytest.approx(result.value, abs=1e-10)
    assert plain.success_probability >= (task.min_success_probability or 0) - 1e-12
    if task.success != "best":
        assert (data.success == success_mask(task.success, data.parties, data.outcomes)).all()
    assert answer.bound is None or result.value <= answer.bound.value + 1e-9
    assert answer.ladder[-1].value == result.value
    for lower, higher in pairwise(answer.ladder):
        assert lower.rounds < higher.rounds
        assert lower.value < higher.value
    return answer


@pytest.fixture
def no_bounds(monkeypatch):
    monkeypatch.setattr(proof, "planned_bounds", lambda task, effort: [])


MET = {
    "nielsen": (lambda: lt.Conversion(pure(0.5, 0.3, 0.2), pure(0.6, 0.3, 0.1)), 1),
    "against nielsen": (lambda: lt.Conversion(pure(0.6, 0.3, 0.1), pure(0.5, 0.3, 0.2)), 0.9784057),
    "vidal": (lambda: lt.Conversion(pure(0.8, 0.2), PHI, "zero", 0.4), 1),
    "past vidal": (lambda: lt.Conversion(pure(0.8, 0.2), PHI, "best", 0.5), 0.9898979),
    "swapping": (
        lambda: lt.Conversion([link(0.9, "AC"), link(0.8, "BC")], lt.State(PHI, among="AB")),
        0.7266667,
    ),
    "ghz from pairs": (lambda: lt.Conversion([link(0.9, "AB"), link(0.9, "AC")], GHZ), 0.8111111),
    "pair from w": (lambda: lt.Conversion(W, lt.State(PHI, among="AB")), 5 / 6),
    "w from ghz": (lambda: lt.Conversion(GHZ, W), 8 / 9),
    "qutrits": (
        lambda: lt.Discrimination([[lt.State(np.roll(np.eye(3), k, 1).ravel())] for k in range(3)]),
        1,
    ),
    "bell twice": (lambda: lt.Discrimination([[state] * 2 for state in BELL]), 1),
    "merging": (lambda: lt.Merging(lt.states.haar(1, (2, 2, 2))), 0.710273),
}


@pytest.mark.parametrize(("task", "value"), MET.values(), ids=MET)
def test_the_bound_is_met(task, value):
    answer = solved(task())
    assert answer.result.value == pytest.approx(value, abs=1e-6)
    assert answer.gap <= 1e-6
    assert answer.result.status == "converged"


def test_the_search_ends_once_the_first_scheme_meets_the_bound():
    task = lt.Distillation([rotated(lt.states.isotropic(0.7), 0)] * 2, "best", 0.3)
    kinds, seen = [], []

    def prove(task, kind, **options):
        kinds.append(kind)
        return proof.prove(task, kind, **options)

    answer = solved(task, prove=prove, progress=seen.append)
    assert kinds == ["ppt", "separable"]
    assert proof.planned_bounds(task, 1)[-1][:2] == ("separable", {})
    assert [rung.value for rung in answer.ladder] == pytest.approx([0.7, 25 / 34], abs=1e-7)
    assert answer.result.success_probability == pytest.approx(0.68, abs=1e-6)
    assert answer.gap <= 1e-6
    assert seen == sorted(seen)
    assert seen[-2] < 0.5 < seen[-1] == 1
    assert "separable bound" in str(answer)


def test_the_least_effort_still_matches_the_baselines(no_bounds):
    task = lt.Distillation([rotated(lab(seed, 0.2), seed) for seed in (1, 2)], "best", 0.5)
    answer = solved(task, effort=1e-3)
    assert answer.ladder[0].value >= task.evaluate(local_unitaries(task)) - 1e-9
    assert answer.result.value >= task.evaluate(textbook_protocol("dejmps", task)) - 1e-8
    assert (answer.bound, answer.gap) == (None, None)


def test_a_floor_above_that_of_dejmps_is_no_worse_than_tossing_a_coin_for_it(no_bounds):
    task = lt.Distillation([lab(5, 0.2)] * 2, "best", 0.88)
    single = task.evaluate(local_unitaries(task)).item()
    value, probability = (x.item() for x in task.assess(textbook_protocol("dejmps", task)))
    chance = (1 - 0.88) / (1 - probability)
    assert chance < 1
    mixed = (chance * probability * value + (1 - chance) * single) / 0.88
    assert solved(task, effort=1e-3).result.value >= mixed - 1e-8


@pytest.mark.slow
def test_a_seed_fixes_the_answer_and_rounds_are_limited(no_bounds):
    task = lt.Distillation([lt.states.amplitude_damping(0.3)] * 2)
    first, second = (solved(task, effort=0.08, max_rounds=1, seed=3) for _ in range(2))
    assert first.ladder == second.ladder
    assert [rung.rounds for rung in first.ladder] == [0, 1]
    assert [rung.rounds for rung in solved(task, max_rounds=0).ladder] == [0]


@pytest.mark.parametrize("success", ["zero", "agree", [[1, 0]]])
def test_a_fixed_rule_is_obeyed(success):
    answer = solved(lt.Distillation([pure(0.8, 0.2)], success, 0.5))
    assert answer.result.value == pytest.approx(0.9898979, abs=1e-6)


def test_a_custom_task_has_no_bound():
    def overlap(outputs):
        state = outputs.sum(0)
        return ((PHI @ state).trace() / state.trace()).real

    task = lt.CustomTask([pure(0.8, 0.2)], (2, 2), overlap, "best", 0.4)
    answer = solved(task, max_rounds=1)
    assert answer.result.value == pytest.approx(1, abs=1e-6)
    assert (answer.bound, proof.planned_bounds(task, 1)) == (None, [])


@pytest.mark.parametrize(
    "options",
    [
        {"effort": 0},
        {"effort": "high"},
        {"effort": float("nan")},
        {"max_rounds": -1},
        {"seed": 0.5},
        {"device": "tpu"},
        {"progress": 3},
    ],
)
def test_wrong_arguments_are_named(options):
    with pytest.raises(lt.InputError, match=next(iter(options))):
        lt.solve(lt.Distillation([PHI]), **options)


def test_what_cannot_be_solved_is_refused_at_once():
    with pytest.raises(lt.InputError, match="task must be"):
        lt.solve(np.eye(4) / 4)
    with pytest.raises(lt.TooLargeError):
        check_solvable(lt.CoherentInformation([PHI] * 20))
    check_solvable(lt.Distillation([PHI] * 64, "best", 0.5))
    with pytest.raises(lt.InputError, match="max_rounds is 2"):
        check_solvable(lt.Distillation([PHI], [[0, 0, 1]]), max_rounds=2)


def test_the_effort_may_be_any_kind_of_number():
    task = lt.Distillation([lt.states.isotropic(0.9)])
    assert lt.solve(task, effort=torch.tensor(0.01)).result.value == pytest.approx(0.9)


def trine():
    kets = [[np.cos(angle), np.sin(angle)] for angle in np.arange(3) * 2 * np.pi / 3]
    return lt.Discrimination([[lt.State(np.kron(ket, ket), (2, 2))] for ket in kets])


def dominoes():
    e = np.eye(3)
    kets = [np.kron(e[1], e[1])]
    for sign in 1, -1:
        low, high = e[0] + sign * e[1], e[1] + sign * e[2]
        kets += [np.kron(e[0], low), np.kron(e[2], high), np.kron(high, e[0]), np.kron(low, e[2])]
    return lt.Discrimination([[lt.State(ket, (3, 3))] for ket in kets])


REACHED = {
    "lab": (lambda: lt.Distillation([lab(1, 0.2)] * 2, "best", 0.5), 0.937081),
    "high floor": (lambda: lt.Distillation([lab(3, 0.1)] * 2, "best", 0.8), 0.988720),
    "rotated damping": (
        lambda: lt.Distillation([rotated(lt.states.amplitude_damping(0.3), s) for s in (1, 2)]),
        0.900627,
    ),
    "double trine": (trine, 0.93526),
    "dominoes": (dominoes, 0.8357),
    "coherent information": (lambda: lt.CoherentInformation([lt.states.gadc(0.5)]), 0.175277),
}


@pytest.mark.slow
@pytest.mark.parametrize(("task", "value"), REACHED.values(), ids=REACHED)
def test_the_best_known_value_is_reached(task, value, no_bounds):
    assert solved(task()).result.value >= value - 1e-5
