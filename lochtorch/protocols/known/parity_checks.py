"""The best adaptive sequence of parity checks on Bell weights, followed by hashing.

In a check, A measures a Pauli string and B its conjugate. Their outcomes differ if the error on the
pairs anticommutes with it, and one pair fewer is left. The worth of m pairs is the largest of 0,
hashing them jointly, and the summed worth of the two results of a check.
"""

from collections.abc import Sequence
from functools import cache, lru_cache, reduce
from itertools import product
from typing import NamedTuple

import numpy as np

from lochtorch.protocols.known.pauli_strings import anticommute, span

Weights = tuple[float, ...]
"""Of Φ+, Ψ+, Φ− and Ψ−."""

MOST_PAIRS = 5

# Five pairs take one recursion for each kind of first check. Five alike pairs have so many kinds.
_MOST_KINDS = 55
# What a check must gain, so that rounding never asks for one.
_PRICE = 1e-12


class Plan(NamedTuple):
    """The ``checks`` of one round, and ``then`` a plan for each pattern of their results.

    Without checks, the pairs in ``discarded`` are thrown away and the others hashed. Such a pair is
    given by its strings Z and X. The ``worth`` is in ebits, times the probability of getting here.
    """

    worth: float = 0.0
    checks: tuple[int, ...] = ()
    then: tuple["Plan", ...] = ()
    discarded: tuple[tuple[int, int], ...] = ()

    def beside(self, other: "Plan") -> "Plan":
        """Both plans at once, on different pairs. Only the root keeps a meaningful worth."""
        worth, checks = self.worth + other.worth, self.checks + other.checks
        if not checks:
            return Plan(worth, discarded=self.discarded + other.discarded)
        pairs = product(self.then or (self,), other.then or (other,))
        return Plan(worth, checks, tuple(one.beside(two) for one, two in pairs))


def is_tractable(copies: Sequence[Weights]) -> bool:
    """Whether :func:`best_plan` takes these pairs: any four, and five with enough symmetry."""
    count = len(copies)
    return count < MOST_PAIRS or (count == MOST_PAIRS and len(_kinds(tuple(copies))) <= _MOST_KINDS)


def best_plan(copies: Sequence[Weights], rounds: int, places: Sequence[int]) -> Plan:
    """The best plan with at most so many rounds. Pair i has the bits from 2 · ``places[i]`` on.

    >>> round(best_plan([(0.8, 0.12, 0.05, 0.03)] * 2, 1, [1, 0]).worth / 2, 6)
    0.131736
    """
    strings = span([bit << 2 * place for place in reversed(places) for bit in (1, 2)])
    checks = _openings(tuple(copies))[min(rounds, len(copies) - 1)]
    return _plan(_joint(copies), strings, checks, rounds)


def _plan(weights: np.ndarray, strings: np.ndarray, checks: Sequence[int], rounds: int) -> Plan:
    """Begin with these rows of :func:`_splits`. ``strings`` names each Pauli of the pairs left."""
    if not checks:
        worth = float(_hashing(weights))
        singles = [(int(strings[2 << 2 * k]), int(strings[1 << 2 * k])) for k in range(_m(weights))]
        return Plan(worth) if worth > 0 else Plan(discarded=tuple(singles))
    named, results = [], [weights]
    for check in checks:
        split = _splits(_m(strings))[:, :, check]
        named.append(int(strings[check + 1]))
        strings = strings[split[0, :, 0]]
        results = [part for own in results for part in own[split].sum(0).T]
    later = (_best_checks(own)[min(rounds - 1, _m(own) - 1)][1] for own in results)
    then = tuple(_plan(w, strings, own, rounds - 1) for w, own in zip(results, later, strict=True))
    return Plan(sum(plan.worth for plan in then), tuple(named), then)


@lru_cache(maxsize=256)
def _openings(copies: tuple[Weights, ...]) -> list[tuple[int, ...]]:
    """The first round's checks, for each number of rounds from 0."""
    firsts = _kinds(copies) if len(copies) == MOST_PAIRS else [None]
    options = [_best_checks(_joint(copies), first) for first in firsts]
    return [own[_first_best([w for w, _ in own])][1] for own in zip(*options, strict=True)]


def _best_checks(
    weights: np.ndarray, first: int | None = None
) -> list[tuple[float, tuple[int, ...]]]:
    """For each number of rounds below that of the pairs, the worth and the first round's checks.

    After k checks there are 2k axes: the last check, its result, the check before, and so on.
    """
    stops = [_hashing(weights).clip(0)]
    while (pairs := _m(weights)) > 1:
        split = _splits(pairs)
        split = split[:, :, [first]] if first is not None and len(stops) == 1 else split
        before, weights = weights, weights[split[0]]
        weights += before[split[1]]
        stops.append(_hashing(weights).clip(0))
    best: list[tuple[float, tuple[int, ...]]] = [(float(stops[0]), ())]
    worths = stops
    for _ in stops[1:]:
        later, worths = worths, list(stops)
        best.append(best[-1])
        for depth, summed in enumerate(later):
            for count in range(1, depth + 1):  # So many checks share a round.
                summed = summed.sum(count) - _PRICE
                together = summed.max(tuple(range(count)))
                worths[depth - count] = np.maximum(worths[depth - count], together)
            if depth and summed.max() > best[-1][0] + _PRICE / 10:
                *others, opening = map(int, np.unravel_index(_first_best(summed), summed.shape))
                best[-1] = float(summed.max()), (first or opening, *others[::-1])
    return best


def _first_best(worths: Sequence[float] | np.ndarray) -> int:
    """The flat index of the largest, with ties that do not depend on rounding."""
    return int(np.argmax(np.ravel(worths) > np.max(worths) - _PRICE / 10))


def _hashing(weights: np.ndarray) -> np.ndarray:
    """P (m − H) for unnormalised weights along the first axis."""
    total = weights.sum(0)
    worth = total * (_m(weights) - np.log2(total + 1e-300))
    for row in weights:
        worth += row * np.log2(row + 1e-300)
    return np.asarray(worth)


def _m(table: np.ndarray) -> int:
    """The number of pairs, from an array with one entry for each of their Pauli strings."""
    return len(table).bit_length() // 2


def _joint(copies: Sequence[Weights]) -> np.ndarray:
    return reduce(np.kron, map(np.array, copies))


@lru_cache(maxsize=16)
def _kinds(copies: tuple[Weights, ...]) -> list[int]:
    """One check of each kind. Exchanging alike pairs or equally likely errors keeps the kind."""
    marks = [[(pauli > 0, own[pauli], *sorted(own)) for pauli in range(4)] for own in copies]
    kinds: dict[tuple[tuple[float, ...], ...], int] = {}
    for string, parts in enumerate(product(*marks)):
        kinds.setdefault(tuple(sorted(parts)), string)
    return [string - 1 for string in kinds.values() if string]


@cache
def _splits(pairs: int) -> np.ndarray:
    """The errors that a check joins: (2, error on the pairs left, check − 1, result)."""
    splits = []
    for check in range(1, 4**pairs):
        free = np.arange(4**pairs)
        basis: list[int] = []
        while len(free) > 1:
            z = int(free[1]) if basis else check
            x = int(free[anticommute(free, z)][0])
            free = free[~anticommute(free, z) & ~anticommute(free, x)]
            basis += [x, z]
        splits.append(span(basis).reshape(-1, 2, 2).transpose(1, 0, 2))
    return np.stack(splits, 2)
