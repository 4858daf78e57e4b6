"""Circuits on two pairs, whose few skeletons can all be trained from the ideal optimum."""

from dataclasses import replace
from functools import partial
from itertools import product

import numpy as np
import torch
from torch import Tensor

from lochtorch.circuits import noise
from lochtorch.circuits.builder import Builder, rewritten
from lochtorch.circuits.cartan import layers, within_two_gates
from lochtorch.circuits.file_format import AGREE, CircuitData
from lochtorch.circuits.hardware import Hardware
from lochtorch.circuits.protocol import CircuitProtocol
from lochtorch.circuits.search.ideal import Ideal, ideal_optima
from lochtorch.circuits.search.scored import LIKELIER, TIE, Scored, preferred, scored
from lochtorch.circuits.search.training import Gates
from lochtorch.manifold import orthonormalize
from lochtorch.optim.lbfgs import Stop
from lochtorch.optim.objective import Candidates, Objective
from lochtorch.optim.result import Status
from lochtorch.optim.settings import Settings
from lochtorch.optim.stages.polish import polish
from lochtorch.optim.stages.race import AGREEMENT, Race
from lochtorch.tasks import Distillation, Task

# Noise can change the order of the ideal optima, so several are tried.
_IDEALS = 6
# The random starts for one, two and three gates. Only one gate cannot start at the ideal optimum.
_FRESH = {1: 15, 2: 3, 3: 3}
# Waits and channels prefer some axes, which splits each optimum into many of nearly equal value.
_FRESH_IF_UNEVEN = {1: 47, 2: 23, 3: 7}
_RACE_STEPS = 160
_POLISH_STEPS = 400
# Prices of 1/p. The first carries a point along a ridge of equal values, the next back onto it.
_RARITY_COSTS = (1e-2, 1e-4)
_ALONG_RIDGE = Stop(iterations=96, gradient=1e-7, gain=1e-11)


