"""The bounds that users ask for."""

import time
from contextlib import nullcontext, suppress
from dataclasses import replace

import numpy as np

from lochtorch.bounds.bound import Bound, Proof
from lochtorch.bounds.check import describe
from lochtorch.bounds.dual import DualPoint
from lochtorch.bounds.programs.base import Relaxation
from lochtorch.bounds.programs.size import measure
from lochtorch.bounds.request import Request, floor_of, make_request
from lochtorch.bounds.solvers import check_solver, solver_name
from lochtorch.bounds.solvers.certify import certify
from lochtorch.bounds.symmetry.detection import detect, no_symmetry
from lochtorch.bounds.symmetry.reduction import Reduction, Symmetry, apply_symmetry
from lochtorch.errors import ComputationError, InputError, TooLargeError
from lochtorch.tasks import Task

_TIGHT = 1e-6
_FAILED = 1e-2
"""How far a proven bound may lie from the solver's estimate, to be tight and to be reported."""

_SMALL_FLOOR = 1e-3


def ppt(
    task: Task, *, failure_branch: bool = True, solver: str | None = None, symmetry: bool = True
) -> Bound:
    """Bound every LOCC protocol by the best operation that is PPT across every cut.

    It applies to distillation, merging and discrimination. For a post-selected task it holds for
    every success probability from `min_success_probability` up, or for all if there is no floor.

    Args:
        task: What is wanted.
        failure_branch: With a floor, ask that failure be PPT too. This is valid and tighter.
        solver: One of `SOLVERS`.
        symmetry: Whether to look for symmetry in the states.

    >>> from lochtorch import Distillation, states
    >>> round(ppt(Distillation([states.depolarizing(0.4)] * 3)).value, 7)
    0.756
    """
    return _compute(task, "ppt", None, failure_branch, solver, symmetry)


def one_way(
    task: Task, sender: str | int, *, solver: str | None = None, symmetry: bool = True
) -> Bound:
    """Bound every protocol in which only `sender` talks, whatever its outcomes and ranks.

    It applies to deterministic distillation between two parties.

    >>> from lochtorch import Distillation, states
    >>> task = Distillation([states.amplitude_damping(0.2), states.depolarizing(0.2)])
    >>> round(one_way(task, "B").value, 6)
    0.902308
    """
    return _compute(task, "one_way", sender, True, solver, symmetry)


def rains(task: Task, *, solver: str | None = None, symmetry: bool = True) -> Bound:
    """Bound the distillable entanglement per copy, and so the coherent information after LOCC.

    The value is the mean over the copies of log2 max {Tr[ρ R] : R ≥ 0, −I ≤ R^T_A ≤ I}.

    >>> from lochtorch import CoherentInformation, states
    >>> round(rains(CoherentInformation([states.isotropic(0.75)])).value, 6)
    0.584963
    """
    return _compute(task, "rains", None, True, solver, symmetry)


def check_program(
    task: Task,
    kind: str,
    *,
    sender: str | int | None = None,
    failure_branch: bool = True,
    solver: str | None = None,
    symmetry: bool = True,
) -> None:
    """Raise at once the `InputError` or `TooLargeError` that computing this bound would raise."""
    _reduce(make_request(task, kind, sender, failure_branch), solver_name(solver), symmetry)


def _compute(
    task: Task,
    kind: str,
    sender: str | int | None,
    failure_branch: bool,
    solver: str | None,
    symmetry: bool,
) -> Bound:
    start = time.perf_counter()
    name = solver_name(solver)

    def attempt(use_floor: bool) -> Bound:
        request = make_request(task, kind, sender, failure_branch, use_floor=use_floor)
        found, reduction = _reduce(request, name, symmetry)
        value, status, points = _solve(request.relaxation, reduction, name)
        proof = Proof(describe(task), use_floor, found, points)
        options = (request.sender, request.failure_branch, floor_of(task))
        return Bound(value, status, kind, *options, name, 0.0, proof)

    floor = floor_of(task) if isinstance(task, Task) else None
    bounds = []
    if floor is None or floor >= _SMALL_FLOOR:
        bounds.append(attempt(True))
    else:  # The program divides by the floor, so the one without a floor may prove more.
        with suppress(ComputationError):
            bounds.append(attempt(True))
        if not bounds or bounds[0].status != "certified":
            with suppress(TooLargeError) if bounds else nullcontext():
                bounds.append(attempt(False))
    best = min(bounds, key=lambda bound: bound.value)
    return replace(best, seconds=time.perf_counter() - start)


def _reduce(request: Request, solver: str, symmetry: bool) -> tuple[Symmetry, Reduction]:
    """Find and apply the symmetry, and refuse what is still too large."""
    if not isinstance(symmetry, bool | np.bool_):
        raise InputError(f"symmetry must be True or False, but it is {symmetry!r}")
    relaxation = request.relaxation
    copies, on_support = relaxation.copies, relaxation.unbounded
    found = no_symmetry(copies)
    if symmetry:
        found = detect(
            copies, diagonal=relaxation.diagonal, rotate=relaxation.rotate, on_support=on_support
        )
    reduction = apply_symmetry(copies, found, on_support=on_support)
    for outline in relaxation.outlines(reduction):
        try:
            size = measure(outline, real=reduction.real)
        except TooLargeError as error:
            remedy = _remedy(relaxation, symmetry)
            raise TooLargeError(f"{error}. {remedy} would make it fit") from None
        check_solver(solver, size, real=reduction.real)
    return found, reduction


def _remedy(relaxation: Relaxation, symmetry: bool) -> str:
    remedies = [] if symmetry else ["leaving symmetry reduction on"]
    if relaxation.joint and len(relaxation.copies) > 1:
        remedies.append("fewer copies")
    remedies.append("smaller dimensions")
    text = ", ".join(remedies)
    return f"{text.capitalize()}, or states with more symmetry (real, alike, isotropic)"


def _solve(
    relaxation: Relaxation, reduction: Reduction, solver: str
) -> tuple[float, str, tuple[DualPoint, ...]]:
    """The proven value, its status and the points that prove it."""
    attempts = [certify(program, solver) for program in relaxation.programs(reduction)]
    solved = [attempt for attempt in attempts if attempt is not None]
    if not solved:
        return relaxation.ceiling, "trivial", ()
    gap = max(abs(part.bound - part.estimate) for part in solved)
    if not gap <= _FAILED * max(relaxation.stake, 1.0) and not relaxation.unbounded:
        raise ComputationError(
            f"solver {solver!r} did not converge: its dual point proves a bound "
            f"{gap:.1e} away from its own estimate; try another solver"
        )
    value = min(relaxation.combine(reduction, [part.bound for part in solved]), relaxation.ceiling)
    return value, "certified" if gap <= _TIGHT else "loose", tuple(part.point for part in solved)
