"""What a party's operators do to the single copies or qubits of which its system is made."""

from collections.abc import Sequence
from math import prod

import numpy as np

from lochtorch.protocols.normal_form import dagger, echelon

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
    order = sorted(bras, key=lambda bra: (*-np.abs(bra).round(4), *-(bra.real - bra.imag)))
    return np.array(order)
