"""`lochtorch distill` from start to exit, on more and more copies. Each run is verified."""

from collections.abc import Iterator

import numpy as np

import lochtorch as lt
from benchmarks.figure import Figure
from benchmarks.panel import TUTORIAL
from benchmarks.process import timed

# Each copy, and the numbers of it. From eight copies on there is a noisy circuit too.
CASES = {
    "isotropic": (lt.states.isotropic(0.9).numpy(), (8, 16)),
    "tutorial": (TUTORIAL / TUTORIAL.trace(), (3, 4, 8)),
}
# What a case must reach, besides the fidelity of fewer copies.
KNOWN = {("isotropic", 8): 0.998737, ("tutorial", 4): 0.969469, ("tutorial", 8): 0.969984}


def run() -> Iterator[Figure]:
    for name, (matrix, counts) in CASES.items():
        text = "\n".join(",".join(f"{entry:.17g}" for entry in row) for row in np.asarray(matrix))
        least = 0.0
        for copies in counts:
            many, label = copies >= 8, f"{copies} {name} pairs"
            options = ["--copies", str(copies), *["--gate-error", "0.01"] * many]
            cost = timed("distill", "state.csv", text, *options, verify=True)
            best = cost.named["best"]
            least = max(least, KNOWN.get((name, copies), 0), cost.named.get("circuit", 0)) - 1e-7
            yield Figure(f"{label}, time", cost.seconds / 60, "min", at_most=5 if many else None)
            yield Figure(f"{label}, peak memory", cost.megabytes, "MiB", at_most=1900)
            yield Figure(f"{label}, fidelity", best, "", at_least=least)
            least = best
