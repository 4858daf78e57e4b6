"""`solve` on the panel's complex states, and `distill` on three copies, beside the baseline."""

import time
from collections.abc import Iterator

import numpy as np

import lochtorch as lt
from benchmarks.commits import BASELINE, at_commit
from benchmarks.figure import Figure
from benchmarks.panel import TUTORIAL, cases
from benchmarks.process import peak_megabytes, timed


def complex_cases() -> dict[str, lt.Distillation]:
    return {
        f"{name}, floor {floor or 1}": lt.Distillation(
            [copy] * 2, "best" if floor else "all", floor
        )
        for name, copy, floor, _ in cases()
        if np.abs(copy.numpy().imag).max() > 1e-9
    }


def points() -> Iterator[Figure]:
    tasks = complex_cases()
    lt.solve(next(iter(tasks.values())), effort=0.05)  # The first search loads its compiled code.
    for label, task in tasks.items():
        began = time.process_time()
        answer = lt.solve(task)
        yield Figure(f"{label}, time", time.process_time() - began, "s")
        yield Figure(f"{label}, value", answer.result.value, "")
        yield Figure(f"{label}, gap", np.inf if answer.gap is None else answer.gap, "")
    yield Figure("peak memory", peak_megabytes(), "MiB")


def three_copies() -> Iterator[Figure]:
    matrix = TUTORIAL / TUTORIAL.trace()
    text = "\n".join(",".join(f"{entry:.17g}" for entry in row) for row in matrix)
    cost = timed("distill", "state.csv", text, "--copies", "3", verify=True)
    yield Figure("time", cost.seconds, "s")
    yield Figure("value", cost.named["best"], "")
    yield Figure("peak memory", cost.megabytes, "MiB")


def run() -> Iterator[Figure]:
    old, new = (at_commit("solve.points", commit) for commit in (BASELINE, None))
    for label in complex_cases():
        value, gap, seconds = (f"{label}, {what}" for what in ("value", "gap", "time"))
        yield Figure(value, new[value], "", at_least=old[value] - 1e-4)
        yield Figure(gap, round(new[gap], 8), "", at_most=round(old[gap] + 2e-4, 8))
        yield Figure(seconds, new[seconds], "s")
        yield Figure(f"  at {BASELINE}", old[seconds], "s")
    before, now = (sum(v for k, v in one.items() if k.endswith("time")) for one in (old, new))
    yield Figure(f"speed-up over {BASELINE}, in all", before / now, "x", at_least=3)
    yield Figure("peak memory", new["peak memory"], "MiB", at_most=950)

    old, new = (at_commit("solve.three_copies", commit) for commit in (BASELINE, None))
    yield Figure("three tutorial copies, value", new["value"], "", at_least=old["value"] - 1e-7)
    yield Figure("three tutorial copies, time", new["time"], "s", at_most=40)
    yield Figure(f"  at {BASELINE}", old["time"], "s")
    yield Figure("three tutorial copies, peak memory", new["peak memory"], "MiB", at_most=950)
