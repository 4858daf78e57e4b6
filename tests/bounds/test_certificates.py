from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from bounds.helpers import random_state, rotate

from lochtorch import (
    CoherentInformation,
    Discrimination,
    Distillation,
    InputError,
    Merging,
    State,
    bounds,
    states,
)
from lochtorch.archive import read_archive, write_archive
from lochtorch.bounds import solvers
from lochtorch.bounds.bound import digest

DATA = Path(__file__).parent / "format_1"
DAMPED, NOISY = states.amplitude_damping(0.3), states.depolarizing(0.3)
BELL = states.bell_diagonal([0.7, 0.15, 0.1, 0.05])
TURN = np.kron([[0.6, 0.8j], [0.8j, 0.6]], [[0.28, -0.96], [0.96, 0.28]])
TURNED = State(TURN @ DAMPED.numpy() @ TURN.conj().T)

# Files written by the release that brought their kind. Later ones must still accept them.
STORED = {
    "ppt": (Distillation([DAMPED, NOISY, TURNED]), bounds.ppt),
    "ppt_floor": (Distillation([BELL, BELL, NOISY], "zero", 0.3), bounds.ppt),
    "ppt_no_floor": (Distillation([states.dephasing(0.3)] * 2, "zero"), bounds.ppt),
    "ppt_trivial": (Distillation([DAMPED] * 2, "zero"), bounds.ppt),
    "ppt_parties": (Distillation([states.depolarizing(0.4, parties=3)] * 2), bounds.ppt),
    "ppt_merging": (Merging([3, 1j, 0, 1, 1, -1, 2 + 1j, 1j], 2, 2), bounds.ppt),
    "ppt_discrimination": (Discrimination([[DAMPED] * 2, [NOISY] * 2]), bounds.ppt),
    "one_way": (Distillation([states.gadc(0.7, 0.1)]), lambda task: bounds.one_way(task, "B")),
    "separable": (Distillation([random_state(1, (2, 3), 6)], "zero", 0.4), bounds.separable),
    "separable_isotropic": (Distillation([NOISY] * 3, "zero"), bounds.separable),
    "separable_borrowed": (
        Discrimination([DAMPED, NOISY]),
        lambda task: bounds.separable(task, solver="first_order", max_iterations=1),
    ),
    "rains": (CoherentInformation([states.gadc(0.3, 0.05), NOISY]), bounds.rains),
    "relative_entropy": (CoherentInformation([TURNED, NOISY, TURNED]), bounds.relative_entropy),
}
TASK = STORED["ppt"][0]


def changed(tmp_path, change, *, name="ppt", sign=True):
    """A stored certificate after `change(meta, arrays)`, with its checksum redone if `sign`."""
    meta, arrays = read_archive(DATA / f"{name}.npz", "certificate")
    change(meta, arrays)
    if sign:
        meta["digest"] = digest(meta, arrays)
    write_archive(tmp_path / "changed.npz", meta, arrays)
    return tmp_path / "changed.npz"


@pytest.mark.parametrize("name", STORED)
def test_new_and_stored_certificates_prove_the_same(name, tmp_path):
    task, compute = STORED[name]
    bound = compute(task)
    bound.save(tmp_path / "bound.npz")
    assert bounds.check_certificate(task, tmp_path / "bound.npz") == bound
    stored = bounds.check_certificate(task, DATA / f"{name}.npz")
    assert stored.value == pytest.approx(bound.value, abs=1e-7)
    assert (stored.kind, stored.sender) == (bound.kind, bound.sender)


def test_a_tiny_floor_round_trips(tmp_path):
    task = Distillation([NOISY] * 2, "zero", 1e-12)
    bound = bounds.ppt(task)
    bound.save(tmp_path / "bound.npz")
    assert bounds.check_certificate(task, tmp_path / "bound.npz") == bound


@pytest.mark.parametrize("use_floor", [True, False])
def test_a_tiny_floor_does_not_excuse_a_false_claim(use_floor, tmp_path):
    task = Distillation([NOISY] * 2, "zero", 1e-15)
    bound = bounds.ppt(task)
    replace(bound, value=0.5, _proof=replace(bound._proof, use_floor=use_floor, points=())).save(
        tmp_path / "bound.npz"
    )
    with pytest.raises(InputError, match="it claims 0.5"):
        bounds.check_certificate(task, tmp_path / "bound.npz")


