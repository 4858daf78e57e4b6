"""The check of a separable certificate in the full space."""

import re
from pathlib import Path

import numpy as np
import pytest
from bounds.helpers import random_state, rotate
from bounds.test_certificates import DATA, STORED

from lochtorch import Discrimination, Distillation, InputError, bounds, states
from lochtorch.archive import read_archive, write_archive
from lochtorch.verification import separable
from lochtorch.verification.separable import TOLERANCE, check_separable

ISOTROPIC, DAMPED = states.isotropic(0.7), states.amplitude_damping(0.3)
BELL = states.bell_diagonal([0.7, 0.15, 0.1, 0.05])
UNEQUAL = random_state(1, (2, 3), 6)
FLOOR = Distillation([UNEQUAL], "zero", 0.4)
TASKS = {
    "floor": FLOOR,
    "deterministic": Distillation([UNEQUAL]),
    "no floor": Distillation([ISOTROPIC, rotate(ISOTROPIC, 1)], "zero"),
    "two copies": Distillation([rotate(DAMPED, 2), ISOTROPIC], "zero", 0.4),
    "Bell-diagonal": Distillation([BELL] * 2),
    "qutrit": Distillation([states.amplitude_damping(0.4, dim=3)], "zero", 0.7),
    "guessing": Discrimination(
        [[random_state(s, (2, 1)), [DAMPED, ISOTROPIC][s], random_state(s, (2, 1))] for s in (0, 1)]
    ),
    "three parties": Discrimination(
        [random_state(seed, (2, 2, 2)) for seed in (0, 1)], rewards=[[1, -3], [-3, 1], [0, 0]]
    ),
}


def saved(task, folder, **options):
    bound = bounds.separable(task, **options)
    bound.save(folder / "bound.npz")
    return bound.value, folder / "bound.npz"


@pytest.mark.slow
@pytest.mark.parametrize("name", TASKS)
@pytest.mark.parametrize(
    "options",
    [{"tolerance": 1e-3}, {"solver": "first_order", "max_iterations": 1}],
    ids=["solved", "from PPT"],
)
def test_the_full_space_proves_what_the_reduced_one_does(name, options, tmp_path):
    value, path = saved(TASKS[name], tmp_path, **options)
    assert check_separable(TASKS[name], path) == pytest.approx(value, abs=TOLERANCE)


@pytest.fixture(scope="module")
def certificate(tmp_path_factory):
    return saved(FLOOR, tmp_path_factory.mktemp("separable"))


def changed(path, folder, **arrays):
    meta, old = read_archive(path, "certificate")
    new = {f"full_{name}": change(old[f"full_{name}"]) for name, change in arrays.items()}
    write_archive(folder / "changed.npz", meta, {**old, **new})
    return folder / "changed.npz"


@pytest.mark.parametrize(
    "change",
    [
        {"multiplier": lambda a: a + 1e-3},
        {"cuts": lambda a: 0.99 * a},
        {"cuts": lambda a: a - 1e-3 * np.eye(a.shape[-1])},
        {"effect": lambda a: a - 1e-3 * np.eye(len(a))},
        {"failure": lambda a: a - 1e-3 * np.eye(len(a))},
    ],
)
def test_a_changed_dual_point_never_proves_more(change, certificate, tmp_path):
    value, path = certificate
    assert check_separable(FLOOR, changed(path, tmp_path, **change)) > value + 1e-6


@pytest.mark.parametrize(
    "change",
    [
        {"cuts": lambda a: a[:, :1]},
        {"cuts": lambda a: a * np.nan},
        {"cuts": lambda a: a * 1e300},
        {"party": lambda a: a + 5},
        {"multiplier": lambda a: np.array("one")},
    ],
)
def test_arrays_that_do_not_fit_are_refused(change, certificate, tmp_path):
    with pytest.raises(InputError, match="another task, or is damaged"):
        check_separable(FLOOR, changed(certificate[1], tmp_path, **change))


def test_for_another_state_it_still_proves_only_what_is_true(certificate):
    other = Distillation([random_state(2, (2, 3), 1)], "zero", 0.4)
    assert check_separable(other, certificate[1]) >= bounds.separable(other).value - 1e-6
    with pytest.raises(InputError, match="another task"):
        check_separable(Distillation([DAMPED]), certificate[1])


def test_it_does_not_apply_to_other_kinds_or_to_large_tasks(tmp_path):
    bounds.ppt(FLOOR).save(tmp_path / "ppt.npz")
    assert check_separable(FLOOR, tmp_path / "ppt.npz") is None
    large = Distillation([ISOTROPIC] * 3, "zero")
    assert check_separable(large, saved(large, tmp_path)[1]) is None


def test_it_shares_no_code_with_the_bounds():
    assert not re.search(
        r"^ *(from|import) .*bounds", Path(separable.__file__).read_text("utf-8"), re.M
    )


@pytest.mark.parametrize("name", ["separable", "separable_borrowed"])
def test_stored_certificates_check_in_the_full_space(name):
    task, path = STORED[name][0], DATA / f"{name}.npz"
    stated = bounds.check_certificate(task, path).value
    assert check_separable(task, path) == pytest.approx(stated, abs=TOLERANCE)
