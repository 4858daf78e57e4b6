"""What an array looks like, up to its rounding: a state, a ket, an imaginary part, or counts."""

import math
from dataclasses import KW_ONLY, dataclass
from enum import IntEnum

import numpy as np

ROUNDING = 1e-3
"""How far any matrix may be from a state, however many digits it has."""

SMALLEST_COUNT = 10
_MOST_ROUNDING = 0.05
_LOOSE = 0.1


@dataclass(frozen=True, eq=False)
class SavedArray:
    """Numbers from a file, with the ``dims`` it states and the value of the last digit written."""

    values: np.ndarray
    _: KW_ONLY
    dims: tuple[int, ...] | None = None
    last_digit: float = 0.0
    samples: np.ndarray | None = None
    """If the values are estimated from counts, the states whose mean they are."""

    @property
    def tolerance(self) -> float:
        """How far rounding to the digits written can move the trace."""
        return max(ROUNDING, min(len(self.values) * self.last_digit / 2, _MOST_ROUNDING))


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


def is_real(values: np.ndarray) -> bool:
    """Whether no entry has an imaginary part."""
    return values.dtype.kind != "c" or not values.imag.any()


def is_composite(size: int) -> bool:
    """Whether two parties could share this dimension."""
    return any(size % factor == 0 for factor in range(2, size))


def is_normalised(ket: np.ndarray, tolerance: float = _LOOSE / 2) -> bool:
    """Whether the squares sum to about 1."""
    return bool(np.abs(ket).max() < 2 and abs(np.vdot(ket, ket) - 1) <= tolerance)


def _like_flattened(matrix: np.ndarray) -> bool:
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


def ket_doubt(ket: np.ndarray) -> str:
    """Why a vector may be something else than a ket, or nothing."""
    side = math.isqrt(len(ket))
    folds = side * side == len(ket) and is_composite(side)
    if folds and np.count_nonzero(ket) > 1 and _like_flattened(ket.reshape(side, side)):
        return "taken as a ket, but it may be a flattened density matrix"
    if like_counts(ket, 0) and not is_normalised(ket):
        small = len(ket) < 16 and ket.real.max() < SMALLEST_COUNT and not (ket.real % 1).any()
        return "" if small else "taken as a ket and normalised, but it may be counts or weights"
    return ""
