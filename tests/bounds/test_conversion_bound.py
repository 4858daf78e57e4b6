import dense
import numpy as np
import pytest
from bounds.helpers import choi_bound, random_state, rotate

import lochtorch as lt

PHI = [1, 0, 0, 1]
SUCCESS = [("all", None), ("zero", 0.4), ("zero", None)]


def placed(state, ends):
    return lt.State(state, among=ends)


@pytest.mark.parametrize("success", SUCCESS)
@pytest.mark.parametrize(
    "copies",
    [
        [lt.states.isotropic(0.8)] * 3,
        [lt.states.amplitude_damping(0.3), lt.states.depolarizing(0.3)],
        [random_state(0, (2, 3), rank=6)],
        [lt.states.depolarizing(0.3, parties=3)] * 2,
    ],
)
def test_a_maximally_entangled_target_in_any_basis_gives_the_bound_of_distillation(copies, success):
    target = rotate(lt.states.maximally_entangled(2, len(copies[0].dims)), 1)
    if len(target.dims) > 2:  # No basis is looked for in which it has its symmetry.
        target = lt.states.maximally_entangled(2, 3)
    expected = lt.bounds.ppt(lt.Distillation(copies, *success)).value
    found = lt.bounds.ppt(lt.Conversion(copies, target, *success)).value
    assert found == pytest.approx(expected, abs=1e-6)


@pytest.mark.parametrize(
    ("copies", "targets"),
    [
        ([random_state(0, (2, 3))], [random_state(1, (2, 2), rank=1)]),
        ([random_state(2, (2, 2, 2))], [random_state(3, (1, 2, 2), rank=1)]),
        ([random_state(4, (2, 1, 2))], [random_state(5, (2, 2, 1), rank=1)]),
    ],
)
def test_against_the_whole_choi_operator(copies, targets):
    task = lt.Conversion(copies, targets)
    objective = np.kron(dense.joint_state(copies).T, dense.joint_state(targets))
    expected = choi_bound(objective, task.dims_in, task.dims_out)
    assert lt.bounds.ppt(task).value == pytest.approx(expected, abs=1e-7)
    assert lt.bounds.ppt(task, symmetry=False).value == pytest.approx(expected, abs=1e-7)


def test_alike_states_in_different_places_are_not_permuted():
    """Perfect pairs that are copies on two links and targets all look the same."""
    links = [placed(PHI, "AC"), placed(PHI, "BC")]
    for targets, expected in [
        ([placed(PHI, "AB")], 1),
        (links, 1),
        ([placed(PHI, "AC")] * 2, 0.5),
        ([placed(PHI, "AB")] * 2, 0.5),
    ]:
        assert lt.bounds.ppt(lt.Conversion(links, targets)).value == pytest.approx(expected)


def test_every_cut_counts():
    """In a chain, the weakest link limits the ends, wherever it is."""
    for weak in range(3):
        pairs = enumerate(["AC", "CD", "DB"])
        chain = [placed(lt.states.isotropic(0.7 if i == weak else 1), ends) for i, ends in pairs]
        bound = lt.bounds.ppt(lt.Conversion(chain, placed(PHI, "AB")))
        assert bound.value == pytest.approx(0.7, abs=1e-7)


@pytest.mark.parametrize("success", SUCCESS)
def test_a_certificate_holds_for_its_own_target_alone(tmp_path, success):
    copies = [random_state(0, rank=4)]
    task, other = (lt.Conversion(copies, random_state(seed, rank=1), *success) for seed in (1, 2))
    bound = lt.bounds.ppt(task)
    assert bound.value >= lt.optimize(task, lt.IPS(), restarts=4).value - 1e-9
    bound.save(tmp_path / "proof.npz")
    checked = lt.bounds.check_certificate(task, tmp_path / "proof.npz")
    assert checked.value == pytest.approx(bound.value, abs=1e-12)
    with pytest.raises(lt.InputError, match="another task"):
        lt.bounds.check_certificate(other, tmp_path / "proof.npz")


def test_too_large_a_program_is_refused_at_once():
    copies = [random_state(seed) for seed in range(6)]
    with pytest.raises(lt.TooLargeError):
        lt.bounds.ppt(lt.Conversion(copies, [PHI, PHI]))
