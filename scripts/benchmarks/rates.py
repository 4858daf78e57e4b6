"""`solve` with default settings on the rates of the best adaptive Clifford protocols.

With --against, the times of three and four copies are held to those of another commit.
"""

from collections.abc import Iterator

import numpy as np
from scipy.stats import unitary_group

import lochtorch as lt
from benchmarks.figure import Figure
from benchmarks.process import timed_run

CONFIG = """\
task:
  kind: coherent_information
  copies: {{state: isotropic, fidelity: 0.8, repeat: {copies}}}
protocols:
  best: {{kind: auto}}
"""

# The rates of two, three and four copies with these Bell weights, to six decimals.
ROUNDING = 5e-7
KNOWN = {
    (0.7, *[0.3 / 3] * 3): (0, 0.002735, 0.015140),
    (0.75, *[0.25 / 3] * 3): (0.026153, 0.034327, 0.059717),
    (0.8, *[0.2 / 3] * 3): (0.093189, 0.100650, 0.141114),
    (0.85, *[0.15 / 3] * 3): (0.193482, 0.213796, 0.234030),  # The first is no Clifford protocol's.
    (0.9, *[0.1 / 3] * 3): (0.372508, 0.372508, 0.385158),
    (0.8, 0.12, 0.05, 0.03): (0.131736, 0.131215, 0.158469),
}


def turned(state: lt.State, generator: np.random.Generator) -> lt.State:
    turn = np.kron(*unitary_group.rvs(2, size=2, random_state=generator))
    return lt.State(turn @ state.numpy() @ turn.conj().T)


def run() -> Iterator[Figure]:
    for copies, known in (3, 0.100650), (4, 0.141114):
        cost, name = timed_run(CONFIG.format(copies=copies), verify=True), f"{copies} pairs of 0.8"
        yield Figure(f"{name}, time", cost.seconds / 60, "min", at_most=3)
        yield Figure(f"{name}, peak memory", cost.megabytes, "MiB", at_most=2e9 / 2**20)
        yield Figure(f"{name}, rate", cost.values[0], "", at_least=known - ROUNDING)
    generator = np.random.default_rng(0)
    for weights, rates in KNOWN.items():
        for copies, known in enumerate(rates, 2):
            state = lt.states.bell_diagonal(weights)
            task = lt.CoherentInformation([turned(state, generator) for _ in range(copies)])
            name = f"{copies} pairs with weights {weights[0]:g}, {weights[1]:.3f}, in random bases"
            yield Figure(name, lt.solve(task).result.value, "", at_least=known - ROUNDING)
