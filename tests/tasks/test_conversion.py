import dense
import numpy as np
import pytest
from dense import random_state, rotated

import lochtorch as lt
from lochtorch.verification import simulator

PHI = [1, 0, 0, 1]
PHI_AB = lt.State(PHI, among="AB")
GHZ = [1, 0, 0, 0, 0, 0, 0, 1]
W = [0, 1, 1, 0, 1, 0, 0, 0]


def pure(*weights):
    return lt.State(np.diag(np.sqrt(weights)).ravel(), (len(weights),) * 2)


def link(fidelity, ends):
    return lt.State(lt.states.isotropic(fidelity), among=ends)


def ket(seed, *dims):
    return random_state(seed, dims, rank=1)


TABLE = {
    "nielsen": (([pure(0.5, 0.3, 0.2)], pure(0.6, 0.3, 0.1)), lt.LOCC("A"), 1),
    "against nielsen": (([pure(0.6, 0.3, 0.1)], pure(0.5, 0.3, 0.2)), lt.LOCC("A"), 0.9784057),
    "vidal": (([pure(0.8, 0.2)], PHI, "zero", 0.4), lt.IPS(), 1),
    "beyond vidal": (([pure(0.8, 0.2)], PHI, "zero", 0.5), lt.IPS(), 0.9898979),
    "two of four": (([link(0.9, "AB")] * 4, [PHI, PHI], "agree"), lt.CMPS(), 0.9747117),
    "swap": (([link(0.9, "AC"), link(0.8, "BC")], PHI_AB), lt.LOCC("C", 4), 0.7266667),
    "ghz from pairs": (([link(0.9, "AB"), link(0.9, "AC")], GHZ), lt.LOCC("A"), 0.8111111),
    "pair from w": (([W], PHI_AB), lt.LOCC("C"), 0.8333333),
    "w from ghz": (([GHZ], W), lt.LOCC("ABC"), 0.8888889),
}


@pytest.mark.slow
@pytest.mark.parametrize("name", TABLE)
def test_known_values_are_found_and_lie_under_their_bounds(name):
    arguments, scheme, known = TABLE[name]
    task = lt.Conversion(*arguments)
    result, bound = lt.optimize(task, scheme), lt.bounds.ppt(task)
    assert result.value == pytest.approx(known, abs=2e-7)
    assert bound.status == "certified"
    assert result.value <= bound.value + 1e-9
    if name == "two of four":
        assert result.success_probability == pytest.approx(0.6731259, abs=1e-6)
    else:
        assert bound.value == pytest.approx(known, abs=2e-7)


@pytest.mark.slow
@pytest.mark.parametrize("name", TABLE)
def test_solve_finds_the_known_values_unaided(name):
    arguments, _, known = TABLE[name]
    answer = lt.solve(lt.Conversion(*arguments))
    assert known - 2e-7 <= answer.result.value <= answer.bound.value + 1e-9


def random_pure_pair(seed):
    """Two states of two qutrits in random bases, and Vidal's chance of turning one to the other."""
    weights = np.sort(np.random.default_rng(seed).dirichlet([3] * 3, size=2))
    tails = weights.cumsum(1)
    states = [rotated(pure(*own), seed + index) for index, own in enumerate(weights)]
    return *states, (tails[0] / tails[1]).min()


def test_nielsens_theorem():
    pairs = [random_pure_pair(seed) for seed in range(8)]
    tasks = [lt.Conversion([source], target) for source, target, _ in pairs]
    possible = [chance > 1 - 1e-12 for *_, chance in pairs]
    assert any(possible) and not all(possible)
    results = lt.optimize_batch(tasks, lt.LOCC("A", outcomes=3), restarts=8)
    assert [result.value > 1 - 1e-8 for result in results] == possible
    for task, result in zip(tasks, results, strict=True):
        assert lt.bounds.ppt(task).value >= result.value - 1e-9


@pytest.mark.parametrize("seed", [2, 6])
def test_vidals_theorem(seed):
    source, target, chance = random_pure_pair(seed)
    assert chance < 0.9
    tasks = [lt.Conversion([source], target, [[0], [1]], p) for p in (chance, 1.1 * chance)]
    at, beyond = lt.optimize_batch(tasks, lt.LOCC("A", outcomes=3), restarts=8)
    assert at.value == pytest.approx(1, abs=1e-7)
    assert beyond.value < 1 - 1e-5


