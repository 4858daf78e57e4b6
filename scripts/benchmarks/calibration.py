"""What is promised from simulated counts, beside what the protocol gives on the true state."""

import time
import warnings
from collections.abc import Iterator
from functools import reduce
from itertools import product
from typing import NamedTuple

import numpy as np

import lochtorch as lt
from benchmarks.figure import Figure
from benchmarks.panel import TUTORIAL, lab

TRIALS = 50
KETS = dict(zip("HVDARL", [[1, 0], [0, 1], [1, 1], [1, -1], [1, 1j], [1, -1j]], strict=True))


def true_states() -> dict[str, lt.State]:
    pair, damping = lt.states.maximally_entangled(), lt.channels.amplitude_damping(0.15)
    return {
        "isotropic 0.9": lt.states.isotropic(0.9),
        "isotropic 0.75": lt.states.isotropic(0.75),
        "dephased and depolarized": lt.states.bell_diagonal([0.855, 0.015, 0.115, 0.015]),
        "both qubits damped": reduce(
            lambda s, p: lt.channels.apply_local(s, damping, p), "AB", pair
        ),
        "lab(1, 0.2)": lt.State(lab(1, 0.2)),
        "lab(3, 0.1)": lt.State(lab(3, 0.1)),
        "pure dephasing": lt.states.bell_diagonal([0.88, 0, 0.12, 0]),
        "tutorial": lt.State(TUTORIAL / TUTORIAL.trace()),
    }


def simulated(state: lt.State, total: float, random: np.random.Generator) -> dict[str, int]:
    """The counts of all products of Pauli bases, each with the same number of shots."""
    counts, qubits = dict[str, int](), len(state.dims)
    for bases in product(("HV", "DA", "RL"), repeat=qubits):
        labels = ["".join(label) for label in product(*bases)]
        kets = [reduce(np.kron, [np.array(KETS[letter]) for letter in label]) for label in labels]
        weights = np.array([np.vdot(ket, state.numpy() @ ket).real for ket in kets]).clip(0)
        numbers = random.multinomial(round(total / 3**qubits), weights / weights.sum())
        counts |= dict(zip(labels, numbers.tolist(), strict=True))
    return counts


class Calibration(NamedTuple):
    """Means over the trials: the promise less the truth, and where the truth lay."""

    excess: float
    inside: float
    below: float
    width: float


def calibrate(state: lt.State, total: float, trials: int, seed: int) -> Calibration:
    random, true = np.random.default_rng(seed), lt.Distillation([state] * 2, "agree")
    with warnings.catch_warnings(action="ignore", category=lt.LochtorchWarning):
        measured = [lt.states.from_counts(simulated(state, total, random)) for _ in range(trials)]
    tasks = [lt.Distillation([one] * 2, "agree", 0.5) for one in measured]
    rows = []
    for task, result in zip(tasks, lt.optimize_batch(tasks, lt.CMPS()), strict=True):
        assert isinstance(result, lt.Result)
        truth, (low, high) = true.evaluate(result.protocol).item(), task.interval(result.protocol)
        rows.append((result.value - truth, low <= truth <= high, truth < low, high - low))
    return Calibration(*np.mean(rows, 0).tolist())


def added_seconds(state: lt.State, total: float) -> float:
    """The estimate, and the intervals of as many rows as `distill` has."""
    counts, began = simulated(state, total, np.random.default_rng(0)), time.process_time()
    task = lt.Distillation([lt.states.from_counts(counts)] * 2, "agree")
    for seed in range(4):
        task.interval(lt.CMPS().build(task, seed=seed))
    return time.process_time() - began


def run() -> Iterator[Figure]:
    for total in 900, 9000, 90000:
        found = []
        for seed, (name, state) in enumerate(true_states().items()):
            found.append(one := calibrate(state, total, TRIALS, seed))
            most = 0.015 if total == 9000 else None
            yield Figure(
                f"{total} counts, {name}: too high by", round(one.excess, 4), "", None, most
            )
            yield Figure("  truth inside the interval", 100 * one.inside, "%")
            yield Figure("  truth below it", 100 * one.below, "%")
            yield Figure("  its width", round(one.width, 4), "")
        inside = 100 * float(np.mean([one.inside for one in found]))
        yield Figure(f"{total} counts, all states: truth inside", inside, "%", at_least=80)
    for qubits, most in (2, 2), (3, 20):
        state = lt.states.depolarizing(0.2, parties=qubits)
        for power in 4, 9:
            name = f"{qubits} qubits, 1e{power} counts: estimate and intervals"
            yield Figure(name, added_seconds(state, 10.0**power), "s", at_most=most)
