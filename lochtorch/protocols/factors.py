"""What a party's operators do to the single copies or qubits of which its system is made."""

from collections.abc import Sequence
from functools import reduce
from math import prod

import numpy as np

from lochtorch.protocols.normal_form import dagger, echelon, effects

Factors = tuple[int, ...]


def guessed_factors(dim: int, kept: int) -> Factors:
    """A system as qubits, or else as systems of the output's size, or else as one."""
    for size in (2, kept):
        count = round(np.log(dim) / np.log(size)) if size > 1 else 0
        if count and size**count == dim:
            return (size,) * count
    return (dim,)


def on_factor(matrix: np.ndarray, factors: Sequence[int], index: int) -> np.ndarray:
    """The matrix on one factor, and the identity on the others."""
    before, after = np.eye(prod(factors[:index])), np.eye(prod(factors[index + 1 :]))
    return np.kron(np.kron(before, matrix), after)


def keeping(factors: Sequence[int], indices: Sequence[int]) -> np.ndarray:
    """The Kraus operators that keep these factors, in this order, and discard the others."""
    others = [index for index in range(len(factors)) if index not in indices]
    identity = np.eye(prod(factors), dtype=complex).reshape(*factors, -1)
    kept = prod(factors[index] for index in indices)
    return identity.transpose(*others, *indices, -1).reshape(-1, kept, prod(factors))


def local_parts(operators: np.ndarray, factors: Sequence[int], index: int) -> np.ndarray:
    """Traceless matrices on one factor, which span all that square ``operators`` do to it."""
    size = factors[index]
    shape = (prod(factors[:index]), size, prod(factors[index + 1 :]))
    blocks = np.moveaxis(operators.reshape(-1, *shape, *shape), (2, 5), (-2, -1))
    blocks = blocks.reshape(-1, size, size)
    return blocks - blocks.trace(axis1=1, axis2=2)[:, None, None] * np.eye(size) / size


def local_basis(operators: np.ndarray, factors: Sequence[int], index: int) -> np.ndarray:
    """The basis of one factor, as bras in rows, in which Hermitian operators are most diagonal."""
    size = factors[index]
    parts = local_parts(operators, factors, index).reshape(-1, size * size)
    values, vectors = np.linalg.eigh(parts.T @ parts.conj())
    if values[-1] < 1e-13:
        return np.eye(size, dtype=complex)
    main = vectors[:, -1].reshape(size, size)
    main = max(main + dagger(main), 1j * (main - dagger(main)), key=np.linalg.norm)
    bras = [echelon(bra[None], 0)[0] for bra in dagger(np.linalg.eigh(main)[1])]
    order = sorted(bras, key=lambda bra: (*-np.abs(bra).round(4), *-(bra.real - bra.imag).round(4)))
    return np.array(order)


def touched_factors(operator: np.ndarray, factors: Sequence[int], tolerance: float) -> list[int]:
    """The factors on which a square operator is not the identity."""
    sizes = (np.abs(local_parts(operator, factors, index)).max() for index in range(len(factors)))
    return [index for index, size in enumerate(sizes) if size > tolerance]


