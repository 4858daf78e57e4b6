"""A first-order method for programs with large blocks: ADMM with Anderson acceleration.

A step costs one eigendecomposition of each block and a few sparse products. Every iterate has a
dual point that meets the dual equations but lies slightly outside the cone. Adding a little of a
fixed point inside the cone mends that, so the method can stop at any step with a proof.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from lochtorch.bounds.conic import Program
from lochtorch.bounds.dual import DualPoint, positive_factors, squared
from lochtorch.bounds.solvers.least_squares import LeastSquares
from lochtorch.bounds.solvers.packing import Packed
from lochtorch.bounds.solvers.steering import Anderson, Steering

TOLERANCE = 3e-7

_CHECK_EVERY = 25
_LARGEST_MARGIN_COST = 3e-4
"""What the first margin of a homogeneous program adds to the bound."""


@dataclass(frozen=True)
class StoppingRule:
    """When to stop: after `steps`, or once a bound is within `tolerance` of the estimated optimum.

    That bound may be one that is `known` already. `progress` is called with the fraction done.
    """

    steps: int
    tolerance: float
    known: float
    progress: Callable[[float], None]


@dataclass(frozen=True)
class _Verdict:
    """The `bound` that an iterate proves with its mended `dual`, and what each side still costs."""

    dual: np.ndarray
    margin: float
    bound: float
    estimate: float
    primal_error: float
    dual_error: float


class _Problem:
    """Maximise `constant + objective @ x` with `offset + matrix @ x` in the packed cone.

    x is counted from a solution of the equalities, and scalar constraints have unit size.
    """

    def __init__(self, program: Program) -> None:
        self.cone = cone = Packed(program)
        scalars = cone.matrix[cone.scalars, 1:].toarray()
        norms = np.linalg.norm(scalars, axis=1)
        self.weights = np.ones(len(cone.identity))
        self.weights[cone.scalars] = 1 / np.where(norms > 0, norms, 1)
        weighted = sparse.csr_array(sparse.diags_array(self.weights) @ cone.matrix)
        self.matrix = weighted[:, 1:]
        self.adjoint = self.matrix.T.tocsr()
        self.linear = LeastSquares(self.matrix, cone.scalars, program.zero.matrix)
        start = np.concatenate([[1.0], self.linear.start])
        self.offset = weighted @ start
        objective = program.objective.matrix.toarray()[0]
        self.constant, self.objective = objective @ start, objective[1:]
        self.homogeneous = program.scale is not None
        self.scale = 0 * self.objective
        if program.scale is not None:
            self.scale = program.scale.matrix.toarray()[0, 1:]
        self.inner, self.depth, self.inner_margin = self._inner_point()

    def _inner_point(self) -> tuple[np.ndarray, np.ndarray, float]:
        """A point inside the cone that the dual equations ignore, but for a change of margin.

        Returns it with its blocks' least eigenvalues, and the margin that it uses up.
        """
        inner, along = self.cone.identity, self.linear.solve(self.scale)
        for _ in range(200):
            image = self.adjoint @ inner
            margin = (along @ image) / (along @ self.scale) if self.homogeneous else 0.0
            inner = inner - self.matrix @ self.linear.solve(image - margin * self.scale)
            if (depth := self.cone.lowest(inner)).min() > 0.3:
                break
            inner = self.cone.identity + self.cone.project(inner - self.cone.identity)
        else:
            raise np.linalg.LinAlgError("it found no point inside the dual cone")
        return inner, depth, margin

    def judge(self, x: np.ndarray, slack: np.ndarray, dual: np.ndarray, margin: float) -> _Verdict:
        cone = self.cone
        share = max(float((-cone.lowest(dual) / self.depth).max()), 0.0)
        mended = dual + share * self.inner
        bound = self.constant + mended @ self.offset
        dual_error = share * (self.inner @ self.offset)
        if self.homogeneous:
            dual_error = share * self.inner_margin * abs(self.scale @ x)
            bound = bound if share * self.inner_margin < 0.9 * margin else math.inf
        # The optimum is at least the objective minus the best dual's price for the violation.
        # That dual is unknown, so this one's price is raised towards the most it could charge.
        violation = cone.project(-slack)
        primal_error = cone.norms(dual) @ cone.norms(violation)
        price = 0.75 * (dual @ violation) + 0.25 * primal_error
        estimate = self.constant + self.objective @ x - price
        left = margin - share * self.inner_margin
        return _Verdict(mended, left, *map(float, (bound, estimate, primal_error, dual_error)))


def solve(program: Program, stopping: StoppingRule) -> tuple[DualPoint, float]:
    """The dual point that proves the most before it stops, and an estimate of the optimum."""
    problem = _Problem(program)
    best, estimate = _iterate(problem, stopping)
    dual = problem.cone.unpack(problem.weights * best.dual)
    factors = positive_factors(program.cone, dual)
    residual = problem.objective + (squared(program.cone, factors) @ program.positive.matrix)[1:]
    return DualPoint(factors, problem.linear.multipliers(residual), best.margin), estimate


def _iterate(problem: _Problem, stopping: StoppingRule) -> tuple[_Verdict, float]:
    """A point is the primal slack minus the dual point over the penalty, which are orthogonal."""
    sizes = [np.linalg.norm(vector) or 1.0 for vector in (problem.objective, problem.offset)]
    steering = Steering(float(0.1 * sizes[0] / sizes[1]), stopping.steps, stopping.tolerance)
    point, anderson = np.zeros(len(problem.offset)), Anderson(len(problem.offset))
    best, margin, margin_cost = None, 0.0, _LARGEST_MARGIN_COST
    for step in range(1, stopping.steps + 1):
        penalty, positive = steering.penalty, problem.cone.project(point)
        aim = 2 * positive - point
        pull = (problem.objective + margin * problem.scale) / penalty
        x = problem.linear.solve(pull + problem.adjoint @ (aim - problem.offset))
        slack = problem.offset + problem.matrix @ x
        if step % _CHECK_EVERY and step < stopping.steps:
            point = anderson.next(point, slack - positive)
            continue
        verdict = problem.judge(x, slack, penalty * (aim - slack), margin)
        best = verdict if best is None or verdict.bound <= best.bound else best
        gap = abs(min(best.bound, stopping.known) - verdict.estimate)
        if max(gap, verdict.primal_error / 10) <= steering.enough(step):
            break
        closed = math.log(min(max(gap, stopping.tolerance), 1.0)) / math.log(
            min(stopping.tolerance, 0.5)
        )
        stopping.progress(max(step / stopping.steps, min(closed, 1.0) ** 2))
        balance = penalty * np.linalg.norm(point - positive) / (np.linalg.norm(positive) or 1.0)
        steering.update(step, gap, verdict.primal_error, verdict.dual_error, float(balance))
        wanted = margin
        if problem.homogeneous:
            if verdict.bound < math.inf:  # The margin sufficed: try a smaller one.
                margin_cost = max(margin_cost / 10, stopping.tolerance / 2)
            wanted = margin_cost / max(problem.scale @ x, 1.0)
        if steering.penalty == penalty and wanted / 2 <= margin <= 1.3 * wanted:
            point = anderson.next(point, slack - positive)
        else:
            point, margin = positive + (point - positive) * (penalty / steering.penalty), wanted
            anderson.forget()
    assert best is not None
    return best, verdict.estimate
