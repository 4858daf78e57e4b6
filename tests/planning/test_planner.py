"""Plans cost no more than known chains, keep their promises, and say what stops them."""

import math

import numpy as np
import pytest
from scipy.stats import unitary_group

import lochtorch as lt
from lochtorch.verification.plans import check_plan

isotropic = lt.states.isotropic


def checked(*arguments, **options):
    plan = lt.plan(*arguments, **options)
    assert not list(check_plan(plan))
    return plan


def turned(state, seed=0):
    turn = np.kron(*unitary_group.rvs(2, size=2, random_state=seed))
    return turn @ lt.State(state).numpy() @ turn.conj().T


def slow(*values):
    return pytest.param(*values, marks=pytest.mark.slow)


@pytest.mark.parametrize(
    ("fidelity", "target", "memory", "errors", "dejmps", "known"),
    [
        (0.9, 1e-2, 4, (0, 0), 10.758, 6.042),
        (0.99, 1e-3, 6, (2e-4, 1e-3), 4.127, 1.603),
        slow(0.9, 1e-2, 10, (0.005, 0.005), 11.436, 7.222),
        slow(0.9965, 1e-12, 10, (0, 0), 32.301, 7.633),
        slow(0.95, 1e-3, 24, (5e-4, 1e-3), 9.290, 3.844),
        slow(0.848, 1e-12, 10, (0, 0), 416.201, 160.800),
        slow(0.9875, 1e-12, 30, (0, 0), 33.099, 6.23),
    ],
)
def test_costs_in_any_local_bases(fidelity, target, memory, errors, dejmps, known):
    hardware = lt.Hardware(gate_error=errors[0], readout_error=errors[1])
    state = turned(isotropic(fidelity))
    plan = checked(state, target_infidelity=target, memory=memory, hardware=hardware)
    assert plan.reached
    assert 0 < plan.infidelity <= target
    assert 1 / plan.bound < plan.cost < known + 5e-4
    assert plan.dejmps.cost == pytest.approx(dejmps, abs=5e-4)
    assert plan.frontier[0] == pytest.approx((1 - fidelity, 1))
    assert min(cost for error, cost in plan.frontier if error <= target) == pytest.approx(plan.cost)


@pytest.mark.parametrize(
    ("fidelity", "error", "key", "rate"),
    [(0.85, 0, "bb84", 0.172885), (0.85, 0.01, "six_state", 0.152415)],
)
def test_key_rates(fidelity, error, key, rate):
    hardware = lt.Hardware(gate_error=error, readout_error=error)
    plan = checked(turned(isotropic(fidelity)), key=key, memory=4, hardware=hardware)
    assert rate - 5e-7 < plan.rate < plan.bound
    assert plan.bound == pytest.approx(1 + 0.85 * math.log2(0.85) + 0.15 * math.log2(0.15), 1e-5)


@pytest.mark.parametrize("memories", [(3, 5, 6), slow((8, 11))])
def test_more_memory_or_an_easier_target_never_costs_more(memories):
    state = lt.states.bell_diagonal([0.93, 0.04, 0.02, 0.01])
    hardware = lt.Hardware(gate_error=3e-4, readout_error=2e-3)
    plans = [
        [lt.plan(state, target, memory=memory, hardware=hardware) for memory in memories]
        for target in (0.98, 0.995, 0.998)
    ]
    rates = np.array([[plan.rate * plan.reached for plan in row] for row in plans])
    assert (np.diff(rates, axis=0) <= 1e-12).all()
    assert (np.diff(rates, axis=1) >= -1e-12).all()
    assert rates[-1, -1] > 0


def test_weights_are_in_the_order_of_bell_diagonal():
    state = lt.states.bell_diagonal(weights := [0.9, 0.06, 0.03, 0.01])
    assert checked(state, 0.85).weights == pytest.approx(weights)
    (stage,) = checked(state, 0.92, memory=2).stages
    output = stage.circuit.output(lt.Distillation([state] * 2, "agree")).numpy(force=True)
    states = [lt.states.bell_diagonal(one).numpy() for one in np.eye(4)]
    passed = [np.trace(one @ output).real for one in states]
    assert stage.probability * stage.weights == pytest.approx(passed)


