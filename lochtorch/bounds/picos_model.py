"""The paper's PPT programs as PICOS models, to be read, changed and solved.

The Choi operator of a map N is Σ |i><j| ⊗ N(|i><j|), inputs first, which is why states enter
transposed. A success probability p of 1 means a deterministic operation.
"""

from __future__ import annotations

import math
from typing import TYPE_CHECKING

import numpy as np

from lochtorch import limits
from lochtorch.bounds.programs.size import rounded
from lochtorch.bounds.request import check_meaning, floor_of
from lochtorch.errors import InputError, TooLargeError
from lochtorch.quantum.checks import flag
from lochtorch.quantum.copies import joined
from lochtorch.tasks import Distillation, Merging, Task

if TYPE_CHECKING:
    from picos import Problem
    from picos.expressions import ComplexAffineExpression as Expression

_CVXOPT_ROWS = 16
"""Past this size, QICS is quicker even with the seconds that its first call takes."""


def picos_problem(task: Task, failure_branch: bool = True) -> Problem:
    """The paper's PPT program for distillation or merging, as a `picos.Problem` not yet solved.

    Its optimum is the fidelity that `ppt` bounds, but it uses no symmetry of the states and has no
    certificate. `problem.variables` holds "E" and "F" for distillation, and "C" for merging.

    Args:
        task: Distillation between two parties, or merging. If post-selected, it needs a floor.
        failure_branch: With a floor, ask that failure be PPT too. The paper does not.

    >>> from lochtorch import Distillation, states
    >>> problem = picos_problem(Distillation([states.isotropic(0.7)]))
    >>> solution = problem.solve()
    >>> round(problem.value, 6), sorted(problem.variables)
    (0.7, ['E', 'F'])
    """
    if not isinstance(task, Distillation | Merging):
        raise InputError(f"task must be Distillation or Merging, but it is {type(task).__name__}")
    check_meaning(task)
    failure_branch = flag("failure_branch", failure_branch)
    if task.parties != 2:
        raise InputError(
            f"the PICOS model needs two parties, but the task has {task.parties}; "
            "`bounds.ppt` applies to it"
        )
    if (p := floor_of(task)) is None:
        raise InputError(
            "the PICOS model fixes the probability of success, but the task is post-selected "
            "without a floor; give min_success_probability, or use `bounds.ppt`"
        )
    if isinstance(task, Distillation):
        return _distillation(task, p, failure_branch)
    return _merging(task, p, failure_branch)


def _distillation(task: Distillation, p: float, failure_branch: bool) -> Problem:
    """The Choi operator is E ⊗ Φ + F ⊗ (I − Φ), with E and F on A B, and Φ on A' B'."""
    import picos

    dims, d = task.dims_in, task.target_dim
    problem = _empty_problem(math.prod(dims), variables=2)
    rho = _constant("ρ", joined(task.copies).numpy())
    E = picos.HermitianVariable("E", math.prod(dims))
    F = picos.HermitianVariable("F", math.prod(dims))
    E_TA, F_TA = E.partial_transpose(0, dims), F.partial_transpose(0, dims)

    problem.set_objective("max", (rho.T | E).real / p)
    problem.add_list_of_constraints([E >> 0, F >> 0])  # Completely positive.
    problem.add_list_of_constraints([(1 - d) * F_TA << E_TA, E_TA << (1 + d) * F_TA])  # PPT.
    _require_success(problem, E + (d**2 - 1) * F, rho, dims, p, failure_branch)
    return problem


def _merging(task: Merging, p: float, failure_branch: bool) -> Problem:
    """The Choi operator C is on four systems: A A_e, B B_e, then A_e' and B' B'' B_e'."""
    import picos

    dims = (*task.dims_in, *task.dims_out)
    problem = _empty_problem(math.prod(dims), variables=1)
    # The kets ψ_RAB ⊗ Φ_k and ψ_RB'B'' ⊗ Φ_m, with one row for each level of R.
    psi, k, m = task.ket.numpy(force=True), task.entanglement_in, task.entanglement_out
    given = np.kron(psi, np.eye(k) / math.sqrt(k)).reshape(len(psi), -1)
    wanted = np.kron(psi.reshape(len(psi), 1, -1), np.eye(m) / math.sqrt(m)).reshape(len(psi), -1)
    overlap = (given.conj().T @ wanted).ravel()
    target = _constant("Tr_R[ψ_RAB^T_AB·ψ_RB'B'']", np.outer(overlap, overlap.conj()))
    rho = _constant("ψ_AB", given.T @ given.conj())
    C = picos.HermitianVariable("C", math.prod(dims))

    problem.set_objective("max", (target | C).real / p)
    problem.add_constraint(C >> 0)  # Completely positive.
    problem.add_constraint(C.partial_transpose((0, 2), dims) >> 0)  # PPT.
    _require_success(problem, C.partial_trace((2, 3), dims), rho, task.dims_in, p, failure_branch)
    return problem


def _require_success(
    problem: Problem,
    success: Expression,
    rho: Expression,
    dims: tuple[int, ...],
    p: float,
    failure_branch: bool,
) -> None:
    """Ask for the probability p. `success` is the Choi operator with its outputs traced out."""
    import picos

    failure = picos.I(math.prod(dims)) - success
    if p == 1:
        # Trace preserving: failure = 0. Its real part is symmetric and its imaginary part
        # antisymmetric, so their sum says this without the repeated equations that CVXOPT minds.
        problem.add_constraint(failure.real + failure.imag == 0)
        return
    problem.add_constraint((rho.T | success).real == p)
    problem.add_constraint(failure >> 0)
    if failure_branch:
        problem.add_constraint(failure.partial_transpose(0, dims) >> 0)


def _empty_problem(rows: int, variables: int) -> Problem:
    """A problem with options that suit variables of this size, unless they are too large."""
    import picos

    if (unknowns := variables * rows**2) > limits.MAX_PICOS_UNKNOWNS:
        raise TooLargeError(
            f"the PICOS model has {rounded(unknowns)} real unknowns; the limit is "
            f"{limits.MAX_PICOS_UNKNOWNS:,}. `bounds.ppt` takes larger tasks"
        )
    return picos.Problem(solver="cvxopt" if rows <= _CVXOPT_ROWS else "qics", max_iterations=100)


def _constant(name: str, matrix: np.ndarray) -> Expression:
    """An exactly Hermitian constant: CVXOPT minds an imaginary 1e-18 on the diagonal."""
    import picos

    return picos.Constant(name, (matrix + matrix.conj().T) / 2)
