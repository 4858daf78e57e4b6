"""Each reduction against the unreduced program, and each block form against dense matrices."""

import itertools

import numpy as np
import pytest
from bounds.helpers import ghz, random_state, rotate, transpose

from lochtorch import CoherentInformation, Discrimination, Distillation, Merging, State, bounds
from lochtorch.bounds.symmetry import detection
from lochtorch.bounds.symmetry.brauer import BrauerSite
from lochtorch.quantum.states import (
    amplitude_damping,
    bell_diagonal,
    dephasing,
    depolarizing,
    gadc,
    isotropic,
)

BELL = bell_diagonal([0.7, 0.15, 0.1, 0.05])


def ghz_diagonal():
    weights = np.array([0.6, 0.02, 0.1, 0.03, 0.05, 0.09, 0.04, 0.07]).reshape(4, 2)
    level, coherence = weights.sum(1) / 2, (weights[:, 0] - weights[:, 1]) / 2
    matrix = np.diag([*level, *level[::-1]]) + np.fliplr(np.diag([*coherence, *coherence[::-1]]))
    return State(matrix, (2, 2, 2))


def x_state(seed):
    return State(random_state(seed).numpy() * (np.eye(4) + np.fliplr(np.eye(4))))


def forms(bound):
    symmetry = bound._proof.symmetry
    return [symmetry.copies[claim.like].form for claim in symmetry.copies]


@pytest.mark.parametrize(
    ("copies", "expected"),
    [
        ([isotropic(0.7)] * 2, ["isotropic"] * 2),
        ([isotropic(0.6, 3)], ["isotropic"]),
        ([BELL, BELL], ["ghz"] * 2),
        ([dephasing(0.3), BELL], ["dephased_ghz", "ghz"]),
        ([ghz_diagonal()], ["ghz"]),
        ([depolarizing(0.3, parties=3)], ["dephased_ghz"]),
        ([amplitude_damping(0.3), gadc(0.2, 0.1)], ["phase"] * 2),
        ([x_state(0), x_state(1)], ["phase"] * 2),
        ([amplitude_damping(0.3, dim=3)], ["phase"]),
        ([amplitude_damping(0.3, parties=3)], ["phase"]),
        ([random_state(0, real=True)] * 2, ["none"] * 2),
        ([random_state(0)] * 2, ["none"] * 2),
    ],
)
@pytest.mark.parametrize("selection", [("all",), ("zero", 0.4)])
def test_reduced_equals_unreduced(copies, expected, selection):
    task = Distillation(copies, *selection)
    reduced = bounds.ppt(task)
    assert forms(reduced) == expected
    assert reduced.value == pytest.approx(bounds.ppt(task, symmetry=False).value, abs=2e-8)


@pytest.mark.parametrize("state", [isotropic(0.7), BELL, depolarizing(0.3, parties=3)])
def test_alike_copies_equal_the_same_copies_kept_apart(state, monkeypatch):
    task = Distillation([state] * 3)
    alike = bounds.ppt(task)
    monkeypatch.setattr(detection, "_close", lambda *_: False)
    apart = bounds.ppt(task)
    assert [claim.like for claim in apart._proof.symmetry.copies] == [0, 1, 2]
    assert alike.value == pytest.approx(apart.value, abs=1e-8)


@pytest.mark.slow
def test_three_copies_unreduced():
    task = Distillation([amplitude_damping(0.3), BELL, amplitude_damping(0.3)])
    # The first-order solver takes this program, and by default stops 3e-7 from its optimum.
    unreduced = bounds.ppt(task, symmetry=False, tolerance=2e-8)
    assert bounds.ppt(task).value == pytest.approx(unreduced.value, abs=1e-7)


@pytest.mark.parametrize(
    ("bound", "task"),
    [
        (bounds.ppt, Distillation([dephasing(0.3), gadc(0.2, 0.1)], "zero")),
        (bounds.ppt, Merging([0, 1, 2, 0, 1, 0, 0, 0], 2, 2)),
        (bounds.ppt, Discrimination([[BELL] * 2, [isotropic(0.4)] * 2, [dephasing(0.5)] * 2])),
        (bounds.ppt, Discrimination([amplitude_damping(0.3), gadc(0.6, 0.2)])),
        (bounds.rains, CoherentInformation([gadc(0.3, 0.05), BELL, x_state(2)])),
        (lambda task, **kw: bounds.one_way(task, "B", **kw), Distillation([gadc(0.7, 0.1)])),
    ],
)
def test_other_programs_reduced_equal_unreduced(bound, task):
    assert bound(task).value == pytest.approx(bound(task, symmetry=False).value, abs=1e-7)


