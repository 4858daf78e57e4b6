"""Two-qubit unitaries from one, two and three gates."""

import numpy as np
import pytest
from scipy.stats import unitary_group

from lochtorch.circuits.cartan import layers, within_two_gates

CZ, SWAP = np.diag([1, 1, 1, -1]), np.eye(4)[[0, 2, 1, 3]]
CX = np.eye(4)[[0, 1, 3, 2]]


def product(found):
    unitary = np.kron(*found[0])
    for layer in found[1:]:
        unitary = np.kron(*layer) @ CZ @ unitary
    return unitary


def assert_made(unitary, gates):
    found = layers(unitary, gates)
    assert found.shape == (gates + 1, 2, 2, 2)
    made = product(found)
    assert made * np.vdot(made, unitary) / 4 == pytest.approx(unitary, abs=1e-7)


@pytest.mark.parametrize("gates", [1, 2, 3])
def test_as_many_gates_or_more_make_a_unitary_again(gates):
    random = np.random.default_rng(gates)
    for _ in range(20):
        unitary = product(unitary_group.rvs(2, 2 * gates + 2, random).reshape(-1, 2, 2, 2))
        for count in range(gates, 4):
            assert_made(unitary, count)


@pytest.mark.parametrize(
    ("unitary", "fewest"), [(np.eye(4), 2), (CZ, 1), (CX, 1), (SWAP @ CX, 2), (SWAP, 3)]
)
def test_gates_with_equal_eigenvalues_are_made(unitary, fewest):
    for count in range(fewest, 4):
        assert_made(unitary, count)


def test_two_gates_do_what_any_two_unitaries_do_for_the_bell_state():
    random, bell = np.random.default_rng(0), np.eye(2) / np.sqrt(2)
    pairs = [*unitary_group.rvs(4, 40, random).reshape(-1, 2, 4, 4), (SWAP, CX), (SWAP, SWAP)]
    for given in pairs:
        changed = within_two_gates(*given)
        for unitary in changed:
            assert_made(unitary, 2)
        old, new = (
            np.einsum("ab,asi,bsj->sij", bell, a.reshape(2, 2, 4), b.reshape(2, 2, 4))
            for a, b in (given, changed)
        )
        assert new == pytest.approx(old, abs=1e-12)
