"""Whole searches for circuits, two pairs against CMPS, and the cost of one evaluation."""

import time
from contextlib import suppress
from itertools import product
from timeit import repeat

import numpy as np
import torch
from scipy.stats import unitary_group

import lochtorch as lt
from benchmarks.figure import Figure
from benchmarks.process import timed_run
from lochtorch.circuits.builder import Builder

CONFIG = """\
task:
  kind: distillation
  copies: {{state: isotropic, fidelity: 0.9, repeat: {pairs}}}
  success: agree
hardware: {{gate_error: 0.01, readout_error: 0.01}}
protocols:
  found: {{kind: circuit, registers: {registers}}}
"""

# Registers, pairs, the seconds allowed, and the fidelity of Krastanov, Albert and Jiang's circuit.
CASES = ((3, 5, 30, 0.98453992), (4, 18, 600, 0.9945301))

KINDS = ("damped", "rank 2", "random", "pure", "Bell mixture")
FLOORS = (0.02, 0.25, 0.5, 0.8)
BELL = np.outer([1, 0, 0, 1], [1, 0, 0, 1]) / 2


def panel_state(kind: str, random: np.random.Generator) -> np.ndarray:
    """A state of this kind, after random local unitaries."""
    if kind == "damped":
        damped = lt.State(BELL)
        for party in "AB":
            damping = lt.channels.amplitude_damping(random.uniform(0.02, 0.4))
            damped = lt.channels.apply_local(damped, damping, party)
        state = damped.numpy()
    elif kind == "Bell mixture":
        state = lt.states.bell_diagonal(random.dirichlet([8, 1, 1, 1]).tolist()).numpy()
    else:
        columns = random.normal(size=(4, 4 if kind == "random" else 1, 2)) @ np.array([1, 1j])
        share = 0 if kind == "pure" else random.uniform(0.4, 0.85)
        state = share * BELL + (1 - share) * columns @ columns.conj().T / np.vdot(columns, columns)
    turn = np.kron(*unitary_group.rvs(2, 2, random_state=random))
    return np.asarray(turn @ state @ turn.conj().T)


def two_pairs() -> list[Figure]:
    """Perfect circuits against CMPS under each rule. Every third case has unequal copies."""
    shortfalls, seconds = [], []
    for seed, (kind, floor) in enumerate(product(KINDS, FLOORS)):
        random = np.random.default_rng(seed)
        first = panel_state(kind, random)
        copies = [first, first if seed % 3 else panel_state(kind, random)]
        ideal = {"zero": 0.0, "agree": 0.0}
        for rule in ideal:
            with suppress(lt.ComputationError):  # The rule cannot meet the floor.
                task = lt.Distillation(copies, rule, floor)
                ideal[rule] = lt.optimize(task, lt.CMPS(), seed=1).value
        for rule, value in (*ideal.items(), ("best", max(ideal.values()))):
            began = time.process_time()
            found = lt.optimize(lt.Distillation(copies, rule, floor), lt.Circuit(2))
            seconds.append(time.process_time() - began)
            shortfalls.append(value - found.value)
    name = f"two pairs, {len(seconds)} searches"
    return [
        Figure(f"{name}, most below CMPS", max(shortfalls), "", at_most=1e-7),
        Figure(f"{name}, mean time", float(np.mean(seconds)), "s"),
    ]


def many_pairs() -> list[Figure]:
    """The most copies that a circuit takes, in the usual registers."""
    cost = timed_run(CONFIG.format(registers=3, pairs=64), verify=True)
    return [
        Figure("64 pairs in 3 registers, time", cost.seconds, "s", at_most=120),
        Figure("64 pairs in 3 registers, peak memory", cost.megabytes, "MiB", at_most=1900),
    ]


def evaluation_seconds(pairs: int) -> float:
    """Double selection again and again, which takes one gate for each further pair."""
    task = lt.Distillation([lt.states.isotropic(0.99)] * pairs, "agree")
    builder = Builder(3, lt.Hardware(gate_error=0.01, readout_error=0.01, t1=100, pair_time=1))
    for copy in range(1, pairs):
        if copy > 2:
            builder.refill(2 - copy % 2)
        builder.cx(0 if copy % 2 else 2, 1)
        if copy % 2 == 0:
            builder.measure(1)
            builder.measure(2)
    circuit = lt.CircuitProtocol(builder.finish())
    with torch.no_grad():
        return min(repeat(lambda: task.assess(circuit), timer=time.process_time, number=5)) / 5


def run() -> list[Figure]:
    figures = []
    for registers, pairs, seconds, fidelity in CASES:
        cost = timed_run(CONFIG.format(registers=registers, pairs=pairs), verify=True)
        name = f"{pairs} pairs in {registers} registers"
        figures += [
            Figure(f"{name}, time", cost.seconds, "s", at_most=seconds),
            Figure(f"{name}, peak memory", cost.megabytes, "MiB", at_most=1900),
            Figure(f"{name}, fidelity", cost.values[0], "", at_least=fidelity),
        ]
    few, many = evaluation_seconds(20), evaluation_seconds(200)
    return [
        *figures,
        *many_pairs(),
        *two_pairs(),
        Figure("one evaluation of 200 pairs in 3 registers", 1e3 * many, "ms"),
        Figure("one evaluation, 200 pairs against 20", many / few, "x", at_most=11),
    ]
