"""Each relaxation against its program on the whole Choi operator, and against protocols."""

import numpy as np
import picos
import pytest
from bounds.helpers import choi_bound, ghz, random_state

import lochtorch as lt
from lochtorch import bounds, states


def test_distillation_agrees_with_a_model_written_in_picos():
    state = random_state(3)
    choi = picos.HermitianVariable("choi", 16)
    model = picos.Problem()
    model.set_objective("max", (picos.Constant(np.kron(state.numpy().T, ghz(2, 2))) | choi).real)
    model.add_constraint(choi >> 0)
    model.add_constraint(choi.partial_transpose((0, 2)) >> 0)
    model.add_constraint(choi.partial_trace((2, 3)) == picos.I(4))
    model.solve(solver="cvxopt", cvxopt_kktsolver="ldl", max_iterations=50)
    assert bounds.ppt(lt.Distillation([state])).value == pytest.approx(model.value, abs=1e-6)


@pytest.mark.parametrize(
    ("state", "dim"),
    [
        (random_state(0, (2, 3)), 2),
        (random_state(1, (3, 2)), 3),
        (states.amplitude_damping(0.3, dim=3), 2),
        (states.amplitude_damping(0.3, parties=3), 2),
        (states.amplitude_damping(0.3, parties=3), 3),
        (states.amplitude_damping(0.5, parties=4), 2),
        (random_state(2, (2, 2, 2), real=True), 2),
    ],
)
def test_averaging_the_output_changes_nothing(state, dim):
    parties = len(state.dims)
    expected = choi_bound(np.kron(state.numpy(), ghz(dim, parties)), state.dims, (dim,) * parties)
    bound = bounds.ppt(lt.Distillation([state], target_dim=dim))
    assert bound.value == pytest.approx(expected, abs=1e-7)


@pytest.mark.parametrize(
    ("dims", "k", "m"),
    [
        ((2, 2, 2), 1, 1),
        ((5, 2, 2), 1, 1),
        ((3, 2, 1), 1, 2),
        ((3, 3, 1), 2, 1),
        pytest.param((2, 2, 3), 1, 1, marks=pytest.mark.slow),
        pytest.param((3, 2, 2), 2, 2, marks=pytest.mark.slow),
    ],
)
def test_merging_agrees_with_the_whole_choi_operator(dims, k, m):
    task = lt.Merging(states.haar(4, dims), k, m)
    ket = task.ket.numpy()
    source = np.kron(ket, np.eye(k)[None] / k**0.5)
    target = np.kron(ket.reshape(dims[0], 1, -1), np.eye(m)[None] / m**0.5)
    overlap = np.einsum("rab,rxy->abxy", source, target.conj()).ravel()
    expected = choi_bound(np.outer(overlap, overlap.conj()), task.dims_in, task.dims_out)
    assert bounds.ppt(task).value == pytest.approx(expected, abs=1e-7)


def test_two_pure_states_are_told_apart_as_well_as_globally():
    first, second = (random_state(seed, (2, 3), rank=1) for seed in (0, 1))
    helstrom = 1 + abs(np.linalg.eigvalsh(0.3 * first.numpy() - 0.7 * second.numpy())).sum()
    bound = bounds.ppt(lt.Discrimination([first, second], [0.3, 0.7]))
    assert bound.value == pytest.approx(helstrom / 2, abs=1e-8)


def test_hypotheses_may_be_split_into_copies_differently():
    a, b, c, d = (random_state(seed, dims) for seed, dims in enumerate([(2, 2), (1, 2)] * 2))
    joint = np.kron(c.numpy(), d.numpy())
    split = bounds.ppt(lt.Discrimination([[a, b], [c, d]]))
    joined = bounds.ppt(lt.Discrimination([[a, b], lt.State(joint, (2, 4))]))
    assert joined.value == pytest.approx(split.value, abs=1e-8)


def test_a_floor_bound_falls_as_the_floor_rises():
    copies = [random_state(5, rank=4), states.isotropic(0.8)]
    tasks = [lt.Distillation(copies, "zero", floor) for floor in (None, 0.01, 0.4, 0.9, 1.0)]
    values = [bounds.ppt(task).value for task in tasks]
    assert (np.diff(values) < 1e-8).all()
    assert values[-1] == pytest.approx(bounds.ppt(lt.Distillation(copies)).value)


def test_one_way_from_b_is_one_way_from_a_with_the_parties_exchanged():
    state = random_state(6, (1, 2)), random_state(6)
    exchanged = [
        lt.State(
            s.numpy().reshape(s.dims * 2).transpose(1, 0, 3, 2).reshape(len(s), -1), s.dims[::-1]
        )
        for s in state
    ]
    first = bounds.one_way(lt.Distillation(state, target_dim=2), "B").value
    second = bounds.one_way(lt.Distillation(exchanged, target_dim=2), "A").value
    assert first == pytest.approx(second, abs=1e-8)


ONE_ROUND = lt.LOCC("A", outcomes=3, response_rank=2)
CASES = {
    "complex": (lt.Distillation([random_state(0), random_state(1)]), lt.LOCC("AB"), "ppt"),
    "unequal": (lt.Distillation([random_state(2, (2, 3))]), lt.LOCC("BA"), "ppt"),
    "parties": (lt.Distillation([random_state(3, (2, 2, 2))]), lt.LOCC("AB"), "ppt"),
    "floor": (lt.Distillation([random_state(4)], "zero", 0.3), lt.IPS(), "ppt"),
    "no floor": (lt.Distillation([random_state(5, rank=4)], "zero"), lt.IPS(), "ppt"),
    "one way": (lt.Distillation([random_state(6, (3, 2))]), ONE_ROUND, "one_way"),
    "qutrit": (lt.Distillation([states.amplitude_damping(0.4, dim=3)]), ONE_ROUND, "one_way"),
    "merging": (lt.Merging(states.haar(7, (3, 2, 2)), 1, 1, "zero", 0.7), ONE_ROUND, "ppt"),
    "guessing": (lt.Discrimination([random_state(s) for s in range(3)]), lt.LOCC("AB"), "ppt"),
    "rate": (lt.CoherentInformation([random_state(8, (2, 3))], "best"), lt.LOCC("BA"), "rains"),
}


@pytest.mark.slow
@pytest.mark.parametrize("name", CASES)
def test_no_protocol_beats_a_bound(name):
    task, scheme, kind = CASES[name]
    bound = getattr(bounds, kind)(task, *["A"] * (kind == "one_way"))
    achieved = lt.optimize(task, scheme, restarts=2, warm_starts=False, max_iterations=60).value
    assert achieved <= bound.value < 1
    assert bound.status == "certified"


@pytest.mark.parametrize(("scale", "shift"), [(1, 0), (40, 0), (1, -3)])
def test_a_price_on_errors_approaches_unambiguous_discrimination(scale, shift, tmp_path):
    first, second = (random_state(seed, (2, 3), rank=1) for seed in (0, 1))
    rewards = scale * np.array([[1, -1e4], [-1e4, 1], [0, 0]]) + shift
    task = lt.Discrimination([first, second], rewards=rewards)
    bound = bounds.ppt(task)
    limit = 1 - np.trace(first.numpy() @ second.numpy()).real ** 0.5
    assert limit < (bound.value - shift) / scale < limit + 1e-4
    bound.save(tmp_path / "bound.npz")
    assert bounds.check_certificate(task, tmp_path / "bound.npz") == bound
