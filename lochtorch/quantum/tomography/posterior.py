"""Samples of the posterior, from one Metropolis chain each.

A state is a mixture of its nested eigenspaces, ρ = Σ_r w_r Π_r / r. The prior has Haar eigenvectors
and Dirichlet weights w, and so favours eigenvalues that are equal or zero. That matters because
counting noise pushes eigenvalues apart, and distillation feeds on their differences.
"""

import hashlib
import warnings
from collections.abc import Sequence
from itertools import combinations

import numpy as np

from lochtorch.errors import LochtorchWarning
from lochtorch.quantum.arrays import BELL_KETS
from lochtorch.quantum.tomography.counts import flat
from lochtorch.quantum.tomography.fit import Fit

SAMPLES = 200
"""More steady the ends of an interval, and each costs a score of every protocol."""

# The parameter of the Dirichlet weights. A higher one promises too much where eigenvalues are
# equal, and a lower one too little where they are close.
CONCENTRATION = 0.3
# The sweeps of the first check. While the chains remember more than this of where they were
# half-way, they run on, up to a limit that falls with the work of a sweep.
_SWEEPS = 40
_MEMORY = 0.4
_MOST_SWEEPS = 320
_MOST_WORK = 1.5e8
_LINEAR_MOVES = 4
# In the magic basis, local unitaries are real rotations. This gives a matrix's real part there.
_MAGIC = BELL_KETS * np.array([[1], [1j], [1j], [1]]) / np.sqrt(2)
_TO_MAGIC = flat(_MAGIC[:, None, :, None] * _MAGIC[None, :, None].conj()).reshape(16, 32).T


Interval = tuple[float, float]


def central(values: Sequence[float] | np.ndarray) -> Interval:
    """The range that a further sample falls into nine times in ten."""
    low, high = np.quantile(values, [0.05, 0.95], method="weibull")
    return float(low), float(high)


def warn_of_faults(fit: Fit) -> None:
    """Say where the counts leave the state open, or disagree with every state."""
    if fit.determined < fit.size**2 - 1:
        message = (
            f"the settings do not determine the state: they fix {fit.determined} of its "
            f"{fit.size**2 - 1} parameters. The rest is left to the prior, so intervals are wide"
        )
        warnings.warn(message, LochtorchWarning, stacklevel=3)
    if fit.excess > 1:
        message = (
            f"no state fits the counts as well as counting noise would allow: χ² is "
            f"{fit.excess:.3g} per degree of freedom. Drift, unequal detectors, or wrong labels "
            f"or times do that. The counts were divided by {fit.excess:.3g}, which widens the "
            "intervals"
        )
        warnings.warn(message, LochtorchWarning, stacklevel=3)


def draw(fit: Fit, seed: int) -> np.ndarray:
    """The samples, of shape (SAMPLES, D, D). Those of different counts are independent."""
    digest = hashlib.sha256(fit.counts.numbers.astype(np.float32).tobytes()).digest()
    chains = _Chains(fit, np.random.default_rng([seed, *digest[:8]]))
    work = fit.size**4 * (len(fit.counts.numbers) + 50)
    sweeps = min(_SWEEPS, max(int(_MOST_WORK / work), 8))
    earlier = chains.run(sweeps)
    while True:
        later = chains.run(sweeps)
        if (memory := _memory(earlier, later)) < _MEMORY:
            break
        earlier, sweeps = later, 2 * sweeps
        if 2 * sweeps > min(_MOST_SWEEPS, 2 * _MOST_WORK / work):
            message = (
                f"the samples of the state have not settled (their chains correlate by "
                f"{memory:.2f}), so intervals may be off. Compare with another seed"
            )
            warnings.warn(message, LochtorchWarning, stacklevel=3)
            break
    return np.asarray((chains.matrices + chains.matrices.conj().mT) / 2)


def _memory(earlier: np.ndarray, later: np.ndarray) -> float:
    """The largest correlation between two looks at all chains, or drift in standard deviations."""
    spread = np.sqrt((earlier.var(0) + later.var(0)) / 2) + 1e-15
    first, second = ((x - x.mean(0)) / spread for x in (earlier, later))
    drift = np.abs(later.mean(0) - earlier.mean(0)) / spread
    return float(max((first * second).mean(0).max(), drift.max()))


def _bell_ties(matrices: np.ndarray, values: np.ndarray) -> np.ndarray:
    """The logarithm of a factor that keeps the three small Bell weights from repelling each other.

    They are those after aligning, and may be equal although the eigenvalues are not. The spread
    of the eigenvalues makes the factor free of scale, so that the prior stays proper.
    """
    weights = np.linalg.eigvalsh((flat(matrices) @ _TO_MAGIC).reshape(-1, 4, 4))
    gaps = weights[:, [1, 2, 2]] - weights[:, [0, 1, 0]]
    return np.asarray(np.log((values[:, 2:3] - values[:, :1] + 1e-14) / (gaps + 1e-14)).sum(1))


