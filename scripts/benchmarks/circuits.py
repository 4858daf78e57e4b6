"""Whole searches for circuits, and how the cost of one evaluation grows with the pairs."""

import time
from timeit import repeat

import torch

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
        Figure("one evaluation of 200 pairs in 3 registers", 1e3 * many, "ms"),
        Figure("one evaluation, 200 pairs against 20", many / few, "x", at_most=11),
    ]
