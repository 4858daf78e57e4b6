"""Apply a stated symmetry to the input, and measure how far the input is from having it."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import reduce

import numpy as np

from lochtorch.bounds.symmetry.phases import Links, PhaseSite
from lochtorch.bounds.symmetry.sites import GhzSite, InputSite, IsotropicSite

EPSILON = float(np.finfo(float).eps)

DIAGONAL_FORMS = ("isotropic", "dephased_ghz", "ghz")
BLOCK_FORMS = ("phase", "none")


@dataclass(frozen=True)
class Copy:
    """One tensor factor of the input: a stack of the matrices that may stand there."""

    dims: tuple[int, ...]
    matrices: np.ndarray

    @property
    def support(self) -> np.ndarray:
        """The basis states whose row or column is not exactly zero."""
        return np.asarray(self.matrices.any(axis=(0, 1)) | self.matrices.any(axis=(0, 2)))


@dataclass(frozen=True)
class CopySymmetry:
    """The symmetry claimed for one copy, after rotating each party by its unitary in `bases`.

    `like` is the first copy that it equals, and only that copy's `form` and `links` are used.
    """

    like: int
    form: str = "none"
    links: Links = ()
    bases: tuple[np.ndarray, ...] = ()


@dataclass(frozen=True)
class Symmetry:
    """A claim about the whole input. A false claim gives a weak bound, never a wrong one."""

    real: bool
    copies: tuple[CopySymmetry, ...]


@dataclass(frozen=True)
class Group:
    """Alike copies, replaced by exactly symmetric matrices. `members` are their positions."""

    site: InputSite
    copies: int
    matrices: np.ndarray
    support: np.ndarray
    members: tuple[int, ...]

    @property
    def trace(self) -> np.ndarray:
        """The weights of the trace over the basis states that the input occupies."""
        return self.site.weights(np.diag(self.support.astype(float)))


@dataclass(frozen=True)
class SymmetricInput:
    """The symmetric input. `distance` bounds its trace-norm distance from the true one."""

    groups: tuple[Group, ...]
    real: bool
    distance: float


def fits(form: str, dims: tuple[int, ...]) -> bool:
    """Whether a copy of these dimensions can have the form."""
    if form == "isotropic":
        return len(dims) == 2 and dims[0] == dims[1] > 1
    return form in BLOCK_FORMS or (len(dims) > 1 and set(dims) == {2})


def make_site(
    symmetry: CopySymmetry, dims: tuple[int, ...], support: np.ndarray | None = None
) -> InputSite:
    if symmetry.form == "isotropic":
        return IsotropicSite(dims[0])
    if symmetry.form in DIAGONAL_FORMS:
        return GhzSite(len(dims), dephased=symmetry.form == "dephased_ghz")
    return PhaseSite(dims, symmetry.links if symmetry.form == "phase" else None, support=support)


def rotated(matrices: np.ndarray, bases: Sequence[np.ndarray]) -> np.ndarray:
    """The matrices after one local unitary for each party, if any are given."""
    if not bases:
        return matrices
    unitary = reduce(np.kron, bases)
    return unitary @ matrices @ unitary.conj().T


def apply_symmetry(
    copies: Sequence[Copy], symmetry: Symmetry, *, on_support: bool
) -> SymmetricInput:
    """Average the input over the claimed symmetry.

    With `on_support`, blocks leave out the basis states that the input never occupies.
    """
    groups, total = [], 0.0
    for first in sorted({claim.like for claim in symmetry.copies}):
        places = tuple(index for index, claim in enumerate(symmetry.copies) if claim.like == first)
        members = [(copies[index], symmetry.copies[index]) for index in places]
        leader, claim = copies[first], symmetry.copies[first]
        support = np.ones(math.prod(leader.dims), dtype=bool)
        if on_support and claim.form in BLOCK_FORMS and not any(c.bases for _, c in members):
            support = np.any([copy.support for copy, _ in members], axis=0)
        site = make_site(claim, leader.dims, None if support.all() else support)
        matrices = rotated(leader.matrices, claim.bases)
        matrices = (matrices + matrices.conj().swapaxes(1, 2)) / 2
        matrices = np.stack([site.average(m.real if symmetry.real else m) for m in matrices])
        groups.append(Group(site, len(members), matrices, support, places))
        total += sum(_distance(copy, own.bases, matrices) for copy, own in members)
    # The product of the factors moves by at most prod(1 + d) - 1; the 2 covers their own norms.
    return SymmetricInput(tuple(groups), symmetry.real, 2 * math.expm1(min(total, 1.0)))


def _distance(copy: Copy, bases: Sequence[np.ndarray], symmetric: np.ndarray) -> float:
    """A bound on the trace norm of the change to one copy, rounding included."""
    dim = symmetric.shape[1]
    change = np.linalg.norm(rotated(copy.matrices, bases) - symmetric, axis=(1, 2)).max()
    # A nearly unitary basis is this close to the exact unitary of its polar decomposition.
    defect = sum(np.linalg.norm(u.conj().T @ u - np.eye(len(u))) for u in bases)
    rounding = 2 * EPSILON * dim * (dim if bases else 1)
    return float(math.sqrt(dim) * change + math.expm1(min(2 * defect, 1.0)) + rounding)
