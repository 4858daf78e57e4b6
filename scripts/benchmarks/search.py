"""A whole search against the paper's method: conjugate gradient, one start after another."""

import time
from collections.abc import Iterator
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
OPTIMA = {0.1: 0.9523648, 0.2: 0.9029411, 0.4: 0.7962499}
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


def small_search(noise: float) -> Iterator[Figure]:
    copies = [lt.states.amplitude_damping(noise), lt.states.depolarizing(noise)]
    task = lt.Distillation(copies)
    lt.optimize(task, lt.LOCC("AB"), restarts=1)  # The first search loads its compiled code.
    slow, values = baseline(copies)
    results = [lt.optimize(task, lt.LOCC("AB"), seed=seed, restarts=STARTS) for seed in SEEDS]
    seconds, lowest = median(r.seconds for r in results), min(r.value for r in results)
    reached = sum(value > lowest - 1e-7 for value in values)
    yield Figure(f"noise {noise}, pymanopt, {STARTS} starts", slow, "s")
    yield Figure(f"noise {noise}, pymanopt, starts that reach the optimum", reached, "")
    yield Figure(f"noise {noise}, optimize, median of {len(SEEDS)} seeds", seconds, "s")
    least = max(OPTIMA[noise], max(values) - 1e-7)
    yield Figure(f"noise {noise}, optimize, lowest value", lowest, "", at_least=least)
    yield Figure(f"noise {noise}, speed-up", slow / seconds, "x", at_least=150)


def run() -> Iterator[Figure]:
    for noise in OPTIMA:
        yield from small_search(noise)
    yield from hard_searches()
