import copy
import pickle

import numpy as np
import pytest
import torch

import lochtorch as lt

PHI = lt.states.maximally_entangled().numpy()


def test_the_maps_act_on_the_whole_state():
    damped = lt.states.amplitude_damping(0.36).numpy()
    expected = [[0.5, 0, 0, 0.4], [0, 0, 0, 0], [0, 0, 0.18, 0], [0.4, 0, 0, 0.32]]
    assert np.allclose(damped, expected)
    ghz = lt.states.depolarizing(0.4, dim=3, parties=3)
    assert ghz.dims == (3, 3, 3)
    assert ghz[0, 13].real.item() == pytest.approx(0.2)
    assert lt.states.dephasing(0.3)[0, 3].real.item() == pytest.approx(0.35)


def test_gadc_acts_on_b():
    state = lt.states.gadc(0.4, 0.25)
    assert np.allclose(lt.partial_trace(state, (2, 2), keep=[0]), np.eye(2) / 2)
    assert np.allclose(state.diagonal(), [0.45, 0.05, 0.15, 0.35])


def test_bell_weights_are_in_the_stated_order():
    kets = [[1, 0, 0, 1], [0, 1, 1, 0], [1, 0, 0, -1], [0, 1, -1, 0]]
    for weights, ket in zip(np.eye(4), kets, strict=True):
        assert torch.allclose(lt.states.bell_diagonal(weights), lt.State(ket))
    assert torch.allclose(lt.states.isotropic(0.7), lt.states.depolarizing(0.4))


def test_haar_states_are_fixed_by_their_seed():
    # Stored runs name their states by seed, so this number must never change.
    assert lt.states.haar(0, (2, 3))[0, 0].real.item() == pytest.approx(0.2171177655483, abs=1e-12)
    assert not torch.allclose(lt.states.haar(0, (2, 3)), lt.states.haar(1, (2, 3)))


@pytest.mark.parametrize("channel", ["depolarizing", "dephasing", "amplitude_damping"])
def test_channels_agree_with_the_named_states(channel):
    whole = lt.State(PHI, (1, 4))
    noisy = lt.channels.apply_local(whole, getattr(lt.channels, channel)(0.3, 4), "b")
    assert torch.allclose(noisy, getattr(lt.states, channel)(0.3))


class QutipLike:
    dims = [[2, 3], [1, 1]]

    def full(self):
        return np.arange(6.0).reshape(6, 1) * 1j


class QiskitLike:
    data = np.arange(6.0)

    def dims(self):
        return (3, 2)


@pytest.mark.parametrize("foreign", [QutipLike(), QiskitLike()])
def test_foreign_objects_bring_their_dimensions(foreign):
    state = lt.State(foreign)
    assert state.dims == (2, 3)
    assert state[5, 5].real.item() == pytest.approx(25 / 55)


def test_dimensions_survive_copying():
    state = lt.states.haar(0, (2, 3))
    for twin in pickle.loads(pickle.dumps(state)), copy.deepcopy(state), lt.State(state):
        assert twin.dims == (2, 3)
        assert torch.equal(twin, state)


def test_rounding_is_repaired_with_the_distance():
    with pytest.warns(lt.LochtorchWarning, match=r"distance 0\.00052"):
        state = lt.State(np.diag([0.6003, 0.4003, 0, -0.0003]))
    assert state.trace().real.item() == pytest.approx(1)
    assert torch.linalg.eigvalsh(state).min() > -1e-15


@pytest.mark.parametrize(
    ("matrix", "cause"),
    [
        (2 * PHI, "trace is 2"),
        (np.diag([0.6, 0.6, 0, -0.2]), "negative eigenvalue -0.2"),
        (np.eye(4) / 4 + np.eye(4, k=1) / 10, "not Hermitian"),
    ],
)
def test_what_is_further_off_needs_repair(matrix, cause):
    with pytest.raises(lt.InputError, match=cause):
        lt.State(matrix)
    with pytest.warns(lt.LochtorchWarning, match=cause):
        assert lt.State(matrix, repair=True).trace().real.item() == pytest.approx(1)


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda: lt.states.depolarizing(1.2), r"gamma must be in \[0, 1\], got 1.2"),
        (lambda: lt.states.gadc(float("nan")), "gamma must be"),
        (lambda: lt.states.bell_diagonal([0.5, 0.1, 0.1, 0.1]), "sum to 1"),
        (lambda: lt.states.depolarizing(0.1, parties=20), "dimension 1024 at most"),
        (lambda: lt.State(np.ones(6)), "give dims"),
        (lambda: lt.State(np.ones(6), (2, 2)), "dimension 4, got dimension 6"),
        (lambda: lt.State(np.ones((2, 3))), "square matrix"),
        (lambda: lt.State([0, 0, 0, 0]), "all zeros"),
        (lambda: lt.State([1, np.nan, 0, 0]), "finite"),
        (lambda: lt.State("rho.csv"), "numbers"),
    ],
)
def test_bad_states(make, cause):
    with pytest.raises(lt.InputError, match=cause):
        make()
