"""Rains's bound on one copy: what a positive σ proves, and the search for the best.

The bound is D(ρ‖σ) + log₂ ‖σ^Γ‖₁. Its least value is that of the convex function
−Tr ρ ln σ + ‖σ^Γ‖₁, up to constants. An augmented Lagrangian smooths the norm, and L-BFGS moves a
factor of σ, in which small eigenvalues are no harder to find than large ones.
"""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize

from lochtorch.bounds.symmetry.reduction import EPSILON
from lochtorch.errors import InputError

# This much of the maximally mixed state keeps σ invertible, and costs as much in the bound.
_MIXED = 1e-10
# The width over which the norm is smoothed, in units of the mean eigenvalue, and its fall per pass.
_WIDTH = 0.3
_NARROWEST = 1e-4
_FALL = 0.4
_STEPS_PER_PASS = 200


class Found(NamedTuple):
    """A σ, the bound that it proves, and how far above the least one that is thought to be."""

    sigma: np.ndarray
    value: float
    gap: float


def proven(rho: np.ndarray, sigma: np.ndarray, dims: Sequence[int]) -> float:
    """D(ρ‖σ) + log₂ ‖σ^Γ‖₁, rounded up. Raises ``InputError`` unless σ is positive definite.

    Every positive matrix gives a bound, so the one that counts is the one whose spectrum was
    computed. It differs from σ by rounding, for which the value makes allowance.
    """
    if sigma.shape != rho.shape:
        raise InputError(f"its sigma has shape {sigma.shape}, and the copy {rho.shape}")
    if not abs(sigma).max() <= 2 or not 0.5 <= sigma.trace().real <= 2:
        raise InputError("its sigma does not have a trace near 1")
    sigma = (sigma + sigma.conj().T) / 2
    weights, vectors = np.linalg.eigh(sigma)
    if not weights[0] > 0:
        raise InputError("its sigma is not positive definite")
    logarithms = np.log2(weights)
    cross = -((vectors.conj() * (rho @ vectors)).sum(0).real @ logarithms)
    norm = abs(np.linalg.eigvalsh(_transposed(sigma, dims))).sum()
    value = cross - _entropy(rho) + math.log2(norm)
    return float(max(value, 0) + _allowance(len(rho), abs(logarithms).max()))


def _allowance(size: int, logarithm: float) -> float:
    """For rounding, where no eigenvalue of σ has a larger logarithm than this in size."""
    error = 8 * size * EPSILON  # Of an eigendecomposition, in the operator norm.
    return size * error * (logarithm - math.log2(error) + 8)


def best_sigma(
    rho: np.ndarray,
    dims: Sequence[int],
    steps: int,
    tolerance: float,
    progress: Callable[[float], None],
) -> Found:
    """Search until the bound is within ``tolerance`` of the least, or for so many steps."""
    size, split = len(rho), rho.reshape(*dims, *dims)
    marginals = np.einsum("abcb->ac", split), np.einsum("abad->bd", split)
    hashing = max(0.0, *(_entropy(marginal) - _entropy(rho) for marginal in marginals))

    def judged(sigma: np.ndarray) -> Found:
        sigma = sigma / sigma.trace().real + _MIXED / size * np.eye(size)
        value = proven(rho, sigma, dims)
        return Found(sigma, value, value - hashing)  # No bound is below a rate that is achieved.

    # These are the best for PPT states, and for pure and maximally correlated ones.
    simple = [rho, *(_dephased(split, party, marginals[party]) for party in (0, 1))]
    best = min((judged(_squared(_root(sigma))) for sigma in simple), key=lambda one: one.value)
    factor = _root(0.9 * best.sigma + 0.1 * np.kron(*marginals))
    multiplier, width, left = np.eye(size, dtype=rho.dtype), _WIDTH, steps
    tolerance += _allowance(size, -math.log2(_MIXED / size))
    while best.gap > tolerance and left > 0:
        result = minimize(
            _lagrangian,
            factor.ravel().view(float),
            args=(rho, dims, multiplier, width / size),
            jac=True,
            method="L-BFGS-B",
            options={"maxfun": min(left, _STEPS_PER_PASS), "ftol": 0, "gtol": 1e-9, "maxcor": 20},
        )
        factor, left = result.x.view(rho.dtype).reshape(size, size), left - result.nfev
        multiplier = _smoothed_norm(_squared(factor), dims, multiplier, width / size)[1]
        best = min(best, judged(_squared(factor)), key=lambda one: one.value)
        # At its minimum, the Lagrangian is below the least bound.
        estimate = (result.fun - 1) / math.log(2) - _entropy(rho)
        gap = abs(best.value - estimate) + 100 * float(result.jac @ result.jac)
        best = best._replace(gap=min(gap, best.value - hashing))
        width = max(width * _FALL, _NARROWEST)
        progress(min(1 - left / steps, 1))
    return best


