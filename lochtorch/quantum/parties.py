"""Parties are A, B, C... to users and 0, 1, 2... in arrays. Each holds some tensor factors."""

import re
from collections.abc import Sequence
from itertools import accumulate
from math import isqrt, log, prod
from numbers import Integral
from operator import mul
from string import ascii_uppercase
from typing import Any

import numpy as np

from lochtorch.errors import InputError
from lochtorch.limits import MAX_PARTIES
from lochtorch.quantum.arrays import marginal
from lochtorch.quantum.checks import dimensions, listed, refusal

Dims = tuple[int, ...]


def party_name(index: int) -> str:
    """The letter of the party with this index."""
    return ascii_uppercase[index]


def party_index(party: str | int, count: int, argument: str = "") -> int:
    """The index of a party, given by letter in any case or by index, among ``count`` parties."""
    names = list(ascii_uppercase[:count])
    if isinstance(party, str) and party.strip().upper() in names:
        return names.index(party.strip().upper())
    if isinstance(party, Integral) and not isinstance(party, bool) and 0 <= int(party) < count:
        return int(party)
    known = ", ".join(names) if count <= 8 else f"A to {names[-1]}"
    cause = f"unknown party {party!r}: the parties are {known}"
    raise InputError(f"{argument}: {cause}" if argument else cause)


def holders(owners: Any, among: Any) -> Dims | None:
    """The party that holds each tensor factor, or None if neither argument says."""
    factors, sharers = _party_list("owners", owners), _party_list("among", among)
    if sharers and len(set(sharers)) < len(sharers):
        raise refusal("among", "a list of distinct parties (owners may repeat one)", among)
    if factors and sharers and set(factors) != set(sharers):
        raise InputError(
            f"owners names {_spelled(factors)} and among names {_spelled(sharers)}: "
            "owners says it all, so leave among out"
        )
    return factors or sharers


def default_dimensions(size: int) -> Dims | None:
    """Two equal parties for a square, and a qubit each for another power of two."""
    if size > 1 and isqrt(size) ** 2 == size:
        return (isqrt(size),) * 2
    return (2,) * (size.bit_length() - 1) if size > 2 and size.bit_count() == 1 else None


def factor_dimensions(size: int, dims: Any, own: Any, parties: Dims | None) -> Dims:
    """How ``size`` splits into factors: by ``dims``, by the data's ``own``, or else evenly."""
    if parties is not None and dims is None and (own is None or len(own) != len(parties)):
        return _even_split(size, own, parties)
    if dims is None and own is None:
        if default := default_dimensions(size):
            return default
        raise InputError(f"cannot tell how dimension {size} is split among the parties: give dims")
    checked = dimensions("dims", own if dims is None else dims)
    if prod(checked) != size:
        raise InputError(
            f"dims {list(checked)} need a state of dimension {prod(checked)}, got dimension {size}"
        )
    if parties is not None and len(parties) == 1:
        return (size,)
    if parties is not None and len(parties) != len(checked):
        raise InputError(
            f"dims {list(checked)} must have one entry for each of {_spelled(parties)}"
        )
    return checked


def gathered(matrix: Any, factors: Dims, parties: Dims) -> tuple[Any, Dims]:
    """The array or tensor with each party's factors side by side, and each party's dimension."""
    order = sorted(range(len(factors)), key=parties.__getitem__)
    axes = [*order, *(len(factors) + factor for factor in order)]
    dims = tuple(
        prod(size for size, holder in zip(factors, parties, strict=True) if holder == party)
        for party in range(max(parties) + 1)
    )
    split = matrix.reshape(factors * 2)
    moved = split.transpose(axes) if isinstance(split, np.ndarray) else split.permute(axes)
    return moved.reshape(matrix.shape), dims


def pairs_doubt(matrix: np.ndarray, dims: Dims) -> str:
    """What was assumed, if a state looks like pairs in a tensor product and not like ``dims``."""
    for dim in (2, 3, 4, 5):
        count = round(log(len(matrix), dim * dim))
        if count < 2 or dim ** (2 * count) != len(matrix) or len(set(dims)) > 1:
            continue
        pair, apart = _first_factor(matrix, dim * dim)
        if apart < 0.2 * _first_factor(pair, dim)[1] - 1e-9:
            return (
                f"split among {_spelled(range(len(dims)))} with dims {list(dims)}, but it looks "
                f'like {count} pairs in a tensor product, which need owners="{"AB" * count}"'
            )
    return ""


def _first_factor(matrix: np.ndarray, dim: int) -> tuple[np.ndarray, float]:
    """The state of the first factor, and the distance from its product with the rest."""
    first, rest = (marginal(matrix, (dim, len(matrix) // dim), party) for party in (0, 1))
    return first, float(np.linalg.norm(matrix - np.kron(first, rest)))


def _even_split(size: int, own: Any, parties: Dims) -> Dims:
    """Equal factors, unless they would cut across those that the data has."""
    even = (round(size ** (1 / len(parties))),) * len(parties)
    cuts = set(accumulate(own or (), mul))
    if prod(even) == size and (len(even) == 1 or cuts <= {1, *accumulate(even, mul)}):
        return even
    held = f"dims {list(own)} are" if own else f"dimension {size} is"
    raise InputError(f"cannot tell how {held} split among {_spelled(parties)}: give dims")


def _party_list(name: str, value: Any) -> Dims | None:
    if value is None:
        return None
    names = list(re.sub(r"[\s,]", "", value)) if isinstance(value, str) else value
    entries = listed(name, names, 'a list of parties, such as "AB"')
    if len(entries) > MAX_PARTIES:
        raise refusal(name, f"a list of at most {MAX_PARTIES} parties", value)
    return tuple(party_index(entry, MAX_PARTIES, name) for entry in entries)


def _spelled(parties: Sequence[int]) -> str:
    return ", ".join(map(party_name, parties))
