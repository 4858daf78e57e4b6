import pytest
import torch
from dense import random_state, value

import lochtorch as lt
from lochtorch.protocols.embedding import embed, side_by_side
from lochtorch.tasks.guides import guide_for

COPIES = [random_state(0, (2, 3)), random_state(1, (2, 2))]
UNEVEN = [random_state(2, (3, 2)), random_state(3, (1, 2))]
KET = lt.states.haar(0, (2, 2, 2))
TASKS = [
    lt.Distillation(COPIES),
    lt.Distillation(COPIES, "zero"),
    lt.Distillation(UNEVEN),
    lt.Merging(KET, 2, 2),
]


def tree_of(task, scheme, operators):
    tree = lt.ProtocolTree.from_layout(scheme.layout(task), operators)
    tree.to_data().check(1e-12)
    return tree


@pytest.mark.parametrize("task", TASKS)
@pytest.mark.parametrize(
    ("poor", "rich"),
    [
        (lt.LOCC("A"), lt.LOCC("AB")),
        (lt.LOCC("B"), lt.LOCC("AB")),
        (lt.LOCC("AB"), lt.LOCC("BAB", [2, 3, 2])),
        (lt.LOCC("BA", response_rank=0), lt.LOCC("BA", 3, 2, 2)),
        (lt.LOCC("A", response_rank=0), lt.LOCC("A")),
        (lt.IPS(), lt.LOCC("BA")),
        (lt.CMPS(), lt.CMPS(3)),
        (lt.CMPS(), lt.IPS()),
    ],
)
def test_an_embedded_protocol_has_the_same_value(task, poor, rich):
    tree = poor.build(task, seed=4).requires_grad_(False)
    embedded = tree_of(task, rich, embed(tree.operators(), rich.layout(task)))
    assert value(task, embedded) == pytest.approx(value(task, tree), abs=1e-12)


def test_what_does_not_fit_is_refused():
    tree = lt.LOCC("AB").build(TASKS[0])
    for scheme in lt.LOCC("A"), lt.IPS(), lt.CMPS():
        assert embed(tree.operators(), scheme.layout(TASKS[0])) is None


def test_coherent_information_adds_side_by_side():
    tasks = [lt.CoherentInformation([copy]) for copy in COPIES]
    trees = [lt.LOCC("BA", n).build(task) for task, n in zip(tasks, ([2, 3], 2), strict=True)]
    with torch.no_grad():
        joined = side_by_side(*(tree.operators() for tree in trees))
    both = lt.CoherentInformation(COPIES)
    mean = sum(map(value, tasks, trees)) / 2
    assert value(both, tree_of(both, lt.LOCC("BA", [4, 6]), joined)) == pytest.approx(mean)


@pytest.mark.parametrize("scheme", [lt.CMPS(2), lt.LOCC("A"), lt.IPS()])
@pytest.mark.parametrize(
    "task", [lt.Distillation([*COPIES[::-1], COPIES[1]], "zero"), lt.Merging(KET, 2, 2)]
)
def test_a_smaller_task_lifts_with_its_value(task, scheme):
    (reduction,) = guide_for(task).reductions(scheme)
    ((smaller, own),) = reduction.parts
    tree = own.build(smaller).requires_grad_(False)
    lifted = embed(reduction.combine(tree.operators()), scheme.layout(task))
    assert value(task, tree_of(task, scheme, lifted)) == pytest.approx(value(smaller, tree))
