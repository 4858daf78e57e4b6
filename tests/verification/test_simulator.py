import dataclasses
import functools
import itertools
import math

import numpy as np
import pytest

import lochtorch as lt
from lochtorch.protocols.file_format import ProtocolData
from lochtorch.verification import branch_states as branches
from lochtorch.verification import simulator
from lochtorch.verification.branch_states import Copy, branch_states


def gaussian(rng, *shape):
    return rng.normal(size=shape) + 1j * rng.normal(size=shape)


def random_state(rng, *dims):
    factor = gaussian(rng, math.prod(dims), 3)
    return lt.State(factor @ factor.conj().T / np.linalg.norm(factor) ** 2, dims)


def random_protocol(rng, dims_in, dims_out, plan, *, chance=0.6):
    """Each step of the plan is (party, adaptive, outcomes, rank, dimension after)."""
    dims, histories, steps = list(dims_in), 1, []
    for party, adaptive, outcomes, rank, after in plan:
        count = histories if adaptive else 1
        isometries = np.linalg.qr(gaussian(rng, count, outcomes * rank * after, dims[party]))[0]
        steps.append(isometries.reshape(count, outcomes, rank, after, dims[party]))
        dims[party], histories = after, histories * outcomes
    success = rng.random(histories) < chance
    success[-1] = True
    data = ProtocolData(tuple(step[0] for step in plan), tuple(steps), dims_in, dims_out, success)
    data.check()
    return data


