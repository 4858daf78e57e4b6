"""What a tomography measured, in the one form that the estimate takes."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, reduce
from itertools import product

import numpy as np

from lochtorch import limits
from lochtorch.errors import InputError, TooLargeError
from lochtorch.quantum.arrays import PAULIS

# An expectation with an error counts as a measurement of this visibility, whose many counts have a
# Gaussian likelihood. A lower one is nearer to that, and its counts lose more digits.
_VISIBILITY = 0.05
_SMALLEST_ERROR = 1e-5
# Files round their kets and effects by up to this much.
_ROUNDING = 5e-3


@dataclass(frozen=True, eq=False)
class Counts:
    """Outcomes whose mean numbers are Tr(effect ρ), times an unknown factor for each group.

    A complete basis is a group of its own, and so may have any number of shots.

    Attributes:
        effects: Of shape (outcomes, D, D), each multiplied by the time for which it was measured.
        numbers: How often each occurred.
        groups: The group of each, numbered from 0.
        dims: The tensor factors, if the settings show them.
    """

    effects: np.ndarray
    numbers: np.ndarray
    groups: np.ndarray
    dims: tuple[int, ...] | None = None

    def __post_init__(self) -> None:
        if not (total := self.numbers.sum()) > 0:
            raise InputError("all counts are zero")
        if total > limits.MAX_COUNTS:
            raise TooLargeError(
                f"there are {total:.3g} counts, and the limit is {limits.MAX_COUNTS:.0e}"
            )

    @cached_property
    def totals(self) -> np.ndarray:
        """The counts of each group."""
        return np.bincount(self.groups, self.numbers)

    @cached_property
    def sums(self) -> np.ndarray:
        """The sum of each group's effects."""
        sums = np.zeros((len(self.totals), *self.effects.shape[1:]), complex)
        np.add.at(sums, self.groups, self.effects)
        return sums

    def scaled(self, factor: float) -> "Counts":
        """The same frequencies, from more or fewer counts."""
        return replace(self, numbers=self.numbers * factor)

    def with_background(self, accidentals: np.ndarray) -> "Counts":
        """The same counts, of which these many on average have nothing to do with the state.

        They become part of the effects. Subtracting them would lose their noise.
        """
        effects, identity = self.effects.copy(), np.eye(self.effects.shape[1])
        for own in self.groups == np.flatnonzero(self.totals)[:, None]:
            true = self.numbers[own] - accidentals[own]
            scaled = np.linalg.lstsq(flat(effects[own]), true)[0]
            if (intensity := scaled @ flat(identity + 0j)) <= 0:
                raise InputError("the accidentals are as many as all the counts of some settings")
            effects[own] += accidentals[own, None, None] / intensity * identity
        return replace(self, effects=effects)


def flat(matrices: np.ndarray) -> np.ndarray:
    """Hermitian matrices as real vectors, whose dot product is the trace of their product."""
    return np.ascontiguousarray(matrices).reshape(*matrices.shape[:-2], -1).view(float)


def check_size(dimension: int) -> None:
    """Refuse a state that is too large to be estimated."""
    if dimension > limits.MAX_MEASURED_DIMENSION:
        raise TooLargeError(
            f"a measured state may have dimension {limits.MAX_MEASURED_DIMENSION} at most, "
            f"but this one has {dimension}"
        )


def of_kets(kets: np.ndarray, numbers: np.ndarray, times: np.ndarray) -> Counts:
    """Projections of each qubit onto a ket, given as (outcomes, qubits, 2). All are distinct.

    Unless they all form complete bases, the source must have been equally bright throughout.
    """
    kets = kets / np.linalg.norm(kets, axis=2, keepdims=True)
    whole = np.array([reduce(np.kron, own) for own in kets])
    effects = times[:, None, None] / times.max() * whole[:, :, None] * whole[:, None].conj()
    overlaps = np.abs(np.einsum("kqi,lqi->klq", kets.conj(), kets)) ** 2
    same_basis = (np.minimum(overlaps, 1 - overlaps) < _ROUNDING**2).all(2)
    groups = np.unique(same_basis.argmax(1), return_inverse=True)[1]
    complete = (np.bincount(groups) == whole.shape[1]).all()
    return Counts(effects, numbers, groups * complete, (2,) * kets.shape[1])