class _Chains:
    """All chains in one array. They start around the fit, further out than the posterior lies."""

    def __init__(self, fit: Fit, random: np.random.Generator) -> None:
        counts, size, self._random = fit.counts.scaled(1 / fit.excess), fit.size, random
        powers = np.concatenate([counts.numbers, -counts.totals])
        self._operators = flat(np.concatenate([counts.effects, counts.sums])[powers != 0]).T.copy()
        self._powers, self._noise = powers[powers != 0], counts.numbers.sum() ** -0.5
        # Coordinates in which the likelihood is about a standard Gaussian around the fit.
        curvatures, axes = np.linalg.eigh(fit.information() / fit.excess)
        scales, axes = np.sqrt(curvatures.clip(0) + size**2)[:, None], axes.T @ fit.directions
        self._centre, self._to_white, self._from_white = (
            flat(fit.matrix),
            (axes * scales).T,
            axes / scales,
        )
        self._ranks = np.arange(size, 0, -1)
        values, self._vectors = np.linalg.eigh(self._at(random.normal(size=(SAMPLES, len(axes)))))
        order = np.abs(values).argsort(1)
        self._vectors = np.take_along_axis(self._vectors, order[:, None], 2)
        weights = self._weights_of(np.sort(np.abs(values), 1)) + 1e-16
        self._weights = weights / weights.sum(1, keepdims=True)
        self.matrices = self._composed(self._weights, self._vectors)
        self._merits = self._merit(self.matrices, self._weights)

    def run(self, sweeps: int) -> np.ndarray:
        """Move on, and give each chain's coordinates and eigenvalues."""
        for _ in range(sweeps):
            for pair in combinations(range(len(self._ranks)), 2):
                self._rotate(*pair)
                self._shift(*pair)
            for _ in range(_LINEAR_MOVES):
                self._jump()
        return np.hstack([self._white(self.matrices), self._values(self._weights)])

    def _rotate(self, i: int, j: int) -> None:
        """Turn two eigenvectors into each other. The nearer their eigenvalues, the further."""
        values, random = self._values(self._weights), self._random
        reach = self._noise / (values[:, j] - values[:, i] + 1e-30)
        least = (reach * np.sqrt(values[:, j]) + 1e-30).clip(max=0.5)
        angles = self._log_uniform(least, (5 * len(self._ranks) * reach).clip(max=np.pi / 2))
        sines = (np.sin(angles) * np.exp(2j * np.pi * random.random(SAMPLES)))[:, None]
        cosines, old = np.cos(angles)[:, None], self._vectors
        vectors = old.copy()
        vectors[..., i] = cosines * old[..., i] + sines * old[..., j]
        vectors[..., j] = cosines * old[..., j] - sines.conj() * old[..., i]
        self._decide(self._weights, vectors, 0.0)

    def _shift(self, i: int, j: int) -> None:
        """Move weight between two eigenspaces, by a step in the logarithm of their ratio."""
        old, weights = self._weights[:, [i, j]], self._weights.copy()
        lengths = self._log_uniform(
            np.where(self._random.random(SAMPLES) < 0.5, min(2 * self._noise, 1), 1), 6.0
        )
        new = old * np.exp(np.outer(lengths * self._random.normal(size=SAMPLES), [0.5, -0.5]))
        new *= (old.sum(1) / new.sum(1))[:, None]
        weights[:, [i, j]] = new
        self._decide(weights, self._vectors, CONCENTRATION * np.log(new / old).sum(1))

    def _jump(self) -> None:
        """A Crank-Nicolson step in all entries, which follows the likelihood's own shape."""
        old, lengths = self._white(self.matrices), self._log_uniform(0.05, 2.0).clip(max=1)[:, None]
        new = np.sqrt(1 - lengths**2) * old + lengths * self._random.normal(size=old.shape)
        values, vectors = np.linalg.eigh(self._at(new))
        weights = self._weights_of(values)
        valid = weights.min(1) > 0
        weights[~valid] = self._weights[~valid]
        ratio = self._density(weights) - self._density(self._weights) + (new**2 - old**2).sum(1) / 2
        self._decide(weights, vectors, np.where(valid, ratio, -np.inf))

    def _decide(self, weights: np.ndarray, vectors: np.ndarray, ratio: np.ndarray | float) -> None:
        """Accept or refuse. ``ratio`` is the logarithm of all but the ratio of the merits."""
        matrices = self._composed(weights, vectors)
        merits = self._merit(matrices, weights)
        taken = merits - self._merits + ratio > -self._random.exponential(size=SAMPLES)
        self._weights[taken], self._vectors[taken] = weights[taken], vectors[taken]
        self.matrices[taken], self._merits[taken] = matrices[taken], merits[taken]

    def _merit(self, matrices: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """The logarithm of the likelihood, and for two qubits of the prior's further factor."""
        merits = np.log(np.maximum(flat(matrices) @ self._operators, 1e-30)) @ self._powers
        if len(self._ranks) == 4:
            merits += _bell_ties(matrices, self._values(weights))
        return np.asarray(merits)

    def _density(self, weights: np.ndarray) -> np.ndarray:
        """The logarithm of the prior's density in the entries of the matrix."""
        values, (lower, upper) = self._values(weights), np.triu_indices(len(self._ranks), 1)
        volume = 2 * np.log(values[:, upper] - values[:, lower] + 1e-300).sum(1)
        return np.asarray((CONCENTRATION - 1) * np.log(weights).sum(1) - volume)

    def _values(self, weights: np.ndarray) -> np.ndarray:
        """The eigenvalues, in rising order."""
        return np.cumsum(weights / self._ranks, 1)

    def _weights_of(self, values: np.ndarray) -> np.ndarray:
        return np.asarray(np.diff(values, axis=1, prepend=0) * self._ranks)

    def _composed(self, weights: np.ndarray, vectors: np.ndarray) -> np.ndarray:
        return np.asarray((vectors * self._values(weights)[:, None]) @ vectors.conj().mT)

    def _white(self, matrices: np.ndarray) -> np.ndarray:
        return np.asarray((flat(matrices) - self._centre) @ self._to_white)

    def _at(self, white: np.ndarray) -> np.ndarray:
        size = len(self._ranks)
        return (
            np.asarray(self._centre + white @ self._from_white)
            .view(complex)
            .reshape(-1, size, size)
        )

    def _log_uniform(self, low: np.ndarray | float, high: np.ndarray | float) -> np.ndarray:
        return np.asarray(low * (high / low) ** self._random.random(SAMPLES))
