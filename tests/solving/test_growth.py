import numpy as np
import pytest
import torch
from circuit_helpers import tutorial_state
from pretend_gpu import DEVICE, PretendGpu

import lochtorch as lt
from lochtorch.optim.lbfgs import Lbfgs
from lochtorch.optim.objective import Candidates, Objective
from lochtorch.solving.effort import Effort
from lochtorch.solving.growth.forest import Forest
from lochtorch.solving.growth.grower import Grower, Grown
from lochtorch.solving.growth.moves import Moves
from lochtorch.solving.growth.tree import Node, from_protocol, mixture, scheme_of, to_protocol, walk
from lochtorch.tasks.guides import guide_for
from lochtorch.verification import simulator

CPU = torch.device("cpu")


def random_state(seed, dims):
    rng, size = np.random.default_rng(seed), np.prod(dims)
    factor = rng.normal(size=(size, size)) + 1j * rng.normal(size=(size, size))
    return lt.State(factor @ factor.conj().T / np.linalg.norm(factor) ** 2, dims)


COPIES = [random_state(0, (2, 3)), random_state(1, (2, 1))]
TASKS = {
    "deterministic": lt.Distillation(COPIES),
    "best": lt.Distillation(COPIES, "best", 0.3),
    "three parties": lt.Distillation([random_state(2, (2, 3, 2))], "best", 0.3),
    "discrimination": lt.Discrimination([[random_state(seed, (2, 3))] for seed in range(3)]),
    "merging": lt.Merging(lt.states.haar(0, (2, 2, 3)), entanglement_in=2),
    "coherent information": lt.CoherentInformation([random_state(3, (3, 2))]),
}


def simulated(task, data):
    data.check(1e-12)
    found = simulator.simulate(task, data)
    return found.value, found.success_probability


@pytest.mark.parametrize("scheme", [lt.CMPS(2), lt.IPS(3), lt.LOCC("BAA", response_rank=2)])
def test_a_protocol_keeps_its_score_as_a_sparse_tree(scheme):
    task = lt.Distillation(COPIES, "agree")
    data = scheme.build(task, seed=1).to_data()
    tree = from_protocol(data, task.frame)
    assert simulated(task, to_protocol(tree, task.frame)) == pytest.approx(
        simulated(task, data), abs=1e-12
    )
    for _, node in walk(tree):
        if isinstance(node, Node):
            assert node.children.count(None) <= 1
            assert all(getattr(child, "party", None) != node.party for child in node.children)


@pytest.mark.parametrize("task", TASKS.values(), ids=TASKS)
def test_trees_of_different_shapes_score_as_they_do_alone(task):
    moves = Moves(task, seed=0)
    trees = [from_protocol(lt.LOCC("AB").build(task).to_data(), task.frame)]
    while len(trees) < 6:
        trees.append(moves.propose(trees[-1], trees[:1]) or trees[0])
    assert len({scheme_of(tree) for tree in trees}) > 2
    forest = Forest(trees, task.frame, CPU)
    objective = Objective([task] * len(trees), forest, CPU)
    order = torch.tensor([4, 0, 5, 2])
    candidates = Candidates.at(forest.points[:, None], torch.arange(6))[order]
    for index, *score in zip(order, *objective.score(candidates), strict=True):
        rebuilt = forest.tree(index, forest.points[index])
        expected = simulated(task, to_protocol(rebuilt, task.frame))
        assert list(map(float, score)) == pytest.approx(expected, abs=1e-10)


def test_growth_finds_the_measurements_that_tell_states_apart():
    """Only if B speaks first can A know its basis."""
    kets = [np.kron(a, [1, 0]) for a in ([1, 0], [0, 1])]
    kets += [np.kron(a, [0, 1]) for a in ([1, 1], [1, -1])]
    task = lt.Discrimination([[lt.State(ket, (2, 2))] for ket in kets])
    seed = from_protocol(
        lt.optimize(task, lt.LOCC("AB"), restarts=4).protocol.to_data(), task.frame
    )
    grown = list(Grower(task, Effort(task, 1, 0, None), 3, 0, CPU).grow([seed], 8, aim=1 - 1e-6))
    assert grown[0].merit == pytest.approx((2 + 2**0.5) / 4, abs=1e-6)
    assert grown[-1].merit == pytest.approx(1, abs=1e-6)
    assert scheme_of(grown[-1].tree) == lt.LOCC("BA")