def restricted(operator: np.ndarray, factors: Sequence[int], indices: Sequence[int]) -> np.ndarray:
    """The operator on these factors, in this order, averaged over the others."""
    others = [index for index in range(len(factors)) if index not in indices]
    order, size = [*indices, *others], prod(factors[index] for index in indices)
    split = operator.reshape((*factors, *factors)).transpose(
        *order, *(len(order) + i for i in order)
    )
    blocks = split.reshape(size, len(operator) // size, size, -1)
    return np.asarray(blocks.trace(axis1=1, axis2=3) / blocks.shape[1])


def product_basis(
    operators: np.ndarray, factors: Sequence[int], tolerance: float
) -> tuple[list[np.ndarray], np.ndarray] | None:
    """A basis for each factor, in which Hermitian operators are diagonal, and those diagonals."""
    bases = [local_basis(operators, factors, index) for index in range(len(factors))]
    turn = _product(bases)
    turned = turn @ operators @ dagger(turn)
    if np.abs(turned * (1 - np.eye(len(turn)))).max() > tolerance:
        return None
    return bases, turned.diagonal(axis1=-2, axis2=-1).real


def parity(diagonal: np.ndarray, tolerance: float) -> tuple[list[int], int] | None:
    """The qubits whose bits, and a constant, add up to this diagonal of zeros and ones."""
    count, first = len(diagonal).bit_length() - 1, round(diagonal[0])
    qubits = [q for q in range(count) if round(diagonal[1 << (count - 1 - q)]) != first]
    sums = (first + np.indices((2,) * count)[qubits].sum(0)) % 2
    fits = qubits and len(diagonal) == sums.size
    return (qubits, first) if fits and np.abs(diagonal - sums.ravel()).max() < tolerance else None


def plain_effect(
    effect: np.ndarray, support: np.ndarray, factors: Sequence[int], tolerance: float
) -> np.ndarray:
    """An effect that is given on a subspace only, as one on at most one factor if it can be."""
    if support.trace().real > len(support) - 0.5:
        return effect
    chance = effect.trace().real / support.trace().real
    if np.abs(effect - chance * support).max() < tolerance:
        return np.asarray(chance * np.eye(len(effect)))
    for index in range(len(factors)):
        local = _as_local(effect[None], support, factors, index, tolerance)
        if local is not None and np.abs(np.linalg.eigvalsh(local[0]) - 0.5).max() < 0.5 + tolerance:
            return on_factor(local[0], factors, index)
    return effect


def kept_factors(
    kraus: np.ndarray, factors: Sequence[int], outputs: Sequence[int], tolerance: float
) -> list[tuple[int, np.ndarray]] | None:
    """For each output, the factor that it is and its unitary, if a channel does no more than that.

    The Kraus operators (rank, prod(outputs), prod(factors)) may be complete on a subspace only.
    """
    support = effects(kraus)
    found: list[tuple[int, np.ndarray]] = []
    for place, size in enumerate(outputs):
        rows = np.moveaxis(kraus.reshape(len(kraus), *outputs, -1), 1 + place, 0)
        rows = rows.reshape(size, -1, len(support))
        # The units |0><j| of this output, pulled back, must be U†|0><j|U on a factor.
        units = dagger(rows[0]) @ rows
        for index in (index for index, own in enumerate(factors) if own == size):
            local = _as_local(units, support, factors, index, tolerance)
            if local is not None and index not in dict(found):
                left, _, right = np.linalg.svd(np.linalg.eigh(local[0])[1][:, -1].conj() @ local)
                found.append((index, left @ right))
                break
        else:
            return None
    turn = _product([unitary for _, unitary in found])
    guess = (turn @ keeping(factors, list(dict(found))) @ support).reshape(-1, kraus[0].size)
    given = kraus.reshape(len(kraus), -1)
    left, _, right = np.linalg.svd(given @ dagger(guess), full_matrices=False)
    mixing = left @ right
    error = max(np.abs(given - mixing @ guess).max(), np.abs(dagger(mixing) @ given - guess).max())
    return found if error < tolerance else None


def _product(matrices: Sequence[np.ndarray]) -> np.ndarray:
    return np.asarray(reduce(np.kron, [np.eye(1), *matrices]))


def _as_local(
    operators: np.ndarray, support: np.ndarray, factors: Sequence[int], index: int, tolerance: float
) -> np.ndarray | None:
    """Matrices on one factor that agree with ``operators`` on the support, if there are any."""
    size = factors[index]
    rows = np.moveaxis(support.reshape(*factors, -1), index, 0).reshape(size, -1, len(support))
    units = (dagger(rows)[:, None] @ rows).reshape(size * size, -1)
    wanted = operators.reshape(len(operators), -1)
    weights = np.linalg.lstsq(units.T, wanted.T, rcond=1e-4)[0].T
    fits = np.abs(weights @ units - wanted).max() < tolerance
    return weights.reshape(-1, size, size) if fits else None
