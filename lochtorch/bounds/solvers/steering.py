"""What makes the first-order method quick: extrapolation, and the choice of its penalty."""

import math

import numpy as np

_MEMORY = 25
_RIDGE = 1e-7

_TIGHT = 9e-7
_NEAR = 1e-4
_STALL = 300
_SPELL = 500
"""A gap below `_NEAR` that has not halved in `_STALL` steps brings a spell of high penalty."""


class Anderson:
    """Extrapolates the iteration point -> point + residual from its latest steps.

    These are kept in single precision, which halves the traffic to memory.
    """

    def __init__(self, length: int) -> None:
        self._steps, self._changes = np.zeros((2, _MEMORY, length), dtype=np.float32)
        self._gram = np.zeros((_MEMORY, _MEMORY))
        self._count = 0
        self._last: tuple[np.ndarray, np.ndarray, np.ndarray] | None = None

    def forget(self) -> None:
        """Start again, as when the iteration itself has changed."""
        self._count, self._last = 0, None

    def next(self, point: np.ndarray, residual: np.ndarray) -> np.ndarray:
        image = point + residual
        if self._last is None:
            self._last = image, residual, np.zeros(_MEMORY)
            return image
        last_image, last_residual, last_overlaps = self._last
        if self._count and not residual @ residual <= 4 * (last_residual @ last_residual):
            self.forget()  # The extrapolation did harm: take the plain step in its place.
            return last_image
        slot = self._count % _MEMORY
        self._count += 1
        used = min(self._count, _MEMORY)
        self._steps[slot], self._changes[slot] = image - last_image, residual - last_residual
        overlaps = np.zeros(_MEMORY)
        overlaps[:used] = self._changes[:used] @ residual.astype(np.float32)
        self._last = image, residual, overlaps
        self._gram[slot] = self._gram[:, slot] = overlaps - last_overlaps
        self._gram[slot, slot] = self._changes[slot] @ self._changes[slot]
        gram = self._gram[:used, :used]
        ridge = _RIDGE * np.trace(gram) + 1e-12 * (residual @ residual) + 1e-300
        weights = np.linalg.solve(gram + ridge * np.eye(used), overlaps[:used])
        return image - weights.astype(np.float32) @ self._steps[:used]


class Steering:
    """Chooses the penalty, which trades the primal error against the dual one.

    Keeping them alike is quickest, until the gap stalls, as it does on degenerate programs. A
    spell of high penalty then pins the primal point, and the dual one settles on the way down.
    """

    def __init__(self, penalty: float, steps: int, tolerance: float) -> None:
        self.penalty, self._steps, self._tolerance = penalty, steps, tolerance
        self._changed = self._gained = self._spell_end = 0
        self._gap = math.inf

    def enough(self, step: int) -> float:
        """The gap at which to stop. A slow tail is not worth following once the bound is tight."""
        slow = self._spell_end or step >= self._gained + _STALL
        return max(self._tolerance, min(3 * self._tolerance, _TIGHT) if slow else 0)

    def update(self, step: int, gap: float, primal: float, dual: float, balance: float) -> None:
        """Take in the two errors, and the size of the dual point over that of the primal one."""
        if gap < self._gap / 2:
            self._gained, self._gap = step, gap
        stalled = gap < _NEAR and step >= self._gained + _STALL
        if stalled and not self._spell_end and step <= self._steps - 2.5 * _SPELL:
            self.penalty, self._spell_end = 50 * balance or self.penalty, step + _SPELL
        if step < max(self._spell_end, self._changed + min(50 + step // 5, 200)):
            return
        ending = step > 0.8 * self._steps or primal < self._tolerance / 5
        least = self._tolerance / 100
        ratio = 0.5 if ending else 30 if self._spell_end and primal > 3 * self._tolerance else 3
        factor = math.sqrt(ratio * max(primal, least) / max(dual, least))
        if gap > 3 * _NEAR and balance:  # Far out, a high penalty only slows the primal point.
            factor = min(factor, 0.5 * balance / self.penalty)
        if not 0.5 < factor < 2:
            self.penalty *= min(max(factor, 0.2), 5)
            self._changed = step
