"""Anderson acceleration of the iteration point -> point + residual(point)."""

import numpy as np

_MEMORY = 25
_RIDGE = 1e-7


class Anderson:
    """Extrapolates from the latest steps. These are kept in single precision, which is faster."""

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
