"""Refusals: bounds that do not apply, bad options, and programs that are too large."""

import pickle
import tracemalloc

import pytest
from bounds.helpers import random_state

from lochtorch import (
    CoherentInformation,
    Distillation,
    InputError,
    Merging,
    TooLargeError,
    bounds,
    states,
)

PAIR = states.depolarizing(0.2)
TASK = Distillation([PAIR])


@pytest.mark.parametrize(
    ("task", "kind", "options", "message"),
    [
        (PAIR, "ppt", {}, "task must be a task"),
        (TASK, "best", {}, "kind must be one of"),
        (TASK, "ppt", {"solver": "mosek"}, "solver must be one of builtin"),
        (TASK, "ppt", {"symmetry": "no"}, "symmetry must be true or false"),
        (TASK, "ppt", {"failure_branch": "no"}, "failure_branch must be true or false"),
        (TASK, "ppt", {"max_iterations": 0}, "max_iterations must be"),
        (TASK, "separable", {"tolerance": "tight"}, "tolerance must be"),
        (Merging(states.haar(0, (2, 2, 2))), "separable", {}, "its bound is `ppt`"),
        (Distillation([states.dephasing(0.1, parties=3)]), "separable", {}, "two parties"),
        (TASK, "rains", {}, "defined for coherent information"),
        (TASK, "one_way", {"sender": "C"}, "unknown party 'C'"),
        (CoherentInformation([PAIR]), "ppt", {}, "its bound is `rains`"),
        (Merging(states.haar(0, (2, 2, 2))), "one_way", {"sender": "A"}, "for distillation"),
        (Distillation([PAIR], "zero"), "one_way", {"sender": "A"}, "post-selected"),
        (Distillation([states.dephasing(0.1, parties=3)]), "one_way", {"sender": 0}, "two parties"),
    ],
)
def test_bad_requests(task, kind, options, message):
    with pytest.raises(InputError, match=message):
        bounds.check_program(task, kind, **options)
    if kind != "best":
        with pytest.raises(InputError, match=message):
            getattr(bounds, kind)(task, **options)


GENERIC = [random_state(seed) for seed in range(4)]


@pytest.mark.parametrize(
    ("copies", "kind", "options", "message"),
    [
        ([PAIR] * 40, "ppt", {}, "40 copies"),
        ([PAIR] * 20, "ppt", {"symmetry": False}, "Leaving symmetry reduction on"),
        (GENERIC, "ppt", {"solver": "builtin"}, "65,536 real unknowns"),
        ([*GENERIC, PAIR], "ppt", {"symmetry": False}, "1,048,576 real unknowns"),
        (GENERIC[:3], "separable", {}, "real unknowns"),
        (GENERIC[:1] * 3, "separable", {}, "1,024 rows"),
        ([PAIR] * 8, "separable", {}, "512 rows"),
        ([states.amplitude_damping(0.3, dim=11)], "separable", {}, "1,331 rows"),
        ([states.amplitude_damping(0.3)] * 9, "ppt", {}, "512 rows"),
        ([states.isotropic(0.6 + k / 100) for k in range(13)], "ppt", {}, "coefficients"),
        (GENERIC[:3], "one_way", {"sender": "A"}, "655,360 real unknowns"),
        ([states.isotropic(0.5, 12)], "one_way", {"sender": "A"}, "1,728 rows"),
        ([states.dephasing(0.1, parties=9)], "ppt", {}, "255 cuts"),
        (GENERIC[:2], "one_way", {"sender": "A", "solver": "cvxopt"}, "GiB"),
    ],
)
def test_large_programs_are_refused_before_they_are_built(copies, kind, options, message):
    task = Distillation(copies)
    tracemalloc.start()
    try:
        with pytest.raises(TooLargeError, match=message) as refusal:
            getattr(bounds, kind)(task, **options)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert "would make it fit" in str(refusal.value)
    assert peak < 2**26


def test_rains_takes_any_number_of_copies():
    one, many = (bounds.rains(CoherentInformation([PAIR] * count)) for count in (1, 40))
    assert many.value == pytest.approx(one.value, abs=1e-9)


def test_a_bound_can_be_sent_to_another_process():
    bound = bounds.ppt(TASK)
    assert pickle.loads(pickle.dumps(bound)) == bound


def test_a_subclass_has_the_bounds_of_its_base():
    class Counting(Distillation):
        pass

    assert bounds.kinds_for(Counting([PAIR])) == bounds.kinds_for(TASK)
    assert bounds.kinds_for(CoherentInformation([PAIR])) == ("rains", "relative_entropy")


def test_a_subclass_that_adds_members_or_a_constructor_keeps_its_bounds():
    class Pairs(Distillation):
        restarts = 4

        def __init__(self, count):
            super().__init__([PAIR] * count)

        def pairs(self):
            return len(self.copies)

    assert bounds.ppt(Pairs(1)).value == bounds.ppt(Distillation([PAIR])).value


@pytest.mark.parametrize("member", ["score", "data", "assess", "evaluate", "success_probability"])
def test_a_subclass_that_redefines_the_value_has_no_bound(tmp_path, member):
    bounds.ppt(Distillation([PAIR])).save(tmp_path / "ppt.npz")
    mixin = type("Mixin", (), {member: lambda self, *arguments: None})
    task = type("Other", (mixin, Distillation), {})([PAIR])
    rate = type("Other", (mixin, CoherentInformation), {})([PAIR])
    assert bounds.kinds_for(task) == bounds.kinds_for(rate) == ()
    for call in (
        lambda: bounds.ppt(task),
        lambda: bounds.separable(task),
        lambda: bounds.one_way(task, "A"),
        lambda: bounds.rains(rate),
        lambda: bounds.relative_entropy(rate),
        lambda: bounds.cost(task, "ppt"),
        lambda: bounds.picos_problem(task),
        lambda: bounds.check_certificate(task, tmp_path / "ppt.npz"),
    ):
        with pytest.raises(InputError, match=f"^Other has no bound: it overrides `{member}`"):
            call()


def test_a_score_that_is_set_on_the_task_itself_takes_its_bounds():
    task = Distillation([PAIR])
    task.score = lambda branches, data: None
    assert bounds.kinds_for(task) == ()
