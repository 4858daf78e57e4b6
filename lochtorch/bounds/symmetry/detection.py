"""Find the symmetry of the input from its matrices."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from lochtorch.bounds.symmetry.alignment import Bases, candidate_bases
from lochtorch.bounds.symmetry.phases import links_of
from lochtorch.bounds.symmetry.reduction import (
    DIAGONAL_FORMS,
    Copy,
    CopySymmetry,
    Symmetry,
    fits,
    make_site,
    rotated,
)

TOLERANCE = 1e-11
"""Matrix elements this small count as zero. The bound pays for them."""

_LARGEST_ROTATED = 128
_LARGEST_WITH_PHASES = 1024


def diagonal_forms(diagonal: bool, isotropic: bool) -> tuple[str, ...]:
    """The forms of a copy in which a program may keep only the diagonal."""
    return DIAGONAL_FORMS if diagonal else ("isotropic",) * isotropic


def no_symmetry(copies: Sequence[Copy]) -> Symmetry:
    return Symmetry(False, tuple(CopySymmetry(index) for index in range(len(copies))))


def detect(
    copies: Sequence[Copy],
    *,
    diagonal: bool,
    rotate: bool,
    on_support: bool,
    isotropic: bool = False,
) -> Symmetry:
    """Find the symmetry that leaves the fewest unknowns.

    `diagonal` allows the forms that give a linear program, `isotropic` only that one, and `rotate`
    other local bases. With `on_support`, a copy with empty rows gets none of these, since they
    would hide those rows.
    """
    forms = diagonal_forms(diagonal, isotropic)
    claims: list[CopySymmetry] = []
    aligned: dict[int, np.ndarray] = {}
    for index, copy in enumerate(copies):
        free = not on_support or bool(copy.support.all())
        twin = next((i for i in range(index) if _close(copies[i], copy.dims, copy.matrices)), None)
        if twin is not None:
            claims.append(claims[twin])
            continue
        claim = _best_claim(index, copy, forms if free else (), rotate and free)
        matrices = rotated(copy.matrices, claim.bases)
        for first, known in aligned.items():
            if _close(Copy(copies[first].dims, known), copy.dims, matrices):
                claim = replace(claims[first], bases=claim.bases)
                break
        else:
            aligned[index] = matrices
        claims.append(claim)
    return Symmetry(all(_is_real(matrices) for matrices in aligned.values()), tuple(claims))


def _close(copy: Copy, dims: tuple[int, ...], matrices: np.ndarray) -> bool:
    if copy.matrices is matrices:
        return copy.dims == dims
    return copy.dims == dims and bool(abs(copy.matrices - matrices).max() <= TOLERANCE)


def _is_real(matrices: np.ndarray) -> bool:
    return bool(abs(matrices.imag).max() <= TOLERANCE)


def _best_claim(index: int, copy: Copy, forms: Sequence[str], rotate: bool) -> CopySymmetry:
    def attempt(bases: Bases) -> tuple[tuple[int, bool], CopySymmetry]:
        matrices = rotated(copy.matrices, bases)
        claim = replace(_form(index, copy.dims, matrices, forms), bases=bases)
        return (make_site(claim, copy.dims).algebra().entries, not _is_real(matrices)), claim

    attempts = [attempt(())]
    if rotate and attempts[0][1].form != "isotropic" and len(copy.support) <= _LARGEST_ROTATED:
        attempts += [attempt(bases) for bases in candidate_bases(copy)]
    return min(attempts, key=lambda pair: pair[0])[1]


def _form(
    index: int, dims: tuple[int, ...], matrices: np.ndarray, forms: Sequence[str]
) -> CopySymmetry:
    for form in forms:
        if fits(form, dims):
            site = make_site(CopySymmetry(index, form), dims)
            if all(abs(site.average(matrix) - matrix).max() <= TOLERANCE for matrix in matrices):
                return CopySymmetry(index, form)
    dim = matrices.shape[1]
    if dim <= _LARGEST_WITH_PHASES:
        links = links_of(abs(matrices).max(axis=0) > TOLERANCE)
        if len(links) < dim - 1:
            return CopySymmetry(index, "phase", links)
    return CopySymmetry(index)
