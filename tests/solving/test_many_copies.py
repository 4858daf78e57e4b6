"""Which copies are searched, and which of equally good protocols is handed out."""

from unittest.mock import patch

import pytest
import torch
from dense import rotated

import lochtorch as lt
from lochtorch.solving import searched_copies
from lochtorch.solving.effort import Effort
from lochtorch.solving.known import add_known
from lochtorch.solving.ladder import Ladder
from lochtorch.solving.subsets import copies_that_fit
from lochtorch.verification.simulator import simulate

ISOTROPIC = lt.states.isotropic


def solve(task, effort):
    with patch("lochtorch.solving.proof.planned_bounds", lambda task, effort: []):
        return lt.solve(task, effort=effort)


def test_the_best_copies_that_fit_are_searched_and_more_effort_takes_more():
    copies = [ISOTROPIC(0.7)] * 58 + [rotated(ISOTROPIC(0.9), seed) for seed in range(6)]
    task = lt.Distillation(copies, "best", 0.5)
    assert copies_that_fit(task, 1) == list(range(58, 64))
    assert searched_copies(task, 10) > searched_copies(task) == searched_copies(task, 0.01) == 6
    assert searched_copies(task.on_copies(copies[:6])) is None


def test_a_network_keeps_some_of_each_link():
    links = [lt.State(ISOTROPIC(0.9), among=ends) for ends in ["AB"] * 8 + ["BC"] * 8]
    task = lt.Conversion(links, lt.State([1, 0, 0, 1], among="AC"), "best", 0.5)
    assert copies_that_fit(task, 1) == [0, 1, 2, 8, 9, 10]


@pytest.mark.slow
def test_many_pure_copies_give_a_certain_pair_from_the_few_that_are_needed():
    task = lt.Distillation([ISOTROPIC(0.6)] * 60 + [lt.State([2, 0, 0, 1])] * 4)
    answer = solve(task, 1)
    assert answer.result.protocol.copies == (60, 61, 62, 63)
    assert simulate(task, answer.result.protocol.to_data()).value == pytest.approx(1)
    assert (answer.result.status, answer.searched_copies) == ("converged", 6)
    assert "took 6 of the copies" in str(answer)


@pytest.mark.slow
def test_past_the_trees_a_circuit_on_perfect_hardware_is_handed_out():
    task = lt.Distillation([ISOTROPIC(0.9)] * 12, "best", 0.3)
    answer = solve(task, 0.02)
    noisy = lt.optimize(task, lt.Circuit(3, lt.Hardware(gate_error=1e-7)))
    assert answer.result.protocol.hardware == lt.Hardware()
    assert answer.result.value >= noisy.value
    assert task.evaluate(answer.result.protocol).item() == pytest.approx(answer.result.value)
    assert answer.result.status == "budget_exhausted"


@pytest.mark.slow
def test_the_floor_is_raised_for_as_long_as_the_value_holds():
    """No known protocol makes this target. Vidal's formula gives 0.19 / 0.3."""
    copies = [lt.State([3, 0, 0, 1])] * 2
    result = solve(lt.Conversion(copies, [0.7**0.5, 0, 0, 0.3**0.5], "best", 0.2), 1).result
    assert result.value >= 1 - 2e-7
    assert result.success_probability == pytest.approx(0.19 / 0.3, rel=5e-3)


def test_a_known_protocol_below_the_floor_is_mixed_with_the_best_certain_one():
    links = [lt.State(ISOTROPIC(0.9, 3), among=ends) for ends in ("AB", "BC")]
    task = lt.Conversion(links, lt.State([1, 0, 0, 1], among="AC"), "best", 0.5)
    ladder = Ladder(task, Effort(task, 1, 0, None), None, 0, torch.device("cpu"))
    add_known(ladder)
    assert ladder.value > 0.8


@pytest.mark.slow
def test_a_low_effort_still_reaches_the_best_circuit_of_two_pairs():
    state = lt.State(0.6 * lt.states.maximally_entangled() + 0.4 * lt.State([1, 0, 0, 0]))
    assert solve(lt.Distillation([state] * 2, "best", 0.25), 0.05).result.value > 0.958257