@pytest.mark.slow
def test_trees_grow_on_another_device(monkeypatch):
    monkeypatch.setattr(Lbfgs, "step", Lbfgs.step.__wrapped__)
    task = lt.Distillation([[0.8**0.5, 0, 0, 0.2**0.5]], "best", 0.5)
    seed = from_protocol(lt.LOCC("A").build(task).to_data(), task.frame)
    seed = seed._replace(children=(seed.children[0], None))
    grower = Grower(task, Effort(task, 1, 0, None), 1, 0, DEVICE)
    with PretendGpu():
        *_, grown = grower.grow([seed], 1, aim=0.98)
        tree, _ = grower.finish(grown)
    assert simulated(task, to_protocol(tree, task.frame)) == pytest.approx((0.9898979, 0.5))


def test_a_finished_tree_is_on_its_floor_without_its_dead_outcomes(monkeypatch):
    task = lt.Distillation([lt.states.amplitude_damping(0.3)], "best", 0.5)
    grower = Grower(task, Effort(task, 1, 0, None), None, 0, CPU)
    idle = from_protocol(task.do_nothing().to_data(), task.frame)
    tree = mixture(1e-4, idle, Moves(task, 0)._split(1, idle, None), task.frame)
    short, tidy = [mixture(0.501, None, idle, task.frame)], Moves.tidy
    monkeypatch.setattr(Moves, "tidy", lambda *given: short.pop() if short else tidy(*given))
    finished, _ = grower.finish(Grown(tree, 0.0))
    assert not short
    assert simulated(task, to_protocol(finished, task.frame))[1] >= 0.5


def test_an_opening_adds_a_round_for_each_other_party_and_is_a_protocol():
    task = TASKS["three parties"]
    tree = from_protocol(lt.LOCC("B").build(task.with_success("all", None)).to_data(), task.frame)
    opened = Moves(task, 0).openings(tree)
    assert [tuple(scheme_of(other).order[:2]) for other in opened] == [("A", "B"), ("C", "B")]
    for other in opened:
        to_protocol(other, task.frame).check(1e-12)


@pytest.mark.parametrize(("dim", "rounds", "opened"), [(9, 2, True), (9, 1, False), (8, 2, False)])
def test_a_wide_tree_is_opened_first_if_its_rounds_allow(dim, rounds, opened, monkeypatch):
    task, tried = lt.Distillation([random_state(0, (dim, 2))]), []
    monkeypatch.setattr(Grower, "_generation", lambda _, old, new: tried.append(new) or old)
    monkeypatch.setattr(Grower, "_proposals", lambda *_: [])
    monkeypatch.setattr(Grower, "_descend", lambda _, trees, *rest: Grown(trees[0], 0.0))
    monkeypatch.setattr(Grower, "_pruned", lambda _, grown: grown)
    seed = from_protocol(lt.LOCC("A").build(task).to_data(), task.frame)
    list(Grower(task, Effort(task, 1, 0, None), rounds, 0, CPU).grow([seed], 2, aim=1))
    assert [len(trees) for trees in tried] == [opened, 0]


@pytest.mark.slow
def test_a_wide_tree_gains_a_round_with_every_seed():
    """Random changes alone find it for about one seed in four, and else end below 0.9623."""
    task = guide_for(lt.Distillation([tutorial_state()] * 4, "best", 0.5)).aligned()[0]
    fixed = task.with_success(tuple((outcome, 0) for outcome in range(9)), 0.5)
    start = lt.optimize(
        fixed, lt.LOCC("AB", (9, 2)), restarts=4, warm_starts=False, max_iterations=200
    )
    tree = from_protocol(start.protocol.to_data(), task.frame)
    for seed in range(3):
        grown = Grower(task, Effort(task, 0.1, 0, None), None, seed, CPU).grow([tree], 1, 0.965)
        assert list(grown)[-1].merit > 0.965 > start.value
