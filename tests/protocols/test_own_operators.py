"""``forward``, and nodes from one's own Kraus operators."""

import dense
import numpy as np
import pytest
import torch
from pretend_gpu import DEVICE, PretendGpu

import lochtorch as lt
from lochtorch.manifold import RiemannianAdam

from_kraus = lt.OneWayInstrument.from_kraus
ONE, ZERO_BIT, ONE_BIT = np.eye(2), np.diag([1.0, 0]), np.diag([0, 1.0])


@pytest.mark.parametrize("dims", [[(2, 3)], [(2, 3), (3, 2), (1, 2)], [(2, 3, 2), (2, 1, 2)]])
@pytest.mark.parametrize("scheme", [lt.LOCC("BA", [3, 2]), lt.LOCC("A", 2, 2, 0), lt.CMPS(2)])
def test_forward_against_dense_matrices(dims, scheme):
    copies = [dense.random_state(seed, own) for seed, own in enumerate(dims)]
    tree = scheme.build(lt.Distillation(copies, "zero"), seed=1)
    joint = dense.joint_state(copies)
    expected = dense.outputs(tree, joint)
    for found in tree(copies), tree(joint), tree([c.numpy() for c in copies], dims=dims):
        np.testing.assert_allclose(found.detach(), expected, atol=1e-13)


@pytest.mark.parametrize("response_rank", [0, 2])
def test_an_instrument_against_dense_matrices(response_rank):
    state = dense.random_state(0, (2, 4, 3))
    node = lt.OneWayInstrument(state.dims, "B", 3, 2, response_rank, seed=0)
    expected = dense.outputs(lt.ProtocolTree({(): node}, state.dims, state.dims), state.numpy())
    np.testing.assert_allclose(node(state.numpy()).detach(), expected, atol=1e-13)
    with pytest.raises(lt.InputError, match="dimension 3 for C"):
        node(dense.random_state(0, (2, 4, 2)))


@pytest.mark.filterwarnings("ignore:Complex modules")
def test_forward_follows_the_module():
    pairs = dense.damped_and_depolarized(0.2)
    tree = lt.textbook.dejmps().to(torch.complex64)
    assert tree(pairs).dtype == torch.complex64
    with PretendGpu(), torch.no_grad():
        assert tree.to(DEVICE)(pairs).device == DEVICE


def test_forward_refuses_what_does_not_fit():
    pair = lt.states.isotropic(0.9)
    with pytest.raises(lt.InputError, match=r"\[4, 4\] together.*\[2, 2\]"):
        lt.textbook.dejmps()(pair)
    with pytest.raises(lt.TooLargeError, match="GiB"):
        lt.OneWayInstrument((128, 128), "A", seed=0)([pair] * 7)


def test_dejmps_by_hand():
    cnot = np.eye(4)[[0, 1, 3, 2]]

    def party(name, sign):
        turn = np.array([[1, -1j * sign], [-1j * sign, 1]]) * 0.7071
        kraus = [np.kron(ONE, bit) @ cnot @ np.kron(turn, turn) for bit in (ZERO_BIT, ONE_BIT)]
        return from_kraus((4, 4), name, kraus)

    nodes = {(): party("A", 1), (0,): party("B", -1), (1,): party("B", -1)}
    tree = lt.ProtocolTree(nodes, (4, 4), (2, 2), "agree")
    task = lt.Distillation([lt.states.bell_diagonal([0.7, 0.15, 0.1, 0.05])] * 2, "agree")
    known = (0.7**2 + 0.05**2) / 0.625
    assert [x.item() for x in task.assess(tree)] == pytest.approx([known, 0.625], abs=1e-12)
    found = lt.optimize(task, lt.LOCC("AB"), starts=[tree], restarts=1, max_iterations=1)
    assert found.value >= known - 1e-9
    task.loss(tree).backward()
    RiemannianAdam(tree.parameters(), lr=0.01).step()
    task.loss(tree)


def test_operators_round_trip_and_ranks_may_differ():
    node = lt.OneWayInstrument((2, 3, 2), "B", 3, 2, 2, seed=0)
    twin = from_kraus((2, 3, 2), "B", node.kraus, dict(reversed(node.responses.items())))
    assert all(map(torch.equal, node.steps(), twin.steps()))
    noise = lt.channels.depolarizing(0.3)
    node = from_kraus((2, 2), 0, [noise / 2**0.5, ONE / 2**0.5], {"b": [ONE, noise]})
    pair = lt.states.haar(0)
    for output, party in zip(node(pair), "AB", strict=True):
        assert torch.allclose(2 * output, lt.channels.apply_local(pair, noise, party))


@pytest.mark.parametrize(
    ("kraus", "responses", "message"),
    [
        ([ZERO_BIT], None, "kraus is incomplete"),
        ([[[1, 0]]], None, "kraus is incomplete"),
        ([1.1 * ZERO_BIT, 1.1 * ONE_BIT], None, "kraus is overcomplete.*1.21"),
        ([ZERO_BIT, np.nan * ONE], None, r"kraus\[1\] must have finite"),
        ([ZERO_BIT, np.eye(3)], None, r"kraus\[1\].*2 columns"),
        ([ZERO_BIT, [[0, 1]]], None, r"kraus\[1\] must have 2 rows"),
        (ONE, None, r"kraus\[0\] must be the operator of outcome 0"),
        ([ZERO_BIT, ONE_BIT], {"B": [ONE]}, "an entry for each outcome"),
        ([ZERO_BIT, ONE_BIT], {"B": [ONE, ONE_BIT]}, r"responses\['B'\]\[1\] is incomplete"),
        ([ONE], {"A": [ONE]}, "already given"),
        ([ONE], {"C": [ONE]}, "unknown party"),
        ([ONE], [ONE], "a mapping"),
    ],
)
def test_wrong_operators_are_refused(kraus, responses, message):
    with pytest.raises(lt.InputError, match=message):
        from_kraus((2, 2), "A", kraus, responses)
