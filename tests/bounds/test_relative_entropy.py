import math

import numpy as np
import pytest
from bounds.helpers import random_state, rotate

import lochtorch as lt
from lochtorch import CoherentInformation, InputError, State, bounds, states
from lochtorch.archive import read_archive, write_archive
from lochtorch.bounds.bound import digest
from lochtorch.solving.proof import planned_bounds
from lochtorch.verification.relative_entropy import check_relative_entropy

ISOTROPIC = states.isotropic(0.8)
TASK = CoherentInformation([ISOTROPIC, random_state(1, (2, 3), 2), ISOTROPIC])
CHECKS = bounds.check_certificate, check_relative_entropy


def entropy(weights):
    return -sum(weight * math.log2(weight) for weight in weights)


def isotropic_qutrits(fidelity):
    phi = np.outer(np.eye(3), np.eye(3)) / 3
    return State(fidelity * phi + (1 - fidelity) * (np.eye(9) - phi) / 8, (3, 3))


@pytest.mark.parametrize("turned", [False, True])
@pytest.mark.parametrize(
    ("state", "expected"),
    [
        (ISOTROPIC, 0.278072),
        (states.gadc(0.2), 0.612512),
        (states.gadc(0.5), 0.321716),
        (states.isotropic(1 - 1e-7), 1 - entropy([1e-7, 1 - 1e-7])),
        (states.bell_diagonal([0.7, 0.3, 0, 0]), 1 - entropy([0.7, 0.3])),
        (isotropic_qutrits(0.7), math.log2(3) - 0.3 - entropy([0.7, 0.3])),
        (State([0.6, 0, 0, 0, 0.8j, 0], (2, 3)), entropy([0.36, 0.64])),
        (State([1, 0, 0, 1]), 1),
        (State([1, 0, 0, 0]), 0),
        (State([0.6, 0.8], (2, 1)), 0),
        (states.isotropic(0.5), 0),
    ],
)
def test_known_values(state, expected, turned):
    bound = bounds.relative_entropy(CoherentInformation([rotate(state, 1) if turned else state]))
    assert bound.value == pytest.approx(expected, abs=6e-7)
    assert bound.status == "certified"


@pytest.mark.parametrize("fidelity", [0.5, 0.6, 0.9, 1 - 1e-12])
def test_rounding_never_takes_it_below_the_exact_value(fidelity):
    task = CoherentInformation([rotate(states.isotropic(fidelity), 2)])
    assert bounds.relative_entropy(task).value > 1 - entropy([fidelity, 1 - fidelity])


@pytest.mark.parametrize(("dims", "rank"), [((2, 2), 2), ((2, 3), 3), ((3, 2), 6), ((3, 3), 2)])
def test_it_lies_between_hashing_and_max_rains(dims, rank, tmp_path):
    task = CoherentInformation([random_state(rank, dims, rank)], "best")
    bound = bounds.relative_entropy(task)
    assert bound.status == "certified"
    assert task.columns()["doing_nothing"] < bound.value < bounds.rains(task).value + 1e-7
    bound.save(tmp_path / "bound.npz")
    assert bound.value - 1e-9 < check_relative_entropy(task, tmp_path / "bound.npz") < bound.value


def test_alike_copies_share_one_sigma(tmp_path):
    other = states.isotropic(0.9)
    task = CoherentInformation([State(ISOTROPIC.numpy()) for _ in range(30)] + [other] * 10)
    bound = bounds.relative_entropy(task)
    assert bound.value == pytest.approx((3 * 0.278072 + 0.531004) / 4, abs=1e-6)
    assert len(bound.sigmas) == 40
    bound.save(tmp_path / "bound.npz")
    assert sorted(read_archive(tmp_path / "bound.npz", "certificate")[1]) == ["sigma_0", "sigma_30"]


def test_a_short_budget_gives_a_loose_bound():
    done = []
    short = bounds.relative_entropy(TASK, max_iterations=3, progress=done.append)
    assert short.status == "loose"
    assert short.value > bounds.relative_entropy(TASK).value
    assert done == sorted(done)
    assert done[-1] == 1


@pytest.mark.parametrize(
    ("task", "options", "message"),
    [
        (lt.Distillation([ISOTROPIC]), {}, "defined for coherent information"),
        (TASK, {"solver": "scs"}, "only the built-in solver"),
        (TASK, {"max_iterations": 0}, "max_iterations"),
    ],
)
def test_refusals(task, options, message):
    with pytest.raises(InputError, match=message):
        bounds.relative_entropy(task, **options)
    with pytest.raises(InputError, match=message):
        bounds.check_program(task, "relative_entropy", **options)


def changed(tmp_path, change):
    path = tmp_path / "bound.npz"
    bounds.relative_entropy(TASK, max_iterations=20).save(path)
    meta, arrays = read_archive(path, "certificate")
    change(meta, arrays)
    write_archive(path, {**meta, "digest": digest(meta, arrays)}, arrays)
    return path


@pytest.mark.parametrize("check", CHECKS)
@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda m, a: a.update(sigma_0=np.diag([1, 0.5, 0, -0.5]) + 0j), "positive definite"),
        (lambda m, a: a.update(sigma_0=a["sigma_1"]), "shape"),
        (lambda m, a: a.update(sigma_0=a["sigma_0"] * np.nan), "damaged"),
        (lambda m, a: a.pop("sigma_1"), "'sigma_1' is missing"),
        (lambda m, a: m.update(sigmas=[0, 1]), "2 copies, not 3"),
        (lambda m, a: m.pop("sigmas"), "damaged"),
    ],
)
def test_a_false_sigma_proves_nothing(check, change, message, tmp_path):
    with pytest.raises(InputError, match=message):
        check(TASK, changed(tmp_path, change))


def test_a_lowered_claim_is_noticed_by_both_checks(tmp_path):
    path = changed(tmp_path, lambda meta, _: meta.update(value=meta["value"] - 1e-6))
    with pytest.raises(InputError, match="but here it proves"):
        bounds.check_certificate(TASK, path)
    assert check_relative_entropy(TASK, path) > read_archive(path, "certificate")[0]["value"] + 9e-7


def test_solve_plans_it_last_also_for_a_large_copy():
    for copy in ISOTROPIC, random_state(0, (12, 12), 2):
        assert planned_bounds(CoherentInformation([copy]), 1.0)[-1].kind == "relative_entropy"
