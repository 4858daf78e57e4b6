"""Finding the best circuit for a task: skeletons first, and then the gates of the best few."""

import time
from dataclasses import replace
from functools import partial
from itertools import pairwise

import numpy as np

from lochtorch.circuits import noise
from lochtorch.circuits.builder import keeping_zero, on_hardware, rewritten
from lochtorch.circuits.file_format import AGREE, CircuitData
from lochtorch.circuits.hardware import Hardware
from lochtorch.circuits.protocol import CircuitProtocol, qubit_pairs
from lochtorch.circuits.search.annealing import FEW_PAIRS, Skeleton, anneal, shortlist
from lochtorch.circuits.search.scored import (
    LEAST_PROBABILITY,
    TIE,
    Scored,
    preferred,
    scored,
    value_of,
)
from lochtorch.circuits.search.skeleton import circuit_of, is_twirled, twirled_model
from lochtorch.circuits.search.training import Training
from lochtorch.circuits.search.two_pairs import TwoPairs
from lochtorch.circuits.textbook import known_circuits
from lochtorch.errors import ComputationError
from lochtorch.optim.result import Result, Status
from lochtorch.optim.settings import Report, Settings
from lochtorch.optim.stages.race import AGREEMENT
from lochtorch.protocols.alignment import Alignment
from lochtorch.quantum.alignment import Unitaries
from lochtorch.tasks import Distillation, Task

_RESTARTS = 8
# The most rounds of training, how many may gain nothing, and how many circuits go on in each. More
# find better gates for states that are no Bell mixtures, and each round costs as much as the first.
_ROUNDS = 5
_PATIENCE = 2
_LEADERS = 2
# The share of its distance from 1 that a circuit may lack and still be worth a polish.
_REACH = 1e-3
# Work is counted in the entries of states. Each start of a round adds _WORK to the budget, and a
# circuit gets as many starts as could take _STEPS steps on one round's share.
_WORK = 2**21
_STEPS = 100


