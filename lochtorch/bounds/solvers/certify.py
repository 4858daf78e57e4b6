"""Solve a program and repair the answer into a dual point that proves a bound."""

import math
from dataclasses import dataclass

import numpy as np

from lochtorch.bounds.conic import Program
from lochtorch.bounds.dual import (
    DualPoint,
    positive_factors,
    proven_bound,
    squared,
    value_and_payment,
)
from lochtorch.bounds.solvers import first_order, run
from lochtorch.bounds.solvers.choice import FIRST_ORDER
from lochtorch.bounds.solvers.first_order import Iterate, StoppingRule
from lochtorch.bounds.solvers.presolve import Presolved
from lochtorch.errors import ComputationError

_FIRST_MARGIN = 1e-12
_LAST_MARGIN = 1e-5


@dataclass(frozen=True)
class Solved:
    """A dual point with the `bound` it proves, and the solver's own `estimate` of the optimum."""

    point: DualPoint
    bound: float
    estimate: float
    iterate: Iterate | None = None


def certify(
    program: Program,
    solver: str,
    stopping: StoppingRule | None = None,
    start: Iterate | None = None,
) -> Solved | None:
    """Solve a program. None means that a homogeneous one has no provable bound below 1."""
    if solver == FIRST_ORDER:
        assert stopping is not None
        return _first_order(program, stopping, start)
    presolved = Presolved(program)
    if program.scale is None:
        return _attempt(program, presolved, solver, 0.0)
    # The margin must exceed a residual that is known only afterwards. Where the supremum is 1,
    # any margin makes the program unbounded, and a solver is right to give up.
    margin = _FIRST_MARGIN
    while margin <= _LAST_MARGIN:
        try:
            solved = _attempt(program, presolved, solver, margin)
        except ComputationError as error:
            if isinstance(error.__cause__, ImportError | MemoryError):
                raise
            return None
        if solved.bound < 1:
            return solved
        if math.isfinite(solved.bound) or solved.estimate > 1 - 1e-9:
            return None
        margin = 1.5 * max(margin, value_and_payment(program, solved.point)[1])
    return None


def _first_order(program: Program, stopping: StoppingRule, start: Iterate | None) -> Solved | None:
    try:
        with np.errstate(all="ignore"):
            point, estimate, last = first_order.solve(program, stopping, start)
    except np.linalg.LinAlgError as error:
        if program.scale is not None:
            return None
        raise ComputationError(f"solver {FIRST_ORDER!r} failed: {error}") from error
    return Solved(point, proven_bound(program, point), estimate, last)


def _attempt(program: Program, presolved: Presolved, solver: str, margin: float) -> Solved:
    objective = plain = program.objective.matrix.toarray()[0]
    if program.scale is not None:
        objective = plain + margin * program.scale.matrix.toarray()[0]
    primal, dual = run(solver, presolved.inequalities(objective))
    with np.errstate(all="ignore"):
        factors = positive_factors(program.cone, presolved.dual(dual))
        multipliers = presolved.multipliers(objective, squared(program.cone, factors))
    point = DualPoint(factors, multipliers, margin)
    return Solved(point, proven_bound(program, point), float(plain @ presolved.primal(primal)))
