"""Back ends. Each returns a primal and a dual point, and nothing that it claims is trusted."""

import warnings

import numpy as np

from lochtorch import limits
from lochtorch.bounds.programs.size import Size
from lochtorch.bounds.solvers import interior_point, libraries
from lochtorch.bounds.solvers.choice import FIRST_ORDER
from lochtorch.bounds.solvers.presolve import Inequalities
from lochtorch.errors import ComputationError, InputError, TooLargeError
from lochtorch.quantum import checks

_BACK_ENDS = {
    "builtin": interior_point.solve,
    "clarabel": libraries.clarabel,
    "cvxopt": libraries.cvxopt,
    "highs": libraries.highs,
    "qics": libraries.qics,
    "scs": libraries.scs,
}
SOLVERS = (*_BACK_ENDS, FIRST_ORDER)
_ALIASES = {"picos": "cvxopt"}
"""Other names of back ends. A bound reports the name by which it was asked for."""

_MAX_DENSE_BYTES = 2**31


def solver_name(solver: str) -> str:
    """The back end that a user's choice names."""
    return checks.choice("solver", solver, (*SOLVERS, *_ALIASES))


def check_solver(solver: str, size: Size) -> None:
    """Refuse a program that this back end cannot take."""
    if solver == "highs" and size.block > 1:
        raise InputError(
            f"solver 'highs' takes only linear programs, but this one has blocks of {size.block} "
            "rows; leave the solver out or choose another"
        )
    if solver != FIRST_ORDER and size.unknowns > limits.MAX_BOUND_UNKNOWNS:
        raise TooLargeError(
            f"the bound's program has {size.unknowns:,} real unknowns; the limit of solver "
            f"{solver!r} is {limits.MAX_BOUND_UNKNOWNS:,}. The default solver would make it fit"
        )
    width = 1 if size.real else 2
    dense = {  # The largest dense array that each one forms.
        "cvxopt": size.rows * width * size.unknowns,
        "qics": size.rows * size.unknowns // 4,
        "clarabel": size.rows * width * (size.block * width) ** 2,
    }
    if (needed := 8 * dense.get(_ALIASES.get(solver, solver), 0)) > _MAX_DENSE_BYTES:
        raise TooLargeError(
            f"solver {solver!r} needs about {needed / 2**30:,.1f} GiB for {size.unknowns:,} "
            f"unknowns in blocks of up to {size.block} rows; the limit is "
            f"{_MAX_DENSE_BYTES // 2**30} GiB. The default solver would make it fit"
        )


def run(solver: str, problem: Inequalities) -> tuple[np.ndarray, np.ndarray]:
    """A finite primal point and a finite dual point, or `ComputationError`."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # The check of the dual point is the judge.
            primal, dual = _BACK_ENDS[_ALIASES.get(solver, solver)](problem)
    except Exception as error:  # The libraries share no narrower base.
        reason = str(error).partition("\n")[0][:200] or type(error).__name__
        raise ComputationError(f"solver {solver!r} failed: {reason}") from error
    if not (np.isfinite(primal).all() and np.isfinite(dual).all()):
        raise ComputationError(f"solver {solver!r} failed: it returned no finite solution")
    return primal, dual
