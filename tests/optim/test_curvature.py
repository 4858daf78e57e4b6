import pytest
import torch
from circuit_helpers import tutorial_state
from dense import random_state

import lochtorch as lt
from lochtorch.optim.dense_trees import DenseTrees
from lochtorch.optim.lbfgs import Stop, as_points, as_rows, minimize
from lochtorch.optim.objective import Candidates, Objective
from lochtorch.optim.stages import starts
from lochtorch.optim.stages.curvature import converge, node_hessians


def problem(task, scheme, count):
    space = DenseTrees(scheme.layout(task), merge=True)
    objective = Objective([task], space, torch.device("cpu"), torch.complex128)
    points = starts.haar(space, count, torch.Generator().manual_seed(0))
    return (
        objective,
        lambda some: objective.loss(some, 0),
        Candidates.at(points[None], torch.arange(1)),
    )


def test_a_block_is_the_second_derivative_along_a_geodesic_of_its_node():
    task = lt.Distillation([random_state(0, (2, 3))])
    objective, loss_of, candidates = problem(task, lt.LOCC("AB", [3, 2]), 2)
    space, points, start = objective.model, candidates.points, 0
    noise = as_rows(space.project(points, points.flip(0)))
    for hessian in node_hessians(space, loss_of, candidates):
        for block in hessian.unbind(1):
            own, tangent = slice(start, start + block.shape[1]), torch.zeros_like(noise)
            tangent[:, :, own], start = noise[:, :, own], own.stop
            losses = []
            for length in -1e-4, 0, 1e-4:
                pairs = space.stacks(points), space.stacks(as_points(length * tangent))
                moved = space.unstack(list(map(space.manifold.expmap, *pairs)))
                losses.append(loss_of(candidates)(moved)[0])
            expected = (losses[0] - 2 * losses[1] + losses[2]) / 1e-8
            found = tangent[:, :, own] @ block @ tangent[:, :, own].mT
            assert torch.allclose(found.flatten(), expected, atol=1e-5)
    assert start == 2 * space.size


def test_a_flat_valley_takes_far_fewer_steps():
    task = lt.Distillation([tutorial_state()] * 2)
    objective, loss_of, candidates = problem(task, lt.LOCC("A", 4), 1)
    stop = Stop(1000, gradient=1e-9, gain=0)
    curved = converge(objective, loss_of, candidates, stop)
    assert curved.gradient_norms.item() < 1e-8
    plain = minimize(objective, loss_of, candidates, Stop(2 * int(curved.iterations), 1e-9, 0))
    assert not plain.settled.item()


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(4))
def test_three_copies_with_four_outcomes_converge(seed):
    result = lt.optimize(lt.Distillation([tutorial_state()] * 3), lt.LOCC("AB", 4), seed=seed)
    assert result.value >= 0.872790
    assert result.status == lt.Status.CONVERGED
