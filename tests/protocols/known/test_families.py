"""The known protocols that adapt to a task: codes, networks, concentration and leakage checks."""

import numpy as np
import pytest
import torch
from dense import random_state, rotated
from network_helpers import random_network

import lochtorch as lt
from lochtorch.protocols.broadcast import rounds_in
from lochtorch.protocols.known import known_trees, network
from lochtorch.protocols.known.aligned import product_state
from lochtorch.protocols.subsets import on_all
from lochtorch.solving.growth.tree import from_protocol, to_protocol
from lochtorch.verification.simulator import simulate

PHI = lt.states.maximally_entangled
ISOTROPIC = lt.states.isotropic(0.9)


def best_known(task):
    """The value, the probability and the rounds, by the plain simulator."""
    found = []
    for tree in known_trees(task):
        (data := tree.to_data()).check(1e-10)
        value, probability, _ = simulate(task, data)
        if probability >= (task.min_success_probability or 1) - 1e-9:
            found.append((round(value, 9), round(probability, 9), -rounds_in(data)))
    value, probability, rounds = max(found)
    return value, probability, -rounds


def links(*ends, state=ISOTROPIC):
    return [lt.State(rotated(state, seed), among=pair) for seed, pair in enumerate(ends)]


def turned(state, count):
    return [rotated(state, seed) for seed in range(count)]


@pytest.mark.parametrize("shape", ["path", "tree", "ring"])
@pytest.mark.parametrize(("parties", "seed"), [(3, 0), (4, 1), (4, 2)])
def test_random_networks_give_their_textbook_values(shape, parties, seed):
    task, textbook = random_network(shape, parties, seed)
    value, _, rounds = best_known(task)
    assert value >= textbook - 1e-9
    assert rounds == 1


def swapped(fidelity, levels, count):
    white = 1 / levels**2
    return white + (1 - white) * ((fidelity - white) / (1 - white)) ** count


QUTRITS = lt.states.isotropic(0.9, 3)
NETWORKS = {
    "a ring of three": (links("AB", "BC", "AC"), PHI(2, 3), 0.5, 0.886755, 0.825481),
    "a ring of four": (links("AB", "BC", "CD", "AD"), PHI(2, 4), 0.5, 0.845819, 0.782084),
    "qutrits": (
        links("AB", "BC", state=QUTRITS),
        lt.State(PHI(3), among="AC"),
        None,
        swapped(0.9, 3, 2),
        1,
    ),
    "a link that leads nowhere": (
        links("BD", "AB", "BC"),
        lt.State(PHI(), among="AC"),
        None,
        swapped(0.9, 2, 2),
        1,
    ),
    "two targets": (
        links("AB", "BC", "BD", "AB"),
        [lt.State(PHI(), among="AC"), lt.State(PHI(), among="AD")],
        None,
        swapped(0.9, 2, 2) ** 2,
        1,
    ),
    "a GHZ state and a link": (
        [*links("ABC", state=PHI(2, 3)), *links("CD")],
        PHI(2, 4),
        None,
        0.9,
        1,
    ),
    "a target in a larger space, and a local one": (
        links("AB", "BC"),
        [lt.State([1, 0, 0, 0, 1, 0], (2, 3), among="AC"), lt.State([1, 1j], (1, 2, 1))],
        None,
        swapped(0.9, 2, 2),
        1,
    ),
    "links larger than the target": (
        links("AB", "BC", state=PHI(4)),
        lt.State(PHI(), among="AC"),
        None,
        1,
        1,
    ),
}


@pytest.mark.parametrize("name", NETWORKS)
def test_networks_give_their_formulas(name):
    copies, target, floor, value, probability = NETWORKS[name]
    task = lt.Conversion(copies, target, "best" if floor else "all", floor)
    assert best_known(task) == pytest.approx((value, probability, 1), abs=1e-6)


def test_a_floor_above_the_checks_is_met_with_a_coin():
    value, probability, rounds = best_known(
        lt.Conversion(links("AB", "BC", "AC"), PHI(2, 3), "best", 0.9)
    )
    assert (probability, rounds) == (0.9, 1)
    assert 0.82 < value < 0.886755


def test_a_network_too_large_to_score_is_said_to_be():
    chain = links("AB", "BC", "CD", "DE", "EF", "FG", "GH", "HI")
    task = lt.Conversion(chain, lt.State(PHI(), among="AI"))
    with pytest.warns(lt.LochtorchWarning, match="along 8 links is too large"):
        assert not list(network.protocols_for(task))


