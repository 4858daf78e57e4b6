"""Check a certificate against a task, without a solver."""

import math
import time
from dataclasses import replace

from lochtorch.archive import StrPath
from lochtorch.bounds import rains_entropy
from lochtorch.bounds.bound import Bound, Proof, read_claim
from lochtorch.bounds.dual import proven_bound
from lochtorch.bounds.programs.base import Relaxation
from lochtorch.bounds.programs.size import measure
from lochtorch.bounds.request import check_kind, check_meaning, floor_of, make_request
from lochtorch.bounds.symmetry.detection import diagonal_forms
from lochtorch.bounds.symmetry.reduction import BLOCK_FORMS, Symmetry, apply_symmetry, fits
from lochtorch.errors import InputError
from lochtorch.tasks import Task

_AGREEMENT = 1e-9
_MOST_ROUNDING = 1e-7
"""How far another machine may move a recomputed value, and how much more at a tiny floor."""


def describe(task: Task) -> str:
    """The part of a task's identity that does not depend on rounding."""
    return f"{type(task).__name__} from {list(task.dims_in)} to {list(task.dims_out)}"


def check_certificate(task: Task, path: StrPath) -> Bound:
    """Recompute the bound that a certificate proves for a task, with NumPy and no solver.

    The program is rebuilt from the task; the file gives only a symmetry and a dual point, or
    the σ of a relative-entropy bound.

    Raises:
        InputError: The file is damaged or of a newer format, or it does not prove its value for
            this task.
    """
    start = time.perf_counter()
    check_meaning(task)
    claim = read_claim(path)
    try:
        proof = claim._proof
        check_kind(task, claim.kind)
        if proof.task != describe(task):
            raise InputError(f"it is for {proof.task!r:.80}, not {describe(task)!r}")
        if claim.success_probability != floor_of(task):
            raise InputError(
                f"its floor on the success probability is {claim.success_probability!r:.30}, "
                f"not {floor_of(task)}"
            )
        value, rounding = _proven(task, claim)
        if not abs(value - claim.value) <= _AGREEMENT + rounding:
            raise InputError(f"it claims {claim.value:.12g}, but here it proves {value:.12g}")
    except InputError as error:
        raise InputError(
            f"{path}: the certificate was made for another task, or is damaged: {error}"
        ) from None
    return replace(claim, value=value, seconds=time.perf_counter() - start)


def _proven(task: Task, claim: Bound) -> tuple[float, float]:
    """The value that the claim's proof gives, and how far rounding may move it."""
    proof = claim._proof
    if claim.kind == rains_entropy.KIND:
        return rains_entropy.proven_rate(task.shared_states(), proof.sigmas), 0.0
    relaxation = make_request(
        task, claim.kind, claim.sender, claim.failure_branch, use_floor=proof.use_floor
    ).relaxation
    if proof.borrowed:
        relaxation = make_request(task, "ppt", None, True, use_floor=proof.use_floor).relaxation
    rounding = min(1e-14 * max(relaxation.stake, 1 / (relaxation.floor or 1)), _MOST_ROUNDING)
    return _recompute(relaxation, proof), rounding


def _recompute(relaxation: Relaxation, proof: Proof) -> float:
    if not proof.points:
        return relaxation.ceiling
    if not _is_admissible(relaxation, proof.symmetry):
        raise InputError("its symmetry does not fit the copies")
    reduction = apply_symmetry(relaxation.copies, proof.symmetry, on_support=relaxation.on_support)
    if reduction.distance > 1e-3:
        raise InputError("the states do not have its symmetry")
    for outline in relaxation.outlines(reduction):
        measure(outline, real=reduction.real)
    programs = relaxation.programs(reduction)
    expected = [(len(program.positive.size), len(program.zero.size)) for program in programs]
    if expected != [(len(point.factors), len(point.multipliers)) for point in proof.points]:
        raise InputError("its dual point does not have the size of the program")
    values = [proven_bound(*pair) for pair in zip(programs, proof.points, strict=True)]
    return min(relaxation.combine(reduction, values), relaxation.ceiling)


def _is_admissible(relaxation: Relaxation, symmetry: Symmetry) -> bool:
    """Whether the claim names a group that this relaxation may be averaged over."""
    if len(symmetry.copies) != len(relaxation.copies):
        return False
    for index, (copy, claim) in enumerate(zip(relaxation.copies, symmetry.copies, strict=True)):
        dim = math.prod(copy.dims)
        shapes = [basis.shape for basis in claim.bases]
        if not (
            0 <= claim.like <= index
            and symmetry.copies[claim.like].like == claim.like
            and relaxation.copies[claim.like].dims == copy.dims
            and fits(claim.form, copy.dims)
            and claim.form
            in BLOCK_FORMS + diagonal_forms(relaxation.diagonal, relaxation.isotropic)
            and len(claim.links) < dim
            and all(0 <= state < dim for link in claim.links for state in link)
            and (not shapes or (relaxation.rotate and shapes == [(n, n) for n in copy.dims]))
            and all(abs(basis).max() < 2 for basis in claim.bases)
        ):
            return False
    return True
