import numpy as np
import pytest
from scipy.stats import unitary_group

import lochtorch as lt
from lochtorch.quantum.alignment import aligning_unitaries, fidelities, target_ket, turned
from lochtorch.quantum.arrays import BELL_KETS


def random_state(size, seed):
    factor = np.random.default_rng(seed).standard_normal((size, size, 2)) @ [1, 1j]
    return factor @ factor.conj().T / np.linalg.norm(factor) ** 2


def scrambled(matrix, dims, seed):
    return turned(matrix, [unitary_group.rvs(d, random_state=seed + i) for i, d in enumerate(dims)])


@pytest.mark.parametrize("seed", range(8))
def test_two_qubits_reach_the_fully_entangled_fraction(seed):
    rho = random_state(4, seed)
    magic = BELL_KETS.T * [1, 1j, 1j, 1] / 2**0.5
    fractions = np.linalg.eigvalsh((magic.conj().T @ rho @ magic).real)
    weights = (BELL_KETS @ lt.states.aligned(rho).numpy() @ BELL_KETS.T / 2).diagonal()
    assert weights == pytest.approx(fractions[::-1], abs=1e-12)


@pytest.mark.parametrize("dims", [(3, 3), (2, 3), (4, 2), (2, 2, 2), (3, 3, 3), (2, 2, 2, 2)])
def test_a_hidden_target_is_found(dims):
    ket = target_ket(dims)
    rho = 0.7 * np.outer(ket, ket) + 0.3 * random_state(len(ket), 1)
    before, best = fidelities(rho, dims)
    assert best >= before > 0.7
    assert fidelities(scrambled(rho, dims, 2), dims)[1] == pytest.approx(best, abs=1e-9)
    for unitary in aligning_unitaries(scrambled(rho, dims, 2), dims):
        assert unitary @ unitary.conj().T == pytest.approx(np.eye(len(unitary)), abs=1e-12)


@pytest.mark.parametrize("dim", [2, 3])
def test_an_aligned_state_is_left_alone(dim):
    state = lt.states.isotropic(0.8, dim)
    assert lt.states.aligned(state).equal(state)


def test_absent_parties_and_smaller_targets():
    state = lt.states.aligned(lt.State([0, 1, -1, 0], among="AC"))
    assert (state.dims, state.placed) == ((2, 1, 2), True)
    assert state[0, 3].item() == pytest.approx(0.5)
    hidden = np.zeros(9)
    hidden[[5, 7]] = 1
    assert lt.states.aligned(hidden, target_dim=2)[0, 4].item() == pytest.approx(0.5)
    with pytest.raises(lt.InputError, match="at most 3"):
        lt.states.aligned(hidden, target_dim=4)
