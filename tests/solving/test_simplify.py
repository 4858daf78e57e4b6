from dataclasses import replace

import numpy as np
import pytest
import torch
from scipy.stats import unitary_group

import lochtorch as lt
from lochtorch.protocols.file_format import ProtocolData
from lochtorch.solving.simplify import simplify


def noisy(seed, dims=(2, 2)):
    size, random = np.prod(dims), np.random.default_rng(seed)
    factor = random.normal(size=(size, size)) + 1j * random.normal(size=(size, size))
    return lt.State(factor @ factor.conj().T / np.square(abs(factor)).sum(), dims)


def demo(gamma):
    return lt.Distillation([lt.states.amplitude_damping(gamma), lt.states.depolarizing(gamma)])


def simplified(protocol, task):
    """The simplified protocol's arrays, once it is found to be as good."""
    found = simplify(protocol, task)
    with torch.no_grad():
        for before, after in (None, None), (protocol.success, found.success):
            scores = task.assess(protocol, success=before), task.assess(found, success=after)
            assert all(abs(old - new) < 1e-8 for old, new in zip(*scores, strict=True))
    found.to_data().check(1e-10)
    return found.to_data()


def tree(parties, steps, dims_in, dims_out):
    success = np.ones(np.prod([step.shape[1] for step in steps]), bool)
    return lt.ProtocolTree.from_data(ProtocolData(parties, steps, dims_in, dims_out, success))


@pytest.mark.parametrize(
    ("gamma", "seed"),
    [(0.2, 0), (0.03, 1)]
    + [pytest.param(0.015 * n, n, marks=pytest.mark.slow) for n in range(1, 21)],
)
def test_the_demo_is_two_filters(gamma, seed):
    task = demo(gamma)
    data = simplified(lt.optimize(task, lt.LOCC("AB"), seed=seed).protocol, task)
    assert data.parties == (0, 1, 0)
    for step in data.steps:
        assert not step.imag.any()
        assert np.count_nonzero(step, axis=(3, 4)).max() <= 4
    if gamma == 0.2:
        assert data.steps[0][0, 0, 0] == pytest.approx(
            np.diag([1, 1, 0.939336, 0.939336]), abs=1e-6
        )
        assert data.steps[1][0, 0, 0] == pytest.approx(
            np.diag([0.840168, 0.840168, 1, 1]), abs=1e-6
        )


PAIRS = [noisy(0), noisy(1)]
KET = unitary_group.rvs(8, random_state=0)[0]
CASES = {
    "unequal": (lt.Distillation([noisy(0, (2, 3)), noisy(1)]), lt.LOCC("BAB", kraus_rank=2)),
    "agree": (lt.Distillation(PAIRS, "agree"), lt.LOCC("AB", 3, response_rank=2)),
    "zero": (lt.Distillation(PAIRS, "zero", 0.01), lt.CMPS(2)),
    "listed": (lt.Distillation(PAIRS, [[0, 2], [2, 1]]), lt.IPS(3)),
    "measured": (lt.Distillation(PAIRS, "agree"), lt.CMPS(measurement=np.eye(2))),
    "three": (lt.Distillation([noisy(2, (2, 2, 2))] * 2, "agree"), lt.IPS()),
    "qutrit": (lt.Distillation([noisy(3, (3, 3))], target_dim=2), lt.LOCC("AB")),
    "merging": (lt.Merging(KET, 2, 2), lt.LOCC("A", 4)),
    "guessing": (lt.Discrimination([noisy(n) for n in range(3)]), lt.LOCC("ABA")),
    "rate": (lt.CoherentInformation([lt.states.gadc(0.1)], "best"), lt.LOCC("AB")),
    "custom": (
        lt.CustomTask(PAIRS, (2, 1), lambda out: out[3, 0, 1].real - out[0, 1, 1].real),
        lt.LOCC("AB"),
    ),
}