def test_the_five_qubit_code_corrects_an_error_without_post_selection():
    good, bad = 0.9, 0.1 / 3
    # The errors of each weight that it corrects (Bennett et al., 1996).
    counts = {0: 1, 1: 15, 3: 60, 4: 135, 5: 45}
    formula = sum(n * bad**weight * good ** (5 - weight) for weight, n in counts.items())
    assert best_known(lt.Distillation(turned(ISOTROPIC, 5))) == pytest.approx((formula, 1, 1))


def test_the_best_copies_are_taken_wherever_they_stand():
    copies = [lt.states.isotropic(0.55)] * 10 + turned(ISOTROPIC, 2)
    assert best_known(lt.Distillation(copies, "best", 0.87))[0] >= 0.926395


@pytest.mark.parametrize(
    ("dims", "count", "kept"), [((2, 2), 3, 4), ((3, 4), 1, 3), ((3, 2), 2, 2)]
)
def test_pure_states_are_concentrated_with_vidals_probability(dims, count, kept):
    copies = [random_state(seed, dims, rank=1) for seed in range(count)]
    weights = np.ones(1)
    for copy in copies:
        ket = np.linalg.eigh(copy.numpy())[1][:, -1].reshape(dims)
        weights = np.kron(weights, np.linalg.svd(ket)[1] ** 2)
    weights = np.sort(weights)[::-1]
    vidal = min(weights[cut:].sum() * kept / (kept - cut) for cut in range(kept))
    task = lt.Distillation(copies, "best", vidal / 2, target_dim=kept)
    assert best_known(task) == pytest.approx((1, vidal, 1), abs=1e-8)


def test_pure_states_without_post_selection_give_the_deterministic_optimum():
    task = lt.Distillation(turned(lt.State([2, 0, 0, 1]), 2))
    assert best_known(task)[0] == pytest.approx(0.5 + (0.64 * 0.36) ** 0.5)


def test_leakage_is_checked_before_the_pairs_are_distilled():
    matrix = np.zeros((3,) * 4, complex)
    matrix[:2, :2, :2, :2] = 0.96 * ISOTROPIC.numpy().reshape((2,) * 4)
    matrix[2, 0, 2, 0] = matrix[1, 2, 1, 2] = 0.02
    copies = turned(lt.State(matrix.reshape(9, 9), (3, 3)), 2)
    value, probability, rounds = best_known(lt.Distillation(copies, "best", 0.5, target_dim=2))
    assert (value, probability, rounds) == pytest.approx(
        (0.926396, 0.875556 * 0.96**2, 1), abs=1e-5
    )


def test_a_product_state_is_known():
    noise = lt.State(np.eye(4) / 4)
    tilted = rotated(lt.State([2, 0, 0, 1]), 0)
    for task, value in (lt.Distillation([noise]), 0.5), (lt.Conversion([noise], tilted), 0.8):
        assert simulate(task, product_state(task)).value == pytest.approx(value)


@pytest.mark.parametrize(
    "task",
    [
        lt.Distillation([QUTRITS] * 2, "best", 0.3, target_dim=2),
        lt.Conversion(links("AB", "BC"), lt.State([2, 0, 0, 1], among="AC")),
        lt.Conversion(links("AB", "CD"), lt.State(PHI(), among="AD")),
        lt.Conversion(links("AB", "BC", state=QUTRITS), lt.State(PHI(), among="AC"), "best", 0.4),
    ],
    ids=["qutrits", "a tilted target", "no connection", "qutrit links"],
)
def test_every_known_protocol_can_be_grown_from(task):
    for known in product_state(task), *(tree.to_data() for tree in known_trees(task)):
        data = on_all(known, task.copies)
        again = to_protocol(from_protocol(data, task.frame), task.frame)
        again.check()
        assert simulate(task, again)[:2] == pytest.approx(simulate(task, data)[:2])


def test_a_broadcast_scheme_can_be_trained_from_the_known_protocol():
    task, textbook = random_network("path", 4, seed=0)
    *_, known = known_trees(task)
    scheme = lt.Broadcast([4 if kept == 1 else 1 for kept in task.dims_out])
    with torch.no_grad():
        assert rounds_in(scheme.build(task).to_data()) == 1
    result = lt.optimize(task, scheme, starts=[known], restarts=1, max_iterations=5)
    assert result.value >= textbook - 1e-9
    with pytest.raises(lt.InputError, match="each of the 4 parties"):
        lt.Broadcast([2, 2]).build(task)


def test_rounds_count_only_the_outcomes_that_are_used():
    task = lt.Distillation([ISOTROPIC] * 2)
    counts = [rounds_in(lt.LOCC(order).build(task).to_data()) for order in ("A", "AB", "ABA")]
    assert counts == [1, 2, 3]
    assert rounds_in(lt.textbook.dejmps().to_data()) == 1
    assert rounds_in(task.do_nothing().to_data()) == 0
