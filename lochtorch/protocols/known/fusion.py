"""Fusing links into a GHZ state in one round, and what that does to their errors.

A link is a noisy GHZ state of d levels among some parties, so all its holders would read the same
value. Each party measures the differences between the values of its links, and keeps the first. If
it is not to keep anything, it measures that in the Fourier basis. Along a tree the differences say
how to shift each output. Around a cycle they must sum to zero, which is a check. On a path this is
entanglement swapping, and on two parallel links it is BBPSSW.
"""

from collections.abc import Sequence
from functools import cached_property, reduce
from itertools import product
from math import prod
from typing import NamedTuple

import numpy as np

from lochtorch.protocols.file_format import ProtocolData
from lochtorch.protocols.known.syndromes import kept_shares


class Link(NamedTuple):
    """A copy, as a GHZ state with errors.

    Attributes:
        copy: Its place among the task's copies.
        shares: For each holder, Kraus operators (rank, d, its dimension) onto the link's levels.
        errors: The weight of each phase, and of each shift of every holder against the first.
    """

    copy: int
    shares: dict[int, np.ndarray]
    errors: np.ndarray


def link_of(copy: int, matrix: np.ndarray, shares: dict[int, np.ndarray]) -> Link:
    """The link that these operators make of a density matrix."""
    kraus = reduce(np.kron, shares.values())
    levels = next(iter(shares.values())).shape[1]
    shape, values = (levels,) * len(shares), np.arange(levels)
    shifts = np.indices((1, *shape[1:])).reshape(len(shape), -1, 1)
    rows = kraus[:, np.ravel_multi_index(tuple(shifts + values), shape, "wrap")]
    bras = (_fourier(levels).conj() @ rows).swapaxes(1, 2).reshape(len(kraus), -1, len(matrix))
    errors = ((bras @ matrix) * bras.conj()).real.sum((0, 2))
    return Link(copy, shares, errors.clip(0).reshape(shape))


