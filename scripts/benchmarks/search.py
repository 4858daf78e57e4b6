"""A whole search against the paper's method: conjugate gradient, one start after another."""

import time
from statistics import median
from typing import Any

import numpy as np
import pymanopt
import torch
from pymanopt.manifolds import ComplexGrassmann, Product
from pymanopt.optimizers import ConjugateGradient
from torch import Tensor

import lochtorch as lt
from benchmarks.figure import Figure
from benchmarks.panel import TUTORIAL
from lochtorch.quantum.linalg import permute_systems

STARTS = 96
OPTIMUM = 0.9029411
SEEDS = range(5)


class Stiefel(ComplexGrassmann):
    """pymanopt has no complex Stiefel manifold. This has the formulas of the paper's supplement."""

    def projection(self, point: Any, vector: Any) -> Any:
        overlap = point.conj().mT @ vector
        return vector - point @ (overlap + overlap.conj().mT) / 2

    to_tangent_space = projection

    def retraction(self, point: Any, vector: Any) -> Any:
        q, r = np.linalg.qr(point + vector)
        return q * np.sign(r.diagonal(axis1=-2, axis2=-1))[..., None, :]


def dense_fidelity(state: Tensor, target: Tensor, *point: Tensor) -> Tensor:
    """Order A, B: the 16 x 16 density matrix goes through each branch's Kronecker product."""
    first, responses_b, second, responses_a = point
    total = torch.zeros((), dtype=torch.float64)
    for i in range(2):
        for j in range(2):
            on_a = responses_a[2 * i + j] @ first[4 * i : 4 * i + 4]
            on_b = second[i, 4 * j : 4 * j + 4] @ responses_b[i]
            kraus = torch.kron(on_a, on_b)
            total = total + (target @ kraus @ state @ kraus.mH).trace().real
    return total


def baseline(copies: list[lt.State]) -> tuple[float, list[float]]:
    """The seconds for all starts, with pymanopt's default stopping rules, and their values."""
    order = [0, 2, 1, 3]
    state = permute_systems(torch.kron(*copies), [2] * 4, order)
    bell = lt.states.maximally_entangled()
    target = permute_systems(torch.kron(bell, torch.eye(4)), [2] * 4, order)
    manifold = Product([Stiefel(8, 4), Stiefel(4, 4, k=2), Stiefel(8, 4, k=2), Stiefel(4, 4, k=4)])

    @pymanopt.function.pytorch(manifold)
    def cost(*point: Tensor) -> Tensor:
        return -dense_fidelity(state, target, *point)

    problem, values = pymanopt.Problem(manifold, cost), []
    generator = torch.Generator().manual_seed(0)
    shapes = (8, 4), (2, 4, 4), (2, 8, 4), (4, 4, 4)
    began = time.perf_counter()
    for _ in range(STARTS):
        start = [lt.ComplexStiefel().random(shape, generator=generator).numpy() for shape in shapes]
        values.append(-ConjugateGradient(verbosity=0).run(problem, initial_point=start).cost)
    return time.perf_counter() - began, values


def hard_searches() -> list[Figure]:
    """A long flat valley among many local optima, and a narrow basin beside a wide one."""
    three = lt.Distillation([lt.State(TUTORIAL / TUTORIAL.trace())] * 3)
    trees = [lt.optimize(three, lt.LOCC("AB", 4), seed=seed) for seed in range(4)]
    noisy = lt.Distillation([lt.states.depolarizing(0.1)] * 3, "zero")
    codes = [lt.optimize(noisy, lt.CMPS(), seed=seed) for seed in range(4)]
    figures = []
    for name, results, value in (
        ("three tutorial copies", trees, 0.872790),
        ("three depolarized pairs", codes, 0.9697445),
    ):
        converged = sum(result.status == lt.Status.CONVERGED for result in results)
        figures += [
            Figure(f"{name}, median of 4 seeds", median(r.seconds for r in results), "s"),
            Figure(f"{name}, lowest value", min(r.value for r in results), "", at_least=value),
            Figure(f"{name}, seeds that converge", converged, "", at_least=4),
        ]
    return figures


def run() -> list[Figure]:
    copies = [lt.states.amplitude_damping(0.2), lt.states.depolarizing(0.2)]
    task = lt.Distillation(copies)
    lt.optimize(task, lt.IPS(), restarts=1)  # The first search makes torch import more of itself.
    slow, values = baseline(copies)
    figures = [
        Figure(f"pymanopt, {STARTS} starts", slow, "s"),
        Figure("pymanopt, starts that reach the optimum", sum(v > OPTIMUM for v in values), ""),
    ]
    for label, warm_starts, target in ("optimize", True, 100), ("without warm starts", False, None):
        results = [
            lt.optimize(task, lt.LOCC("AB"), seed=seed, restarts=STARTS, warm_starts=warm_starts)
            for seed in SEEDS
        ]
        seconds = median(result.seconds for result in results)
        figures += [
            Figure(f"{label}, median of {len(SEEDS)} seeds", seconds, "s"),
            Figure(f"{label}, lowest value", min(r.value for r in results), "", at_least=OPTIMUM),
            Figure(f"{label}, speed-up", slow / seconds, "x", at_least=target),
        ]
    return figures + hard_searches()
