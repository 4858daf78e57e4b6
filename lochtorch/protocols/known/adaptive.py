"""The best adaptive Clifford protocol for a rate, as a tree of projective measurements.

It is chosen on the Bell weights of the aligned copies. Coherent information is convex, so on the
copies themselves it is worth at least as much.
"""

from collections.abc import Iterator, Sequence
from functools import reduce
from math import prod
from typing import Any

import numpy as np

from lochtorch.errors import InputError, TooLargeError
from lochtorch.protocols.alignment import Alignment
from lochtorch.protocols.file_format import ProtocolData
from lochtorch.protocols.known.parity_checks import (
    MOST_PAIRS,
    Plan,
    Weights,
    best_plan,
    is_tractable,
)
from lochtorch.protocols.tree import ProtocolTree
from lochtorch.quantum.arrays import BELL_KETS, PAULIS

_PAULIS = np.array([np.eye(2), *PAULIS[[0, 2, 1]]])
_TIE = 1e-11
# The most entries of a tree's operators, and of the input's purification times the histories.
_MOST_ENTRIES = 2**24
_MOST_WORK = 2**30

_Step = tuple[int, np.ndarray]


def for_task(task: Any) -> ProtocolTree:
    """The best protocol, in the fewest rounds that reach its rate.

    More copies than the recursion takes are split into blocks, of which as many run side by side as
    fit. Raises ``InputError`` for anything but the coherent information of qubit pairs.

    >>> import lochtorch as lt
    >>> task = lt.CoherentInformation([lt.states.isotropic(0.8)] * 3)
    >>> round(task.evaluate(for_task(task)).item(), 6)
    0.10065
    """
    planner = _Planner(task)
    return ProtocolTree.from_data(planner.protocol(planner.plans()[-1]))


def protocols_for(task: Any) -> Iterator[ProtocolTree]:
    """The best protocol for each number of rounds that gains, or none if there is no such thing."""
    for planner, plan in _planned(task):
        yield ProtocolTree.from_data(planner.protocol(plan))


def forms_for(task: Any) -> Iterator[ProtocolData]:
    """Those protocols, best first, each as the parties take turns and with either beginning."""
    for planner, plan in reversed(_planned(task)):
        for last in (0, 1):
            yield planner.protocol(plan, last)


def _planned(task: Any) -> list[tuple["_Planner", Plan]]:
    """The task's plans with their planner, or none if it has none."""
    try:
        planner = _Planner(task)
        return [(planner, plan) for plan in planner.plans()]
    except InputError:
        return []


