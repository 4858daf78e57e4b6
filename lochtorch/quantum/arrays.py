"""Standard gates, the Bell states and one party's share of a matrix, in plain NumPy."""

import math
from collections.abc import Sequence
from itertools import permutations

import numpy as np

PAULIS = np.array([[[0, 1], [1, 0]], [[0, -1j], [1j, 0]], [[1, 0], [0, -1]]])

HADAMARD = np.array([[1, 1], [1, -1]]) / np.sqrt(2)

SWAP = np.eye(4)[[0, 2, 1, 3]]

PAULI_ORDERS = np.array([(0, *order) for order in permutations((1, 2, 3))])
"""I, and then X, Y and Z in each of their six orders, as the numbers 0 to 3."""

BELL_KETS = np.array([[1, 0, 0, 1], [0, 1, 1, 0], [1, 0, 0, -1], [0, 1, -1, 0]])
"""Φ+, Ψ+, Φ− and Ψ− as rows of norm √2."""


def around(matrix: np.ndarray, dims: Sequence[int], party: int) -> np.ndarray:
    """The matrix with three axes on each side: the parties before this one, it, and the rest."""
    shape = (math.prod(dims[:party]), dims[party], math.prod(dims[party + 1 :]))
    return matrix.reshape(shape * 2)


def marginal(matrix: np.ndarray, dims: Sequence[int], party: int) -> np.ndarray:
    """The trace over all other parties."""
    return np.asarray(np.einsum("aibajb->ij", around(matrix, dims, party)))
