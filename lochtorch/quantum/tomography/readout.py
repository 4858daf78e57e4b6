"""The error of a tomography's own readout, which becomes part of its effects."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from lochtorch.errors import InputError
from lochtorch.limits import MAX_PARTIES
from lochtorch.quantum.arrays import PAULIS
from lochtorch.quantum.checks import refusal
from lochtorch.quantum.parties import party_index, party_name
from lochtorch.quantum.readout import is_assignment, readout_errors
from lochtorch.quantum.tomography.counts import Counts

Errors = tuple[float, float]
"""The chances that a 0 is read as 1, and a 1 as 0."""

Readout = tuple[tuple[str, Errors], ...]
"""Each party's name and errors. The name "" stands for all."""


def checked_readout(name: str, value: Any) -> Readout:
    """One value for all parties, or a mapping or a list with each party's. None is no error."""
    if (value := _plain(value)) is None:
        return ()
    if isinstance(value, list) and any(isinstance(one, list) for one in value):
        value = value if is_assignment(value) else dict(enumerate(value))
    if not isinstance(value, Mapping):
        return (("", _errors(name, value)),)
    named = {party_name(party_index(key, MAX_PARTIES, name)): one for key, one in value.items()}
    if not 0 < len(named) == len(value):
        raise refusal(name, "given once for each party", value)
    return tuple(
        (key, _errors(f"{name} of {key}" if name else f"the value of {key}", named[key]))
        for key in sorted(named)
    )


def of_qubits(readout: Readout, holders: Sequence[int]) -> list[Errors]:
    """The errors of each qubit, given the party that holds it."""
    given, names = dict(readout), [party_name(party) for party in holders]
    if "" not in given and not given.keys() == set(names):
        raise InputError(
            f"readout_error is given for {', '.join(given)}, but the counts are of "
            f"{', '.join(sorted(set(names)))}"
        )
    return [given.get(name) or given[""] for name in names]


def misread(counts: Counts, errors: Sequence[Errors]) -> Counts:
    """The same counts, from qubits that were read with these errors.

    Outcome 0 is the eigenvalue +1 of X, Y or Z. Equal errors hold in any other basis too.
    """
    qubits, basis = len(errors), np.array([np.eye(2), *PAULIS])
    effects = counts.effects.reshape(-1, *(2,) * 2 * qubits)
    for qubit, (zero, one) in enumerate(errors):
        seen = (1 - zero - one) * basis + (one - zero) * np.eye(2)
        seen[0], axes = np.eye(2), (1 + qubit, 1 + qubits + qubit)
        turned = np.einsum(
            "...ij,pji,pkl->...kl", np.moveaxis(effects, axes, (-2, -1)), basis, seen
        )
        effects = np.moveaxis(turned / 2, (-2, -1), axes)
    return replace(counts, effects=effects.reshape(counts.effects.shape))


def in_words(readout: Readout) -> str:
    """What was taken."""
    return " and ".join(
        (f"{zero:g}" if zero == one else f"{zero:g} for 0, {one:g} for 1")
        + (name and f" at {name}")
        for name, (zero, one) in readout
    )


def _plain(value: Any) -> Any:
    value = getattr(value, "probabilities", value)  # Aer's ReadoutError
    if hasattr(value, "tolist"):
        return value.tolist()
    return [_plain(one) for one in value] if isinstance(value, list | tuple) else value


def _errors(name: str, value: Any) -> Errors:
    errors = readout_errors(name, _plain(value))
    if max(errors) >= 0.5:
        raise refusal(name, "the chance of a wrong bit, and so below one half", value)
    return errors
