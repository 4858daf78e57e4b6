"""Values from an independent program, and closed forms."""

import math

import numpy as np
import pytest

from lochtorch import CoherentInformation, Discrimination, Distillation, Merging, State, bounds
from lochtorch.quantum.states import (
    amplitude_damping,
    bell_diagonal,
    dephasing,
    depolarizing,
    gadc,
    haar,
    isotropic,
)


def mixed(gamma):
    return [amplitude_damping(gamma), depolarizing(gamma)]


def assert_certified(bound, expected, tolerance=2e-8):
    assert bound.status == "certified"
    assert bound.value == pytest.approx(expected, abs=tolerance)


@pytest.mark.parametrize(
    ("copies", "expected"),
    [
        (mixed(0.1), 0.95236486),
        (mixed(0.2), 0.90294118),
        (mixed(0.3), 0.85120968),
        (mixed(0.5), 0.73660714),
        (mixed(0.7), 0.60714286),
        (mixed(0.9), 0.52777778),
        ([amplitude_damping(0.1)] * 2, 0.97220320),
        ([amplitude_damping(0.3)] * 2, 0.90811669),
        ([amplitude_damping(0.5)] * 2, 0.82419383),
        ([depolarizing(0.3)] * 2, 0.775),
        ([dephasing(0.3)] * 2, 0.85),
        ([amplitude_damping(0.3)] * 3, 0.96765436),
        ([amplitude_damping(0.3)] * 4, 0.99056142),
        ([depolarizing(0.4)] * 3, 0.756),
        ([depolarizing(0.4)] * 4, 0.7784),
    ],
)
def test_deterministic_distillation(copies, expected):
    bound = bounds.ppt(Distillation(copies))
    assert_certified(bound, expected)
    assert bound.success_probability == 1


def test_five_damped_copies():
    assert_certified(bounds.ppt(Distillation([amplitude_damping(0.3)] * 5)), 0.9965916, 1e-7)


@pytest.mark.parametrize(
    ("copies", "floor", "failure_branch", "expected"),
    [
        (mixed(0.3), 0.1, True, 0.99534832),
        (mixed(0.3), 0.3, True, 0.98617606),
        (mixed(0.3), 0.01, False, 0.9995314),
        (mixed(0.3), 0.1, False, 0.99535271),
        (mixed(0.3), 0.3, False, 0.98631029),
        ([depolarizing(0.4)] * 2, 0.3, True, 0.812),
        ([depolarizing(0.4)] * 2, 0.6, True, 0.756),
        ([depolarizing(0.4)] * 2, 0.3, False, 0.84482759),
        ([depolarizing(0.4)] * 2, 0.6, False, 0.83333333),
        ([depolarizing(0.4)] * 2, 1.0, True, 0.7),
        ([depolarizing(0.4)] * 2, 1e-12, True, 0.84482759),
    ],
)
def test_floors(copies, floor, failure_branch, expected):
    bound = bounds.ppt(Distillation(copies, "zero", floor), failure_branch=failure_branch)
    assert_certified(bound, expected, 1e-7)
    assert bound.success_probability == floor


@pytest.mark.parametrize(
    ("state", "fidelity", "copies"),
    [
        (depolarizing(0.4), 0.7, 1),
        (depolarizing(0.4), 0.7, 5),
        (dephasing(0.3), 0.85, 2),
        (bell_diagonal([0.7, 0.2, 0.1, 0]), 0.7, 2),
    ],
)
def test_without_a_floor_the_odds_multiply(state, fidelity, copies):
    bound = bounds.ppt(Distillation([state] * copies, "zero"))
    expected = 1 / (1 + (1 / fidelity - 1) ** copies)
    assert expected <= bound.value < expected + 1e-6
    assert bound.success_probability is None


def test_a_supremum_of_one_is_reported_as_trivial():
    bound = bounds.ppt(Distillation(mixed(0.3), "zero"))
    assert (bound.value, bound.status) == (1, "trivial")