def last_bit(meta, arrays):
    arrays["factors_0"][3] = np.nextafter(arrays["factors_0"][3], 9)


@pytest.mark.parametrize(
    "change", [last_bit, lambda meta, _: meta.update(value=meta["value"] + 1e-15)]
)
def test_any_changed_digit_is_noticed(change, tmp_path):
    with pytest.raises(InputError, match="changed after it was written"):
        bounds.check_certificate(TASK, changed(tmp_path, change, sign=False))


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda m, a: m.update(value=m["value"] - 1e-6), "but here it proves"),
        (lambda m, a: a.update(factors_0=a["factors_0"] * 0.999), "but here it proves"),
        (lambda m, a: a.update(factors_0=a["factors_0"] * 1e200), "but here it proves 1$"),
        (lambda m, a: a.update(factors_0=a["factors_0"] * np.nan), "finite"),
        (lambda m, a: a.update(factors_0=a["factors_0"][1:]), "size of the program"),
        (lambda m, a: a.pop("multipliers_0"), "'multipliers_0' is missing"),
        (lambda m, a: a.update(basis_2_0=a["basis_2_0"] * 0.9), "do not have its symmetry"),
        (lambda m, a: m["copies"][1].update(like=0), "do not have its symmetry"),
        (lambda m, a: m["copies"][0].update(like=2), "does not fit"),
        (lambda m, a: m["copies"][0].update(links=[[0, 9]]), "does not fit"),
        (lambda m, a: m["copies"][0].update(form="round"), "form must be one of"),
        (lambda m, a: m.update(copies=7), "damaged"),
        (lambda m, a: m.update(kind=["ppt"]), "kind must be one of"),
        (lambda m, a: m.update(margins=[]), "but here it proves 1$"),
        (lambda m, a: m.update(format=2), "upgrade lochtorch"),
        (lambda m, a: m.pop("content"), "not a certificate"),
    ],
)
def test_the_proof_does_not_rest_on_the_checksum(change, message, tmp_path):
    with pytest.raises(InputError, match=message):
        bounds.check_certificate(TASK, changed(tmp_path, change))


def test_a_margin_that_does_not_cover_the_residual_proves_nothing(tmp_path):
    path = changed(tmp_path, lambda meta, _: meta.update(margins=[0.0]), name="ppt_no_floor")
    with pytest.raises(InputError, match="but here it proves 1$"):
        bounds.check_certificate(STORED["ppt_no_floor"][0], path)


@pytest.mark.parametrize(
    "task",
    [
        Distillation([DAMPED, states.depolarizing(0.3001), TURNED]),
        Distillation([DAMPED, NOISY, rotate(DAMPED, 0)]),
        Distillation([DAMPED, NOISY]),
        Distillation([DAMPED, NOISY, TURNED], "zero", 0.5),
        Distillation([DAMPED, NOISY, TURNED], target_dim=3),
        CoherentInformation([DAMPED]),
    ],
)
def test_a_certificate_for_another_task_is_refused(task):
    with pytest.raises(InputError, match="another task"):
        bounds.check_certificate(task, DATA / "ppt.npz")


def test_a_file_that_is_cut_short_or_absent(tmp_path):
    with pytest.raises(InputError, match="does not exist"):
        bounds.check_certificate(TASK, tmp_path / "bound.npz")
    (tmp_path / "bound.npz").write_bytes((DATA / "ppt.npz").read_bytes()[:-40])
    with pytest.raises(InputError, match="damaged"):
        bounds.check_certificate(TASK, tmp_path / "bound.npz")


def test_a_stored_bound_that_stopped_on_purpose_keeps_its_status():
    task = Distillation([states.amplitude_damping(0.3)] * 2, "zero", 0.5)
    bound = bounds.check_certificate(task, DATA / "ppt_sufficient.npz")
    assert bound.status == "sufficient"
    assert 0 < bound.value - bounds.ppt(task).value < 1e-4


def test_checking_runs_no_solver(monkeypatch):
    monkeypatch.setattr(solvers, "_BACK_ENDS", {})
    assert bounds.check_certificate(TASK, DATA / "ppt.npz").status == "certified"
