"""The best that perfect gates can do with two of a task's copies: the optima of rank-1 CMPS."""

from collections.abc import Sequence
from functools import partial
from itertools import chain, permutations
from typing import NamedTuple

import numpy as np
from torch import Tensor

from lochtorch.circuits.noise import TWO_QUBITS
from lochtorch.circuits.protocol import qubit_pairs
from lochtorch.optim.methods import Adam
from lochtorch.optim.result import Result, Status
from lochtorch.optim.run import optimize_batch
from lochtorch.optim.settings import Settings
from lochtorch.protocols.routes import Delivered
from lochtorch.protocols.schemes import CMPS
from lochtorch.quantum.alignment import fidelities
from lochtorch.quantum.arrays import SWAP
from lochtorch.tasks import Conversion, CustomTask, Task

# So many different copies are paired with each other. The work grows with the square.
_PROMISING = 6


class Ideal(NamedTuple):
    """A protocol that applies a unitary to each party's two qubits, and measures the second.

    Attributes:
        places: The copies that it takes, as the first qubit and the second.
        rule: "zero" or "agree".
        unitaries: A's and B's.
    """

    places: tuple[int, int]
    rule: str
    unitaries: tuple[np.ndarray, ...]
    value: float
    probability: float
    status: Status


def ideal_optima(task: Task, rules: Sequence[str], settings: Settings) -> list[Ideal]:
    """For each rule and each choice of two copies, in either order that registers can hold them."""
    orders, optima = _orders(qubit_pairs(task)), []
    objective, search = partial(_own_value, task), partial(optimize_batch)
    if isinstance(settings.method, Adam):
        search = partial(search, method="adam", learning_rate=settings.method.learning_rate)
    for rule in rules:
        floor = task.min_success_probability
        tasks = [_on_two(task, own[0], objective).with_success(rule, floor) for own in orders]
        results = search(tasks, CMPS(), seed=settings.seed, max_iterations=settings.max_iterations)
        for own, result in zip(orders, results, strict=True):
            if not isinstance(result, Result):
                continue
            # A step's rows have the outcome first, and its columns the earlier copy.
            given = [SWAP @ step.reshape(4, 4) for step in result.protocol.to_data().steps]
            for places, swap in zip(own, (np.eye(4), SWAP), strict=False):
                score = result.value, result.success_probability, result.status
                optima.append(Ideal(places, rule, tuple(one @ swap for one in given), *score))
    return optima


def _on_two(task: Task, places: tuple[int, int], objective: "partial[Tensor]") -> Task:
    copies = [task.shared_states()[place] for place in places]
    if isinstance(task, Conversion) and task.is_plain:
        return task.on_copies(copies)
    return CustomTask(copies, (2, 2), objective)


def _own_value(task: Task, outputs: Tensor) -> Tensor:
    """What the task makes of a circuit that leaves the sum of these outputs."""
    data = [part[None] for part in task.data]
    return task.score(Delivered.of(outputs.sum(0, keepdim=True)), data).value[0]


def _orders(copies: list[np.ndarray]) -> list[list[tuple[int, int]]]:
    """For each two states, the earliest places from which they reach the registers 0 and 1."""
    firsts: dict[bytes, int] = {}
    kinds = [firsts.setdefault(copy.tobytes(), place) for place, copy in enumerate(copies)]
    rankings = [
        sorted(firsts.values(), key=lambda place: -merit(copies[place]))
        for merit in (_aligned_fidelity, _filtered_dejmps)
    ]
    chosen = list(dict.fromkeys(chain(*zip(*rankings, strict=True))))[:_PROMISING]
    found: dict[frozenset[int], dict[int, tuple[int, int]]] = {}
    places = [place for place, kind in enumerate(kinds) if kind in chosen]
    for kept, spent in sorted(permutations(places, 2), key=max):
        if kept != 1 and spent != 0:  # The first two copies start in their own registers.
            both = found.setdefault(frozenset((kinds[kept], kinds[spent])), {})
            both.setdefault(kinds[kept], (kept, spent))
    return [list(both.values()) for both in found.values()]


def _aligned_fidelity(copy: np.ndarray) -> float:
    return fidelities(copy, (2, 2))[1]


def _filtered_dejmps(copy: np.ndarray) -> float:
    """What DEJMPS makes of two such copies, once filters have turned them into Bell mixtures.

    Their weights are in proportion to the numbers in Wootters's formula for the concurrence.
    """
    flip = TWO_QUBITS[10]
    d, c, b, a = np.sort(np.abs(np.linalg.eigvals(copy @ flip @ copy.conj() @ flip))) ** 0.5
    return float((a**2 + d**2) / ((a + d) ** 2 + (b + c) ** 2 + 1e-6))
