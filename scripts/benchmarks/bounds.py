"""The time and memory of bounds, and what symmetry and the first-order solver gain."""

import multiprocessing
import resource
import sys
import time
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

import lochtorch as lt
from benchmarks.figure import Figure
from lochtorch.bounds.request import make_request
from lochtorch.bounds.solvers.certify import certify
from lochtorch.bounds.symmetry.detection import no_symmetry
from lochtorch.bounds.symmetry.reduction import apply_symmetry

MERGING_STATES = 100


def damped(copies: int, step: float = 0.0) -> lt.Task:
    return lt.Distillation([lt.states.amplitude_damping(0.3 + step * k) for k in range(copies)])


def isotropic(copies: int) -> lt.Task:
    return lt.Distillation([lt.states.isotropic(0.7)] * copies)


def damped_with_depolarized() -> lt.Task:
    return lt.Distillation([lt.states.amplitude_damping(0.2), lt.states.depolarizing(0.2)])


def merging(seed: int) -> lt.Task:
    return lt.Merging(lt.states.haar(seed, (2, 2, 2)))


def lab(seed: int, noise: float, parties: int = 2) -> lt.State:
    """The GHZ state mixed with a random complex one."""
    rng, side = np.random.default_rng(seed), 2**parties
    factor = rng.normal(size=(side, side)) + 1j * rng.normal(size=(side, side))
    noisy = factor @ factor.conj().T
    ghz = lt.states.maximally_entangled(2, parties).numpy()
    return lt.State((1 - noise) * ghz + noise * noisy / np.trace(noisy), (2,) * parties)


def tutorial(copies: int, floor: float) -> lt.Task:
    matrix = np.diag([0.47, 0.02, 0.11, 0.4004]).astype(complex)
    matrix[np.triu_indices(4, 1)] = 0.01 - 0.004j, 0.006, 0.38 - 0.09j, 0.002, 0.005, 0.008 + 0.003j
    matrix += np.triu(matrix, 1).conj().T
    return lt.Distillation([lt.State(matrix / np.trace(matrix))] * copies, "agree", floor)


def yu_duan_ying() -> lt.Task:
    bell = np.array([[1, 0, 0, 1], [1, 0, 0, -1], [0, 1, 1, 0], [0, 1, -1, 0]]) / 2**0.5
    return lt.Discrimination([[bell[a], bell[b]] for a, b in [(0, 0), (1, 3), (2, 3), (3, 3)]])


def in_new_process(
    function: Callable[..., Any], *arguments: Any, timeout: float | None = None
) -> Any:
    """Call a function where earlier work has not raised the peak memory."""
    # A spawned process would inherit this one's peak on Linux.
    with multiprocessing.get_context("forkserver").Pool(1) as pool:
        return pool.apply_async(function, arguments).get(timeout)


def _cost(
    task: lt.Task, bound: Callable[[lt.Task], lt.bounds.Bound], tight: bool = True
) -> tuple[float, float, float]:
    """The value, the CPU seconds on one thread, and the process's peak memory in GB."""
    with threadpool_limits(1):
        start = time.process_time()
        result = bound(task)
        seconds = time.process_time() - start
    if tight and result.status != "certified":
        raise lt.ComputationError(f"the bound is {result.status}")
    unit = 1 if sys.platform == "darwin" else 1024
    return result.value, seconds, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit / 1e9


def _unreduced_on_cvxopt(task: lt.Task) -> tuple[float, float]:
    """The paper's program in full matrices. They are real, which favours this baseline."""
    with threadpool_limits(1):
        start = time.process_time()
        relaxation = make_request(task, "ppt", None, True).relaxation
        only_real = replace(no_symmetry(relaxation.copies), real=True)
        reduction = apply_symmetry(relaxation.copies, only_real, on_support=False)
        solved = certify(relaxation.programs(reduction)[0], "cvxopt")
        assert solved is not None
        return solved.bound, time.process_time() - start


