"""`solve` with default settings on two alike pairs: its value, its gap and its time."""

import time
from collections.abc import Iterator

import numpy as np

import lochtorch as lt
from benchmarks.figure import Figure

SEEDS = range(3)
TUTORIAL = np.array(
    [
        [0.470, 0.010 - 0.004j, 0.006, 0.380 - 0.090j],
        [0.010 + 0.004j, 0.020, 0.002, 0.005],
        [0.006, 0.002, 0.110, 0.008 + 0.003j],
        [0.380 + 0.090j, 0.005, 0.008 - 0.003j, 0.4004],
    ]
)


def lab(seed: int, noise: float) -> lt.State:
    """A Bell pair mixed with a random state, as tomography might give it."""
    generator = np.random.default_rng(seed)
    factor = generator.normal(size=(4, 4)) + 1j * generator.normal(size=(4, 4))
    mixed = factor @ factor.conj().T / np.linalg.norm(factor) ** 2
    return lt.State((1 - noise) * lt.states.maximally_entangled().numpy() + noise * mixed)


def both_damped(gamma: float) -> lt.State:
    state = lt.states.maximally_entangled()
    for party in "AB":
        state = lt.channels.apply_local(state, lt.channels.amplitude_damping(gamma), party)
    return state


def cases() -> list[tuple[str, lt.State, float | None, float]]:
    """Each copy, its floor, and the best value of full trees with up to five rounds."""
    tutorial = lt.State(TUTORIAL / TUTORIAL.trace())
    return [
        ("isotropic 0.7", lt.states.isotropic(0.7), 0.3, 0.735294),
        ("isotropic 0.85", lt.states.isotropic(0.85), 0.5, 0.884146),
        ("tutorial", tutorial, 0.5, 0.898329),
        ("tutorial", tutorial, 0.1, 0.900652),
        ("lab(1, 0.2)", lab(1, 0.2), 0.5, 0.937081),
        ("lab(2, 0.3)", lab(2, 0.3), 0.2, 0.893587),
        ("lab(3, 0.1)", lab(3, 0.1), 0.8, 0.988720),
        ("both damped 0.2", both_damped(0.2), 0.7, 0.926130),
        ("lab(4, 0.25)", lab(4, 0.25), None, 0.803051),
        ("tutorial", tutorial, None, 0.846947),
        ("damped 0.3", lt.states.amplitude_damping(0.3), None, 0.900627),
    ]


def run() -> Iterator[Figure]:
    for name, copy, floor, known in cases():
        task = lt.Distillation([copy] * 2, "best" if floor else "all", floor)
        answers, seconds = [], []
        for seed in SEEDS:
            began = time.process_time()
            answers.append(lt.solve(task, seed=seed))
            seconds.append(time.process_time() - began)
        label = f"{name}, {f'floor {floor}' if floor else 'deterministic'}"
        headline = (name, floor) == ("tutorial", 0.5)
        lowest = min(answer.result.value for answer in answers)
        gap = max(np.inf if answer.gap is None else answer.gap for answer in answers)
        yield Figure(f"{label}, lowest of {len(SEEDS)} seeds", lowest, "", at_least=known - 1e-5)
        yield Figure(f"{label}, largest gap", round(gap, 7), "", at_most=1e-3 if headline else None)
        yield Figure(f"{label}, longest time", max(seconds), "s", at_most=18 if headline else None)