def test_a_target_that_is_met_costs_one_pair():
    rounded = lt.states.bell_diagonal([0.99 - 3e-12, 0.01 + 3e-12, 0, 0])
    assert checked(rounded, 0.99).stages == ()
    plan = checked(turned(isotropic(0.99)), 0.99)
    assert (plan.cost, plan.memory) == (pytest.approx(1), 1)
    assert [stage.pairs_in for stage in plan.stages] == [1]
    assert checked(isotropic(0.9), 0.7).bound == math.inf


@pytest.mark.parametrize("goal", [{"target_fidelity": 0.9}, {"key": "bb84"}])
def test_a_separable_state_gets_no_stage(goal):
    plan = checked(isotropic(0.5), **goal)
    assert (plan.reached, plan.stages) == (False, ())
    assert "separable" in plan.limit


def test_a_target_below_one_half_is_not_blamed_on_the_state():
    assert "needs no link" in checked(np.eye(4) / 4, 0.4).limit


@pytest.mark.parametrize(
    ("noise", "memory", "cause"),
    [
        ({"gate_error": 0.01, "readout_error": 1e-4}, 4, "the gate error"),
        ({"gate_error": 1e-7, "readout_error": 1e-4}, 3, "the memory"),
        slow({"t2": 10.0, "readout_time": 1.0, "gate_error": 1e-6}, 4, "the decay"),
    ],
)
def test_a_missed_target_gets_the_best_fidelity_and_its_limit(noise, memory, cause):
    options = {"memory": memory, "hardware": lt.Hardware(**noise)}
    plan = checked(isotropic(0.95), 0.99999, **options)
    assert not plan.reached
    assert plan.limit.startswith(f"The limit is {cause}.")
    assert plan.infidelity <= min(error for error, _ in plan.frontier) * 1.002
    assert lt.plan(isotropic(0.95), target_infidelity=plan.infidelity, **options).reached
    assert ("wait" in " ".join(plan.notes)) == ("t2" in noise)


@pytest.mark.slow
def test_the_first_stage_uses_the_true_state():
    lossy = np.diag([0.7, 0.15, 0.15, 0])
    lossy[1, 2] = lossy[2, 1] = 0.15
    plan = checked(turned(lossy), target_infidelity=1e-12, memory=2)
    assert not plan.dejmps.reached
    assert plan.reached
    assert plan.cost == pytest.approx(2 / (0.3**2 / 2))  # That of EPL.


def test_a_measured_state_gives_intervals():
    samples = [isotropic(fidelity).numpy() for fidelity in np.linspace(0.897, 0.903, 21)]
    state, seen = isotropic(0.9).measured(np.array(samples)), []
    plan = lt.plan(state, 0.95, memory=4, progress=seen.append)
    for name in "cost", "rate", "fidelity", "infidelity":
        low, high = plan.interval[name]
        assert low < getattr(plan, name) < high < low * 1.3
    assert seen == sorted(seen)
    assert seen[-1] == 1


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({}, "give one of .* got none"),
        ({"target_fidelity": 0.99, "key": "bb84"}, "got target_fidelity and key"),
        ({"target_fidelity": 1}, "must be below 1"),
        ({"target_infidelity": 0}, "target_infidelity must be"),
        ({"key": "e91"}, "key must be"),
        ({"key": "bb84", "memory": 1}, "memory must be .* at least 2"),
        ({"key": "bb84", "state": np.eye(9) / 9}, r"pair of qubits.*\[3, 3\]"),
    ],
)
def test_bad_input_is_refused(options, message):
    with pytest.raises(lt.InputError, match=message):
        lt.plan(**{"state": isotropic(0.9)} | options)
