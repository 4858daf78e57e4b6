import numpy as np
import picos
import pytest
from bounds.helpers import lab, random_state, tutorial

import lochtorch as lt
from lochtorch import Distillation, InputError, Merging, TooLargeError, bounds, states

slow = pytest.mark.slow
TASKS = {
    "deterministic": Distillation([random_state(0, (2, 3))]),
    "floor": Distillation([random_state(1, (3, 2))], "zero", 0.6),
    "floor of 1": Distillation([random_state(1, (3, 2))], "zero", 1.0),
    "target": Distillation([random_state(2, (2, 3))], "zero", 0.5, target_dim=3),
    "copies": Distillation([lab(0, 0.3), random_state(3, (2, 1))], "zero", 0.5),
    "merging": Merging(states.haar(0, (3, 3, 1))),
    "merging floor": Merging(states.haar(0, (3, 2, 2)), 1, 1, "zero", 0.5),
    "merging out": Merging(states.haar(0, (3, 2, 1)), 1, 2, "zero", 0.4),
}


@pytest.mark.parametrize("solver", ["cvxopt", pytest.param("qics", marks=slow)])
@pytest.mark.parametrize("name", TASKS)
def test_the_optimum_is_the_certified_bound(name, solver):
    problem = bounds.picos_problem(TASKS[name])
    assert problem.status == "unsolved"
    problem.solve(solver=solver)
    assert problem.value == pytest.approx(bounds.ppt(TASKS[name]).value, abs=1e-6)


@slow
@pytest.mark.parametrize(
    "task",
    [
        Distillation([tutorial()] * 2),
        Merging(states.haar(0, (2, 2, 2))),
        Merging(states.haar(1, (3, 3, 1)), 2),
        Merging(states.haar(1, (3, 3, 1)), 2, 1, "zero", 0.7),
        Merging(states.haar(2, (3, 3, 1)), 1, 2),
    ],
)
def test_a_plain_solve_takes_larger_tasks(task):
    problem = bounds.picos_problem(task)
    problem.solve()
    assert problem.value == pytest.approx(bounds.ppt(task).value, abs=1e-6)


def test_the_failure_branch_can_be_left_out():
    task, values = Distillation([random_state(1, (3, 3), rank=3)], "zero", 0.8), []
    for failure_branch in (True, False):
        problem = bounds.picos_problem(task, failure_branch)
        problem.solve()
        values.append(problem.value)
        expected = bounds.ppt(task, failure_branch=failure_branch).value
        assert problem.value == pytest.approx(expected, abs=1e-6)
    assert values[0] < values[1] - 1e-5


def test_the_variables_belong_to_the_choi_operator_and_take_constraints():
    task = TASKS["floor"]
    problem, transposed = bounds.picos_problem(task), task.copies[0].numpy().T
    E, F = problem.variables["E"], problem.variables["F"]
    problem.add_constraint(picos.trace(E).real <= 0.8)
    problem.solve()
    assert problem.value < bounds.ppt(task).value - 1e-3
    assert np.trace(transposed @ E.np) == pytest.approx(0.6 * problem.value)
    assert np.trace(transposed @ (E.np + 3 * F.np)) == pytest.approx(0.6)
    assert list(bounds.picos_problem(TASKS["merging"]).variables) == ["C"]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ([np.eye(4)], "must be Distillation or Merging"),
        ([lt.CoherentInformation([tutorial()])], "but it is CoherentInformation"),
        ([Distillation([tutorial()], "zero")], "give min_success_probability"),
        ([Merging(states.haar(0, (2, 2, 2)), success="zero")], "give min_success_probability"),
        ([Distillation([lab(0, 0.1, parties=3)])], "two parties"),
        ([TASKS["floor"], "no"], "failure_branch must be true or false"),
    ],
)
def test_what_has_no_model_is_refused(arguments, message):
    with pytest.raises(InputError, match=message):
        bounds.picos_problem(*arguments)


def test_a_large_model_is_refused():
    copies = [Distillation([tutorial()] * count) for count in (4, 30)]
    for task in (*copies, Merging(states.haar(0, (2, 2, 2)), 2, 2)):
        with pytest.raises(TooLargeError, match="the limit is 8,192"):
            bounds.picos_problem(task)


def test_picos_is_another_name_for_cvxopt(tmp_path):
    task = TASKS["floor"]
    bound = bounds.ppt(task, solver="PICOS")
    assert (bound.solver, bound.status) == ("picos", "certified")
    assert bound.value == bounds.ppt(task, solver="cvxopt").value
    bound.save(tmp_path / "bound.npz")
    assert bounds.check_certificate(task, tmp_path / "bound.npz") == bound
    with pytest.raises(TooLargeError, match="GiB"):
        bounds.check_program(
            Distillation([lab(0, 0.1), lab(1, 0.1)]), "one_way", sender="A", solver="picos"
        )