@pytest.mark.slow
@pytest.mark.parametrize(
    ("copies", "sender", "expected", "tolerance"),
    [
        (mixed(0.1), "A", 0.9493421, 1e-7),
        (mixed(0.1), "B", 0.9511413, 1e-7),
        (mixed(0.2), "A", 0.8972222, 1e-7),
        (mixed(0.2), "b", 0.9023077, 1e-7),
        (mixed(0.3), "A", 0.8433824, 1e-7),
        (mixed(0.3), "B", 0.8511638, 1e-7),
        ([amplitude_damping(0.3)] * 2, "A", 0.859112, 1e-6),
        ([amplitude_damping(0.3)] * 2, 1, 0.887239, 1e-6),
    ],
)
def test_one_way(copies, sender, expected, tolerance):
    assert_certified(bounds.one_way(Distillation(copies), sender), expected, tolerance)


def test_twenty_isotropic_copies():
    values = [bounds.ppt(Distillation([isotropic(0.7)] * count)) for count in (10, 19, 20)]
    assert {bound.status for bound in values} == {"certified"}
    assert 0.7784 < values[0].value < values[1].value < values[2].value < 1


@pytest.mark.parametrize(
    ("amplitudes", "expected"),
    [
        ([1, 0, 0, 0, 0, 0, 0, 1], 1),
        ([0, 1, 1, 0, 1, 0, 0, 0], 0.86982524),
        ([1, 0, 0, 0, 0, 0, 1, 0], 0.5),
        ([3, 1j, 0, 1, 1, -1, 2 + 1j, 1j], 0.84728069),
    ],
)
def test_merging(amplitudes, expected):
    assert_certified(bounds.ppt(Merging(amplitudes)), expected)


def test_teleportation_merges_any_state():
    assert_certified(bounds.ppt(Merging(haar(0, (2, 2, 2)), 2, 1)), 1)


@pytest.mark.parametrize(
    ("k", "m", "floor"),
    [(1, 1, 1.0), (1, 3, 1.0), (3, 2, 1.0), (5, 5, 1.0), (1, 1, 0.3), (1, 3, 0.3)],
)
def test_merging_half_of_a_bell_pair_costs_one_ebit(k, m, floor):
    task = Merging([1, 0, 0, 0, 0, 0, 1, 0], k, m, "zero", floor)
    assert_certified(bounds.ppt(task), k / (2 * m))


def test_post_selection_does_not_help_to_merge_half_of_a_bell_pair():
    assert_certified(bounds.ppt(Merging([1, 0, 0, 0, 0, 0, 1, 0], success="zero")), 0.5)


def test_four_bell_states():
    kets = [[1, 0, 0, 1], [1, 0, 0, -1], [0, 1, 1, 0], [0, 1, -1, 0]]
    assert_certified(bounds.ppt(Discrimination(kets)), 0.5)
    assert_certified(bounds.ppt(Discrimination([[State(ket)] * 2 for ket in kets])), 1)


@pytest.mark.parametrize(("gamma", "expected"), [(0.3, 0.9325), (0.6, 0.8865)])
def test_a_bell_state_against_a_damped_one(gamma, expected):
    single = [np.diag([1, math.sqrt(1 - gamma)]), np.array([[0, math.sqrt(gamma)], [0, 0]])]
    kets = [np.kron(a, b) @ [1, 0, 0, -1] / math.sqrt(2) for a in single for b in single]
    damped = State(sum(np.outer(ket, ket) for ket in kets))
    assert_certified(bounds.ppt(Discrimination([State([1, 0, 0, 1]), damped])), expected, 5e-5)


def test_rains_of_isotropic_states_is_the_mean_of_the_closed_forms():
    task = CoherentInformation([isotropic(0.8)] * 2 + [isotropic(0.6, 3), isotropic(0.3)])
    assert_certified(bounds.rains(task), (2 * math.log2(1.6) + math.log2(1.8)) / 4)


@pytest.mark.parametrize(
    ("gamma", "thermal", "achieved"),
    [(0.3, 0, 0.391737), (0.5, 0, 0.208862), (0.3, 0.05, 0.334997), (0.5, 0.05, 0.140176)],
)
def test_rains_lies_above_achieved_rates(gamma, thermal, achieved):
    assert achieved < bounds.rains(CoherentInformation([gadc(gamma, thermal)] * 2)).value < 1
