"""One value and gradient of post-selected CMPS, against dense matrices and against the copies."""

import timeit
from collections.abc import Callable
from functools import reduce

import torch
from torch import Tensor

import lochtorch as lt
from benchmarks.figure import Figure
from lochtorch.optim.objective import Candidates, Objective
from lochtorch.optim.sizing import search_size
from lochtorch.optim.stages import starts
from lochtorch.quantum.linalg import permute_systems

PAIR = lt.states.depolarizing(0.4)


def fastest(function: Callable[[], object]) -> float:
    return min(timeit.repeat(function, number=1, repeat=11))


def copy_by_copy(copies: int) -> tuple[float, float, Tensor]:
    """Seconds per start in a batch of the default size, and the first start's value and point."""
    task = lt.Distillation([PAIR] * copies, "zero")
    size = search_size(task, lt.CMPS(), torch.device("cpu"))
    points = starts.haar(size.model, size.restarts, torch.Generator().manual_seed(0))
    objective = Objective([task], size.model, torch.device("cpu"))
    loss = objective.loss(Candidates.at(points[None]))
    return fastest(lambda: loss(points)) / len(points), -float(loss(points)[0][0]), points[0]


def dense(copies: int, point: Tensor) -> tuple[float, float]:
    """The same from the joint density matrix and the four success rows of K_A ⊗ K_B."""
    order = [*range(0, 2 * copies, 2), *range(1, 2 * copies, 2)]
    state = permute_systems(reduce(torch.kron, [PAIR.clone()] * copies), [2] * 2 * copies, order)
    bell = lt.states.maximally_entangled()

    def value_and_gradient() -> float:
        leaf = point.clone().requires_grad_()
        rows = torch.kron(*leaf.view(2, -1, 2).mT.contiguous())
        output = rows @ state @ rows.mH
        value = (bell @ output).trace().real / output.trace().real
        value.backward()
        return value.item()

    return fastest(value_and_gradient), value_and_gradient()


def run() -> list[Figure]:
    fast = {copies: copy_by_copy(copies) for copies in range(6, 11)}
    seconds, value, point = fast[6]
    slow, dense_value = dense(6, point)
    return [
        Figure("6 pairs, dense", 1e3 * slow, "ms"),
        *(Figure(f"{m} pairs, copy by copy, per start", 1e3 * fast[m][0], "ms") for m in fast),
        Figure("difference of the two values", abs(value - dense_value), "", at_most=1e-12),
        Figure("speed-up at 6 pairs", slow / seconds, "x", at_least=100),
        Figure("growth per copy, 6 to 10", (fast[10][0] / seconds) ** 0.25, "x", at_most=5.5),
    ]
