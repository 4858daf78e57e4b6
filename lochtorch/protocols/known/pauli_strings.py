"""Pauli strings as integers with two bits per pair, X and then Z, and pair 1 most significant."""

from collections.abc import Iterable

import numpy as np

_X_BITS = 0x55555555


def anticommute(strings: np.ndarray, others: np.ndarray | int) -> np.ndarray:
    """For each string, whether it anticommutes with the other. The two are broadcast."""
    swapped = ((others & _X_BITS) << 1) | ((others >> 1) & _X_BITS)
    return np.asarray(np.bitwise_count(strings & swapped) & 1, dtype=bool)


def span(basis: Iterable[int]) -> np.ndarray:
    """All products of these strings. Bit k of an index says whether string k takes part."""
    products = np.zeros(1, dtype=int)
    for string in basis:
        products = np.concatenate([products, products ^ string])
    return products
