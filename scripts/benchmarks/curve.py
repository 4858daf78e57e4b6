"""Ten floors of `trade_off`, beside one `solve` of the baseline and a `solve` at each floor."""

import time
from collections.abc import Iterator

import lochtorch as lt
from benchmarks.commits import BASELINE, at_commit
from benchmarks.figure import Figure
from benchmarks.panel import cases

FLOORS = [tenths / 10 for tenths in range(1, 11)]


def tasks() -> dict[str, lt.Distillation]:
    """The panel's complex states at the default floor."""
    copies = {name: copy for name, copy, *_ in cases() if name in ("tutorial", "lab(1, 0.2)")}
    made = {name: lt.Distillation([copy] * 2, "best", 0.5) for name, copy in copies.items()}
    lt.solve(made["tutorial"], effort=0.05)  # The first search loads its compiled code.
    return made


def points() -> Iterator[Figure]:
    for name, task in tasks().items():
        began = time.process_time()
        lt.solve(task)
        yield Figure(name, time.process_time() - began, "s")


def run() -> Iterator[Figure]:
    old = at_commit("curve.points", BASELINE)
    for name, task in tasks().items():
        began = time.process_time()
        answers = lt.trade_off(task, FLOORS)
        seconds = time.process_time() - began
        yield Figure(f"{name}, ten floors", seconds, "s")
        yield Figure(f"  one point at {BASELINE}", old[name], "s")
        yield Figure("  ratio", seconds / old[name], "x", at_most=2)
        alone = [lt.solve(task.with_success("best", floor)) for floor in FLOORS]
        pairs = list(zip(answers, alone, strict=True))
        behind = max(own.result.value - point.result.value for point, own in pairs)
        yield Figure("  most below a solve of its own", round(behind, 7), "", at_most=5e-4)
        wider = max((point.gap or 0) - (own.gap or 0) for point, own in pairs)
        yield Figure("  most by which a gap is wider", round(wider, 7), "")
