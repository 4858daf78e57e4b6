"""The first-order solver against the interior-point method, its budget, and when it is chosen."""

import numpy as np
import pytest
from bounds.helpers import lab, random_state, tutorial

from lochtorch import CoherentInformation, Distillation, InputError, bounds, states
from lochtorch.bounds.request import make_request
from lochtorch.bounds.solve import SolverOptions, reduce_problem
from lochtorch.bounds.solvers.least_squares import LeastSquares
from lochtorch.bounds.solvers.packing import Packed

PAIRS = Distillation([lab(1, 0.2), lab(2, 0.3)], "zero", 0.5)
DAMPED = states.amplitude_damping(0.3)


def plan(task, kind, **options):
    return reduce_problem(make_request(task, kind, "A", True).relaxation, SolverOptions(**options))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("task", "kind", "options"),
    [
        (PAIRS, "ppt", {}),
        (Distillation([lab(3, 0.3)] * 2), "ppt", {}),
        (Distillation([lab(4, 0.5)], "zero"), "ppt", {}),
        (Distillation([states.gadc(0.3, 0.3)] * 4, "zero", 0.5), "ppt", {}),
        (Distillation([lab(5, 0.3, parties=3)]), "ppt", {}),
        (Distillation([random_state(6, (3, 2))]), "one_way", {"sender": "A"}),
        (Distillation([random_state(1, (2, 3), 6)], "zero", 0.4), "separable", {}),
        (Distillation([states.isotropic(0.7)] * 2, "zero"), "separable", {}),
        (CoherentInformation([random_state(7, (2, 3)), DAMPED]), "rains", {}),
    ],
)
def test_both_methods_prove_the_same(task, kind, options, tmp_path):
    compute = getattr(bounds, kind)
    bound = compute(task, solver="first_order", **options)
    assert bound.value == pytest.approx(compute(task, solver="builtin", **options).value, abs=1e-6)
    assert (bound.status, bound.solver) == ("certified", "first_order")
    bound.save(tmp_path / "bound.npz")
    assert bounds.check_certificate(task, tmp_path / "bound.npz") == bound


def test_a_spent_budget_gives_a_loose_bound_that_is_proven(tmp_path):
    values = []
    for steps in (1, 50, 100):
        bound = bounds.ppt(PAIRS, solver="first_order", max_iterations=steps)
        assert bound.status == "loose"
        bound.save(tmp_path / "bound.npz")
        assert bounds.check_certificate(PAIRS, tmp_path / "bound.npz") == bound
        values.append(bound.value)
    assert 1 >= values[0] >= values[1] > values[2] > bounds.ppt(PAIRS).value
    assert bounds.ppt(PAIRS, solver="first_order", max_iterations=100) == bound


def test_a_tolerance_stops_it_early_and_progress_rises_to_one():
    rough, fine = [], []
    bound = bounds.ppt(PAIRS, solver="first_order", tolerance=1e-3, progress=rough.append)
    exact = bounds.ppt(PAIRS, solver="first_order", progress=fine.append)
    assert 0 < bound.value - exact.value < 1e-3
    assert 1 < len(rough) < len(fine)
    assert fine == sorted(set(fine))
    assert fine[0] > 0
    assert fine[-1] == rough[-1] == 1
    with pytest.raises(InputError, match="progress must be"):
        bounds.ppt(PAIRS, progress=True)


@pytest.mark.parametrize(
    ("task", "kind"),
    [
        (Distillation([lab(1, 0.2)] * 3), "ppt"),
        (Distillation([DAMPED] * 5), "ppt"),
        (Distillation([random_state(0, (3, 2))]), "one_way"),
    ],
)
def test_splitting_blocks_keeps_positivity_and_inner_products(task, kind):
    found = plan(task, kind)
    (program,) = found.relaxation.programs(found.reduction)
    packed, rng = Packed(program), np.random.default_rng(0)
    x, y = rng.normal(size=(2, packed.matrix.shape[1]))
    if kind == "one_way":  # Its operator commutes with the exchange only where the equalities hold.
        linear = LeastSquares(packed.matrix[:, 1:], packed.scalars, program.zero.matrix)
        x, y = (np.append(1, linear.start + linear.solve(free[1:])) for free in (x, y))
    whole, split = program.positive.matrix @ x, packed.matrix @ x
    assert packed.sizes.max() <= program.cone.shapes[-1][0]
    assert len(split) < len(whole)
    positive = program.cone.split(packed.unpack(packed.project(split)))
    assert min(np.linalg.eigvalsh(stack).min() for stack in positive) > -1e-12
    assert split @ split == pytest.approx(whole @ whole)
    assert packed.unpack(packed.matrix @ y) @ whole == pytest.approx((packed.matrix @ y) @ split)


def test_the_solver_is_chosen_by_the_size_of_the_program():
    three = Distillation([tutorial()] * 3, "zero", 0.3)
    assert plan(PAIRS, "ppt").solvers == ["builtin"]
    assert plan(Distillation([states.isotropic(0.7)] * 6), "separable").solvers == ["builtin"]
    assert plan(three, "ppt").solvers[0] == plan(PAIRS, "separable").solvers[0] == "first_order"
    assert plan(three, "ppt", max_iterations=10).solvers == ["first_order"]
    costs = [bounds.cost(PAIRS, "ppt"), bounds.cost(PAIRS, "separable", max_iterations=200)]
    assert 0 < costs[0] < costs[1] < bounds.cost(PAIRS, "separable")


@pytest.mark.slow
def test_three_tutorial_copies():
    bound = bounds.ppt(Distillation([tutorial()] * 3, "zero", 0.3))
    assert bound.value == pytest.approx(0.9911232, abs=1e-6)
    assert (bound.status, bound.solver) == ("certified", "first_order")


@pytest.mark.slow
def test_four_differing_pairs():
    task = Distillation([lab(seed, 0.25) for seed in range(1, 5)], "zero", 0.5)
    assert 0.99 < bounds.ppt(task, tolerance=3e-5).value < 0.99053
