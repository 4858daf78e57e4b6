"""The search among chains of stages, from the cheapest on, which keeps those that none beats.

What it does within one memory and below one cost depends on nothing above them. So it is the same
there for any target and any larger memory, and neither an easier target nor more memory costs more.
"""

import heapq
import math
from collections.abc import Callable, Iterable, Iterator
from itertools import count
from typing import NamedTuple, Protocol

import numpy as np

from lochtorch.circuits.file_format import CircuitData
from lochtorch.planning.checks import Check
from lochtorch.planning.compiled import is_beaten
from lochtorch.planning.goals import Goal

# A chain that is cheaper by less than this is not cheaper.
_ROUNDING = 1e-12
_LEAST_PROBABILITY = 1e-9


class Draft(NamedTuple):
    """A chain as the search holds it: stages, and the pairs that they give.

    Attributes:
        weights: The output's Bell weights, in the order I, X, Z, Y.
        cost: Raw pairs per output.
        memory: The qubits of each party.
        block: The product of the stages' outputs.
        before: The chain without its last stage. The raw pair has none.
        last: That stage.
    """

    weights: np.ndarray
    cost: float = 1.0
    memory: int = 1
    block: int = 1
    before: "Draft | None" = None
    last: Check | CircuitData | None = None

    @property
    def infidelity(self) -> float:
        """The sum of the errors, which keeps its digits."""
        return float(self.weights[1] + self.weights[2] + self.weights[3])

    def memory_with(self, pairs: int) -> int:
        """The memory with one more stage, by the rule of Pattison et al."""
        return max(pairs * self.block, (pairs - 1) * self.block + self.memory)

    def then(
        self,
        stage: Check | CircuitData | None,
        shape: tuple[int, int],
        passes: float,
        weights: np.ndarray,
    ) -> "Draft":
        """The chain with a further stage of (pairs, outputs), which passes with this chance."""
        pairs, outputs = shape
        cost = self.cost * pairs / (outputs * max(passes, _LEAST_PROBABILITY))
        return Draft(weights, cost, self.memory_with(pairs), self.block * outputs, self, stage)


Rescore = Callable[[Draft], Draft]


class Stages(Protocol):
    """Where a search takes its stages from.

    Attributes:
        coarseness: The share of an error's logarithm that a chain must gain to be kept.
    """

    coarseness: float

    def shapes(self, chain: Draft) -> Iterable[tuple[int, int]]:
        """The pairs and outputs of the stages that may follow."""

    def extend(
        self, chain: Draft, shape: tuple[int, int], record: Callable[[Draft], float]
    ) -> Iterator[Draft]:
        """The chain with stages of this shape. ``record`` is the infidelity of a chain's rivals."""


class ChainSearch:
    """The chains within a memory.

    Args:
        goal: What ranks the chains.
        memory: The qubits of each party.
        stages: Proposes the stages.
        rescore: Gives a chain its exact figures, where the search's noise is not the hardware's.

    Attributes:
        best: The chain that is best for the goal.
        kept: The chains that no other beat when they were found.
    """

    def __init__(
        self, goal: Goal, memory: int, stages: Stages, rescore: Rescore | None = None
    ) -> None:
        self._goal, self._memory, self._stages, self._rescore = goal, memory, stages, rescore
        self.kept: list[Draft] = []
        self.best: Draft
        self._rank: tuple[float, ...] = (math.inf,) * 3
        self._rows = np.empty((64, 6))  # Cost, memory, block and three errors of each kept chain.
        self._jobs: list[tuple[float, int, int, tuple[int, int]]] = []
        self._order = count()

    @property
    def cost(self) -> float:
        """The best chain's raw pairs per good pair or bit. It is infinite if it misses the goal."""
        return self._rank[0]

    def run(
        self,
        starts: Iterable[Draft],
        ceiling: float = math.inf,
        beyond: float = 1.0,
        progress: Callable[[float], None] | None = None,
    ) -> "ChainSearch":
        """Extend the chains until none can cost less than the best, or the ``ceiling``.

        For the sake of the frontier, it may go ``beyond`` that by a factor.
        """
        for chain in starts:
            if chain.memory <= self._memory:
                self._keep(chain)
        while self._jobs:
            least, _, index, shape = heapq.heappop(self._jobs)
            end = beyond * min(ceiling, self.cost)
            if least >= end * (1 - _ROUNDING):
                break
            if progress is not None:
                progress(math.log(least) / math.log(min(end, least * 1e3)))
            chain, later = self.kept[index], self._rows[index + 1 : len(self.kept)]
            if not is_beaten(later, self._rows[index]):
                for longer in self._stages.extend(chain, shape, self._record):
                    self._offer(longer)
        return self

    def _record(self, chain: Draft) -> float:
        rows = self._rows[: len(self.kept)]
        rivals = (rows[:, :3] <= (chain.cost, chain.memory, chain.block)).all(1)
        return float(rows[rivals, 3].min(initial=1))

    def _offer(self, chain: Draft) -> None:
        if chain.weights[0] <= 0.5:
            return
        if self._rescore is None:
            self._keep(chain)
        elif self._is_new(chain):
            self._keep(self._rescore(chain))

    def _row(self, chain: Draft, coarseness: float = 0) -> np.ndarray:
        _, x, z, y = chain.weights.tolist()
        total, power = x + z + y, 1 - coarseness
        errors = total, max(z + y, total**3), max(y, total**3)
        sizes = chain.cost * (1 + _ROUNDING * bool(coarseness)), chain.memory, chain.block
        return np.array([*sizes, *(max(error, 0) ** power for error in errors)])

    def _is_new(self, chain: Draft) -> bool:
        rows = self._rows[: len(self.kept)]
        return not is_beaten(rows, self._row(chain, self._stages.coarseness))

    def _keep(self, chain: Draft) -> None:
        rank = self._goal.rank(chain.cost, chain.weights)
        if rank < self._rank:
            self.best, self._rank = chain, rank
        if not self._is_new(chain):
            return
        index = len(self.kept)
        if index == len(self._rows):
            self._rows = np.vstack([self._rows, self._rows])
        self._rows[index] = self._row(chain)
        self.kept.append(chain)
        if chain.weights[0] > 0.5:  # Any other Bell mixture is separable.
            for pairs, outputs in self._stages.shapes(chain):
                if chain.memory_with(pairs) <= self._memory:
                    least = chain.cost * pairs / outputs
                    heapq.heappush(self._jobs, (least, next(self._order), index, (pairs, outputs)))
