"""The separable bound against reference values, protocols, and its program without symmetry."""

import numpy as np
import pytest
import torch
from bounds.helpers import both_damped, lab, random_state, rotate, tutorial

import lochtorch as lt
from lochtorch import Discrimination, Distillation, bounds, states
from lochtorch.bounds import solvers

BELL = np.array([[1, 0, 0, 1], [1, 0, 0, -1], [0, 1, 1, 0], [0, 1, -1, 0]]) / 2**0.5
DAMPED, ISOTROPIC = states.amplitude_damping(0.3), states.isotropic(0.7)


def slow(*values):
    return pytest.param(*values, marks=pytest.mark.slow)


@pytest.mark.parametrize(
    ("copy", "floor", "achieved", "reference", "ppt"),
    [
        (ISOTROPIC, 0.3, 0.735294, 0.7352941, 0.812),
        (states.isotropic(0.85), 0.5, 0.884146, 0.8841464, 0.9214),
        (both_damped(0.2), 0.7, 0.926130, 0.9261713, 0.929479),
        slow(tutorial(), 0.5, 0.8992296, 0.8992306, 0.937069),
        slow(tutorial(), 0.1, 0.900651, 0.9006518, 0.973382),
        slow(lab(1, 0.2), 0.5, 0.9388154, 0.9388164, 0.959123),
        slow(lab(2, 0.3), 0.2, 0.893586, 0.8935888, 0.933643),
        slow(lab(3, 0.1), 0.8, 0.988720, 0.9894834, 0.991924),
    ],
)
def test_two_alike_copies_meet_an_independent_program(copy, floor, achieved, reference, ppt):
    task = Distillation([copy] * 2, "agree", floor)
    bound = bounds.separable(task)
    assert achieved <= bound.value <= reference + 1e-6
    assert (bound.kind, bound.status) == ("separable", "certified")
    assert bounds.ppt(task).value == pytest.approx(ppt, abs=1e-6)


@pytest.mark.parametrize(
    ("floor", "achieved", "reference"), [(0.1, 0.979443, 0.97957), (0.3, 0.942852, 0.94291)]
)
def test_the_post_selected_case_of_the_paper(floor, achieved, reference):
    task = Distillation([DAMPED, states.depolarizing(0.3)], "zero", floor)
    assert achieved - 1e-6 <= bounds.separable(task).value <= reference


@pytest.mark.parametrize(
    ("pairs", "value"), [(2, 0.7352941), (3, 0.7908867), (4, 0.8636364), (5, 0.9191304)]
)
def test_isotropic_pairs_at_any_probability(pairs, value):
    bound = bounds.separable(Distillation([ISOTROPIC] * pairs, "zero"))
    assert bound.value == pytest.approx(value, abs=1e-6)
    assert bound.status == "certified"


@pytest.mark.parametrize(
    ("copy", "value"), [(lab(4, 0.25), 0.805552), (tutorial(), 0.852315), (DAMPED, 0.908117)]
)
def test_deterministic_ppt_meets_an_independent_program(copy, value):
    assert bounds.ppt(Distillation([copy] * 2)).value == pytest.approx(value, abs=1e-6)


def test_the_states_of_yu_duan_and_ying():
    task = Discrimination([[BELL[a], BELL[b]] for a, b in [(0, 0), (1, 3), (2, 3), (3, 3)]])
    assert bounds.separable(task).value == pytest.approx(0.75, abs=1e-6)


def test_three_bell_states_with_a_weaker_pair():
    task = Discrimination([[state, np.sqrt([0.75, 0, 0, 0.25])] for state in BELL[:3]])
    assert bounds.separable(task).value == pytest.approx(0.958398, abs=1e-6)


FILTERS = lt.LOCC("AB")
CASES = {
    "complex": (Distillation([random_state(0, rank=4)], "zero", 0.4), lt.IPS()),
    "rank one": (Distillation([random_state(1, rank=1)], "zero", 0.6), lt.IPS()),
    "no floor": (Distillation([random_state(2, rank=4)], "zero"), lt.IPS()),
    "singular, no floor": (Distillation([states.dephasing(0.3)], "zero"), lt.IPS()),
    "tiny floor": (Distillation([random_state(2, rank=4)], "zero", 1e-15), lt.IPS()),
    "smaller A": (Distillation([random_state(3, (2, 3), 3)], "zero", 0.5), lt.IPS()),
    "smaller B": (Distillation([random_state(4, (3, 2))]), FILTERS),
    "qutrits": (Distillation([states.amplitude_damping(0.4, dim=3)], "zero", 0.7), lt.IPS()),
    "rotated": (Distillation([rotate(DAMPED, 0), rotate(ISOTROPIC, 1)], "zero", 0.2), lt.IPS()),
    "guessing": (Discrimination([random_state(seed, (2, 3)) for seed in range(3)]), FILTERS),
    "three parties": (Discrimination([random_state(s, (2, 1, 2)) for s in range(3)]), FILTERS),
    "rewards": (
        Discrimination([random_state(0), random_state(1)], rewards=[[5, -9], [-9, 5], [1, 1]]),
        lt.LOCC("AB"),
    ),
}


@pytest.mark.slow
@pytest.mark.parametrize("name", CASES)
def test_it_lies_between_a_protocol_and_ppt(name, tmp_path):
    task, scheme = CASES[name]
    bound = bounds.separable(task)
    achieved = lt.optimize(task, scheme, restarts=2, warm_starts=False, max_iterations=40).value
    assert achieved <= bound.value <= bounds.ppt(task).value
    bound.save(tmp_path / "bound.npz")
    assert bounds.check_certificate(task, tmp_path / "bound.npz") == bound


@pytest.mark.parametrize(
    "task",
    [
        Distillation([rotate(DAMPED, 3)], "zero", 0.5),
        slow(Distillation([states.isotropic(0.6, 3)], "zero", 0.5, target_dim=2)),
        slow(Distillation([ISOTROPIC] * 2, "zero", 0.7)),
    ],
)
def test_symmetry_changes_nothing(task):
    plain = bounds.separable(task, symmetry=False, tolerance=1e-5).value
    assert -1e-8 < plain - bounds.separable(task).value < 2e-5


def test_a_failed_solve_leaves_the_ppt_bound(monkeypatch):
    monkeypatch.setitem(solvers._BACK_ENDS, "scs", lambda p: (p.objective * 0, p.offset * 0))
    task = Distillation([ISOTROPIC] * 2, "zero", 0.3)
    bound = bounds.separable(task, solver="scs")
    assert (bound.value, bound.status) == (bounds.ppt(task).value, "loose")


def test_bounds_ignore_the_default_device():
    task = Distillation([ISOTROPIC] * 2, "zero", 0.3)
    merging = lt.Merging(states.haar(0, (2, 2, 2)))
    with torch.device("meta"):
        found = bounds.separable(task), bounds.ppt(merging), bounds.ppt(CASES["rewards"][0])
    assert found == (bounds.separable(task), bounds.ppt(merging), bounds.ppt(CASES["rewards"][0]))
