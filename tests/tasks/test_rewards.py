import dense
import numpy as np
import pytest
import torch
from dense import random_state
from run_helpers import cli, table, write

import lochtorch as lt
from lochtorch.verification import simulator

BELL = [[1, 0, 0, 1], [1, 0, 0, -1], [0, 1, 1, 0], [0, 1, -1, 0]]


def test_against_dense_matrices_and_the_simulator():
    states, priors = [random_state(seed, (2, 3), rank=2) for seed in range(3)], [0.3, 0.33, 0.37]
    rewards = np.random.default_rng(0).normal(size=(4, 3))
    task = lt.Discrimination(states, priors, rewards=rewards)
    tree = lt.LOCC("BA", [3, 2]).build(task)
    joint = np.array([dense.outputs(tree, state.numpy())[:, 0, 0].real for state in states])
    payoffs = (rewards * priors) @ joint
    tree.labels = task.labels(tree)
    assert tree.labels == tuple(f"answer {best}" for best in payoffs.argmax(0))
    expected = payoffs.max(0).sum()
    assert dense.value(task, tree) == pytest.approx(expected, abs=1e-12)
    assert simulator.simulate(task, tree.to_data()) == pytest.approx((expected, 1, expected))
    nothing = {"doing_nothing": dense.value(task, task.do_nothing())}
    assert task.columns() == pytest.approx(nothing)
    assert simulator.columns(task) == pytest.approx(nothing)


def test_a_batch_may_mix_rewards():
    """Four Bell states: a guess is right half the time, and one can be excluded for certain."""
    matrices = [np.eye(4), 1 - np.eye(4), 5 * np.eye(4) - 7]
    tasks = [lt.Discrimination(BELL, rewards=rewards) for rewards in matrices]
    values = [result.value for result in lt.optimize_batch(tasks, lt.LOCC("AB"), restarts=4)]
    assert values == pytest.approx([0.5, 1, -4.5], abs=1e-8)
    assert [lt.bounds.ppt(task).value for task in tasks] == pytest.approx(values, abs=1e-7)


@pytest.mark.parametrize("price", [10, 1000])
@pytest.mark.slow
def test_a_high_price_on_errors_approaches_the_unambiguous_limit(price):
    states = [random_state(seed, (2, 2), rank=1) for seed in (0, 1)]
    overlap = np.trace(states[0].numpy() @ states[1].numpy()).real ** 0.5
    task = lt.Discrimination(states, rewards=[[1, -price], [-price, 1], [0, 0]])
    value = lt.optimize(task, lt.LOCC("AB", [2, 3])).value
    assert 0 <= value - (1 - overlap) <= 1 / price
    assert value == pytest.approx(lt.bounds.ppt(task).value, abs=1e-5)


@pytest.mark.parametrize("convert", [list, np.array, torch.tensor])
def test_rewards_may_be_any_kind_of_array(convert):
    task = lt.Discrimination(BELL[:2], rewards=convert([[1, 0], [0, 3]]))
    assert task.columns() == {"doing_nothing": 1.5}


@pytest.mark.parametrize(
    "rewards",
    [
        [1, 0],
        [[1, 0]],
        [[1, 0, 0], [0, 1, 0]],
        [[1, 0], [1]],
        [[1, 1j], [0, 1]],
        [[1, np.nan], [0, 1]],
        [[1, -np.inf], [0, 1]],
        [["1", "0"], ["0", "1"]],
        "exclusion",
    ],
)
def test_bad_rewards_are_refused(rewards):
    with pytest.raises(lt.InputError, match="rewards must be"):
        lt.Discrimination(BELL[:2], rewards=rewards)


def test_one_density_matrix_is_not_taken_for_four_kets():
    with pytest.raises(lt.InputError, match="one density matrix"):
        lt.Discrimination(lt.states.isotropic(0.7).numpy())


@pytest.mark.slow
def test_a_config_without_entries_has_room_for_every_answer(tmp_path):
    text = """\
task:
  kind: discrimination
  hypotheses:
    - {copies: {state: ket, amplitudes: [1, 0, 0, 0]}}
    - {copies: {state: ket, amplitudes: [0.6, 0, 0, 0.8]}}
  rewards: [[1, -100], [-100, 1], [0, 0]]
"""
    assert cli("run", write(tmp_path, text), "--out", tmp_path / "out").exit_code == 0
    assert cli("verify", tmp_path / "out").exit_code == 0
    values = {row["name"]: float(row["value"]) for row in table(tmp_path / "out")}
    names = ["locc", "auto", "ppt", "separable"]
    assert values == pytest.approx(dict.fromkeys(names, 40 / 99), abs=1e-6)
