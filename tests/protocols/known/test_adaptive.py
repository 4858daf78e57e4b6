import pytest
import torch
from dense import random_state, rotated

import lochtorch as lt
from lochtorch.protocols.known import adaptive
from lochtorch.protocols.known.parity_checks import best_plan
from lochtorch.verification.simulator import simulate

# From an independent recursion, for two to five copies.
ISOTROPIC = {
    0.7: (0, 0.002735, 0.015140, 0.024241),
    0.75: (0.026153, 0.034327, 0.059717, 0.061492),
    0.8: (0.093189, 0.100650, 0.141114, 0.134148),
    0.85: (0.169838, 0.213796, 0.234030, 0.245818),
    0.9: (0.372508, 0.372508, 0.385158, 0.402003),
}
DIRECTIONS = "forward", "reverse", "best"


def rate(copies, direction="forward"):
    task = lt.CoherentInformation(copies, direction)
    return task.evaluate(adaptive.for_task(task)).item()


def turned(state, count):
    return [rotated(state, seed) for seed in range(count)]


@pytest.mark.parametrize("count", [2, 3, 4])
@pytest.mark.parametrize("fidelity", ISOTROPIC)
def test_isotropic_pairs_in_any_bases(fidelity, count):
    direction = DIRECTIONS[(count + round(20 * fidelity)) % 3]
    found = rate(turned(lt.states.isotropic(fidelity), count), direction)
    assert found == pytest.approx(ISOTROPIC[fidelity][count - 2], abs=6e-7)


@pytest.mark.slow
@pytest.mark.parametrize("fidelity", [0.75, 0.9])
def test_five_isotropic_pairs(fidelity):
    found = rate(turned(lt.states.isotropic(fidelity), 5))
    assert found == pytest.approx(ISOTROPIC[fidelity][3], abs=6e-7)


@pytest.mark.parametrize(("count", "expected"), [(2, 0.131736), (3, 0.131215), (4, 0.158469)])
def test_unequal_bell_weights(count, expected):
    state = lt.states.bell_diagonal([0.8, 0.12, 0.05, 0.03])
    assert rate(turned(state, count)) == pytest.approx(expected, abs=6e-7)


def test_one_round_on_four_pairs_is_the_protocol_of_leung_and_shor():
    plan = best_plan([(0.8, *[0.2 / 3] * 3)] * 4, 1, range(4))
    assert len(plan.checks) == 2
    assert plan.worth / 4 == pytest.approx(0.119576, abs=6e-7)


@pytest.mark.parametrize("direction", DIRECTIONS)
def test_every_form_is_complete_and_worth_its_plan(direction):
    weights = [(0.85, 0.1, 0.03, 0.02), (0.7, 0.15, 0.1, 0.05), (0.8, 0.1, 0.05, 0.05)]
    copies = [rotated(lt.states.bell_diagonal(own), seed) for seed, own in enumerate(weights)]
    task = lt.CoherentInformation(copies, direction)
    values = [task.evaluate(protocol).item() for protocol in adaptive.protocols_for(task)]
    assert values == sorted(values)
    assert values[-1] == pytest.approx(best_plan(weights, 2, range(3)).worth / 3, abs=1e-9)
    forms = list(adaptive.forms_for(task))
    for form, value in zip(forms, sorted(values * 2, reverse=True), strict=True):
        form.check(1e-12)
        assert simulate(task, form).value == pytest.approx(value, abs=1e-9)


def test_other_states_get_at_least_the_rate_of_their_bell_weights():
    weights = [0.8, 0.1, 0.06, 0.04]
    matrix = lt.states.bell_diagonal(weights) + 0.03 * torch.tensor([1, 0, 0, -1]).diag()
    assert rate(turned(lt.State(matrix), 3)) > rate([lt.states.bell_diagonal(weights)] * 3) > 0.1


def test_a_useless_copy_takes_nothing_from_the_others():
    pair = lt.states.isotropic(0.8)
    assert rate([pair, lt.states.isotropic(0.25), pair]) == pytest.approx(0.062126, abs=6e-7)


@pytest.mark.parametrize("direction", ["reverse", "best"])
def test_more_copies_than_the_recursion_takes_run_in_blocks(direction):
    noisy, perfect = lt.states.isotropic(0.8), lt.states.maximally_entangled()
    copies = [perfect, noisy, lt.State([1, 0, 0, 0]), noisy, perfect, perfect]
    assert rate(copies, direction) == pytest.approx((3 + 2 * 0.093189) / 6, abs=6e-7)


@pytest.mark.parametrize(
    "task",
    [
        lt.Distillation([lt.states.isotropic(0.8)] * 2),
        lt.CoherentInformation([random_state(0, (2, 3))]),
        lt.CoherentInformation([lt.states.isotropic(0.8)] * 9),
        lt.CoherentInformation([lt.states.isotropic(0.8)] * 40),
    ],
)
def test_where_it_does_not_apply_or_fit(task):
    with pytest.raises(lt.InputError):
        adaptive.for_task(task)
    assert not list(adaptive.protocols_for(task))


@pytest.mark.parametrize("direction", DIRECTIONS)
def test_operators_of_low_rank_get_the_dense_value_and_gradient(direction, monkeypatch):
    copies = [rotated(lt.states.isotropic(0.8), 1), random_state(2, (2, 2)), lt.states.gadc(0.2)]
    task = lt.CoherentInformation(copies, direction)
    protocol = adaptive.for_task(lt.CoherentInformation([copies[0]] * 3))

    def scored():
        value = task.evaluate(protocol)
        return [value, *torch.autograd.grad(value, list(protocol.parameters()))]

    dense = scored()
    monkeypatch.setattr("lochtorch.tasks.coherent_information._LARGE", 0)
    for found, expected in zip(scored(), dense, strict=True):
        assert torch.allclose(found, expected, rtol=0, atol=1e-10)