def of_effects(effects: np.ndarray, numbers: np.ndarray) -> Counts:
    """Any effects. If they are complete measurements one after another, each is a group."""
    size = effects.shape[1]
    check_size(size)
    if not are_effects(effects):
        raise InputError("effects must be Hermitian matrices without negative eigenvalues, not 0")
    weights, vectors = np.linalg.eigh((effects + effects.conj().mT) / np.abs(effects).max() / 2)
    effects = (vectors * weights.clip(0)[:, None]) @ vectors.conj().mT
    groups, total = np.zeros(len(effects), int), np.zeros((size, size), complex)
    for index, effect in enumerate(effects):
        total += effect
        if np.abs(total * size / total.trace() - np.eye(size)).max() < _ROUNDING:
            groups[index + 1 :] += 1
            total[:] = 0
    complete = not total.any() and np.bincount(groups).min() > 1
    return Counts(effects, numbers, groups * complete)


def are_effects(matrices: np.ndarray) -> bool:
    """Whether each of some square matrices is positive, up to rounding, and not zero."""
    sizes = np.abs(matrices).max((1, 2))
    if not ((sizes > 0) & (sizes < 1e100)).all():
        return False
    scaled = matrices / sizes[:, None, None]
    asymmetry = np.abs(scaled - scaled.conj().mT).max()
    return bool(max(asymmetry, -np.linalg.eigvalsh(scaled).min()) < 10 * _ROUNDING)


def of_expectations(words: Sequence[str], means: np.ndarray, errors: np.ndarray) -> Counts:
    """Expectations of products of Pauli operators, such as "XI", with independent errors."""
    shots = (_VISIBILITY * errors.clip(_SMALLEST_ERROR)) ** -2.0
    return of_signs(words, means, shots, _VISIBILITY)


def of_signs(
    words: Sequence[str], means: np.ndarray, shots: np.ndarray, visibility: float = 1.0
) -> Counts:
    """Expectations of products of Pauli operators, each the mean of so many signs."""
    letters = dict(zip("IXYZ", (np.eye(2), *PAULIS), strict=True))
    paulis = np.array([reduce(np.kron, map(letters.get, word)) for word in words], complex)
    signs, identity = visibility * np.array([1, -1]), np.eye(paulis.shape[1])
    effects = (identity + signs[:, None, None] * paulis[:, None]).reshape(-1, *identity.shape)
    numbers = shots[:, None] * (1 + signs * means[:, None]).clip(0) / 2
    groups = np.arange(len(words)).repeat(2)
    return Counts(effects / 2, numbers.ravel(), groups, (2,) * len(words[0]))


def expected_counts(matrix: np.ndarray, dims: Sequence[int], total: float) -> Counts:
    """What a state gives on average, with ``total`` spread over all products of Pauli bases.

    A party of another dimension has the mutually unbiased bases of each of its prime factors.
    """
    check_size(len(matrix))
    choices = [_unbiased_bases(prime) for dim in dims for prime in _prime_factors(dim)]
    if not choices:
        raise InputError("a state of dimension 1 has nothing to measure")
    kets = np.concatenate([reduce(np.kron, bases) for bases in product(*choices)])
    effects = kets[:, :, None] * kets[:, None].conj() + 0j
    weights = (flat(effects) @ flat(matrix)).clip(0)
    return Counts(effects, total * weights / weights.sum(), np.arange(len(kets)) // len(matrix))


def _prime_factors(number: int) -> list[int]:
    least = next((factor for factor in range(2, number + 1) if number % factor == 0), None)
    return [] if least is None else [least, *_prime_factors(number // least)]


def _unbiased_bases(prime: int) -> list[np.ndarray]:
    """The eigenvectors of Z and of each X Z^k, as rows."""
    shift, clock = np.roll(np.eye(prime), 1, 0), np.exp(2j * np.pi * np.arange(prime) / prime)
    return [np.eye(prime), *(np.linalg.eig(shift * clock**k)[1].T for k in range(prime))]