def dense_branches(data, copies):
    """Every branch's output, from the joint state and Kronecker products of the operators."""
    parties, count = len(data.dims_in), len(copies)
    shares = [dim for copy in copies for dim in copy.dims]
    order = [c * parties + party for party in range(parties) for c in range(count)]
    joint = functools.reduce(np.kron, [copy.matrix for copy in copies])
    joint = joint.reshape(shares * 2).transpose(order + [len(order) + axis for axis in order])
    dims = list(data.dims_in)
    states = [joint.reshape(math.prod(dims), -1)]

    def apply(operators, party, state):
        left, right = np.eye(math.prod(dims[:party])), np.eye(math.prod(dims[party + 1 :]))
        wide = [np.kron(np.kron(left, operator), right) for operator in operators]
        return sum(operator @ state @ operator.conj().T for operator in wide)

    for party, step in zip(data.parties, data.steps, strict=True):
        states = [
            apply(operators, party, state)
            for history, state in enumerate(states)
            for operators in step[history if len(step) > 1 else 0]
        ]
        dims[party] = step.shape[3]
    for party, kept in enumerate(data.dims_out):
        discard = [np.kron(np.eye(kept), row[None]) for row in np.eye(dims[party] // kept)]
        states = [apply(discard, party, state) for state in states]
        dims[party] = kept
    return np.array(states)


def as_copies(states):
    return [Copy(state.numpy(), state.dims) for state in states]


def entropy(state):
    values = np.linalg.eigvalsh(state)
    return -sum(value * math.log2(value) for value in values if value > 1e-15)


CASES = {
    "two rounds": (
        [(2, 3), (3, 2)],
        (2, 3),
        [(0, True, 3, 2, 4), (1, True, 1, 2, 6), (1, True, 2, 1, 3), (0, False, 2, 9, 2)],
    ),
    "three parties": (
        [(2, 3, 2), (2, 1, 2)],
        (2, 1, 2),
        [(2, True, 2, 1, 4), (0, True, 3, 1, 2), (1, False, 2, 2, 2), (2, True, 1, 2, 2)],
    ),
    "an idle party": ([(2, 2), (1, 3), (2, 1)], (2, 2), [(1, False, 3, 1, 2)]),
    "no steps": ([(2, 3), (2, 2)], (2, 3), []),
}


@pytest.mark.parametrize("block_entries", [2**22, 2000, 1])
@pytest.mark.parametrize("case", CASES)
def test_branch_states_match_the_dense_ones(case, block_entries, monkeypatch):
    monkeypatch.setattr(branches, "BLOCK_ENTRIES", block_entries)
    rng = np.random.default_rng(0)
    shares, dims_out, plan = CASES[case]
    copies = as_copies(random_state(rng, *dims) for dims in shares)
    data = random_protocol(rng, tuple(map(math.prod, zip(*shares, strict=True))), dims_out, plan)
    expected, seen = dense_branches(data, copies), []
    for histories, states in branch_states(data, copies, np.flatnonzero(data.success)):
        np.testing.assert_allclose(states, expected[histories], atol=1e-14)
        seen.extend(histories)
    assert sorted(seen) == list(np.flatnonzero(data.success))


@pytest.mark.parametrize("flags", list(itertools.product([False, True], repeat=3)))
def test_distillation_with_success_that_ignores_some_outcomes(flags):
    rng = np.random.default_rng(1)
    task = lt.Distillation([random_state(rng, 2, 3), random_state(rng, 2, 2)])
    plan = [(0, False, 2, 1, 4), (1, True, 2, 1, 6), (0, False, 2, 2, 2)]
    success = np.ones((2, 2, 2), dtype=bool)
    for axis in np.flatnonzero(flags):
        success &= np.indices(success.shape)[axis] == 1
    data = dataclasses.replace(random_protocol(rng, (4, 6), (2, 2), plan), success=success.ravel())
    state = dense_branches(data, as_copies(task.copies))[data.success].sum(axis=0)
    found = simulator.simulate(task, data)
    assert found.success_probability == pytest.approx(np.trace(state).real, abs=1e-13)
    assert found.value == pytest.approx((state[::3, ::3].sum() / np.trace(state)).real / 2)


@pytest.mark.parametrize("direction", ["forward", "reverse", "best"])
def test_coherent_information_is_the_mean_over_branches(direction):
    rng = np.random.default_rng(2)
    task = lt.CoherentInformation([random_state(rng, 2, 3), random_state(rng, 2, 1)], direction)
    data = random_protocol(rng, (4, 3), (4, 3), [(1, True, 3, 1, 3), (0, True, 2, 1, 4)], chance=1)
    expected = 0
    for state in dense_branches(data, as_copies(task.copies)):
        probability = np.trace(state).real
        blocks = (state / probability).reshape(4, 3, 4, 3)
        forward = entropy(np.trace(blocks, 0, 0, 2)) - entropy(state / probability)
        reverse = entropy(np.trace(blocks, 0, 1, 3)) - entropy(state / probability)
        rates = {"forward": forward, "reverse": reverse, "best": max(forward, reverse, 0)}
        expected += probability * rates[direction] / 2
    assert simulator.simulate(task, data).value == pytest.approx(expected, abs=1e-12)


def test_teleportation_merges_any_state():
    ket = gaussian(np.random.default_rng(3), 3 * 2 * 2)
    task = lt.Merging(ket, entanglement_in=2, dims=(3, 2, 2))
    paulis = np.array([[[1, 0], [0, 1]], [[0, 1], [1, 0]], [[1, 0], [0, -1]], [[0, 1], [-1, 0]]])
    measure = paulis.reshape(1, 4, 1, 1, 4) / math.sqrt(2)
    correct = np.einsum("sae,bc->sabce", paulis, np.eye(2)).reshape(4, 1, 1, 4, 4)
    data = ProtocolData((0, 1), (measure, correct), (4, 4), (1, 4), np.ones(4, dtype=bool))
    assert simulator.simulate(task, data)[:2] == pytest.approx((1, 1), abs=1e-13)


def test_a_wrong_guess_lowers_the_labelled_value():
    task = lt.Discrimination([[1, 0, 0, 0], [0, 0, 1, 0]], priors=[0.3, 0.7])
    step = np.eye(2, dtype=complex).reshape(1, 2, 1, 1, 2)
    data = ProtocolData((0,), (step,), (2, 2), (1, 1), np.ones(2, bool), (), ("guess 1",) * 2)
    assert simulator.simulate(task, data) == pytest.approx((1, 1, 0.7))


@pytest.mark.parametrize("scheme", [lt.LOCC("BA", response_rank=2), lt.IPS(), lt.CMPS(2)], ids=str)
def test_agrees_with_every_task(scheme):
    rng = np.random.default_rng(4)
    pairs = [random_state(rng, 2, 3), random_state(rng, 2, 2)]
    for task in [
        lt.Distillation(pairs, "agree"),
        lt.Distillation(pairs, target_dim=3),
        lt.Distillation([random_state(rng, 2, 2, 3), random_state(rng, 2, 1, 2)], "zero"),
        lt.CoherentInformation(pairs, "best"),
        lt.Merging(gaussian(rng, 12), 2, 3, "zero", dims=(2, 3, 2)),
        lt.Discrimination([pairs, [random_state(rng, 4, 6)], pairs[::-1]], [0.2, 0.5, 0.3]),
    ]:
        protocol = scheme.build(task, seed=1)
        expected = task.evaluate(protocol).item(), task.success_probability(protocol).item()
        assert simulator.simulate(task, protocol.to_data())[:2] == pytest.approx(
            expected, abs=1e-11
        )
        assert simulator.columns(task) == pytest.approx(task.columns(), abs=1e-11)


def test_a_protocol_for_other_dimensions_is_refused():
    task = lt.Distillation([lt.states.depolarizing(0.1)])
    with pytest.raises(lt.InputError, match=r"takes dimensions \(4, 4\)"):
        simulator.simulate(task, lt.textbook.bbpssw().to_data())


@pytest.mark.parametrize(
    ("parties", "copies", "success"),
    [
        (2, 6, "agree"),
        (3, 5, "zero"),
        pytest.param(2, 10, "zero", marks=pytest.mark.slow),
        pytest.param(2, 10, "all", marks=pytest.mark.slow),
        pytest.param(2, 8, "agree", marks=pytest.mark.slow),
        pytest.param(3, 7, "zero", marks=pytest.mark.slow),
    ],
)
def test_many_copies_match_the_closed_form(parties, copies, success):
    """With the parities of all copies against the first, the output is an entrywise power."""
    state = lt.states.depolarizing(0.4, parties=parties)
    task = lt.Distillation([state] * copies, success)
    half = 2 ** (copies - 1)
    step = np.zeros((1, half, 1, 2, 2 * half), dtype=complex)
    for outcome in range(half):
        step[0, outcome, 0, 0, outcome] = step[0, outcome, 0, 1, 2 * half - 1 - outcome] = 1
    flags = np.full((half,) * parties, success == "all")
    flags[(np.arange(half if success == "agree" else 1),) * parties] = True
    dims = task.dims_in, task.dims_out
    data = ProtocolData(tuple(range(parties)), (step,) * parties, *dims, flags.ravel())
    rho = state.numpy().real
    if success == "all":
        output = np.diag(np.diag(rho))
        output[0, -1] = output[-1, 0] = rho[0, -1] * (2 * rho[0, -1]) ** (copies - 1)
    else:
        output = rho**copies * (half if success == "agree" else 1)
    corners = output[[0, 0, -1, -1], [0, -1, 0, -1]].sum() / 2
    expected = corners / np.trace(output), np.trace(output)
    assert simulator.simulate(task, data)[:2] == pytest.approx(expected, rel=1e-11)