class CircuitSearch:
    """One task's search. The annealer proposes circuits, and the task's own score compares them."""

    def __init__(
        self, task: Task, registers: int, hardware: Hardware, settings: Settings, report: Report
    ) -> None:
        self._task, self._hardware, self._settings, self._report = task, hardware, settings, report
        self._registers, self._span = registers, (0.0, 1.0)
        self._floor = max(task.min_success_probability or 0, LEAST_PROBABILITY)
        self._score = partial(scored, task, settings.device)
        self._random = np.random.default_rng(settings.seed)
        # The annealer and the aligning know only the fidelity with Φ+.
        self._is_fidelity = type(task).score is Distillation.score

    def run(self, *, align: bool, train: bool) -> Result:
        """The best circuit, and the shortest among equals."""
        began, copies = time.perf_counter(), qubit_pairs(self._task)
        alignment = Alignment(self._task.shared_states() if align else ())
        aligned, turns = [copy.numpy() for copy in alignment.copies] or copies, alignment.turns
        known = self._known(aligned, turns)
        textbook = self._known(copies, []) + known
        # Where Bell weights do not tell what training will gain, the first few copies are searched
        # on their own, exactly as if there were no more.
        twirled = self._is_twirled(aligned)
        sizes = [size for size in FEW_PAIRS if train and not twirled and size < len(copies)]
        found: list[Scored] = []
        for stage, (done, size) in enumerate(pairwise([0, *sizes, len(copies)])):
            self._span = stage / (len(sizes) + 1), (stage + 1) / (len(sizes) + 1)
            restarts = self._anneal(aligned[:size], 0.5 if train else 1.0)
            chosen = shortlist([one for own in restarts for one in own], self._floor)
            skeletons = [self._realised(skeleton, turns) for skeleton in chosen]
            found += [one for one in textbook if done < one.circuit.pairs <= size] + skeletons
            if train:
                entrants = [one for one in skeletons if one.circuit.pairs > max(done, 2)]
                if not (self._is_fidelity or done):
                    alone = (one for one in textbook if one.circuit.registers == 1)
                    entrants.append(max(alone, key=value_of))
                rounds = 1 if self._is_twirled(aligned[:size]) else _ROUNDS
                found += self._train(entrants, max(map(value_of, found)), rounds)
        settled = len(aligned) < 2 or (twirled and self._dejmps_is_best(aligned, known + skeletons))
        if train and not settled:
            found += TwoPairs(self._task, self._hardware, self._settings, found).run()
        for start in self._settings.starts:
            found.append(given := self._score(on_hardware(start.to_data(), self._hardware)))
            if train:
                found += self._train([given], max(map(value_of, found)), _ROUNDS)
        if (best := preferred(found)).value == -np.inf:
            raise ComputationError("the objective was NaN or infinite for every circuit")
        tops = [
            max((one.fidelity for one in own if one.probability >= self._floor), default=0)
            for own in restarts
        ] or [0]
        self._report(1.0)
        counts = len(tops), sum(top >= max(tops) - AGREEMENT for top in tops)
        untrained = Result(0.0, 1.0, Status.CONVERGED, None, 0.0, *counts, 0, 0.0)
        result = best.training.result(*counts) if best.training else untrained
        result = result.handing_out(CircuitProtocol(best.circuit), self._task)
        probability = result.success_probability if best.circuit.count("measure") else 1.0
        return replace(result, success_probability=probability, seconds=time.perf_counter() - began)

    def _advance(self, fraction: float) -> None:
        first, last = self._span
        self._report(min(first + (last - first) * fraction, last))

    def _is_twirled(self, copies: list[np.ndarray]) -> bool:
        return self._is_fidelity and is_twirled(copies, self._hardware)

    def _known(self, copies: list[np.ndarray], turns: list[Unitaries]) -> list[Scored]:
        circuits = known_circuits(copies, self._registers, self._hardware)
        allowed = filter(_agrees, circuits) if self._task.success == "agree" else circuits
        return [self._placed(circuit, turns) for circuit in allowed]

    def _placed(self, circuit: CircuitData, turns: list[Unitaries]) -> Scored:
        """A circuit for the aligned copies, as one for the task's own copies and rule."""
        circuit = rewritten(circuit, turns)
        return self._score(keeping_zero(circuit) if self._task.success == "zero" else circuit)

    def _dejmps_is_best(self, mixtures: list[np.ndarray], untrained: list[Scored]) -> bool:
        """Whether the Bell mixtures are equal and entangled, and no floor or wait hinders it."""
        first, zero = mixtures[0], self._task.success == "zero"
        checks = (one for one in untrained if one.length == (1, 2))
        return bool(
            np.abs(np.array(mixtures) - first).max() < 1e-9
            and first[::3, ::3].real.sum() / 2 > 0.5
            and not noise.decays(self._hardware)
            and all(one.value > -np.inf for one in checks if zero or _agrees(one.circuit))
        )

    def _anneal(self, copies: list[np.ndarray], share: float) -> list[list[Skeleton]]:
        if (registers := min(self._registers, len(copies))) < 2:
            return []
        keep = (0,) if self._task.success == "zero" else AGREE
        model = twirled_model(copies, registers, self._hardware, self._floor, keep)
        count = self._settings.restarts or _RESTARTS

        def advance(restart: int, fraction: float) -> None:
            self._advance(share * (restart + fraction) / count)

        return [anneal(model, i, self._random, partial(advance, i)) for i in range(count)]

    def _realised(self, skeleton: Skeleton, turns: list[Unitaries]) -> Scored:
        """A skeleton's circuit, whose output waits in the best of three frames."""
        rests = (3, 1, 2) if noise.decays(self._hardware) else (3,)
        circuits = (circuit_of(skeleton.genes, self._hardware, rest) for rest in rests)
        return max((self._placed(circuit, turns) for circuit in circuits), key=value_of)

    def _train(self, entrants: list[Scored], untrained: float, rounds: int) -> list[Scored]:
        """Race the circuits, give the leaders more starts, and polish those that have gained."""
        most = 2 * (self._settings.restarts or _RESTARTS)
        trainings = [Training(one.circuit, self._task, self._settings) for one in entrants]
        records, budget, spent = [untrained], _WORK * most * rounds, 0
        for turn in range(rounds):
            records.append(records[-1])
            for training in trainings[:_LEADERS] if turn else trainings:
                if spent < budget or training.pairs <= max(FEW_PAIRS):
                    count = min(max(_WORK * most // (_STEPS * training.size), 1), most)
                    spent += training.size * training.add_starts(count, records[-1], self._random)
                    records[-1] = max(records[-1], training.merit)
                self._advance(0.5 + 0.4 * max(min(spent / budget, 1), turn / rounds))
            trainings.sort(key=lambda training: -training.merit)
            if turn >= _PATIENCE and records[-1] < records[-1 - _PATIENCE] + AGREEMENT:
                break
        found, record = [], records[-1]
        for training in trainings[:_LEADERS]:
            if training.merit > max(untrained + TIE, record - _REACH * abs(1 - record) - 1e-6):
                found.append(self._score(*training.polish()))
                record = max(record, found[-1].value)
        return found


def _agrees(circuit: CircuitData) -> bool:
    return all(operation.keep == AGREE for operation in circuit.operations)
