"""The bounds that users ask for."""

import math
import time
from collections.abc import Sequence
from contextlib import nullcontext, suppress
from dataclasses import replace
from typing import Any

from lochtorch.bounds import rains_entropy
from lochtorch.bounds.bound import Bound, Proof
from lochtorch.bounds.carry import carried
from lochtorch.bounds.check import describe
from lochtorch.bounds.request import check_kind, doubles_first, floor_of, make_request
from lochtorch.bounds.solve import (
    TIGHT,
    Progress,
    ProvenValue,
    ReducedProblem,
    SolverOptions,
    reduce_problem,
    solve_problem,
)
from lochtorch.bounds.solvers import choice
from lochtorch.bounds.solvers.first_order import allowed_slack
from lochtorch.bounds.symmetry.reduction import Symmetry
from lochtorch.bounds.witness import witness
from lochtorch.errors import ComputationError, TooLargeError
from lochtorch.tasks import Task

APPROACHED = ("ppt", "separable")
"""The kinds that `approach` takes."""

_SMALL_FLOOR = 1e-3


def ppt(
    task: Task,
    *,
    failure_branch: bool = True,
    solver: str | None = None,
    symmetry: bool = True,
    max_iterations: int | None = None,
    tolerance: float | None = None,
    progress: Progress | None = None,
) -> Bound:
    """Bound every LOCC protocol by the best operation that is PPT across every cut.

    It applies to distillation, conversion, merging and discrimination. For a post-selected task it
    holds for every success probability from `min_success_probability` up, or for all without one.

    Args:
        task: What is wanted.
        failure_branch: With a floor, ask that failure be PPT too. This is valid and tighter.
        solver: One of `SOLVERS`, or "picos" for "cvxopt". By default, the quicker built-in one.
        symmetry: Whether to look for symmetry in the states.
        max_iterations: The budget of the first-order solver. When it ends, the bound is `loose`.
        tolerance: How close to its estimate of the optimum the first-order solver stops.
        progress: Called now and then with the fraction done.

    >>> from lochtorch import Distillation, states
    >>> round(ppt(Distillation([states.depolarizing(0.4)] * 3)).value, 7)
    0.756
    """
    settings = SolverOptions(solver, symmetry, max_iterations, tolerance, progress)
    return _compute(task, "ppt", None, failure_branch, settings)


def separable(
    task: Task,
    *,
    solver: str | None = None,
    symmetry: bool = True,
    max_iterations: int | None = None,
    tolerance: float | None = None,
    progress: Progress | None = None,
) -> Bound:
    """Bound every LOCC protocol by an outer approximation of the separable operations.

    It applies to distillation between two parties, and to discrimination. It is never above `ppt`,
    whose arguments it shares, and with post-selection it is often far below.

    >>> from lochtorch import Distillation, states
    >>> task = Distillation([states.isotropic(0.7)] * 2, "agree", 0.3)
    >>> round(separable(task).value, 6), round(ppt(task).value, 6)
    (0.735294, 0.812)
    """
    settings = SolverOptions(solver, symmetry, max_iterations, tolerance, progress)
    return _compute(task, "separable", None, True, settings)


def one_way(
    task: Task,
    sender: str | int,
    *,
    solver: str | None = None,
    symmetry: bool = True,
    max_iterations: int | None = None,
    tolerance: float | None = None,
    progress: Progress | None = None,
) -> Bound:
    """Bound every protocol in which only `sender` talks, whatever its outcomes and ranks.

    It applies to deterministic distillation between two parties. The options are those of `ppt`.

    >>> from lochtorch import Distillation, states
    >>> task = Distillation([states.amplitude_damping(0.2), states.depolarizing(0.2)])
    >>> round(one_way(task, "B").value, 6)
    0.902308
    """
    settings = SolverOptions(solver, symmetry, max_iterations, tolerance, progress)
    return _compute(task, "one_way", sender, True, settings)


def rains(
    task: Task,
    *,
    solver: str | None = None,
    symmetry: bool = True,
    max_iterations: int | None = None,
    tolerance: float | None = None,
    progress: Progress | None = None,
) -> Bound:
    """Bound the distillable entanglement per copy, and so the coherent information after LOCC.

    The value is the mean over the copies of log2 max {Tr[ρ R] : R ≥ 0, −I ≤ R^T_A ≤ I}. The options
    are those of `ppt`.

    >>> from lochtorch import CoherentInformation, states
    >>> round(rains(CoherentInformation([states.isotropic(0.75)])).value, 6)
    0.584963
    """
    settings = SolverOptions(solver, symmetry, max_iterations, tolerance, progress)
    return _compute(task, "rains", None, True, settings)


def relative_entropy(
    task: Task,
    *,
    solver: str | None = None,
    symmetry: bool = True,
    max_iterations: int | None = None,
    tolerance: float | None = None,
    progress: Progress | None = None,
) -> Bound:
    """Rains's bound on the distillable entanglement per copy. Its optimum is never above `rains`.

    The value is the mean over the copies of the least D(ρ‖σ) + log2 ‖σ^T_A‖_1, and the σ are its
    certificate. The options are those of `ppt`, but it has one solver, for which "builtin" and
    "first_order" both stand. `max_iterations` is the budget of each distinct copy.

    >>> from lochtorch import CoherentInformation, states
    >>> round(relative_entropy(CoherentInformation([states.isotropic(0.8)])).value, 6)
    0.278072
    """
    start, kind = time.perf_counter(), rains_entropy.KIND
    settings = SolverOptions(solver, symmetry, max_iterations, tolerance, progress)
    check_kind(task, kind)
    sigmas, gap = rains_entropy.search(task.shared_states(), settings)
    value = rains_entropy.proven_rate(task.shared_states(), sigmas)
    proof = Proof(describe(task), True, Symmetry(False, ()), (), False, {}, tuple(sigmas))
    status, seconds = "certified" if gap <= TIGHT else "loose", time.perf_counter() - start
    return Bound(value, status, kind, None, True, 1.0, rains_entropy.SOLVER, seconds, proof)


