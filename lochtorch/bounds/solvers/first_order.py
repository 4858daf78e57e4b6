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
_SHARE = 0.05
_MOST_SLACK = 1e-4
_QUICK = 4.0
"""A gap that has shrunk by this factor in three checks is cheap to close altogether."""
_LARGEST_MARGIN_COST = 3e-4
"""What the first margin of a homogeneous program adds to the bound."""


@dataclass(frozen=True)
class StoppingRule:
    """When to stop: after `steps`, or once a bound is within `tolerance` of the estimated optimum.

    That bound may be one that is `known` already. `progress` is called with the fraction done.
    If a protocol has `reached` some value, it also stops once that shows the bound to be tight, or
    when a slow tail has less left to gain than `allowed_slack` with this `leeway`.
    """

    steps: int
    tolerance: float
    known: float
    progress: Callable[[float], None]
    reached: float | None = None
    leeway: float = 1.0


@dataclass(frozen=True)
class Iterate:
    """Where the method stopped, and can go on."""

    point: np.ndarray
    penalty: float


def allowed_slack(estimate: float, reached: float | None, leeway: float) -> float:
    """How far above the optimum a bound may stay, since a protocol is much further below."""
    return 0.0 if reached is None else leeway * min(_SHARE * (estimate - reached), _MOST_SLACK)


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

    x is counted from a solution of the equalities, and scalar constraints have unit size before
    all are multiplied by their weights.
    """

    def __init__(self, program: Program) -> None:
        self.cone = cone = Packed(program)
        scalars = cone.matrix[cone.scalars, 1:].toarray()
        norms = np.linalg.norm(scalars, axis=1)
        self._given = np.array([part.weight for part in program.constraints], float)[cone.owners]
        self.weights = self._given.copy()
        self.weights[cone.scalars] /= np.where(norms > 0, norms, 1)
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
        inner = unit = self.cone.identity / self._given
        along, least = self.linear.solve(self.scale), 0.3 * self.cone.lowest(unit)
        # A light constraint is hardly moved by the projection, so it gets a push of its own.
        push = 0.2 * np.maximum(unit - self.cone.identity, 0)
        for _ in range(200):
            image = self.adjoint @ inner
            margin = (along @ image) / (along @ self.scale) if self.homogeneous else 0.0
            inner = inner - self.matrix @ self.linear.solve(image - margin * self.scale)
            if ((depth := self.cone.lowest(inner)) > least).all():
                break
            inner = unit + push + self.cone.project(inner - unit)
        else:
            raise np.linalg.LinAlgError("it found no point inside the dual cone")
        return inner, depth, margin

    def beginning(self) -> Iterate:
        """With weights, it is quickest to come down from a high penalty."""
        sizes = [np.linalg.norm(vector) or 1.0 for vector in (self.objective, self.offset)]
        share = 0.1 if (self._given == 1).all() else 0.4
        return Iterate(np.zeros(len(self.offset)), float(share * sizes[0] / sizes[1]))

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


def solve(
    program: Program, stopping: StoppingRule, start: Iterate | None = None
) -> tuple[DualPoint, float, Iterate]:
    """The dual point that proves the most, an estimate of the optimum, and where it stopped."""
    problem = _Problem(program)
    best, estimate, last = _iterate(problem, stopping, start)
    dual = problem.cone.unpack(problem.weights * best.dual)
    factors = positive_factors(program.cone, dual)
    residual = problem.objective + (squared(program.cone, factors) @ program.positive.matrix)[1:]
    return DualPoint(factors, problem.linear.multipliers(residual), best.margin), estimate, last


def _iterate(
    problem: _Problem, stopping: StoppingRule, start: Iterate | None
) -> tuple[_Verdict, float, Iterate]:
    """A point is the primal slack minus the dual point over the penalty, which are orthogonal."""
    gaps = [0.0 if start else math.inf] * 3
    if start is None or len(start.point) != len(problem.offset):
        start = problem.beginning()
    steering = Steering(start.penalty, stopping.steps, stopping.tolerance)
    point, anderson = start.point, Anderson(len(start.point))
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
        bound = min(best.bound, stopping.known)
        gaps.append(gap := abs(bound - verdict.estimate))
        enough = steering.enough(step)
        met = stopping.reached is not None and bound - stopping.reached <= enough
        if gap * _QUICK > gaps[-4]:  # The check will add a little for rounding.
            allowed = allowed_slack(verdict.estimate, stopping.reached, stopping.leeway)
            enough = max(enough, 0.99 * allowed)
        if met or max(gap, verdict.primal_error / 10) <= enough:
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
    return best, verdict.estimate, Iterate(point, steering.penalty)
