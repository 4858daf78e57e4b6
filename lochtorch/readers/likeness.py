"""What an array looks like: a state, a ket, an imaginary part, or counts."""

from enum import IntEnum

import numpy as np

from lochtorch.readers.contents import ROUNDING
from lochtorch.readers.parts import is_real

SMALLEST_COUNT = 10
_LOOSE = 0.1


class Likeness(IntEnum):
    """How much a square matrix is like a density matrix."""

    NONE = 0
    HERMITIAN = 1
    NEAR = 2
    """Of about the trace and the size of one, as a fit without constraints is."""
    STATE = 3


def likeness(matrix: np.ndarray, tolerance: float = ROUNDING) -> Likeness:
    """Grade a square matrix."""
    largest = np.abs(matrix).max()
    if not 0 < largest < 1e100:
        return Likeness.NONE
    trace, asymmetry = matrix.trace(), np.abs(matrix - matrix.conj().T).max()
    if max(abs(trace - 1), asymmetry) <= tolerance and np.linalg.eigvalsh(matrix)[0] >= -tolerance:
        return Likeness.STATE
    if asymmetry > _LOOSE * largest or trace.real <= 0:
        return Likeness.NONE
    near = abs(trace - 1) <= _LOOSE and np.linalg.norm(matrix) <= 1 + 2 * _LOOSE
    return Likeness.NEAR if near else Likeness.HERMITIAN


def is_normalised(ket: np.ndarray, tolerance: float = _LOOSE / 2) -> bool:
    """Whether the squares sum to about 1."""
    return bool(np.abs(ket).max() < 2 and abs(np.vdot(ket, ket) - 1) <= tolerance)


def like_flattened(matrix: np.ndarray) -> bool:
    """Near a state, or else Hermitian in most entries, uneven, and no normalised ket."""
    if likeness(matrix) >= Likeness.NEAR:
        return True
    sizes = np.abs(matrix[matrix != 0])
    mirrored = (np.abs(matrix - matrix.conj().T)[matrix != 0] <= 0.01 * sizes).mean()
    return bool(mirrored > 0.6 and np.ptp(sizes) > 0.01 * sizes.max() and not is_normalised(matrix))


def like_counts(values: np.ndarray, least: float = SMALLEST_COUNT) -> bool:
    """Real, of several sizes, and not negative but for a subtracted background."""
    real = values.real
    if not is_real(values) or real.max() < least or real.min() < -real.max() * _LOOSE / 2:
        return False
    return len(np.unique(real[real != 0])) > 1


def like_imaginary(matrices: np.ndarray) -> np.ndarray:
    """Which of some real square matrices are small and antisymmetric."""
    matrices = matrices.real.astype(float)
    largest = np.abs(matrices).max((-2, -1))
    with np.errstate(over="ignore", invalid="ignore"):
        symmetric = np.abs(matrices + matrices.mT).max((-2, -1))
    return np.asarray((largest <= 1) & (symmetric <= _LOOSE * largest))
