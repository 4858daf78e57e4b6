"""RiemannianAdam beside the default method, both with their default settings."""

from collections.abc import Iterator
from statistics import median
from timeit import repeat
from typing import Any

import lochtorch as lt
from benchmarks.figure import Figure
from lochtorch.protocols.schemes import Scheme

SEEDS = range(3)


def cases() -> list[tuple[str, lt.Task, Scheme, float]]:
    """Each problem, and the best value that is known for it."""
    damped, noisy = lt.states.amplitude_damping, lt.states.depolarizing
    floored = lt.Distillation([damped(0.3), noisy(0.3)], "zero", 0.1)
    rate = lt.CoherentInformation([lt.states.gadc(0.5)] * 2)
    return [
        ("two rounds", lt.Distillation([damped(0.2), noisy(0.2)]), lt.LOCC("AB"), 0.90294118),
        ("three pairs", lt.Distillation([noisy(0.4)] * 3, "zero"), lt.CMPS(), 0.78571429),
        ("a floor of 0.1", floored, lt.CMPS(kraus_rank=2), 0.979443),
        ("coherent information", rate, lt.LOCC("BA", outcomes=4, response_rank=0), 0.18790660),
    ]


def loop_seconds() -> float:
    """One value and its gradient in a loop of one's own."""
    task = cases()[0][1]
    protocol = lt.LOCC("AB").build(task)
    return min(repeat(lambda: task.evaluate(protocol).backward(), number=100, repeat=9)) / 100


def run() -> Iterator[Figure]:
    yield Figure("one value and gradient in a loop", 1e3 * loop_seconds(), "ms")
    methods: dict[str, dict[str, Any]] = {"lbfgs": {}}
    if hasattr(lt.Task, "loss"):  # A commit that this is compared with may have no other method.
        methods["adam"] = {"method": "adam"}
    for name, task, scheme, known in cases():
        for method, options in methods.items():
            lt.optimize(task, scheme, max_iterations=1, **options)  # Torch imports more.
            results = [lt.optimize(task, scheme, seed=seed, **options) for seed in SEEDS]
            label, reached = f"{name}, {method}", [r for r in results if r.value > known - 1e-6]
            share = sum(r.agreed for r in reached) / sum(r.starts for r in results)
            yield Figure(f"{label}, median time", median(r.seconds for r in results), "s")
            yield Figure(f"{label}, seeds at the optimum", len(reached), "", at_least=len(SEEDS))
            yield Figure(f"{label}, starts at the optimum", 100 * share, "%")