@pytest.mark.slow
@pytest.mark.parametrize("name", CASES)
def test_any_protocol_keeps_its_worth_and_saves(name, tmp_path):
    task, scheme = CASES[name]
    protocol = scheme.build(task, seed=1)
    data = simplified(protocol, task)
    assert sum(map(np.count_nonzero, data.steps)) < sum(s.numel() for s in protocol.steps())
    assert len(data.steps) <= len(protocol.steps())
    lt.ProtocolTree.from_data(data).save(tmp_path / "a.npz")
    loaded = lt.load(tmp_path / "a.npz")
    assert loaded.labels == task.labels(loaded)
    again = simplify(protocol, task).to_data()
    assert all(map(np.array_equal, data.steps, again.steps))


def test_the_symmetry_of_inputs_and_target_is_used():
    task = lt.Distillation([lt.states.isotropic(0.8)] * 2, "agree")
    first, second, *outputs = unitary_group.rvs(2, 4, random_state=1)
    turned = np.stack(outputs)[:, None] @ lt.textbook.bbpssw().to_data().steps[0]
    turned = turned @ np.kron(first, second)
    protocol = tree((0, 1), (turned, turned.conj()), (4, 4), (2, 2))
    protocol.success[1:3] = False
    data = simplified(protocol, task)
    assert data.outcomes == (2, 2)
    for step in data.steps:
        assert set(step.ravel().tolist()) == {0, 1}


def test_measurements_of_what_is_discarded_go():
    measure = np.stack(
        [np.kron(np.eye(2), np.outer(v, v.conj())) for v in unitary_group.rvs(2, random_state=2)]
    )
    idle = np.tile(np.eye(4, dtype=complex), (4, 1, 1, 1, 1))
    steps = (measure[None, :, None], measure[None, :, None], idle)
    assert simplified(tree((0, 1, 0), steps, (4, 4), (2, 2)), lt.Distillation(PAIRS)).steps == ()


def test_an_outcome_that_never_happens_goes():
    state = np.zeros(9)
    state[[0, 4]] = 0.5**0.5
    levels = np.array([np.diag([1, 1, 0]), np.diag([0, 0, 1])], complex)[None, :, None]
    task = lt.Distillation([state])
    assert simplified(tree((0,), (levels,), (3, 3), (3, 3)), task).steps == ()


def test_a_protocol_with_its_own_success_set_keeps_it():
    task = lt.Distillation(PAIRS)
    data = replace(lt.textbook.dejmps().to_data(), labels=("a", "b", "c", "d"))
    found = simplified(lt.ProtocolTree.from_data(data), task)
    assert {label for label, kept in zip(found.labels, found.success, strict=True) if kept} == {
        "a",
        "d",
    }


def test_wrong_arguments_are_named():
    task = demo(0.1)
    with pytest.raises(lt.InputError, match="task must be a task"):
        simplify(task, task.do_nothing())
    with pytest.raises(lt.InputError, match="must map dimensions"):
        simplify(lt.textbook.local_filtering(), task)


def test_what_gains_nothing_has_no_step():
    task = lt.Distillation([lt.states.isotropic(1)] * 2)
    turn = np.kron(*unitary_group.rvs(2, 2, random_state=3))[None, None, None]
    assert simplified(tree((0, 1), (turn, turn.conj()), (4, 4), (2, 2)), task).steps == ()
    alike = lt.Discrimination([PAIRS[0]] * 2, [0.3, 0.7])
    assert simplified(lt.IPS().build(alike), alike).labels == ("guess 1",)


def test_a_coin_and_the_floor_are_kept():
    task = lt.Distillation([lt.states.isotropic(0.85)] * 2, "best", 0.9)
    check = lt.textbook.bbpssw().to_data()
    chance = (0.9 - 0.82) / 0.09
    coin = np.sqrt([chance, 1 - chance]).reshape(1, 2, 1, 1, 1) * np.eye(2, dtype=complex)
    protocol = tree((0, 1, 0), (*check.steps, coin), (4, 4), (2, 2))
    protocol.success[3:6] = False
    found = lt.ProtocolTree.from_data(simplified(protocol, task))
    assert task.success_probability(found) > 0.9 - 1e-12


def test_another_default_device_changes_nothing():
    task, protocol = lt.Distillation(PAIRS, "agree"), lt.textbook.dejmps()
    with torch.device("meta"):
        found = simplify(protocol, task)
    assert task.evaluate(found).item() == pytest.approx(task.evaluate(protocol).item(), abs=1e-8)