def budgets() -> list[Figure]:
    three_qubits = lt.Distillation([lab(seed, 0.2, parties=3) for seed in (1, 2)], "agree", 0.5)
    cases = [
        ("four damped copies", damped(4), lt.bounds.ppt, 10),
        ("five damped copies", damped(5), lt.bounds.ppt, 180),
        ("five damped copies that differ", damped(5, 0.01), lt.bounds.ppt, 180),
        ("twenty isotropic copies", isotropic(20), lt.bounds.ppt, 2),
        ("one-way bound", damped_with_depolarized(), partial(lt.bounds.one_way, sender="B"), 60),
        ("separable bound, tutorial", tutorial(2, 0.5), lt.bounds.separable, 6),
        ("separable bound, Yu, Duan and Ying", yu_duan_ying(), lt.bounds.separable, 2),
        ("two complex three-qubit copies", three_qubits, lt.bounds.ppt, 60),
    ]
    figures = []
    for name, task, bound, limit in cases:
        _, seconds, memory = in_new_process(_cost, task, bound)
        figures.append(Figure(f"{name}: time", seconds, "s", at_most=limit))
        figures.append(Figure(f"{name}: peak memory", memory, "GB", at_most=2))
    start = time.process_time()
    with threadpool_limits(1):
        for seed in range(MERGING_STATES):
            lt.bounds.ppt(merging(seed))
    each = 1e3 * (time.process_time() - start) / MERGING_STATES
    return [*figures, Figure("merging bound per Haar state", each, "ms", at_most=50)]


def reduction_gain() -> list[Figure]:
    value, seconds, _ = in_new_process(_cost, damped(3), lt.bounds.ppt)
    slow_value, slow_seconds = in_new_process(_unreduced_on_cvxopt, damped(3))
    return [
        Figure("three damped copies: time", seconds, "s"),
        Figure("three damped copies, unreduced on CVXOPT: time", slow_seconds, "s"),
        Figure("three damped copies: difference", abs(value - slow_value), "", at_most=1e-6),
        Figure("three damped copies: speed-up", slow_seconds / seconds, "x", at_least=100),
    ]


def four_differing_pairs() -> list[Figure]:
    name = "four complex pairs that differ, to 3e-5"
    task = lt.Distillation([lab(seed, 0.25) for seed in range(1, 5)], "agree", 0.5)
    bound = partial(lt.bounds.ppt, tolerance=3e-5)
    value, seconds, memory = in_new_process(_cost, task, bound, False)
    return [
        Figure(f"{name}: value", value, "", at_most=0.99053),
        Figure(f"{name}: time", seconds, "s", at_most=300),
        Figure(f"{name}: peak memory", memory, "GB", at_most=2),
    ]


def first_order_gain(
    name: str, task: lt.Task, bound: Callable[..., lt.bounds.Bound], target: float
) -> list[Figure]:
    """The default solver, which must end `certified`, against the interior-point method."""
    value, seconds, memory = in_new_process(_cost, task, bound)
    exact, slow_seconds, _ = in_new_process(_cost, task, partial(bound, solver="builtin"), False)
    return [
        Figure(f"{name}: time", seconds, "s"),
        Figure(f"{name}: peak memory", memory, "GB", at_most=2),
        Figure(f"{name}, interior point: time", slow_seconds, "s"),
        Figure(f"{name}: above interior point", value - exact, "", at_most=1e-6),
        Figure(f"{name}: speed-up", slow_seconds / seconds, "x", at_least=target),
    ]


def run() -> list[Figure]:
    pairs, one_way = lt.Distillation([lab(1, 0.2)] * 2), partial(lt.bounds.one_way, sender="A")
    return [
        *budgets(),
        *reduction_gain(),
        *first_order_gain("three tutorial copies", tutorial(3, 0.3), lt.bounds.ppt, 4),
        *first_order_gain("one-way bound, two complex pairs", pairs, one_way, 5),
        *four_differing_pairs(),
    ]