NETWORKS = {
    "two targets": (
        [random_state(0, (2, 3)), random_state(1, (2, 2))],
        [ket(2, 2, 1), ket(3, 2, 3)],
    ),
    "middle": ([random_state(0, (2, 1, 2)), random_state(1, (1, 3, 2))], [ket(2, 2, 3, 1)]),
    "no input": ([random_state(0, (3, 1, 2), rank=2)], [ket(1, 2, 2, 1), ket(2, 1, 1, 2)]),
    "spare copy": ([random_state(0, (2, 2, 1)), random_state(1, (1, 2, 3))], [ket(2, 2, 2, 1)]),
    "four": ([random_state(0, (2, 2, 1, 1)), random_state(1, (1, 2, 2, 2))], [ket(2, 2, 1, 2, 2)]),
}


@pytest.mark.parametrize("scheme", [lt.LOCC("BA", [3, 2], response_rank=2), lt.IPS(), lt.CMPS(2)])
@pytest.mark.parametrize("success", ["all", "zero"])
@pytest.mark.parametrize("name", NETWORKS)
def test_against_dense_matrices_and_the_simulator(name, success, scheme):
    copies, targets = NETWORKS[name]
    task = lt.Conversion(copies, targets, success)
    tree = scheme.build(task, seed=1)
    total = dense.outputs(tree, dense.joint_state(copies))[tree.success.numpy()].sum(0)
    probability = total.trace().real
    expected = (dense.joint_state(targets) @ total).trace().real / probability, probability
    assert [part.item() for part in task.assess(tree)] == pytest.approx(expected, abs=1e-12)
    assert simulator.simulate(task, tree.to_data())[:2] == pytest.approx(expected, abs=1e-12)
    assert task.output_state(tree).numpy() == pytest.approx(total / probability, abs=1e-12)


@pytest.mark.parametrize("name", NETWORKS)
def test_doing_nothing_is_a_protocol(name):
    task = lt.Conversion(*NETWORKS[name])
    expected = {"doing_nothing": dense.value(task, task.do_nothing())}
    assert task.columns() == pytest.approx(expected, abs=1e-12)
    assert simulator.columns(task) == pytest.approx(expected, abs=1e-12)


def test_doing_nothing_needs_no_protocol_on_many_copies():
    task = lt.Conversion([lt.states.isotropic(0.9)] * 30, [PHI, PHI])
    assert task.columns() == pytest.approx({"doing_nothing": 0.81})
    assert simulator.columns(task) == pytest.approx({"doing_nothing": 0.81})


def test_distillation_is_a_conversion():
    copies = [random_state(0, (2, 3)), random_state(1, (2, 2))]
    general, special = lt.Conversion(copies, PHI, "agree"), lt.Distillation(copies, "agree")
    tree = lt.IPS().build(general)
    assert dense.value(general, tree) == pytest.approx(dense.value(special, tree), abs=1e-13)
    assert general.columns() == pytest.approx(special.columns(), abs=1e-13)


@pytest.mark.parametrize(
    ("target", "message"),
    [
        (lt.states.isotropic(0.9), "target must be a pure state, but it is mixed"),
        ([PHI, lt.states.isotropic(0.9)], r"target\[1\] must be a pure state"),
        (lt.State(PHI, among="AC"), "party C, but the parties are A to B"),
        (GHZ, "party C, but the parties are A to B"),
        (lt.State([1], (1, 1)), "dimension 2 or more"),
        ([1, 0, 0, 0, 0, 1], "cannot tell how dimension 6"),
        ([PHI] * 6, "the whole target may have dimension 1024 at most, got 4,096"),
        ([], "target must be a list of states"),
        (None, "target must be a list of states"),
    ],
)
def test_bad_targets_are_refused(target, message):
    with pytest.raises(lt.InputError, match=message):
        lt.Conversion([lt.states.isotropic(0.9)], target)


def test_a_target_on_some_parties_must_name_them():
    with pytest.raises(lt.InputError, match="say with among"):
        lt.Conversion([W], PHI)


def test_a_search_for_several_pairs_starts_from_codes_turned_to_its_target():
    copies = [rotated(lt.states.isotropic(0.9), seed) for seed in range(4)]
    task = lt.Conversion(copies, [rotated(lt.State(PHI), seed) for seed in (5, 6)], "agree")
    result = lt.optimize(task, lt.CMPS(), restarts=1, max_iterations=1, warm_starts=False)
    assert result.value == pytest.approx(0.9747117, abs=1e-6)
