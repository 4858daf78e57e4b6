"""From a relaxation to a proven value: reduce it, choose a solver, and judge what comes back."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

from lochtorch.bounds.conic import Program
from lochtorch.bounds.dual import DualPoint
from lochtorch.bounds.programs.base import Relaxation
from lochtorch.bounds.programs.size import Size, measure
from lochtorch.bounds.solvers import check_solver, choice, solver_name
from lochtorch.bounds.solvers.certify import certify
from lochtorch.bounds.solvers.first_order import TOLERANCE, Iterate, StoppingRule, allowed_slack
from lochtorch.bounds.symmetry.detection import detect, no_symmetry
from lochtorch.bounds.symmetry.reduction import SymmetricInput, Symmetry, apply_symmetry
from lochtorch.errors import ComputationError, TooLargeError
from lochtorch.quantum.checks import check_progress, flag, small_number, whole_number

TIGHT = 1e-6
_FAILED = 1e-2
"""How far a proven bound may lie from the solver's estimate, to be tight and to be reported."""

Progress = Callable[[float], None]


@dataclass(frozen=True)
class SolverOptions:
    """The user's choices that do not change what is bounded. They are checked when made.

    `solve` adds `reached` and `leeway`, as in `StoppingRule`, and the first-order `start`.
    """

    solver: str | None = None
    symmetry: bool = True
    max_iterations: int | None = None
    tolerance: float | None = None
    progress: Progress | None = None
    reached: float | None = None
    leeway: float = 1.0
    start: Iterate | None = None

    def __post_init__(self) -> None:
        if self.solver is not None:
            object.__setattr__(self, "solver", solver_name(self.solver))
        flag("symmetry", self.symmetry)
        if self.max_iterations is not None:
            steps = whole_number("max_iterations", self.max_iterations, 1)
            object.__setattr__(self, "max_iterations", steps)
        if self.tolerance is not None:
            small_number("tolerance", self.tolerance)
        check_progress(self.progress)


@dataclass(frozen=True)
class ReducedProblem:
    """A relaxation that is known to fit, and the `solvers` to try in turn."""

    relaxation: Relaxation
    symmetry: Symmetry
    reduction: SymmetricInput
    sizes: list[Size]
    solvers: list[str]

    @cached_property
    def programs(self) -> list[Program]:
        return self.relaxation.programs(self.reduction)


@dataclass(frozen=True)
class ProvenValue:
    """A proven `value`, `gap` away from the solver's estimate. Without `points` it is trivial.

    A gap up to `allowed` was not worth closing. The first-order method can go on from `iterate`.
    """

    value: float
    gap: float
    solver: str
    points: tuple[DualPoint, ...]
    allowed: float = 0.0
    iterate: Iterate | None = None

    @property
    def status(self) -> str:
        if not self.points:
            return "trivial"
        if self.gap <= TIGHT:
            return "certified"
        return "sufficient" if self.gap <= self.allowed else "loose"


def reduce_problem(relaxation: Relaxation, settings: SolverOptions) -> ReducedProblem:
    """Find and apply the symmetry, and refuse what is still too large."""
    copies, on_support = relaxation.copies, relaxation.on_support
    found = no_symmetry(copies)
    if settings.symmetry:
        found = detect(
            copies,
            diagonal=relaxation.diagonal,
            isotropic=relaxation.isotropic,
            rotate=relaxation.rotate,
            on_support=on_support,
        )
    reduction = apply_symmetry(copies, found, on_support=on_support)
    outlines = relaxation.outlines(reduction)
    try:
        sizes = [measure(outline, real=reduction.real) for outline in outlines]
    except TooLargeError as error:
        remedy = _remedy(relaxation, settings.symmetry)
        raise TooLargeError(f"{error}. {remedy} would make it fit") from None
    largest = max(sizes, key=lambda size: size.unknowns)
    hurried = bool(settings.max_iterations or settings.tolerance)
    solvers = [settings.solver] if settings.solver else choice.choose(largest, hurried=hurried)
    for size in sizes:
        check_solver(solvers[0], size)
    return ReducedProblem(relaxation, found, reduction, sizes, solvers)


def _remedy(relaxation: Relaxation, symmetry: bool) -> str:
    remedies = [] if symmetry else ["leaving symmetry reduction on"]
    if relaxation.joint and len(relaxation.copies) > 1:
        remedies.append("fewer copies")
    remedies.append("smaller dimensions")
    text = ", ".join(remedies)
    return f"{text.capitalize()}, or states with more symmetry (real, alike, isotropic)"


def solve_problem(
    problem: ReducedProblem, settings: SolverOptions, known: float = math.inf
) -> ProvenValue:
    """Solve until the bound is tight. One that is `known` already counts towards that."""
    best = _attempt(problem, problem.solvers[0], settings, known)
    for solver in problem.solvers[1:]:
        if best.gap > max(TIGHT, best.allowed):
            try:
                other = _attempt(problem, solver, settings, known)
            except ComputationError:
                continue
            best = other if other.value <= best.value else best
    return best


def _attempt(
    problem: ReducedProblem, solver: str, settings: SolverOptions, known: float
) -> ProvenValue:
    relaxation = problem.relaxation
    known = min(known, relaxation.ceiling) if relaxation.joint else math.inf
    reached = settings.reached if relaxation.joint else None
    attempts = []
    for program, size in zip(problem.programs, problem.sizes, strict=True):
        steps = settings.max_iterations or choice.default_steps(size)
        progress = settings.progress or (lambda _: None)
        stopping = StoppingRule(
            steps, float(settings.tolerance or TOLERANCE), known, progress, reached, settings.leeway
        )
        attempts.append(certify(program, solver, stopping, settings.start))
    solved = [attempt for attempt in attempts if attempt is not None]
    if not solved:
        return ProvenValue(relaxation.ceiling, math.inf, solver, ())
    gap = max(abs(part.bound - part.estimate) for part in solved)
    failed = not gap <= _FAILED * max(relaxation.stake, 1.0)
    if failed and not relaxation.unbounded and solver != choice.FIRST_ORDER:
        raise ComputationError(
            f"solver {solver!r} did not converge: its dual point proves a bound "
            f"{gap:.1e} away from its own estimate; try another solver"
        )
    if solver == choice.FIRST_ORDER:  # It stops as soon as the known bound is tight.
        gap = max(abs(min(part.bound, known) - part.estimate) for part in solved)
        if reached is not None:  # The optimum is at least the value of a protocol.
            gap = min(gap, min(solved[0].bound, known) - reached)
    value = min(
        relaxation.combine(problem.reduction, [s.bound for s in solved]), relaxation.ceiling
    )
    points = tuple(part.point for part in solved if math.isfinite(part.bound))
    points = points if len(points) == len(solved) else ()
    allowed = allowed_slack(solved[0].estimate, reached, settings.leeway)
    return ProvenValue(value, gap, solver, points, allowed, solved[0].iterate)
