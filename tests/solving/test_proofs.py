"""Bounds that stop beside a protocol's value, go on later, and pass from floor to floor."""

from dataclasses import replace
from itertools import pairwise

import numpy as np
import pytest
from bounds.helpers import both_damped, lab, random_state, tutorial

import lochtorch as lt
from lochtorch import bounds
from lochtorch.bounds import compute
from lochtorch.bounds.carry import carried
from lochtorch.bounds.request import make_request
from lochtorch.bounds.solve import SolverOptions, reduce_problem
from lochtorch.bounds.solvers import first_order
from lochtorch.bounds.solvers.certify import certify
from lochtorch.bounds.solvers.first_order import StoppingRule
from lochtorch.solving.effort import Effort
from lochtorch.solving.proof import Proofs, prove
from lochtorch.verification.separable import TOLERANCE, check_separable

PAIRS = lt.Distillation([lab(1, 0.2), lab(2, 0.3)], "zero", 0.05)
KET = [0.6, 0, 0, 0, 0, 0, 0.8, 0]


def tightened(task, *values, **options):
    proofs = Proofs(task, 1, **options)
    for value in values:
        proofs.tighten(value, Effort(task, 1, 10, None))
    return proofs


def assert_proved(task, bound, folder):
    bound.save(path := folder / "bound.npz")
    assert bounds.check_certificate(task, path) == bound
    assert (check_separable(task, path) or 0) <= bound.value + TOLERANCE


def reduced(task, kind):
    return reduce_problem(make_request(task, kind, None, True).relaxation, SolverOptions())


def test_weights_keep_the_optimum_and_save_steps():
    (program,) = reduced(PAIRS, "ppt").programs
    parts = tuple(replace(part, weight=1.0) for part in program.constraints)
    exact, stopping = certify(program, "builtin").bound, StoppingRule(500, 3e-7, 1, lambda _: None)
    weighted = certify(program, "first_order", stopping).bound
    plain = certify(replace(program, constraints=parts), "first_order", stopping).bound
    assert -1e-8 < weighted - exact < 1e-6 < plain - exact


def test_it_stops_beside_a_wide_gap_and_goes_on_to_close_a_narrow_one(monkeypatch, tmp_path):
    monkeypatch.setattr(first_order, "_QUICK", 1e9)  # Every tail counts as slow.
    task = lt.Distillation([lab(3, 0.1), lab(4, 0.1)], "zero", 0.8)
    exact = bounds.ppt(task).value
    early = compute.approach(task, "ppt", [], reached=exact - 1e-3, solver="first_order")
    assert early.status == "sufficient"
    assert 1e-6 < early.value - exact < 0.05 * 1e-3
    assert_proved(task, early, tmp_path)
    assert compute.suffices(early, exact - 1e-3)
    assert not compute.suffices(early, exact - 1e-8)
    rough = compute.approach(task, "ppt", [], reached=exact - 1e-3, leeway=8, solver="first_order")
    assert (rough.status, early.value < rough.value < exact + 4e-4) == ("sufficient", True)
    later = compute.approach(task, "ppt", [early], reached=exact - 1e-8, solver="first_order")
    assert (later.status, later.value) == ("certified", pytest.approx(exact, abs=1e-6))
    assert_proved(task, later, tmp_path)


@pytest.mark.parametrize(
    ("make", "kind"),
    [
        (lambda p: lt.Distillation([both_damped(0.2)] * 2, "best", p), "ppt"),
        (lambda p: lt.Distillation([lab(1, 0.2)], "best", p), "separable"),
        (lambda p: lt.Distillation([random_state(1, (2, 3), 6)], "zero", p), "separable"),
        (lambda p: lt.Distillation([lt.states.isotropic(0.7)] * 2, "best", p), "separable"),
        (lambda p: lt.Distillation([lab(5, 0.3, parties=3)], "zero", p), "ppt"),
        (lambda p: lt.Conversion(lab(1, 0.3), [0.8**0.5, 0, 0, 0.2**0.5], "zero", p), "ppt"),
        (lambda p: lt.Merging(KET, success="zero", min_success_probability=p), "ppt"),
    ],
)
def test_a_proof_gives_a_straight_line_above_the_higher_floors(make, kind):
    bound, floors = getattr(bounds, kind)(make(0.6)), np.array([0.6, 0.8, 1.0])
    values = [carried(bound, make(p), kind, reduced(make(p), kind))[1].value for p in floors]
    assert values[0] == bound.value
    assert np.diff(floors * values, 2) == pytest.approx(0, abs=1e-8)
    assert values[2] <= values[1] + 1e-9 <= values[0] + 2e-9
    assert values[2] >= getattr(bounds, kind)(make(1.0)).value - 1e-8
    assert carried(bound, make(0.5), kind, reduced(make(0.5), kind)) is None


@pytest.mark.slow
@pytest.mark.parametrize("prover", [None, prove])
def test_bounds_never_rise_with_the_floor(prover, tmp_path):
    below, values = None, []
    for floor in (None, 1e-9, 1e-4, 0.3, 0.9, 1.0):
        task = lt.Distillation([lab(1, 0.2)], "zero", floor)
        below = tightened(task, 0.5, prover=prover, below=below)
        assert below.bound.value == pytest.approx(bounds.separable(task).value, abs=1e-6)
        assert_proved(task, below.bound, tmp_path)
        values.append(below.bound.value)
    assert all(higher <= lower + 1e-9 for lower, higher in pairwise(values))


def test_a_flat_stretch_needs_no_separable_solve(monkeypatch, tmp_path):
    low, high = (lt.Distillation([lt.states.isotropic(0.7)] * 2, "best", p) for p in (0.1, 0.4))
    below, best, kinds = tightened(low, 25 / 34), compute._best, []
    monkeypatch.setattr(
        compute, "_best", lambda *args, **more: kinds.append(args[1]) or best(*args, **more)
    )
    bound = tightened(high, 25 / 34, below=below).bound
    assert (kinds, bound.kind, bound.status) == (["ppt"], "separable", "certified")
    assert bound.value == pytest.approx(25 / 34, abs=1e-6)
    assert_proved(high, bound, tmp_path)


def test_a_prover_gets_only_the_options_of_the_public_bounds():
    task = lt.Distillation([lab(1, 0.2)], "best", 0.5)
    proofs = tightened(task, 0.5, prover=lambda task, kind, **o: getattr(bounds, kind)(task, **o))
    assert proofs.bound.value == bounds.separable(task).value


@pytest.mark.slow
def test_the_tutorial_along_three_floors(tmp_path):
    below = None
    for floor, reached, optimum in (
        (0.1, 0.9006518, 0.900652),
        (0.6, 0.895, 0.89693),
        (1, 0.84, 0.852315),
    ):
        task = lt.Distillation([tutorial()] * 2, "best", floor)
        below = tightened(task, reached - 0.01, reached, below=below)
        assert below.bound.status != "loose"
        assert below.bound.value == pytest.approx(optimum, abs=1e-6 if floor == 0.1 else 1e-4)
        assert_proved(task, below.bound, tmp_path)
