"""Training a circuit's one-qubit gates on the true states, under the true noise."""

from dataclasses import replace
from functools import partial

import numpy as np
import torch
from torch import Tensor

from lochtorch.circuits.builder import rewritten
from lochtorch.circuits.file_format import CircuitData
from lochtorch.circuits.noise import ONE_QUBIT
from lochtorch.circuits.protocol import qubit_pairs
from lochtorch.circuits.simulation import Simulator, entries
from lochtorch.manifold import orthonormalize
from lochtorch.optim.lbfgs import Stop
from lochtorch.optim.model import Model
from lochtorch.optim.objective import Candidates, Objective
from lochtorch.optim.settings import Settings
from lochtorch.optim.stages.floor import onto_floor
from lochtorch.optim.stages.polish import Polished, polish
from lochtorch.protocols.routes import Branches, Delivered
from lochtorch.tasks.task import Task

# The entries of the states that are scored at once. More fall out of the cache.
_CHUNK_ENTRIES = 2**17
# The work of one start in a race and in the polish, which cuts the steps of large circuits short.
_RACE_WORK = 2**27
_POLISH_WORK = 2**26
_RARITY_COST = 1e-9
_RACE = Stop(iterations=160, gradient=1e-5, gain=1e-8, patience=12, margin=3e-7)
# A Clifford circuit is stationary in both value and probability, and a soft floor leaves it there.
_STIFFNESS = 30
# So many starts are put on the floor and compared there, since a loss flatters those below it.
_COMPARED = 3
_NUDGE = 0.02
# With more gates than this, a start that draws all of them anew never catches up.
_FEW_GATES = 20


class Gates(Model):
    """One circuit on a task's copies, whose points are its one-qubit gates."""

    def __init__(self, circuit: CircuitData, task: Task, device: torch.device) -> None:
        super().__init__([(2 * len(circuit.unitaries), 2, 2)], branching=False)
        # Two gates around a short wait nearly cancel, so the polish needs the whole Hessian.
        self.layers = [(1, 2 * self.size)]
        self.success_share = 0.5 ** circuit.count("measure")
        self._simulator = Simulator(circuit, qubit_pairs(task), device)

    def branches(self, points: Tensor, problems: Tensor) -> Branches:
        return Delivered.of(self._simulator(points.reshape(len(points), -1, 2, 2, 2)).states)

    def step_work(self, task: Task) -> int:
        return max(entries(self._simulator.circuit), 16)

    def chunk(self, task: Task, device: torch.device) -> int:
        return max(1, _CHUNK_ENTRIES // self.step_work(task))


class Training:
    """The best gates found so far for one circuit.

    Attributes:
        merit: Their value, or -inf while none meet the floor.
        pairs: The copies that the circuit consumes.
        size: The work of one step of one start.
    """

    def __init__(self, circuit: CircuitData, task: Task, settings: Settings) -> None:
        self._circuit, self._settings = rewritten(circuit, trainable=True), settings
        model = Gates(self._circuit, task, settings.device)
        self._objective = Objective([task], model, settings.device)
        given = torch.tensor(self._circuit.unitaries).view(1, 1, -1)
        self._leader, self._raced = Candidates.at(given.to(settings.device)), False
        self.merit, self.pairs, self.size = -np.inf, circuit.pairs, self._objective.work

    def add_starts(self, count: int, record: float, random: np.random.Generator) -> int:
        """Run more starts, for as long as they may beat ``record``. Gives the steps taken."""
        objective, settings = self._objective, self._settings
        points = self._starts(count, random).view(1, count, -1).to(settings.device)
        starts = Candidates.at(points, stiffness=_STIFFNESS)
        steps = min(settings.max_iterations or _RACE.iterations, _RACE.iterations)
        descent = settings.method.descend(
            objective,
            partial(objective.loss, rarity_cost=_RARITY_COST),
            starts,
            replace(_RACE, iterations=min(steps, _RACE_WORK // self.size + 16)),
            torch.full_like(starts.stiffness[:1], -record),
            adjust=objective.adjust,
        )
        leaders = descent.candidates[descent.losses.argsort(stable=True)[:_COMPARED]]
        leaders = onto_floor(objective, leaders)
        values = objective.usable(objective.score(leaders), leaders.problems)
        if (merit := float(values.max())) > self.merit or not self._raced:
            self.merit, self._leader = merit, leaders[values.argmax()[None]]
        self._raced = True
        return int(descent.iterations.sum())

    def _starts(self, count: int, random: np.random.Generator) -> Tensor:
        """The leader, with a few or all of its gates drawn anew. The first time, also as it is.

        The others first get the same Pauli gates at both parties. Bell weights do not notice those,
        but damping does.
        """
        gates = self._leader.points.cpu().numpy().reshape(-1, 2, 2, 2)
        slots = len(gates)
        redrawn = np.resize([3, slots, 6, slots] if slots <= _FEW_GATES else [2, 4], count)
        flips = random.integers(4, size=(count, slots))
        if not self._raced:
            redrawn[0] = flips[0] = 0
        else:
            flips *= random.random((count, slots)) < 2 / slots
        spread = np.where(random.random((count, slots)) < redrawn[:, None] / slots, 1e3, _NUDGE)
        jolts = random.normal(size=(count, *gates.shape, 2)) @ np.array([1, 1j])
        moved = ONE_QUBIT[flips][:, :, None] @ gates + spread[..., None, None, None] * jolts
        return orthonormalize(torch.from_numpy(moved)).contiguous()

    def polish(self) -> tuple[CircuitData, Polished]:
        """The leader once it has converged, on the floor if that holds it back."""
        stop = self._settings.polish_stop(min(400, _POLISH_WORK // self.size + 32))
        stop = replace(stop, gain=10 * stop.gain)
        (best,) = polish(self._objective, self._leader, stop, self._settings.method)
        gates = orthonormalize(best.point.view(-1, 2, 2, 2)).numpy()
        return rewritten(replace(self._circuit, unitaries=gates)), best
