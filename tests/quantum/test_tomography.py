"""The estimate of a state from counts, and how its samples follow it."""

import copy
import pickle
import warnings

import numpy as np
import pytest
import torch
from count_helpers import by_basis, ket_of, lopsided, measured, simulated
from scipy.stats import ks_2samp, sem, unitary_group

import lochtorch as lt
from lochtorch.quantum.tomography import posterior
from lochtorch.quantum.tomography.counts import Counts, expected_counts
from lochtorch.quantum.tomography.fit import Fit

RHO = lopsided()


def spread(state):
    return float((state.samples - state).abs().square().sum((1, 2)).mean().sqrt())


def distance(state, matrix):
    return np.linalg.norm(state.numpy() - matrix)


def test_a_measured_state_is_the_mean_of_its_samples():
    state = measured()
    assert state.samples.shape == (200, 4, 4) and state.dims == (2, 2)
    assert torch.allclose(state.samples.mean(0), state, atol=1e-14)
    assert torch.linalg.eigvalsh(state.samples).min() > -1e-14
    assert distance(state, RHO) < 2 * spread(state) < 0.1
    assert lt.State(RHO).samples is None


@pytest.mark.slow
def test_the_seed_fixes_the_samples_whatever_the_layout():
    counts = by_basis(simulated(RHO, 1000))
    assert torch.allclose(lt.states.from_counts(counts).samples, measured().samples, atol=1e-4)
    other = lt.states.from_counts(counts, seed=1)
    assert 0 < distance(other, measured().numpy()) < 0.25 * spread(other)


@pytest.mark.slow
@pytest.mark.parametrize("shots", [1000, 10**8])
def test_on_a_bell_pair_the_mean_agrees_with_linear_inversion(shots):
    counts = simulated(0.97 * lt.states.maximally_entangled().numpy() + 0.03 * RHO, shots)
    rows = [np.outer(ket_of(label).conj(), ket_of(label)).ravel() for label in counts]
    inverted = np.linalg.lstsq(rows, np.array(list(counts.values())) / shots)[0].reshape(4, 4)
    state = lt.states.from_counts(counts)
    assert distance(state, inverted) < 1.5 * spread(state) < 2.5 / shots**0.5


