"""Circuits with their true scores, and the choice among them."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import torch

from lochtorch.circuits.file_format import CircuitData
from lochtorch.circuits.search.training import Gates
from lochtorch.optim.objective import Candidates, Objective
from lochtorch.optim.stages.polish import Polished
from lochtorch.tasks import Task

TIE = 1e-9
"""A longer circuit must gain more than this."""

LIKELIER = 1 + 2e-4
"""A trained circuit must succeed so much more often. Less can be had for a loss within the tie."""

LEAST_PROBABILITY = 1e-10


class Scored(NamedTuple):
    """A circuit with its true score. The value is -inf if it misses the floor."""

    circuit: CircuitData
    value: float
    probability: float
    training: Polished | None = None

    @property
    def length(self) -> tuple[int, int]:
        """The two-qubit gates, and the pairs."""
        return self.circuit.two_qubit_gates, self.circuit.pairs


def scored(
    task: Task, device: torch.device, circuit: CircuitData, training: Polished | None = None
) -> Scored:
    """What the task makes of a circuit."""
    objective = Objective([task], Gates(circuit, task, device), device)
    one = Candidates.at(torch.tensor(circuit.unitaries, device=device).view(1, 1, -1))
    score = objective.score(one)
    value, probability = float(objective.usable(score, one.problems)), float(score.probability)
    value = value if probability >= LEAST_PROBABILITY else -np.inf
    return Scored(circuit, value, probability, training)


def value_of(one: Scored) -> float:
    """The key that ranks by the value alone."""
    return one.value


def preferred(circuits: Sequence[Scored]) -> Scored:
    """Of those with the highest value the shortest, and of those the likeliest."""
    highest = max(map(value_of, circuits))

    def rank(one: Scored) -> tuple[float, ...]:
        likelihood = one.probability / (LIKELIER if one.training else 1)
        return *one.length, -round(likelihood, 9), len(one.circuit.operations)

    return min((one for one in circuits if one.value >= highest - TIE), key=rank)
