"""Training a circuit's one-qubit gates on the true states, under the true noise."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, cast

import numpy as np
import torch
from torch import Tensor

from lochtorch.circuits.builder import rewritten
from lochtorch.circuits.file_format import CircuitData
from lochtorch.circuits.noise import ONE_QUBIT
from lochtorch.circuits.simulation import Simulator, entries
from lochtorch.manifold import StiefelProduct, orthonormalize
from lochtorch.optim.lbfgs import Stop
from lochtorch.optim.methods import Method
from lochtorch.optim.objective import Loss, Members, Objective
from lochtorch.optim.stages.floor import meets_floor, restore
from lochtorch.optim.stages.polish import Polished, polish
from lochtorch.tasks.task import Score, conditional

_CHUNK_ENTRIES = 2**17
_HEAT_WORK = 2**27
_CAUTION = 1e-9
_RACE = Stop(iterations=160, gradient=1e-5, gain=1e-8, patience=12, margin=3e-7)
# A Clifford circuit is stationary in both value and probability, and a soft floor leaves it there.
_STIFFNESS = 30
_RESTORED = 3
_NUDGE = 0.02
_FEW_GATES = 20


class GateObjective(Objective):
    """The loss of one circuit, whose points are its one-qubit gates."""

    def __init__(
        self,
        circuit: CircuitData,
        copies: Sequence[np.ndarray],
        floor: float | None,
        device: torch.device,
    ) -> None:
        space: Any = StiefelProduct([(2 * len(circuit.unitaries), 2, 2)], branching=False)
        # Two gates around a short wait nearly cancel, so the polish needs the whole Hessian.
        space.layers = [(1, 2 * space.size)]
        self.space, self.dtype = space, torch.complex128
        self.work, self.chance = entries(circuit), 0.5 ** circuit.count("measure")
        self.floors = torch.tensor([floor], dtype=torch.float64).to(device) if floor else None
        self._task = cast(Any, None)  # The circuit scores itself.
        self._simulator = Simulator(circuit, copies, device)
        self._chunk = max(1, _CHUNK_ENTRIES // self.work)

    def _run(self, points: Tensor) -> Score:
        output = self._simulator(points.reshape(len(points), -1, 2, 2, 2))
        return conditional(output.overlap, output.probability)

    @torch.no_grad()
    def score(self, members: Members) -> Score:
        scores = map(self._run, members.points.split(self._chunk))
        return Score(*map(torch.cat, zip(*scores, strict=True)))

    def _differentiated(
        self, members: Members, measure: Callable[..., Any], shortcut: Any = None
    ) -> Loss:
        def one_chunk(points: Tensor, part: slice) -> tuple[Tensor, Tensor]:
            with torch.inference_mode(False), torch.enable_grad():
                leaf = points[part].clone().requires_grad_()
                score = self._run(leaf)
            value, *slopes = measure(Score(score.value.detach(), score.probability.detach()), part)
            weights = [torch.zeros_like(value) if slope is None else slope for slope in slopes]
            return value, torch.autograd.grad(score, leaf, weights)[0]

        def value_and_gradient(points: Tensor) -> tuple[Tensor, Tensor]:
            firsts = range(0, len(points), self._chunk)
            results = [one_chunk(points, slice(first, first + self._chunk)) for first in firsts]
            values, gradients = map(torch.cat, zip(*results, strict=True))
            return values, gradients

        return value_and_gradient


class Training:
    """The best gates found so far for one circuit.

    Attributes:
        merit: Their fidelity, or -1 while none meet the floor.
        pairs: The copies that the circuit consumes.
        size: The work of one step of one start.
    """

    def __init__(
        self,
        circuit: CircuitData,
        copies: Sequence[np.ndarray],
        floor: float | None,
        device: torch.device,
        method: Method,
    ) -> None:
        self._circuit, self._method = rewritten(circuit, trainable=True), method
        self._objective = GateObjective(self._circuit, copies, floor, device)
        self._task = torch.zeros(1, dtype=torch.long, device=device)
        given = torch.tensor(self._circuit.unitaries).view(1, 1, -1)
        self._leader = Members.at(given.to(device), self._task)
        self.merit, self.pairs, self.size = -np.inf, circuit.pairs, self._objective.work

    def heat(self, count: int, record: float, iterations: int, random: np.random.Generator) -> int:
        """Run more starts, for as long as they may beat ``record``. Gives the steps taken."""
        objective, points = self._objective, self._starts(count, random)
        members = Members.at(points.view(1, count, -1).to(self._task.device), self._task)
        descent = self._method.descend(
            objective,
            partial(objective.loss, caution=_CAUTION),
            replace(members, stiffness=members.stiffness * _STIFFNESS),
            replace(
                _RACE, iterations=min(iterations, _RACE.iterations, _HEAT_WORK // self.size + 16)
            ),
            torch.full_like(members.stiffness[:1], -record),
            adjust=objective.adjust,
        )
        best = descent.members[descent.losses.argsort(stable=True)[:_RESTORED]]
        if objective.floors is not None:
            best = restore(objective, best)
        values, probabilities = objective.score(best)
        values = values.where(meets_floor(objective, probabilities, best.owners), -1)
        if (merit := float(values.max())) > self.merit:
            self.merit, self._leader = merit, best[values.argmax()[None]]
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
        if self.merit == -np.inf:
            redrawn[0] = flips[0] = 0
        else:
            flips *= random.random((count, slots)) < 2 / slots
        spread = np.where(random.random((count, slots)) < redrawn[:, None] / slots, 1e3, _NUDGE)
        jolts = random.normal(size=(count, *gates.shape, 2)) @ np.array([1, 1j])
        moved = ONE_QUBIT[flips][:, :, None] @ gates + spread[..., None, None, None] * jolts
        return orthonormalize(torch.from_numpy(moved)).contiguous()

    def polish(self, iterations: int, tolerance: float) -> tuple[CircuitData, Polished]:
        """The leader once it has converged, on the floor if that holds it back."""
        stop = Stop(iterations, tolerance, tolerance * 1e-4, 0.3)
        (best,) = polish(
            self._objective, self._leader, self._leader.points[None], stop, self._method
        )
        gates = orthonormalize(best.point.view(-1, 2, 2, 2)).numpy()
        return rewritten(replace(self._circuit, unitaries=gates)), best