@pytest.mark.slow
def test_the_chains_agree_with_weighted_draws_from_the_prior():
    """With few counts, importance sampling is an independent way to the same posterior."""
    random, size = np.random.default_rng(0), 3
    effects = expected_counts(np.eye(size) / size + 0j, (size,), 1).effects
    numbers = np.array([5.0, 1, 0, 1, 3, 2, 0, 2, 4, 3, 3, 0])
    weights = random.dirichlet([posterior.CONCENTRATION] * size, 60_000)
    values = np.cumsum(weights / np.arange(size, 0, -1), 1)
    vectors = unitary_group.rvs(size, len(weights), random)
    states = (vectors * values[:, None]) @ vectors.conj().mT
    logs = np.log(np.einsum("kij,sji->sk", effects, states).real) @ numbers
    odds = np.exp(logs - logs.max())
    wanted = states[random.choice(len(odds), 2000, p=odds / odds.sum())]
    fit = Fit(Counts(effects, numbers, np.arange(12) // 3))
    found = np.concatenate([posterior.draw(fit, seed) for seed in range(3)])
    for figure in np.linalg.eigvalsh, lambda s: s[:, 0].real, lambda s: s[:, 0, 1:].imag:
        assert ks_2samp(figure(found), figure(wanted)).pvalue.min() > 1e-3


def test_the_prior_finds_the_bell_weights_in_any_local_bases():
    weights, values = np.array([0.02, 0.05, 0.13, 0.8]), np.array([[0.0, 0.1, 0.2, 0.7]])
    turn = np.kron(*unitary_group.rvs(2, 2, 0))
    matrix = turn @ lt.states.bell_diagonal(weights).numpy() @ turn.conj().T
    wanted = np.log(0.2**3 / (0.03 * 0.08 * 0.11))
    assert posterior._bell_ties(matrix[None], values)[0] == pytest.approx(wanted)


@pytest.mark.slow
def test_a_fitted_matrix_with_its_total_is_about_as_wide_as_the_counts():
    state = lt.State(RHO, total_counts=9000)
    assert spread(state) == pytest.approx(spread(measured()), rel=0.2)
    assert distance(state, RHO) < 0.6 * spread(state)
    with pytest.raises(lt.InputError, match="has its own counts"):
        lt.State(state, total_counts=9000)


def test_effects_of_unequal_dimensions():
    random = np.random.default_rng(1)
    true = 0.8 * lt.states.haar(2, (2, 3)).numpy() + 0.2 * np.eye(6) / 6
    kets = random.normal(size=(60, 6, 2)) @ [1, 1j]  # They make no basis.
    counts = random.poisson(2000 * np.einsum("ki,ij,kj->k", kets.conj(), true, kets).real)
    state = lt.states.from_counts(counts, kets, dims=(2, 3))
    assert state.dims == (2, 3) and distance(state, true) < 2 * spread(state) < 0.1


@pytest.mark.slow
def test_three_qubits():
    state = lt.states.from_counts(simulated(lopsided(3), 2000))
    assert state.dims == (2, 2, 2) and distance(state, lopsided(3)) < 1.5 * spread(state) < 0.1


@pytest.mark.slow
def test_settings_that_leave_the_state_open_give_a_wide_interval():
    with pytest.warns(lt.LochtorchWarning) as caught:
        state = lt.states.from_counts({"HH": 480, "HV": 20, "VH": 20, "VV": 480})
    assert "fix 3 of its 15 parameters" in str(caught[0].message)
    task = lt.Distillation(state)
    low, high = task.interval(task.do_nothing())
    assert low < 0.3 and high > 0.7


def test_systematic_errors_widen_the_posterior():
    counts = simulated(RHO, 10_000)
    uneven = {label: n * (1.3 if label[1] == "H" else 1) // 1 for label, n in counts.items()}
    uneven |= {label: counts[label] for label in counts if label[0] in "DA"}
    with pytest.warns(lt.LochtorchWarning, match=r"χ² is \d+.* widens the intervals"):
        state = lt.states.from_counts(uneven)
    assert spread(state) > 2 * spread(measured()) / 10**0.5


def test_counting_noise_alone_is_no_systematic_error():
    bell = lt.states.maximally_entangled().numpy()
    for state, shots in (RHO, 20), (RHO, 10**8), (bell, 1000):
        for seed in range(8):
            counts = simulated(state, shots, seed)
            effects = np.array([np.outer(ket_of(label), ket_of(label).conj()) for label in counts])
            fit = Fit(Counts(effects + 0j, np.array([*counts.values()], float), np.arange(36) // 4))
            assert fit.excess == 1 and fit.determined == 15


def test_chains_that_have_not_settled_are_reported(monkeypatch):
    monkeypatch.setattr(posterior, "_SWEEPS", 1)
    monkeypatch.setattr(posterior, "_MOST_SWEEPS", 1)
    with pytest.warns(lt.LochtorchWarning, match="have not settled"):
        lt.State(RHO, total_counts=900)


def test_what_is_done_to_a_state_is_done_to_its_samples():
    state, damping = measured(), lt.channels.amplitude_damping(0.3)
    first = lt.State(state.samples[0])
    for change in (
        lambda s: lt.State(s, owners="BA"),
        lambda s: lt.Conversion(
            [lt.State(s, among="AB"), lt.State(RHO, among="BC")], lt.State([1, 0, 0, 1], among="AC")
        ).copies[0],
        lambda s: lt.channels.apply_local(s, damping, "B"),
        lambda s: pickle.loads(pickle.dumps(s)),
        copy.deepcopy,
    ):
        assert torch.allclose(change(state).samples[0], change(first), atol=1e-12)
    aligned = lt.states.aligned(state)
    assert torch.allclose(aligned.samples.mean(0), aligned) and spread(aligned) == pytest.approx(
        spread(state)
    )


def test_a_state_that_was_changed_in_place_loses_its_samples():
    state = copy.deepcopy(measured())
    state.copy_(torch.eye(4) / 4)
    assert lt.State(state).samples is None


@pytest.mark.slow
def test_the_promise_holds_on_the_true_state():
    """Maximum likelihood promises 0.03 too much for this state."""
    true = lt.states.isotropic(0.9)
    with warnings.catch_warnings(action="ignore", category=lt.LochtorchWarning):
        states = [lt.states.from_counts(simulated(true.numpy(), 1000, seed)) for seed in range(24)]
    tasks = [lt.Distillation([state] * 2, "agree", 0.5) for state in states]
    excess, inside = [], []
    for task, result in zip(tasks, lt.optimize_batch(tasks, lt.CMPS(), restarts=8), strict=True):
        truth = lt.Distillation([true] * 2, "agree").evaluate(result.protocol).item()
        low, high = task.interval(result.protocol)
        excess.append(result.value - truth)
        inside.append(low <= truth <= high)
    # So few trials show the means only to within their standard errors.
    assert np.mean(excess) - sem(excess) < 0.015 and np.mean(inside) + sem(inside) >= 0.8