class TwoPairs:
    """The circuits on two of a task's copies that may beat those ``found`` so far."""

    def __init__(
        self, task: Task, hardware: Hardware, settings: Settings, found: list[Scored]
    ) -> None:
        self._task, self._hardware, self._settings = task, hardware, settings
        self._found, self._random = list(found), np.random.default_rng(settings.seed)
        self._tried: list[tuple[Scored, Ideal]] = []
        self._uneven = noise.decays(hardware) or any(hardware.gate_channel)

    def run(self) -> list[Scored]:
        """Train the skeletons of the best ideal protocols, the shortest first."""
        task, before = self._task, len(self._found)
        rules = ("agree", "zero") if task.success == "best" else (str(task.success),)
        ideals = ideal_optima(task, rules, self._settings)
        ideals.sort(key=lambda ideal: (-round(ideal.value, 9), max(ideal.places)))
        for ideal, gates in product(ideals[:_IDEALS], _FRESH):
            if self._may_win(ideal, gates):
                circuit = self._start(ideal, gates)
                self._tried.append((self._train(circuit, ideal), ideal))
        for rule in rules:
            self._vary([pair for pair in self._tried if pair[1].rule == rule])
        self._make_likelier()
        return self._found[before:]

    def _bits(self, ideal: Ideal) -> list[int]:
        """The outcomes that a check may keep alone, first the one that is less often wrong."""
        errors = self._hardware.readout_error
        if ideal.rule != "zero" or self._task.success != "best" or all(a == b for a, b in errors):
            return [0]
        return sorted(range(2), key=lambda bit: sum(own[1 - bit] for own in errors))

    def _start(self, ideal: Ideal, gates: int) -> CircuitData:
        return circuit_from(ideal, gates, self._hardware, bit=self._bits(ideal)[0])

    def _may_win(self, ideal: Ideal, gates: int) -> bool:
        best, hardware = preferred(self._found), self._hardware
        if ideal.value < best.value + TIE:  # Then it must be shorter, or likelier.
            length = gates, max(ideal.places) + 1
            better = (length, -ideal.probability / LIKELIER) < (best.length, -best.probability)
            return better and ideal.value >= best.value - AGREEMENT / 10
        if gates == 3 and (ideal.rule == "zero" or type(self._task).score is Distillation.score):
            # Two gates do it all, unless a channel turns them into others.
            return any(hardware.gate_channel) and best.length[0] == 2
        if gates == 1 or self._uneven:
            return True
        # Training takes back only a little of the errors of gates and of readout.
        with torch.no_grad():
            start = self._task.evaluate(CircuitProtocol(self._start(ideal, gates)))
        return (ideal.value + float(start)) / 2 > best.value

    def _vary(self, tried: list[tuple[Scored, Ideal]]) -> None:
        """Give the best of these the other outcome and the other control, where those differ."""
        if not tried:
            return
        (leader, ideal), hardware = max(tried, key=lambda pair: pair[0].value), self._hardware
        controls = range(1 + any(hardware.gate_channel))
        for bit, control in list(product(self._bits(ideal), controls))[1:]:
            circuit = circuit_from(ideal, leader.length[0], hardware, bit=bit, control=control)
            self._train(circuit, ideal)

    def _make_likelier(self) -> None:
        """Without noise, a whole ridge of gates can have the best value, as for pure copies."""
        best, floor = preferred(self._found), self._task.min_success_probability or 0
        reached = any(abs(ideal.value - best.value) < AGREEMENT for _, ideal in self._tried)
        if reached and best.circuit.count("measure") == 1 and best.probability > floor * LIKELIER:
            for one, ideal in self._tried:
                if one.length == best.length and one.value >= best.value - AGREEMENT:
                    self._train(one.circuit, ideal, likely=True)

    def _train(self, circuit: CircuitData, ideal: Ideal, *, likely: bool = False) -> Scored:
        """The best gates for a skeleton, from the circuit's own and from random ones."""
        circuit, settings = rewritten(circuit, trainable=True), self._settings
        method, device = settings.method, settings.device
        objective = Objective([self._task], Gates(circuit, self._task, device), device)
        given = torch.tensor(circuit.unitaries).view(1, 1, -1).to(device)
        starts = torch.cat([given, self._fresh(circuit).to(device)], 1)
        if likely:
            finalists = self._likeliest(objective, Candidates.at(starts))
        else:
            finalists = Race(objective, starts, self._steps(_RACE_STEPS), method).finalists
        (best,) = polish(objective, finalists, settings.polish_stop(_POLISH_STEPS), method, given)
        gates = orthonormalize(best.point.view(-1, 2, 2, 2)).numpy()
        trained = rewritten(replace(circuit, unitaries=gates))
        one = scored(self._task, device, trained, best)
        if abs(one.value - ideal.value) < TIE and ideal.status == Status.CONVERGED:
            # The gates may still creep along a ridge, but the value has arrived.
            one = one._replace(training=best._replace(status=ideal.status))
        self._found.append(one)
        return one

    def _fresh(self, circuit: CircuitData) -> Tensor:
        count = (_FRESH_IF_UNEVEN if self._uneven else _FRESH)[circuit.two_qubit_gates]
        normal = self._random.normal(size=(count, *circuit.unitaries.shape, 2)) @ np.array([1, 1j])
        return orthonormalize(torch.from_numpy(normal)).reshape(1, count, -1)

    def _likeliest(self, objective: Objective, candidates: Candidates) -> Candidates:
        stop = replace(_ALONG_RIDGE, iterations=self._steps(_ALONG_RIDGE.iterations))
        for cost in _RARITY_COSTS:
            loss = partial(objective.loss, rarity_cost=cost)
            descent = self._settings.method.descend(
                objective, loss, candidates, stop, adjust=objective.adjust
            )
            candidates = descent.candidates
        return candidates[descent.losses.argmin()[None]]

    def _steps(self, most: int) -> int:
        return min(self._settings.max_iterations or most, most)


def circuit_from(
    ideal: Ideal, gates: int, hardware: Hardware, *, bit: int = 0, control: int = 0
) -> CircuitData:
    """The ideal protocol in so many gates, or as near as they come.

    Two gates keep its fidelity with Φ+, and three keep everything. Under "zero" the check keeps
    ``bit``. The register ``control`` is the control of each gate.
    """
    builder, (first, last) = Builder(2, hardware), sorted(ideal.places)
    for copy in range(2, last + 1):
        builder.refill(ideal.places.index(first if copy <= first else last))
    unitaries = ideal.unitaries if gates == 3 else within_two_gates(*ideal.unitaries)
    for index, layer in enumerate(np.stack([layers(one, gates) for one in unitaries], 2)):
        if index:
            builder.cz(control, 1 - control)
        builder.turn(0, layer[0])
        builder.turn(1, layer[1])
    if bit:
        builder.flip(1)
    builder.measure(1, AGREE if ideal.rule == "agree" else (bit,))
    return builder.finish()