@pytest.mark.parametrize(
    "copies",
    [
        [amplitude_damping(0.2), depolarizing(0.2)],
        [amplitude_damping(0.3)] * 4,
        [gadc(0.3, 0.1), BELL, dephasing(0.2)],
        [isotropic(0.6, 3)] * 5,
        [amplitude_damping(0.3, parties=3)] * 2,
        [random_state(0, (2, 3))],
    ],
)
def test_local_unitaries_change_neither_the_bound_nor_the_symmetry(copies, tmp_path):
    plain = bounds.ppt(Distillation(copies))
    task = Distillation([rotate(state, seed) for seed, state in enumerate(copies)])
    bound = bounds.ppt(task)
    assert bound.value == pytest.approx(plain.value, abs=1e-8)
    assert forms(bound) == forms(plain)
    bound.save(tmp_path / "bound.npz")
    assert bounds.check_certificate(task, tmp_path / "bound.npz") == bound


def test_local_unitaries_do_not_change_the_one_way_bound():
    task = Distillation([rotate(amplitude_damping(0.2), 0), rotate(depolarizing(0.2), 1)])
    assert bounds.one_way(task, "B").value == pytest.approx(0.9023077, abs=1e-7)


@pytest.mark.parametrize("selection", [("all",), ("zero", 0.2), ("zero",)])
def test_a_symmetry_that_is_slightly_false_is_paid_for(selection, monkeypatch):
    nearly = State(0.9999 * isotropic(0.7).numpy() + 0.0001 * random_state(1).numpy())
    task = Distillation([nearly, isotropic(0.7)], *selection)
    exact = bounds.ppt(task)
    monkeypatch.setattr(detection, "TOLERANCE", 1e-3)
    rough = bounds.ppt(task)
    assert forms(rough) == ["isotropic"] * 2 != forms(exact)
    assert exact.value < rough.value < exact.value + 0.05


@pytest.mark.parametrize("dim", [2, 3, 4])
def test_brauer_blocks_have_the_spectra_and_the_traces_of_the_dense_operator(dim):
    site, dims = BrauerSite(dim), (dim,) * 3
    identity = np.eye(dim**3).reshape(dims * 2)
    swap, first, second = (
        transpose(identity.transpose(*order, 3, 4, 5).reshape(dim**3, -1), dims, (0,))
        for order in [(0, 2, 1), (1, 0, 2), (2, 1, 0)]
    )
    basis = np.stack([np.eye(dim**3), swap, first, second, first @ swap, second @ swap])
    entries = np.array([0.3, 0.2 + 0.7j, 0.2 - 0.7j, -0.4, 0.9, 0.1])[: site.algebra().entries]
    dense = np.tensordot(site._units() @ entries, basis, axes=1)

    def distinct(values):
        return np.unique(np.round(values, 9))

    for cut in [(), (0,), (2,)]:
        blocks = site.transposition(cut) @ entries if cut else entries
        found = [*np.linalg.eigvalsh(blocks[:4].reshape(2, 2)), *blocks[4:].real]
        expected = np.linalg.eigvalsh(transpose(dense, dims, cut))
        np.testing.assert_allclose(distinct(found), distinct(expected), atol=1e-9)
    swapped = np.tensordot(site._units() @ (site.swap @ entries), basis, axes=1)
    np.testing.assert_allclose(swapped, swap @ dense @ swap, atol=1e-12)
    on, off = site.without_last @ entries
    traced = np.einsum("acbc->ab", dense.reshape(dim**2, dim, dim**2, dim))
    np.testing.assert_allclose(traced, off * np.eye(dim**2) + (on - off) * ghz(dim, 2), atol=1e-12)


def test_the_order_of_copies_does_not_matter():
    copies = [amplitude_damping(0.3), BELL, amplitude_damping(0.3)]
    values = [bounds.ppt(Distillation(order)).value for order in itertools.permutations(copies)]
    assert np.ptp(values) < 1e-8
