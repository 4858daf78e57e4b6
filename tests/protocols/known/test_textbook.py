import numpy as np
import pytest

import lochtorch as lt
from lochtorch import states, textbook


def achieved(task, protocol):
    own = protocol.success
    return (
        task.evaluate(protocol, success=own).item(),
        task.success_probability(protocol, success=own).item(),
    )


def mixture(weight, ket, noise):
    ket = np.array(ket) / np.linalg.norm(ket)
    return weight * np.outer(ket, ket) + (1 - weight) * np.diag(np.eye(4)[noise])


def test_bbpssw_meets_its_textbook_value():
    task = lt.Distillation([states.depolarizing(0.3)] * 2)
    assert achieved(task, textbook.bbpssw()) == pytest.approx((0.8137583893, 0.745), abs=1e-10)


def test_dejmps_meets_its_textbook_value():
    task = lt.Distillation([states.bell_diagonal([0.7, 0.15, 0.1, 0.05])] * 2)
    assert achieved(task, textbook.dejmps()) == pytest.approx((0.788, 0.625), abs=1e-12)


@pytest.mark.parametrize(
    ("ket", "noise", "flip"),
    [([1, 0, 0, 1], 2, False), ([1, 0, 0, -1], 1, False), ([0, 1, -1, 0], 3, True)],
)
def test_epl_removes_photon_loss(ket, noise, flip):
    task = lt.Distillation([mixture(0.6, ket, noise)] * 2)
    for protocol in (textbook.epl(flip=flip), textbook.for_task("EPL", task)):
        assert achieved(task, protocol) == pytest.approx((1, 0.6**2 / 2), abs=1e-12)


@pytest.mark.parametrize("make", [textbook.bbpssw, textbook.dejmps, textbook.epl])
def test_two_copy_protocols_are_two_independent_steps(make, tmp_path):
    make().save(tmp_path / "a.npz")
    data = lt.load(tmp_path / "a.npz").to_data()
    assert data.parties == (0, 1)
    assert [step.shape for step in data.steps] == [(1, 2, 1, 2, 4)] * 2


@pytest.mark.parametrize("kind", textbook.KINDS)
def test_further_copies_are_discarded(kind):
    copies = [states.gadc(0.3, 0.1), states.amplitude_damping(0.2)]
    few, many = lt.Distillation(copies), lt.Distillation([*copies, states.haar(0, (3, 2))])
    expected = achieved(few, textbook.for_task(kind, few))
    assert achieved(many, textbook.for_task(kind, many)) == pytest.approx(expected, abs=1e-12)


@pytest.mark.parametrize("options", [{"dim": 3}, {"parties": 3}])
def test_bbpssw_extends_to_qudits_and_more_parties(options):
    task = lt.Distillation([states.depolarizing(0.3, **options)] * 2)
    assert achieved(task, textbook.for_task("bbpssw", task))[0] > task.columns()["doing_nothing"]


@pytest.mark.parametrize("dim", [2, 3])
def test_filtering_a_pure_state_is_the_procrustean_method(dim):
    state = states.haar(1, (dim, dim))
    least = np.linalg.eigvalsh(lt.partial_trace(state, state.dims, keep=[0]).numpy())[0]
    found = achieved(lt.Distillation([state]), textbook.local_filtering(state))
    assert found == pytest.approx((1, dim * least), abs=1e-10)


@pytest.mark.parametrize("state", [states.gadc(0.4), states.amplitude_damping(0.3)])
def test_the_fitted_filter_gains_at_a_usable_probability(state):
    task = lt.Distillation([state])
    value, probability = achieved(task, textbook.local_filtering(state))
    assert value > task.columns()["doing_nothing"] + 0.005
    assert probability >= 0.1


@pytest.mark.parametrize("state", [states.depolarizing(0.3), [1, 0, 0, 0], np.eye(4) / 4])
def test_the_fitted_filter_leaves_alone_what_it_cannot_improve(state):
    task = lt.Distillation([state])
    expected = task.columns()["doing_nothing"], 1
    assert achieved(task, textbook.local_filtering(state)) == pytest.approx(expected)


def test_a_filter_of_given_strength():
    task = lt.Distillation([[2, 0, 0, 1]])
    for protocol in (textbook.local_filtering(), textbook.local_filtering(strength=0.5)):
        assert achieved(task, protocol) == pytest.approx((1, 0.4))


@pytest.mark.parametrize(
    ("kind", "task", "options", "cause"),
    [
        ("bbpssw", lt.Distillation([states.gadc(0.1)]), {}, "needs two copies"),
        ("dejmps", lt.Distillation([states.isotropic(0.8, 3)] * 2), {}, "qubit pair"),
        ("epl", lt.Distillation([states.gadc(0.1), states.isotropic(0.8, 3)]), {}, "copy 2"),
        ("epl", lt.CoherentInformation([states.gadc(0.1)] * 2), {}, "not distillation"),
        ("epl", lt.Distillation([states.gadc(0.1)] * 20), {}, "limit"),
        ("epl", lt.Distillation([states.gadc(0.1)] * 2), {"strength": 0.1}, "local_filtering"),
        ("local_filtering", lt.Distillation([states.gadc(0.1)]), {"strength": 1}, "below 1"),
        ("hashing", lt.Distillation([states.gadc(0.1)]), {}, "one of bbpssw"),
    ],
)
def test_a_protocol_that_does_not_apply_is_refused(kind, task, options, cause):
    with pytest.raises(lt.InputError, match=cause):
        textbook.for_task(kind, task, **options)
