"""Finding the best circuit for a task: skeletons first, and then the gates of the best few."""

import time
from collections.abc import Callable, Iterator
from functools import partial
from typing import NamedTuple

import numpy as np
import torch

from lochtorch.circuits import noise, textbook
from lochtorch.circuits.builder import Builder, aligning, rewritten
from lochtorch.circuits.file_format import AGREE, CircuitData
from lochtorch.circuits.hardware import Hardware
from lochtorch.circuits.protocol import CircuitProtocol, qubit_pairs
from lochtorch.circuits.search.annealing import FEW_PAIRS, Skeleton, anneal, shortlist
from lochtorch.circuits.search.skeleton import circuit_of, is_twirled, twirled_model
from lochtorch.circuits.search.training import Training
from lochtorch.circuits.simulation import Simulator
from lochtorch.optim.methods import Method
from lochtorch.optim.result import Result, Status
from lochtorch.optim.stages.polish import Polished
from lochtorch.tasks import Task

_RESTARTS = 8
_ITERATIONS = 400
_TIE = 1e-9
_LEAST_PROBABILITY = 1e-10
_ROUNDS = 5
_PATIENCE = 2
_LEADERS = 2
_REACH = 1e-3
# Work is counted in the entries of states. Each start of a round adds _WORK to the budget, and a
# heat has as many starts as could take _HEAT steps on one round's share.
_WORK = 2**21
_HEAT = 100
_POLISH_WORK = 2**26


class Settings(NamedTuple):
    """The caller's choices, checked."""

    seed: int
    restarts: int | None
    device: torch.device
    iterations: int | None
    tolerance: float
    progress: Callable[[float], None]
    method: Method


class Scored(NamedTuple):
    """A circuit with its true fidelity and probability."""

    circuit: CircuitData
    value: float
    probability: float
    training: Polished | None = None


