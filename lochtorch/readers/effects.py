"""Whether matrices that could each be a state are rather the effects of a measurement."""

import re
from collections.abc import Iterable
from enum import IntEnum

import numpy as np

from lochtorch.errors import InputError
from lochtorch.readers.labels import base_name

_KETS = re.compile(r"states?|psis?")
_HOLDER = re.compile(rf"{_KETS.pattern}|rho\w*|ρ|dms?")
_STATE = re.compile(rf"{_HOLDER.pattern}|density|fit\w*|mle|estimates?")
_MEASURING = re.compile(r"proj|projections?|measurements?|analy[sz]ers?|tomo\w*|settings?")
_EFFECT = re.compile(r"effects?|povms?|projectors?|projs|emn")
_HINT = re.compile(r"proj|projections?|meas\w*|operators?|ops|bas[ie]s|settings?|pi|[emp]")
_MOST_NUMBERS, _MOST_EFFECTS = 2**21, 6**4
_ROUNDING = 0.01


class Verdict(IntEnum):
    """What a set of kets or matrices is."""

    STATES = 0
    EITHER = 1
    """A basis of product states, say, which one may as well wish to tell apart."""
    EFFECTS = 2


def by_name(name: str) -> Verdict | None:
    """What the innermost part of a dotted path says, among those that say something.

    ``state_projectors`` says nothing for sure, nor does a struct ``fit`` of all its fields.
    """
    parts = [base_name(part) for part in reversed(name.split(".")) if not part.isdigit()]
    for depth, words in enumerate(parts):
        states, effect = set(filter(_STATE.fullmatch, words)), any(map(_EFFECT.fullmatch, words))
        if states:
            measuring = all(map(_KETS.fullmatch, states)) and any(map(_MEASURING.fullmatch, words))
            own = not depth or all(map(_HOLDER.fullmatch, words))
            return Verdict.STATES if own and not (effect or measuring) else None
        if effect:
            return Verdict.EFFECTS
    return None


def by_content(name: str, items: Iterable[np.ndarray]) -> Verdict:
    """Judge kets or matrices, which are read only for as long as they are nearly projectors.

    Effects sum to a multiple of the identity, or are products of which some are orthogonal. Those
    of a tomography also span all matrices. A basis of entangled states is taken for states.
    """
    matrices = _projectors(items)
    if matrices is None or len(matrices) < matrices.shape[1]:
        return Verdict.STATES
    side = matrices.shape[1]
    rows = matrices.reshape(len(matrices), -1)
    whole = np.abs(matrices.mean(0) * side - np.eye(side)).max() < 5 * _ROUNDING
    unentangled = _are_unentangled(matrices)
    products = unentangled and np.abs(rows @ rows.conj().T).min() < 1e-6
    ample = len(rows) >= side**2 and (whole or products)
    if ample and np.linalg.matrix_rank(rows, _ROUNDING) == side**2:
        return Verdict.EFFECTS
    hinted = any(map(_HINT.fullmatch, base_name(name)))
    either = (whole and unentangled) or (hinted and (whole or unentangled))
    return Verdict.EITHER if either else Verdict.STATES


def _projectors(items: Iterable[np.ndarray]) -> np.ndarray | None:
    """The items as matrices of trace 1, if they are few, alike, and each near a projector."""
    found: list[np.ndarray] = []
    try:
        for item in items:
            if len(found) == _MOST_EFFECTS or (len(found) + 1) * len(item) ** 2 > _MOST_NUMBERS:
                return None
            if not 1e-100 < np.abs(item).max() < 1e100 or (found and len(item) != len(found[0])):
                return None
            matrix = np.outer(item, item.conj()) if item.ndim == 1 else item
            trace = matrix.trace().real
            if not 0.75 * trace < np.linalg.norm(matrix) < 1.1 * trace:
                return None
            found.append(matrix / trace)
    except InputError:
        return None
    return np.array(found) if found else None


def _are_unentangled(matrices: np.ndarray) -> bool:
    """Whether each stays positive when a first factor, of some size, is transposed."""
    side = matrices.shape[1]
    factors = [factor for factor in range(2, side) if side % factor == 0]
    for factor in factors:
        blocks = matrices.reshape(-1, *(factor, side // factor) * 2).swapaxes(1, 3)
        if np.linalg.eigvalsh(blocks.reshape(matrices.shape)).min() > -_ROUNDING:
            return True
    return not factors
