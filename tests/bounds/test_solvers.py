import subprocess
import sys

import numpy as np
import pytest
from bounds.helpers import random_state

from lochtorch import ComputationError, Distillation, InputError, Merging, bounds, states
from lochtorch.bounds import solvers
from lochtorch.bounds.conic import Constraints, hermitian_variables
from lochtorch.bounds.programs.base import Product
from lochtorch.bounds.solvers.schur import NormalMatrix
from lochtorch.bounds.symmetry.phases import PhaseSite

COMPLEX = Distillation([random_state(0, (2, 3))], "zero", 0.5)
LINEAR = Distillation([states.depolarizing(0.4)] * 4)


@pytest.mark.slow
@pytest.mark.parametrize("solver", bounds.SOLVERS)
def test_every_solver_proves_the_same_bounds(solver, tmp_path):
    tasks = [LINEAR] if solver == "highs" else [LINEAR, COMPLEX, Merging(states.haar(0, (2, 2, 2)))]
    for task in tasks:
        bound = bounds.ppt(task, solver=solver.upper())
        assert bound.solver == solver
        assert bound.value == pytest.approx(bounds.ppt(task).value, abs=1e-6)
        bound.save(tmp_path / "bound.npz")
        assert bounds.check_certificate(task, tmp_path / "bound.npz") == bound


def test_highs_takes_only_linear_programs():
    with pytest.raises(InputError, match="only linear programs"):
        bounds.check_program(COMPLEX, "ppt", solver="highs")


def crash(problem):
    raise ArithmeticError("singular KKT matrix")


@pytest.mark.parametrize(
    ("back_end", "message"),
    [
        (crash, "singular KKT matrix"),
        (lambda p: (p.objective * np.nan, p.offset * np.nan), "no finite solution"),
        (lambda p: (p.objective * 0, p.offset * 0), "did not converge"),
    ],
)
def test_a_failed_solve_is_not_a_bound(back_end, message, monkeypatch):
    monkeypatch.setitem(solvers._BACK_ENDS, "builtin", back_end)
    with pytest.raises(ComputationError, match=message):
        bounds.ppt(COMPLEX)


@pytest.mark.parametrize("task", [COMPLEX, LINEAR, Merging(states.haar(1, (2, 2, 2)))])
def test_a_disturbed_dual_point_proves_less_and_says_so(task, monkeypatch):
    exact, solve = bounds.ppt(task).value, solvers._BACK_ENDS["builtin"]
    rng = np.random.default_rng(0)

    def disturbed(problem):
        primal, dual = solve(problem)
        return primal, dual * (1 - 1e-4) + 1e-6 * rng.normal(size=len(dual))

    monkeypatch.setitem(solvers._BACK_ENDS, "builtin", disturbed)
    bound = bounds.ppt(task)
    assert bound.value > exact
    assert bound.status == "loose"


@pytest.mark.parametrize("dims", [(2, 2), (3, 5)])
@pytest.mark.parametrize("real", [True, False])
def test_the_normal_matrix_equals_its_definition(dims, real):
    product = Product([(PhaseSite(dims, None), 1)])
    (variable,) = hermitian_variables(product.space(), 1, real=real)
    trace = variable.mapped(product.space().functional([product.space().identity]))
    constraints = Constraints()
    constraints.nonnegative(trace)
    constraints.positive(variable.mapped(product.transposition((0,))), product.space((0,)))
    program = constraints.maximise(trace)
    cone, matrix = program.cone, program.positive.matrix[:, 1:]
    roots = cone.split(np.random.default_rng(0).normal(size=matrix.shape[0]))
    scaled = np.array(
        [
            cone.join([g @ a @ g.conj().mT for g, a in zip(roots, cone.split(column), strict=True)])
            for column in np.ascontiguousarray(matrix.T.toarray())
        ]
    )
    np.testing.assert_allclose(
        NormalMatrix(matrix, cone).build(roots), scaled @ scaled.T, atol=1e-9
    )


@pytest.mark.slow
def test_solving_and_checking_import_no_solver_package(tmp_path):
    code = (
        "import sys, lochtorch as lt\n"
        "task = lt.Distillation([lt.states.depolarizing(0.4)] * 2)\n"
        "lt.bounds.ppt(task).save(sys.argv[1])\n"
        "lt.bounds.check_certificate(task, sys.argv[1])\n"
        "assert not {'picos', 'cvxopt', 'qics', 'scs', 'clarabel'} & set(sys.modules)\n"
    )
    subprocess.run([sys.executable, "-c", code, tmp_path / "bound.npz"], check=True)