class Search:
    """One task's search. All circuits are compared by the exact simulator."""

    def __init__(self, task: Task, registers: int, hardware: Hardware, settings: Settings) -> None:
        self._task, self._hardware, self._settings = task, hardware, settings
        self._copies = qubit_pairs(task)
        self._registers = min(registers, len(self._copies))
        self._floor = max(task.min_success_probability or 0, _LEAST_PROBABILITY)
        self._random = np.random.default_rng(settings.seed)

    def run(self, *, align: bool, train: bool) -> Result:
        """The best circuit, and the shortest among equals."""
        began = time.perf_counter()
        gates, aligned = aligning(self._copies) if align else ([], self._copies)
        known = [*self._known(self._copies), *(rewritten(c, gates) for c in self._known(aligned))]
        scored = [self._score(circuit) for circuit in known]
        restarts = self._anneal(aligned, 0.5 if train else 1.0)
        chosen = shortlist([one for found in restarts for one in found], self._floor)
        skeletons = [self._realised(skeleton, gates) for skeleton in chosen]
        if train:
            one_sided = [one for one in scored if not _agrees(one.circuit)][-1:]
            record = max(one.value for one in scored + skeletons if self._usable(one))
            rounds = 1 if is_twirled(aligned, self._hardware) else _ROUNDS
            scored += self._train(skeletons + one_sided, record, rounds)
        usable = list(filter(self._usable, scored + skeletons))
        highest = max(one.value for one in usable)
        best = min((one for one in usable if one.value >= highest - _TIE), key=_length)
        tops = [
            max((one.fidelity for one in found if one.probability >= self._floor), default=0)
            for found in restarts
        ] or [0]
        self._settings.progress(1.0)
        checks = best.circuit.count("measure")
        return Result(
            value=min(best.value, 1.0),
            success_probability=min(best.probability, 1.0) if checks else 1.0,
            status=best.training.status if best.training else Status.CONVERGED,
            protocol=CircuitProtocol(best.circuit),
            gradient_norm=best.training.gradient_norm if best.training else 0.0,
            starts=len(tops),
            agreed=sum(top >= max(tops) - 1e-6 for top in tops),
            iterations=best.training.iterations if best.training else 0,
            seconds=time.perf_counter() - began,
        )

    def _known(self, copies: list[np.ndarray]) -> Iterator[CircuitData]:
        """Handing out one of the copies, and the textbook circuits."""
        builder = Builder(1, self._hardware)
        for _ in copies:
            yield builder.finish()
            builder.refill(0)
        for circuit in textbook.every(copies, self._registers, self._hardware):
            if self._task.success == "best" or _agrees(circuit):
                yield circuit

    def _score(self, circuit: CircuitData, training: Polished | None = None) -> Scored:
        device = self._settings.device
        gates = torch.tensor(circuit.unitaries[None], device=device)
        output = Simulator(circuit, self._copies, device)(gates)
        probability = float(output.probability)
        value = float(output.overlap) / max(probability, 1e-30)
        return Scored(circuit, value, probability, training)

    def _anneal(self, copies: list[np.ndarray], share: float) -> list[list[Skeleton]]:
        if self._registers < 2:
            return []
        model = twirled_model(copies, self._registers, self._hardware, self._floor)
        count = self._settings.restarts or _RESTARTS

        def advance(restart: int, fraction: float) -> None:
            self._settings.progress(share * (restart + fraction) / count)

        return [anneal(model, i, self._random, partial(advance, i)) for i in range(count)]

    def _realised(self, skeleton: Skeleton, gates: list[np.ndarray]) -> Scored:
        """A skeleton's circuit, whose output waits in the best of three frames."""
        rests = (3, 1, 2) if noise.decays(self._hardware) else (3,)
        circuits = (circuit_of(skeleton.genes, self._hardware, rest) for rest in rests)
        return max((self._score(rewritten(c, gates)) for c in circuits), key=lambda one: one.value)

    def _train(self, entrants: list[Scored], untrained: float, rounds: int) -> list[Scored]:
        """Race the circuits, give the leaders more starts, and polish those that have gained."""
        settings, floor = self._settings, self._task.min_success_probability
        iterations, most = settings.iterations or _ITERATIONS, 2 * (settings.restarts or _RESTARTS)
        trainings = [
            Training(c.circuit, self._copies, floor, settings.device, settings.method)
            for c in entrants
        ]
        records, budget, spent = [untrained], _WORK * most * rounds, 0
        for turn in range(rounds):
            records.append(records[-1])
            for training in _contenders(trainings) if turn else trainings:
                if spent < budget or training.pairs in FEW_PAIRS:
                    count = min(max(_WORK * most // (_HEAT * training.size), 1), most)
                    steps = training.heat(count, records[-1], iterations, self._random)
                    spent += steps * training.size
                    records[-1] = max(records[-1], training.merit)
                settings.progress(0.5 + 0.4 * max(min(spent / budget, 1), turn / rounds))
            trainings.sort(key=lambda training: -training.merit)
            if turn >= _PATIENCE and records[-1] < records[-1 - _PATIENCE] + 1e-6:
                break
        scored, record = [], records[-1]
        for training in trainings[:_LEADERS]:
            if training.merit > max(untrained + _TIE, record - _REACH * (1 - record) - 1e-6):
                steps = settings.iterations or min(_ITERATIONS, _POLISH_WORK // training.size + 32)
                scored.append(self._score(*training.polish(steps, settings.tolerance)))
                record = max(record, scored[-1].value)
        return scored

    def _usable(self, one: Scored) -> bool:
        return one.probability >= self._floor * (1 - 1e-13)


def _contenders(ranked: list[Training]) -> list[Training]:
    """The leaders, and the best of each small size. Two pairs need no second round."""
    chosen = ranked[:_LEADERS]
    for pairs in FEW_PAIRS[1:]:
        chosen += [training for training in ranked if training.pairs == pairs][:1]
    return list(dict.fromkeys(chosen))


def _agrees(circuit: CircuitData) -> bool:
    return all(operation.keep == AGREE for operation in circuit.operations)


def _length(one: Scored) -> tuple[float, ...]:
    circuit, trained = one.circuit, one.training is not None
    likelihood = round(one.probability, 9)
    return circuit.two_qubit_gates, circuit.pairs, trained, -likelihood, len(circuit.operations)