def _lagrangian(
    point: np.ndarray, rho: np.ndarray, dims: Sequence[int], multiplier: np.ndarray, width: float
) -> tuple[float, np.ndarray]:
    """Its value and its gradient, for the factor of σ as real numbers."""
    factor = point.view(rho.dtype).reshape(rho.shape)
    sigma = _squared(factor)
    weights, vectors = np.linalg.eigh(sigma)
    weights = weights.clip(0) + _MIXED / len(rho)
    turned = vectors.conj().T @ rho @ vectors
    # The divided differences of the logarithm, in a form that holds for equal eigenvalues.
    half = (np.log(weights)[:, None] - np.log(weights)) / 2 + 1e-100
    slopes = half / np.sinh(half) / np.sqrt(np.outer(weights, weights))
    norm, sign = _smoothed_norm(sigma, dims, multiplier, width)
    gradient = _transposed(sign, dims) - vectors @ (turned * slopes) @ vectors.conj().T
    value = norm - turned.diagonal().real @ np.log(weights)
    return float(value), (2 * gradient @ factor).ravel().view(float)


def _smoothed_norm(
    sigma: np.ndarray, dims: Sequence[int], multiplier: np.ndarray, width: float
) -> tuple[float, np.ndarray]:
    """The largest Tr[Y σ^Γ] − width ‖Y − multiplier‖² / 2 for −I ≤ Y ≤ I, and that Y."""
    transposed = _transposed(sigma, dims)
    weights, vectors = np.linalg.eigh(multiplier + transposed / width)
    sign = (vectors * weights.clip(-1, 1)) @ vectors.conj().T
    moved = sign - multiplier
    return float((np.vdot(sign, transposed) - width / 2 * np.vdot(moved, moved)).real), sign


def _dephased(split: np.ndarray, party: int, marginal: np.ndarray) -> np.ndarray:
    """The state after this party has measured in the eigenbasis of its marginal."""
    basis = np.linalg.eigh(marginal)[1]
    axes = (1, 0, 3, 2) if party else (0, 1, 2, 3)
    blocks = np.einsum("ak,abcd,ck->kbd", basis.conj(), split.transpose(axes), basis, optimize=True)
    after = np.einsum("ak,kbd,ck->abcd", basis, blocks, basis.conj(), optimize=True)
    return np.asarray(after.transpose(axes).reshape(math.isqrt(split.size), -1))


def _transposed(matrix: np.ndarray, dims: Sequence[int]) -> np.ndarray:
    return matrix.reshape(*dims, *dims).swapaxes(1, 3).reshape(matrix.shape)


def _root(matrix: np.ndarray) -> np.ndarray:
    weights, vectors = np.linalg.eigh(matrix)
    return np.ascontiguousarray(vectors * np.sqrt(weights.clip(0)))


def _squared(factor: np.ndarray) -> np.ndarray:
    return np.asarray(factor @ factor.conj().T)


def _entropy(matrix: np.ndarray) -> float:
    weights = np.linalg.eigvalsh(matrix).clip(1e-300)
    return float(-weights @ np.log2(weights))
