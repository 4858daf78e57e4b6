"""Training a circuit's one-qubit gates on the true states, under the true noise.

SciPy's BFGS moves in the chart that the retraction of ``ComplexStiefel`` gives around the current
gates. For a 2 × 2 unitary that has a closed form. A floor is an augmented Lagrangian.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import torch
from scipy.optimize import minimize
from torch import Tensor

from lochtorch.circuits.builder import rewritten
from lochtorch.circuits.file_format import CircuitData
from lochtorch.circuits.noise import ONE_QUBIT
from lochtorch.circuits.simulation import Simulator, entries

_GENERATORS = ONE_QUBIT * np.array([1, -1j, -1j, -1j])[:, None, None]
_CHUNK_ENTRIES = 2**20
_MEMORY = 20
_DENSE_ANGLES = 400
_STIFFNESS = 3.0
_FLOOR_MARGIN = 1e-10
_FLOOR_ROUNDS = 10
_FLOOR_ERROR = 1e-7
_NEWTON_STEPS = 30
# Without a floor, a probability this far below that of random outcomes serves as one.
_LEAST_CHANCE = 1e-6

Measure = Callable[[Tensor, Tensor, slice], Tensor]


class Trained(NamedTuple):
    """Where a descent ended. It has not ``settled`` if it ran out of steps."""

    circuit: CircuitData
    gradient_norm: float
    iterations: int
    settled: bool


def turned(gates: Tensor, angles: Tensor) -> Tensor:
    """The retraction from ``gates`` along the tangents −i (angles · σ) gates."""
    axes = torch.cat([torch.ones_like(angles[..., :1]), angles], -1)
    axes = axes * axes.square().sum(-1, keepdim=True).rsqrt()
    rotations = axes.to(gates.dtype) @ gates.new_tensor(_GENERATORS).view(4, 4)
    return (rotations.unflatten(-1, (2, 2))[..., None] * gates[..., None, :, :]).sum(-2)


class Training:
    """A batch of starts for one circuit, which is whittled down to one."""

    def __init__(
        self, circuit: CircuitData, copies: Sequence[np.ndarray], floor: float, device: torch.device
    ) -> None:
        self._circuit = rewritten(circuit, trainable=True)
        self._simulator = Simulator(self._circuit, copies, device)
        self._chunk = max(1, _CHUNK_ENTRIES // max(1, entries(circuit)))
        self._floor = max(floor, _LEAST_CHANCE / 2 ** min(circuit.count("measure"), 10))
        self._gates = torch.tensor(self._circuit.unitaries[None], device=device)
        self._multipliers = torch.zeros(1, dtype=torch.float64, device=device)
        self._stiffness = _STIFFNESS
        self.merit = -np.inf
        """The best start's fidelity, less what it will cost to meet the floor."""

    def scatter(self, count: int, random: np.random.Generator) -> None:
        """Make starts: near the circuit, near its twins, and with some or all gates at random.

        A twin has the same Pauli gate put in at both parties, which Bell weights do not notice.
        """
        slots, start = len(self._circuit.unitaries), np.arange(count)[:, None]
        paulis = ONE_QUBIT[random.integers(4, size=(count, slots)) * (start > 0)]
        gates = paulis[:, :, None] @ self._circuit.unitaries
        share = np.array([0, 0, 3, 16, 0, 6, 16, 16])[start % 8] / slots
        spread = np.where(random.random((count, slots)) < share, 3, 0.3 / np.sqrt(slots))
        spread[0] /= 10
        angles = random.normal(size=(count, slots, 2, 3)) * spread[..., None, None]
        like = self._multipliers
        self._gates = turned(self._gates.new_tensor(gates), like.new_tensor(angles))
        self._multipliers = like.new_zeros(count)

    def heat(self, iterations: int, keep: int) -> None:
        """Descend for a while, and keep the best starts."""
        self._descend(iterations, 1e-7)
        losses = self._slopes(self._loss)[0]
        self._tighten()
        best = losses.argsort(stable=True)[:keep]
        self._gates, self._multipliers = self._gates[best], self._multipliers[best]
        self.merit = -float(losses.min())

    def polish(self, iterations: int, tolerance: float) -> Trained:
        """Let the best start converge, and put it on the floor if it lies just below."""
        self._gates, self._multipliers, taken = self._gates[:1], self._multipliers[:1], 0
        for _ in range(_FLOOR_ROUNDS):
            taken += self._descend(iterations - taken, tolerance)
            norm = float(self._slopes(self._loss)[1].norm())
            if taken >= iterations or (error := self._tighten()) <= _FLOOR_ERROR:
                break
            self._stiffness *= 3 if error > 1e-4 else 1
        for _ in range(_NEWTON_STEPS):
            shortfall, slope = self._slopes(lambda _, shortfall, part: shortfall)
            if shortfall <= _FLOOR_MARGIN:
                break
            size = slope.norm().clamp_min(1e-30)
            self._gates = turned(self._gates, slope / size * -(shortfall / size).clamp_max(0.2))
        circuit = replace(self._circuit, unitaries=self._gates[0].numpy(force=True))
        return Trained(rewritten(circuit), norm, taken, taken < iterations)

    def _loss(self, fidelity: Tensor, shortfall: Tensor, part: slice) -> Tensor:
        multipliers = self._multipliers[part]
        push = (multipliers + self._stiffness * shortfall).clamp_min(0)
        return (push.square() - multipliers.square()) / (2 * self._stiffness) - fidelity

    def _tighten(self) -> float:
        """Update the multipliers, and tell how far the starts were from their constraint."""
        shortfall, before = self._slopes(lambda _, shortfall, part: shortfall)[0], self._multipliers
        self._multipliers = (before + self._stiffness * shortfall).clamp_min(0)
        return float((self._multipliers - before).abs().max()) / self._stiffness

    @torch.enable_grad()
    def _slopes(self, measure: Measure, angles: Tensor | None = None) -> tuple[Tensor, Tensor]:
        """A function of each start's fidelity and log(floor / p), and its gradient in the chart."""
        if angles is None:
            angles = self._multipliers.new_zeros(*self._gates.shape[:3], 3)
        values, gradients = [], []
        for first in range(0, len(angles), self._chunk):
            part = slice(first, first + self._chunk)
            leaf = angles[part].requires_grad_()
            output = self._simulator(turned(self._gates[part], leaf))
            probability = output.probability.clamp_min(1e-14)
            shortfall = np.log(self._floor) + _FLOOR_MARGIN - probability.log()
            value = measure(output.overlap / probability, shortfall, part)
            gradients.append(torch.autograd.grad(value.sum(), leaf)[0])
            values.append(value.detach())
        return torch.cat(values), torch.cat(gradients)

    def _descend(self, iterations: int, tolerance: float) -> int:
        shape, like = (*self._gates.shape[:3], 3), self._multipliers

        def total(flat: np.ndarray) -> tuple[float, np.ndarray]:
            losses, gradients = self._slopes(self._loss, like.new_tensor(flat).view(shape))
            return float(losses.sum()), gradients.numpy(force=True).ravel()

        start, options = np.zeros(shape).ravel(), {"maxiter": iterations, "gtol": tolerance}
        # The gates around a short wait have little curvature, which only full BFGS learns.
        method = "BFGS" if shape[0] == 1 and start.size <= _DENSE_ANGLES else "L-BFGS-B"
        options |= {} if method == "BFGS" else {"maxcor": _MEMORY, "ftol": 1e-15}
        found = minimize(total, start, jac=True, method=method, options=options)
        self._gates = turned(self._gates, like.new_tensor(found.x).view(shape))
        return int(found.nit)