def cost(
    task: Task,
    kind: str,
    *,
    sender: str | int | None = None,
    failure_branch: bool = True,
    solver: str | None = None,
    symmetry: bool = True,
    max_iterations: int | None = None,
    tolerance: float | None = None,
) -> float:
    """Roughly the CPU seconds that a bound usually takes, judged by the size of its program.

    It raises at once the `InputError` or `TooLargeError` that computing the bound would raise.
    """
    settings = SolverOptions(solver, symmetry, max_iterations, tolerance)
    if kind == rains_entropy.KIND:
        check_kind(task, kind)
        return rains_entropy.seconds(task.shared_states(), settings)
    problem = reduce_problem(make_request(task, kind, sender, failure_branch).relaxation, settings)
    return sum(choice.seconds(problem.solvers[0], size, max_iterations) for size in problem.sizes)


def check_program(task: Task, kind: str, **options: Any) -> None:
    """Raise at once what computing this bound would raise. The options are those of `cost`."""
    cost(task, kind, **options)


def approach(task: Task, kind: str, earlier: Sequence[Bound], **options: Any) -> Bound:
    """A PPT or separable bound that builds on `earlier` ones for these states, and is below them.

    They may be for lower floors. The options are those of `SolverOptions`.
    """
    starts = (b._proof.iterate for b in earlier if _is_for(b, task, kind))
    settings = SolverOptions(**options, start=next(starts, None))
    return _compute(task, kind, None, True, settings, earlier)


def _is_for(bound: Bound, task: Task, kind: str) -> bool:
    return (bound.kind, bound.success_probability) == (kind, floor_of(task))


def suffices(bound: Bound, reached: float, leeway: float = 1.0) -> bool:
    """Whether going on could gain little, now that a protocol has `reached` this value."""
    if bound.status != "sufficient":
        return True
    estimate = bound._proof.estimate
    return bound.value - estimate <= allowed_slack(estimate, reached, leeway)


def _compute(
    task: Task,
    kind: str,
    sender: str | int | None,
    failure_branch: bool,
    settings: SolverOptions,
    earlier: Sequence[Bound] = (),
) -> Bound:
    start, done, report = time.perf_counter(), 0.0, settings.progress

    def advance(fraction: float) -> None:
        nonlocal done
        if report and fraction > done:  # A bound may take several solves.
            report(done := fraction)

    request = make_request(task, kind, sender, failure_branch)
    problem = reduce_problem(request.relaxation, settings)
    settings = replace(settings, progress=lambda fraction: advance(0.99 * fraction))
    found = [pair for bound in earlier if (pair := carried(bound, task, kind, problem))]
    has_ppt = any(_is_for(bound, task, "ppt") for bound in earlier)
    if kind == "separable" and not has_ppt:
        plain = SolverOptions(symmetry=settings.symmetry)
        with suppress(ComputationError, TooLargeError):
            relaxed = reduce_problem(make_request(task, "ppt", None, True).relaxation, plain)
            found.append(_best(task, "ppt", relaxed, plain))
    known = min((outcome.value for _, outcome in found), default=math.inf)
    gap = math.inf if settings.reached is None else known - settings.reached
    own = problem, ProvenValue(math.inf, gap, problem.solvers[0], (), iterate=settings.start)
    if gap > 0.9 * TIGHT:  # The protocol may yet lose a little when it is simplified.
        with suppress(ComputationError) if found else nullcontext():
            own = _best(task, kind, problem, settings, known, failure_branch=failure_branch)
    problem, outcome = min([own, *found], key=lambda pair: pair[1].value)
    # Its own gap is the distance of the lowest of them.
    outcome = replace(outcome, gap=own[1].gap, allowed=own[1].allowed)

    relaxation, arrays = problem.relaxation, {}
    borrowed = type(relaxation) is not type(request.relaxation)
    if kind == "separable" and outcome.points:
        solved = (problem.symmetry, problem.reduction, problem.programs[0], outcome.points[0])
        arrays = witness(relaxation, *solved, doubles_first(task))
    use_floor = relaxation.floor is not None or floor_of(task) is None
    proof = Proof(describe(task), use_floor, problem.symmetry, outcome.points, borrowed, arrays)
    proof = replace(proof, estimate=outcome.value - outcome.gap, iterate=own[1].iterate)
    advance(1.0)
    options = (request.sender, request.failure_branch, floor_of(task), outcome.solver)
    return Bound(outcome.value, outcome.status, kind, *options, time.perf_counter() - start, proof)


def _best(
    task: Task,
    kind: str,
    problem: ReducedProblem,
    settings: SolverOptions,
    known: float = math.inf,
    *,
    failure_branch: bool = True,
) -> tuple[ReducedProblem, ProvenValue]:
    """Solve a problem. Its program divides by the floor, so at a tiny one also try without."""
    floor = floor_of(task)
    if floor is None or floor >= _SMALL_FLOOR:
        return problem, solve_problem(problem, settings, known)
    found = []
    with suppress(ComputationError):
        found.append((problem, solve_problem(problem, settings, known)))
    if not found or found[0][1].gap > TIGHT:
        with suppress(TooLargeError) if found else nullcontext():
            request = make_request(task, kind, None, failure_branch, use_floor=False)
            problem = reduce_problem(request.relaxation, settings)
            found.append((problem, solve_problem(problem, settings, known)))
    return min(found, key=lambda pair: pair[1].value)
