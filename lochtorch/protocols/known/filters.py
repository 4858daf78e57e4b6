"""Local filters fitted to a state, by the iteration that leads to its filter normal form."""

from collections.abc import Sequence

import numpy as np

from lochtorch.quantum.arrays import around, marginal

LEAST_PROBABILITY = 0.1
"""Some states reach their normal form only with probability 0, so the iteration stops here."""

_MAX_ROUNDS = 200


def fitted_filters(state: np.ndarray, dims: Sequence[int]) -> list[np.ndarray]:
    """One contraction per party: the iterate that comes closest to the GHZ state.

    The parties take turns to make their marginal maximally mixed. The first turn is always
    allowed, which makes this the Procrustean method on a pure state.
    """
    filters = [np.eye(dim, dtype=np.complex128) for dim in dims]
    best_fidelity, best = _aligned(state, dims, filters)
    current = state
    for turn in range(_MAX_ROUNDS * len(dims)):
        party = turn % len(dims)
        values, vectors = np.linalg.eigh(marginal(current, dims, party))
        settled = turn >= len(dims) and values[-1] - values[0] < 1e-12 * values[-1]
        if settled or values[0] < 1e-12 * values[-1]:
            break
        updated = (vectors / np.sqrt(values)) @ vectors.conj().T @ filters[party]
        filters[party] = updated / np.linalg.norm(updated, 2)
        current = _filtered(state, dims, filters)
        probability = np.trace(current).real
        if turn and probability < LEAST_PROBABILITY:
            break
        fidelity, turned = _aligned(current / probability, dims, filters)
        if fidelity > best_fidelity + 1e-14:
            best_fidelity, best = fidelity, turned
    return best


def _filtered(state: np.ndarray, dims: Sequence[int], filters: list[np.ndarray]) -> np.ndarray:
    for party, operator in enumerate(filters):
        blocks = np.einsum("ik,akbcld->aibcld", operator, around(state, dims, party))
        state = np.einsum("jl,aibcld->aibcjd", operator.conj(), blocks).reshape(state.shape)
    return state


def _aligned(
    state: np.ndarray, dims: Sequence[int], filters: list[np.ndarray]
) -> tuple[float, list[np.ndarray]]:
    """The fidelity of a filtered state and its filters, after a unitary of A's if that helps."""
    levels = min(dims)
    target = np.zeros(dims, dtype=np.complex128)
    target[(np.arange(levels),) * len(dims)] = levels**-0.5

    def fidelity(unitary: np.ndarray) -> float:
        ket = np.tensordot(unitary, target, 1).ravel()
        return float((ket.conj() @ state @ ket).real)

    leading = np.linalg.eigh(state)[1][:, -1].reshape(dims[0], -1)
    left, _, right = np.linalg.svd(leading @ target.reshape(dims[0], -1).T)
    unitary = max(np.eye(dims[0]), left @ right, key=lambda u: round(fidelity(u), 13))
    return fidelity(unitary), [unitary.conj().T @ filters[0], *filters[1:]]