class Fusion:
    """The protocol on connected links, after which the ``keepers`` share a GHZ state."""

    def __init__(self, links: Sequence[Link], keepers: Sequence[int]) -> None:
        self.links, self._keepers, self._levels = links, keepers, len(links[0].errors)
        self._shares = [(party, i) for i, link in enumerate(links) for party in link.shares]
        self._held = {
            party: [place for place, (holder, _) in enumerate(self._shares) if holder == party]
            for party in sorted({party for party, _ in self._shares})
        }

    @property
    def histories(self) -> int:
        """Every share is measured, but for the outputs."""
        return int(self._levels ** (len(self._shares) - len(self._keepers)))

    @cached_property
    def _sums(self) -> tuple[np.ndarray, np.ndarray]:
        """The checks, and each output's shift against the first, as sums of the shares' values."""
        unit = np.eye(len(self._shares), dtype=int)
        offsets, of_links = {self._keepers[0]: 0 * unit[0]}, dict[int, np.ndarray]()
        checks, waiting = [], list(enumerate(self._shares))
        while waiting:
            ready = (item for item in waiting if item[1][0] in offsets or item[1][1] in of_links)
            waiting.remove(item := next(ready))
            place, (party, link) = item
            difference = unit[place] - unit[self._held[party][0]]
            if link not in of_links:
                of_links[link] = offsets[party] + difference
            elif party not in offsets:
                offsets[party] = of_links[link] - difference
            else:
                checks.append(offsets[party] + difference - of_links[link])
        shifts = [offsets[party] for party in self._keepers[1:]]
        return np.array(checks, dtype=int).reshape(-1, len(unit)), np.array(shifts)

    @cached_property
    def table(self) -> np.ndarray:
        """The probability of each syndrome with each error: the outputs' shifts and their phase."""
        checks, shifts = self._sums
        firsts = np.eye(len(self._shares), dtype=int)[[self._held[p][0] for p in self._keepers]]
        sums = np.concatenate([checks, firsts[1:] - firsts[0] - shifts])
        shape = (self._levels,) * (len(sums) + 1)
        spectrum = np.ones(shape, complex)
        for index, link in enumerate(self.links):  # Errors add up, so their spectra multiply.
            own = sums[:, [place for place, (_, i) in enumerate(self._shares) if i == index][1:]]
            phases, *errors = np.indices(link.errors.shape).reshape(link.errors.ndim, -1)
            places = np.ravel_multi_index((*own @ errors, phases), shape, "wrap")
            weights = np.bincount(places, link.errors.ravel(), spectrum.size)
            spectrum *= np.fft.fftn(weights.reshape(shape))
        table = np.fft.ifftn(spectrum).real.clip(0)
        return np.asarray(table.reshape(self._levels ** len(checks), -1))

    def protocol(self, floor: float, parties: int) -> tuple[ProtocolData, np.ndarray]:
        """The protocol on the links in their order, and the chance to keep each history."""
        levels, (checks, shifts) = self._levels, self._sums
        steps = [self._measurement(party) for party in range(parties)]
        dims_in = tuple(step.shape[-1] for step in steps)
        # A party's outcome is its differences, after its Fourier value if it has one.
        digits = iter(np.indices((levels,) * (len(self._shares) - len(self._keepers))))
        values, phase = np.zeros((len(self._shares), self.histories), int), np.zeros(1, int)
        for party, (_, *later) in self._held.items():
            if party not in self._keepers:
                phase = phase + next(digits).ravel()
            for place in later:
                values[place] = next(digits).ravel()
        syndromes = levels ** np.arange(len(checks))[::-1] @ (checks @ values % levels)
        likeliest = self.table.argmax(1)[syndromes]
        *errors, error = np.unravel_index(likeliest, (levels,) * len(self._keepers))
        steps.append(_clock(levels, phase - error))
        steps += [_shift(levels, -total) for total in shifts @ values + errors]
        dims_out = tuple(levels if party in self._keepers else 1 for party in range(parties))
        flags = np.ones(self.histories, dtype=bool)
        order = (*range(parties), *self._keepers)
        data = ProtocolData(order, tuple(steps), dims_in, dims_out, flags)
        return data, kept_shares(self.table, floor)[syndromes]

    def _measurement(self, party: int) -> np.ndarray:
        """A party's step, of shape (1, outcomes, rank, kept, dimension)."""
        own = [link.shares[party] for link in self.links if party in link.shares]
        if not own:
            return np.ones((1,) * 5, dtype=np.complex128)
        levels, kraus = self._levels, reduce(np.kron, own)
        rows = [
            np.ravel_multi_index((first, *(first + d for d in rest)), (levels,) * len(own), "wrap")
            for first, *rest in product(range(levels), repeat=len(own))
        ]
        split = kraus[:, rows].reshape(len(kraus), levels, -1, kraus.shape[-1])
        if party in self._keepers:
            return np.asarray(split.transpose(2, 0, 1, 3)[None])
        measured = np.einsum("fv,tvsx->fstx", _fourier(levels).conj(), split)
        return measured.reshape(1, prod(measured.shape[:2]), len(kraus), 1, -1)


def _fourier(levels: int) -> np.ndarray:
    values = np.arange(levels)
    return np.asarray(np.exp(2j * np.pi * np.outer(values, values) / levels) / np.sqrt(levels))


def _clock(levels: int, powers: np.ndarray) -> np.ndarray:
    """For each history, a power of the phase gate, as a step."""
    phases = _fourier(levels)[powers % levels] * np.sqrt(levels)
    return np.asarray(phases[:, None, None, None] * np.eye(levels))


def _shift(levels: int, amounts: np.ndarray) -> np.ndarray:
    """For each history, the gate that adds an amount to the value, as a step."""
    gates = [np.roll(np.eye(levels, dtype=np.complex128), n, 0) for n in range(levels)]
    return np.asarray(np.array(gates)[amounts % levels][:, None, None])
