import numpy as np
import pytest
import torch
from dense import random_state, rotated

import lochtorch as lt
from lochtorch.protocols.known import adaptive
from lochtorch.solving import rates
from lochtorch.solving.effort import Effort
from lochtorch.solving.growth.narrow import Narrow, narrowed, widened
from lochtorch.solving.growth.tree import from_protocol, to_protocol
from lochtorch.solving.known import add_known
from lochtorch.solving.ladder import Ladder
from lochtorch.verification.simulator import simulate


def pairs(fidelity, count):
    return [rotated(lt.states.isotropic(fidelity), seed) for seed in range(count)]


def narrow(task, protocol):
    tree = from_protocol(protocol.to_data(), task.frame)
    return narrowed(tree, [np.eye(dim) for dim in task.dims_in])


def plainly(task, part):
    data = to_protocol(widened(part, task.dims_in), task.frame)
    data.check(1e-12)
    return simulate(task, data).value


def test_a_narrow_tree_is_the_same_protocol_on_smaller_spaces():
    task = lt.CoherentInformation(pairs(0.8, 3), "best")
    root = narrow(task, adaptive.for_task(task))
    assert max(part.dims for part in root.walk() if not part.blocks) == (4, 4)
    assert plainly(task, root) == pytest.approx(0.100650, abs=6e-7)


def test_the_narrow_model_scores_the_tree_that_it_hands_out():
    task = lt.CoherentInformation([random_state(1, (2, 3))])
    model = Narrow(narrow(task, lt.LOCC("BAB").build(task)))
    point = model.normalize(model.point + torch.arange(model.size).cos())
    ebits = task.branch_ebits(model.branches(point, torch.zeros(1, dtype=torch.long)))
    assert ebits.sum().item() == pytest.approx(plainly(task, model.tree(point[0])), abs=1e-10)


def test_trees_side_by_side_add_their_ebits():
    copies = random_state(1, (2, 3)), random_state(2, (2, 2))
    tasks = [lt.CoherentInformation([copy]) for copy in copies]
    parts = [narrow(t, lt.LOCC(o).build(t)) for t, o in zip(tasks, ("AB", "B"), strict=True)]
    together = plainly(lt.CoherentInformation(copies), parts[0].beside(parts[1]))
    assert 2 * together == pytest.approx(sum(map(plainly, tasks, parts)), abs=1e-10)


def searched_on(task, effort, monkeypatch):
    """The best result before any tree is grown, checked by the plain simulator."""
    monkeypatch.setattr(Ladder, "grow", lambda self, aim: None)
    ladder = Ladder(task, Effort(task, effort, 0, None), None, 0, torch.device("cpu"))
    add_known(ladder)
    rates.search_on(ladder, lambda value, work: np.inf, add_known)
    result = ladder.rungs()[-1].result
    assert simulate(task, result.protocol.to_data()).value == pytest.approx(result.value, abs=1e-9)
    return result.value


@pytest.mark.slow
def test_two_damped_copies_keep_their_rate_beside_a_third(monkeypatch):
    damped = lt.states.gadc(0.5)
    task = lt.CoherentInformation([damped, lt.states.maximally_entangled(), damped])
    assert searched_on(task, 0.2, monkeypatch) > (2 * 0.187906 + 1) / 3


@pytest.mark.slow
@pytest.mark.parametrize("direction", ["forward", "reverse"])
def test_the_search_goes_on_from_the_clifford_protocol_on_the_true_state(direction, monkeypatch):
    mixed = 0.72 * lt.states.maximally_entangled() + 0.28 * random_state(3, (2, 2))
    task = lt.CoherentInformation([lt.State(mixed)] * 3, direction)
    monkeypatch.setattr(rates._Search, "blocks", lambda self, climb: None)
    known = task.evaluate(adaptive.for_task(task)).item()
    assert searched_on(task, 0.2, monkeypatch) > known + 1e-4


@pytest.mark.slow
@pytest.mark.parametrize(("max_rounds", "known"), [(1, 0.119576), (None, 0.141114)])
def test_solve_meets_the_known_rates_of_four_pairs(max_rounds, known):
    answer = lt.solve(lt.CoherentInformation(pairs(0.8, 4)), effort=0.05, max_rounds=max_rounds)
    assert answer.result.value > known - 6e-7
    assert answer.ladder[-1].rounds <= (max_rounds or 3)
    assert answer.bound.kind == "relative_entropy"
    assert answer.bound.value == pytest.approx(0.278072, abs=6e-7)


def test_a_short_search_starts_from_the_known_protocol_that_its_scheme_contains():
    task = lt.CoherentInformation(pairs(0.75, 2))
    options = {"restarts": 1, "max_iterations": 1, "warm_starts": False}
    assert lt.optimize(task, lt.LOCC("BA", 4, response_rank=0), **options).value > 0.026152
