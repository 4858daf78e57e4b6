"""Carry a proof from one floor on the success probability to a higher one.

With the multiplier μ of the floor p, a dual point proves 1 − μ + t/p for some t ≥ 0. Keeping μ and
scaling the rest by p/q proves 1 − μ + t/q at the floor q. The result is checked like any other.
"""

from copy import copy

import numpy as np
from scipy.sparse.linalg import lsqr

from lochtorch.bounds.bound import Bound
from lochtorch.bounds.conic import Program
from lochtorch.bounds.dual import DualPoint, proven_bound, squared
from lochtorch.bounds.request import floor_of, make_request
from lochtorch.bounds.solve import ProvenValue, ReducedProblem, SolverOptions, reduce_problem
from lochtorch.tasks import Task


def carried(
    bound: Bound, task: Task, kind: str, problem: ReducedProblem
) -> tuple[ReducedProblem, ProvenValue] | None:
    """What a bound's proof gives for the task, whose own `problem` is that of this `kind`."""
    proof, old, new = bound._proof, bound.success_probability, floor_of(task)
    its_kind = "ppt" if proof.borrowed else bound.kind
    if len(proof.points) != 1 or its_kind not in (kind, "ppt") or (old or 0) > (new or 0):
        return None
    use_floor = proof.use_floor and old is not None
    if its_kind != kind or not use_floor:
        relaxation = make_request(task, its_kind, None, True, use_floor=use_floor).relaxation
        problem = reduce_problem(relaxation, SolverOptions())
    (point,), (program,) = proof.points, problem.programs
    lower = program
    if use_floor and new == 1 != old:  # Between other floors, the programs are laid out alike.
        relaxation = copy(problem.relaxation)
        relaxation.floor = old
        (lower,) = relaxation.programs(problem.reduction)
    if len(point.factors) != len(lower.positive.size):  # It was found under another symmetry.
        return None
    if use_floor and old and new and old < new:
        point = _moved(point, lower, program, old / new)
    value = problem.relaxation.combine(problem.reduction, [proven_bound(program, point)])
    if not value < problem.relaxation.ceiling:
        return None
    return problem, ProvenValue(value, np.inf, bound.solver, (point,))


def _moved(point: DualPoint, lower: Program, program: Program, ratio: float) -> DualPoint:
    """The floor is the last constraint. At 1, it is gone, and so are those on failure before it."""
    origin, factors = lower.origin.repeat(lower.cone.width), point.factors * ratio**0.5
    factors = np.where(origin == origin.max(), point.factors, factors)
    factors = factors[origin <= program.origin.max()]
    return DualPoint(factors, _multipliers(program, factors))


def _multipliers(program: Program, factors: np.ndarray) -> np.ndarray:
    """The multipliers of the equalities that leave the least residual."""
    zero = program.zero.matrix[:, 1:]
    if not zero.shape[0]:
        return np.zeros(0)
    residual = program.objective.matrix.toarray()[0]
    residual += squared(program.cone, factors) @ program.positive.matrix
    multipliers: np.ndarray = lsqr(zero.T, -residual[1:], atol=1e-15, btol=1e-15)[0]
    return multipliers
