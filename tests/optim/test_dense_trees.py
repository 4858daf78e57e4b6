import pytest
import torch
from dense import random_state, value

import lochtorch as lt
from lochtorch.optim.dense_trees import DenseTrees
from lochtorch.optim.objective import Candidates, Objective
from lochtorch.optim.stages import starts

COPIES = [random_state(0, (2, 3)), random_state(1, (3, 2))]
CPU = torch.device("cpu")


def scores(task, space, points):
    objective = Objective([task], space, CPU, torch.complex128)
    return objective.score(Candidates.at(points[None], torch.arange(1))).value.tolist()


@pytest.mark.parametrize("success", ["all", "zero", "agree", [[1, 0], [1, 1]]])
@pytest.mark.parametrize("scheme", [lt.LOCC("AB", [3, 2]), lt.IPS(3), lt.CMPS(), lt.CMPS(4)])
def test_points_and_protocols_have_the_same_value(scheme, success):
    task = lt.Distillation(COPIES, success)
    space = DenseTrees(scheme.layout(task), merge=True)
    tree = scheme.build(task).requires_grad_(False)
    assert scores(task, space, space.encode(tree.operators())) == [pytest.approx(value(task, tree))]
    point = starts.haar(space, 1, torch.Generator().manual_seed(0))
    handed_out = lt.ProtocolTree.from_layout(space.layout, space.decode(point))
    handed_out.to_data().check(1e-12)
    assert scores(task, space, point) == [pytest.approx(value(task, handed_out))]


@pytest.mark.parametrize(("rank", "shape"), [(1, (64, 2)), (3, (70, 6))])
def test_post_selection_searches_only_the_success_rows(rank, shape):
    task = lt.Distillation([lt.states.depolarizing(0.4)] * 6, "zero")
    space = DenseTrees(lt.CMPS(rank).layout(task), merge=True)
    assert [block[:2] for block in space.blocks] == [shape, shape]
    assert space.route.count == 1


def test_chunks_change_nothing(monkeypatch):
    tasks = [
        lt.Distillation(COPIES, "agree"),
        lt.Distillation([random_state(7, (2, 3)), COPIES[1]], "agree"),
    ]
    space = DenseTrees(lt.CMPS().layout(tasks[0]), merge=True)
    points = starts.haar(space, 10, torch.Generator().manual_seed(0))
    candidates = Candidates.at(points.view(2, 5, -1), torch.arange(2))
    whole = Objective(tasks, space, CPU, torch.complex128).loss(candidates, 1e-5)(points)
    monkeypatch.setattr("lochtorch.optim.dense_trees.chunk_size", lambda cost, device: 3)
    chunked = Objective(tasks, space, CPU, torch.complex128).loss(candidates, 1e-5)(points)
    assert all(map(torch.allclose, whole, chunked))


@pytest.mark.parametrize(
    ("success", "floor"), [("all", None), ("agree", 0.9), ([[0, 1], [1, 0], [1, 1]], None)]
)
@pytest.mark.parametrize(
    "scheme",
    [
        lt.LOCC("AB", [3, 2], 2, 2),
        lt.LOCC("BB", response_rank=0),
        lt.IPS(3),
        lt.CMPS(2, measurement=torch.eye(3)),
    ],
)
def test_the_written_gradient_is_the_slope_of_the_loss(scheme, success, floor):
    task = lt.Distillation(COPIES, success, floor)
    space = DenseTrees(scheme.layout(task), merge=True)
    points, direction = starts.haar(space, 6, torch.Generator().manual_seed(0)).chunk(2)
    candidates = Candidates.at(points[None], torch.arange(1))
    candidates.multipliers.fill_(0.2)
    objective = Objective([task], space, CPU, torch.complex128)
    for loss in (
        objective.loss(candidates, 1e-2),
        objective.capped(candidates, torch.tensor([1e-2])),
        *[objective.constraint(candidates)] * bool(floor),
    ):
        slope = (loss(points + 1e-6 * direction)[0] - loss(points - 1e-6 * direction)[0]) / 2e-6
        assert torch.allclose(slope, (loss(points)[1].conj() * direction).real.sum(1), atol=1e-7)