class _Planner:
    """The plans for one task, and their operators."""

    def __init__(self, task: Any) -> None:
        if not hasattr(task, "direction") or any(copy.dims != (2, 2) for copy in task.copies):
            raise InputError("adaptive Clifford protocols are for the rate of qubit pairs")
        self._task, self._count = task, len(task.copies)
        self._alignment = Alignment(task.copies)
        self._weights = [_bell_weights(copy.numpy()) for copy in self._alignment.copies]
        ranks = [int((np.linalg.eigvalsh(copy.numpy()) > 1e-15).sum()) for copy in task.copies]
        self._purification = 4**self._count * prod(ranks)

    def plans(self) -> list[Plan]:
        """The best that fits for each number of rounds, as long as it gains over fewer."""
        plans: list[Plan] = []
        for rounds in range(min(self._count, MOST_PAIRS) if self._fits(Plan()) else 0):
            plan = self._best_fitting(rounds)
            if plan and (not plans or plan.worth > plans[-1].worth + _TIE):
                plans.append(plan)
        if not plans:
            raise TooLargeError(f"the rate of {self._count} pairs is too large: use fewer copies")
        return plans

    def _best_fitting(self, rounds: int) -> Plan | None:
        """Blocks side by side. Where that is too large, the poorest blocks make no checks."""
        found = []
        for largest in range(min(self._count, MOST_PAIRS) if rounds else 1, 0, -1):
            blocks = sorted(self._blocks(largest, rounds), key=lambda block: -block[1].worth)
            for active in range(len(blocks), -1, -1):
                plans = [plan for _, plan in blocks[:active]]
                plans += [self._plan([one], 0) for own, _ in blocks[active:] for one in own]
                if self._fits(plan := reduce(Plan.beside, plans)):
                    found.append(plan)
                    break
            if active == len(blocks):  # Smaller blocks can do no better.
                break
        return max(found, key=lambda plan: plan.worth, default=None)

    def _blocks(self, largest: int, rounds: int) -> list[tuple[list[int], Plan]]:
        """The best way to cut the copies, in order of their weights, into blocks of this size."""
        order = sorted(range(self._count), key=self._weights.__getitem__, reverse=True)
        best: list[list[tuple[list[int], Plan]]] = [[]]
        for end in range(1, self._count + 1):
            options = [
                [*best[start], (order[start:end], self._plan(order[start:end], rounds))]
                for start in reversed(range(max(end - largest, 0), end))
                if self._takes([self._weights[copy] for copy in order[start:end]])
            ]
            best.append(max(options, key=lambda cut: round(sum(p.worth for _, p in cut) / _TIE)))
        return best[-1]

    def _takes(self, block: Sequence[Weights]) -> bool:
        """Five pairs take seconds, so as one of several blocks they must be alike."""
        quick = len(block) < MOST_PAIRS or len(set(block)) == 1
        return quick or (len(block) == self._count and is_tractable(block))

    def _plan(self, block: Sequence[int], rounds: int) -> Plan:
        places = [self._count - 1 - copy for copy in block]
        return best_plan([self._weights[copy] for copy in block], rounds, places)

    def _fits(self, plan: Plan) -> bool:
        level, histories = [plan], 1
        while width := max(len(own.checks) for own in level):
            level, histories = [p for own in level for p in own.then or [own]], histories * 4**width
        rank = 2 ** max(len(own.discarded) for own in level)
        small = histories * rank * 4**self._count <= _MOST_ENTRIES
        return small and histories * self._purification <= _MOST_WORK

    def protocol(self, plan: Plan, last: int | None = None) -> ProtocolData:
        """The parties measure at once in each round, or else in turn, with ``last`` at the end."""
        direction, dim = self._task.direction, 2**self._count
        steps: list[_Step] = []
        waiting, first = [plan], 0 if last is None else (last + _rounds(plan)) % 2
        while count := max(len(own.then) for own in waiting):
            step = _padded([self._projectors(own.checks) for own in waiting])[:, :, None]
            steps += [(first, step), (1 - first, step.repeat(count, 0) if steps else step)]
            outcomes = list(np.ndindex(count, count))
            waiting = [_after(own, *pair) for own in waiting for pair in outcomes]
            first = first if last is None else 1 - first
        # The sender resets what is discarded. Under "best" a whole branch is discarded for free.
        if any(own.discarded for own in waiting) and (direction != "best" or self._partly(plan)):
            resets = _padded([self._reset(own.discarded) for own in waiting])
            steps.append((int(direction == "reverse"), resets[:, None]))
        steps = steps if last is None else _joined(steps)
        idle = np.eye(dim, dtype=complex)[None, None, None]
        steps += [(party, idle) for party in (0, 1) if party not in dict(steps)]
        parties = tuple(party for party, _ in steps)
        arrays = tuple(step.conj() if party else step for party, step in steps)
        data = ProtocolData(parties, arrays, (dim, dim), (dim, dim), np.ones(len(waiting), bool))
        return self._alignment.restored(data)

    def _partly(self, plan: Plan, checked: int = 0) -> bool:
        """Whether some branch discards pairs, and hashes others."""
        checked += len(plan.checks)
        later = (self._partly(own, checked) for own in plan.then)
        return 0 < len(plan.discarded) < self._count - checked or any(later)

    def _matrix(self, string: int) -> np.ndarray:
        return reduce(np.kron, [_PAULIS[string >> 2 * k & 3] for k in range(self._count)[::-1]])

    def _projectors(self, checks: Sequence[int]) -> np.ndarray:
        """One for each pattern of results, with the first check most significant."""
        projectors = np.eye(2**self._count, dtype=complex)[None]
        for check in reversed(checks):
            signed = self._matrix(check) @ projectors
            projectors = np.concatenate([projectors + signed, projectors - signed]) / 2
        return projectors

    def _reset(self, pairs: Sequence[tuple[int, int]]) -> np.ndarray:
        """The Kraus operators that leave these qubits in |0>."""
        kraus = self._projectors(())
        for z, x in pairs:
            zero, one = self._projectors([z])
            kraus = np.concatenate([zero @ kraus, self._matrix(x) @ one @ kraus])
        return kraus


def _bell_weights(matrix: np.ndarray) -> Weights:
    """They are rounded, so that copies which differ by local unitaries are alike."""
    weights = np.einsum("ki,ij,kj->k", BELL_KETS, matrix, BELL_KETS).real / 2
    return tuple(weights.clip(0).round(11).tolist())


def _rounds(plan: Plan) -> int:
    return max((1 + _rounds(own) for own in plan.then), default=0)


def _after(plan: Plan, first: int, second: int) -> Plan:
    """What follows two outcomes. Those that only fill up a round never occur."""
    then = plan.then or (plan,)
    return then[first ^ second] if max(first, second) < len(then) else Plan()


def _padded(stacks: Sequence[np.ndarray]) -> np.ndarray:
    most = max(map(len, stacks))
    return np.stack([np.pad(own, ((0, most - len(own)), (0, 0), (0, 0))) for own in stacks])


def _joined(steps: Sequence[_Step]) -> list[_Step]:
    """Each party's steps in a row as one."""
    joined: list[_Step] = []
    for party, step in steps:
        if joined and joined[-1][0] == party:
            earlier = joined.pop()[1]
            split = step.reshape(-1, earlier.shape[1], *step.shape[1:]) @ earlier[:, :, None]
            step = split.reshape(len(split), -1, *step.shape[2:])
        joined.append((party, step))
    return joined
