"""Words for what one party does: a filter, a measurement in a basis, a swap, and so on."""

from collections.abc import Sequence
from functools import reduce
from math import prod
from typing import NamedTuple

import numpy as np

from lochtorch.protocols import factors as local
from lochtorch.protocols.factors import Factors
from lochtorch.protocols.normal_form import dagger, echelon, effects, sparse_kraus
from lochtorch.quantum.arrays import BELL_KETS, PAULIS
from lochtorch.views.circuit import gate_name
from lochtorch.words import copy_numbers, count, listed

TOLERANCE = 2e-5
"""How far an entry may be from that of the operation whose name it gets."""

_PAULIS = np.array([np.eye(2), *PAULIS])
_BELL = BELL_KETS / np.sqrt(2)
_ORDINALS = ("first", "second", "third", "fourth", "fifth", "sixth", "seventh", "eighth")
_LISTED = 4

MAX_DIMENSION = 2 ** len(_ORDINALS)
"""The largest system whose operations are named."""


class Shares(tuple[int, ...]):
    """A party's factors, which are named by the ``copies`` that they belong to."""

    copies: Sequence[int]

    def __new__(cls, factors: Factors, copies: Sequence[int]) -> "Shares":
        shares = super().__new__(cls, factors)
        shares.copies = copies
        return shares


class Measurement(NamedTuple):
    """What the party does, as "filters its first qubit ...", and a remark on each outcome."""

    action: str
    remarks: list[str]


def name_measurement(
    parts: np.ndarray, support: np.ndarray, factors: Factors, succeeds: np.ndarray
) -> Measurement:
    """Name the effects (outcomes, d, d), which sum to the projector on what can occur.

    A filter passes on the outcome after which the protocol ``succeeds``, if there is just one.
    """
    plain = np.array([local.plain_effect(part, support, factors, TOLERANCE) for part in parts])
    if np.abs(plain.sum(0) - np.eye(len(support))).max() < TOLERANCE:
        parts, support = plain, np.eye(len(support))
    places = sorted({p for part in parts for p in local.touched_factors(part, factors, TOLERANCE)})
    if not places:
        return Measurement("tosses a coin", [f"chance {_number(part[0, 0])}" for part in parts])
    own = tuple(factors[place] for place in places)
    parts = np.array([local.restricted(part, factors, places) for part in parts])
    whom, values = _systems(places, factors), np.linalg.eigvalsh(parts)[:, ::-1]
    ranks = (values > TOLERANCE).sum(1)
    sharp = np.abs(values * (1 - values)).max() < TOLERANCE
    if sharp and (ranks == 1).all() and len(parts) == prod(own):
        return _in_a_basis(parts, whom, own)
    if sharp and (checks := _parities(parts, whom, own)):
        return checks
    product = local.product_basis(parts, own, TOLERANCE)
    if len(parts) == 2 and not sharp and product and prod(own) <= 2 * _LISTED:
        passing = int(np.argmax([row.min() + TOLERANCE * row.sum() for row in product[1].round(4)]))
        passing = int(succeeds.argmax()) if succeeds.sum() == 1 else passing
        action = f"filters {whom} with diag({_numbers(_roots(product[1][passing]))})"
        action += f" in {_bases_name(product[0])}".removesuffix(" in the Z basis")
        return Measurement(action, ["passes" if one == passing else "fails" for one in range(2)])
    remarks = [_remark(part, row, sharp, own) for part, row in zip(parts, values, strict=True)]
    return Measurement(f"measures {whom} with {count(len(parts), 'outcome')}", remarks)


def name_channel(kraus: np.ndarray, factors: Factors) -> str:
    """Name the closing operation (rank, d_out, d), given on the states that can occur."""
    kept, size = kraus.shape[1:]
    outputs = factors if kept == size else local.guessed_factors(kept, factors[0])
    splits = [(factors, outputs)]
    if (
        size % kept == 0 and len(factors) == 1 < size // kept
    ):  # The output need not be made of whole copies.
        splits.append(((kept, size // kept), (kept,)))
    for given, wanted in splits:
        if (found := local.kept_factors(kraus, given, wanted, TOLERANCE)) is not None:
            return _keeping(found, given)
    if set(factors) | set(outputs) == {2} and (images := _clifford_images(kraus)):
        details = f" that takes {', '.join(images)}" if len(images) <= _LISTED else ""
        return f"applies a Clifford operation{details}"
    rank, reached = len(sparse_kraus(kraus, TOLERANCE)), round(effects(kraus).trace().real)
    if reached == 1:
        return "prepares its output"
    left = effects(dagger(kraus))
    if np.linalg.matrix_rank(left, TOLERANCE) == 1:
        return f"discards what it holds, and prepares {_ket(left, outputs)}"
    if rank == 1 and reached < size:
        return "moves what is left into its output"
    if rank * kept == size == reached and rank > 1:
        return "applies a unitary, and discards all but the output"
    if rank == 1:
        return "applies a unitary" if kept == size else "applies an isometry"
    return f"applies a channel of rank {rank}"


def _remark(effect: np.ndarray, values: np.ndarray, sharp: bool, factors: Factors) -> str:
    strengths = _roots(values[values > TOLERANCE * values[0]])
    if len(strengths) == 1:
        return _ket(effect, factors) + ("" if sharp else f", strength {_numbers(strengths)}")
    if sharp:
        return f"a projector of rank {len(strengths)}"
    return f"strengths {_numbers(strengths[:_LISTED])}{', ...' * (len(strengths) > _LISTED)}"


def _keeping(found: list[tuple[int, np.ndarray]], factors: Factors) -> str:
    sources, actions = [source for source, _ in found], []
    if isinstance(factors, Shares) and len(factors) > 1:
        actions = [f"keeps {listed([_systems([source], factors) for source in sources])}"]
        for source, unitary in found:
            whom = "it" if len(found) == 1 else _systems([source], factors)
            if name := _unitary_name(unitary):
                actions.append(f"applies {name} to {whom}")
        return listed(actions)
    for place, source in enumerate(sources):
        if source > place and source < len(sources) and sources[source] == place:
            actions.append(f"swaps {_systems([place, source], factors)}")
        elif source != place and not (source < len(sources) and sources[source] == place):
            actions.append(f"swaps {_systems([source], factors)} into {_ORDINALS[place]} place")
    for place, (_, unitary) in enumerate(found):
        if name := _unitary_name(unitary):
            whom = "it" if len(found) == 1 and sources[0] else _systems([place], factors)
            actions.append(f"applies {name} to {whom}")
    if actions:
        return listed(actions)
    whole = len(sources) == len(factors)
    return "does nothing" + ("" if whole else f" but keep {_systems(sources, factors)}")


def _unitary_name(unitary: np.ndarray) -> str:
    """Empty for the identity."""
    if np.abs(unitary - unitary[0, 0] * np.eye(len(unitary))).max() < TOLERANCE:
        return ""
    if len(unitary) > 2:
        return "a unitary"
    name = gate_name(unitary)
    if name.startswith("U("):
        return f"the gate {name}"
    return f"the Pauli {name}" if name in ("X", "Y", "Z") else f"the Clifford gate {name}"


def _pauli_string(operator: np.ndarray, support: np.ndarray) -> str | None:
    """The shortest signed Pauli string that equals the operator on the support."""
    qubits = len(operator).bit_length() - 1
    weights = operator.reshape((2,) * 2 * qubits)
    for left in range(qubits, 0, -1):
        weights = np.tensordot(weights, _PAULIS, ((0, left), (2, 1)))
    fitting = np.argwhere(np.abs(weights) > (1 - TOLERANCE) * support.trace().real).tolist()
    for letters in sorted(fitting, key=lambda row: (np.count_nonzero(row), row[::-1]))[:1]:
        sign = np.sign(weights[tuple(letters)].real)
        if np.abs(sign * reduce(np.kron, _PAULIS[letters]) @ support - operator).max() < TOLERANCE:
            return "-" * int(sign < 0) + "".join("IXYZ"[letter] for letter in letters)
    return None


def _clifford_images(kraus: np.ndarray) -> list[str] | None:
    """Which Pauli string becomes each X and Z of the output, if one does."""
    outputs, support, found = kraus.shape[1].bit_length() - 1, effects(kraus), []
    for place in range(outputs):
        for letter in (1, 3):
            pauli = local.on_factor(_PAULIS[letter], (2,) * outputs, place)
            source = _pauli_string((dagger(kraus) @ pauli @ kraus).sum(0), support)
            if source is None:
                return None
            found.append(f"{source} to {('I' * place + 'IXYZ'[letter]).ljust(outputs, 'I')}")
    return found


def _parities(parts: np.ndarray, whom: str, factors: Factors) -> Measurement | None:
    """Name projectors whose outcome is, bit by bit, the parity of some qubits."""
    width, support = (len(parts) - 1).bit_length(), parts.sum(0)
    if set(factors) != {2} or len(parts) != 2**width:
        return None
    signs = 1 - 2 * np.indices((2,) * width).reshape(width, -1)
    checks = [_pauli_string(np.tensordot(row, parts, 1), support) or "" for row in signs]
    if all(checks):
        values = signs * [[-1 if check.startswith("-") else 1] for check in checks]
        names = listed([check.lstrip("-") for check in checks])
        action = f"measures the {'parities' if width > 1 else 'parity'} {names} of {whom}"
        return Measurement(action, [", ".join(f"{sign:+}" for sign in row) for row in values.T])
    product = local.product_basis(parts[-1], factors, TOLERANCE)
    if width == 1 and product and (found := local.parity(product[1], TOLERANCE)):
        action = f"measures the parity of {whom} in {_bases_name(product[0])}"
        return Measurement(action, ["odd", "even"] if found[1] else ["even", "odd"])
    return None


def _in_a_basis(parts: np.ndarray, whom: str, factors: Factors) -> Measurement:
    name = "a basis"
    if product := local.product_basis(parts, factors, TOLERANCE):
        name = _bases_name(product[0])
        name = "a basis" if "|" in name else name  # The outcomes show the states.
    elif factors == (2, 2) and (_BELL @ parts @ _BELL.T).real.max((1, 2)).min() > 1 - TOLERANCE:
        name = "the Bell basis"
    return Measurement(f"measures {whom} in {name}", [_ket(part, factors) for part in parts])


def _bases_name(bases: list[np.ndarray]) -> str:
    names = list(map(_basis_name, bases))
    return names[0] if len(set(names)) == 1 else listed(names)


def _basis_name(bras: np.ndarray) -> str:
    if np.abs(bras * (1 - np.eye(len(bras)))).max() < TOLERANCE:
        return "the Z basis"
    first = np.outer(bras[0].conj(), bras[0])
    axis = _pauli_string(2 * first - np.eye(2), np.eye(2)) if len(bras) == 2 else None
    if axis in ("X", "Y"):
        return f"the {axis} basis"
    shown = bras[:1] if len(bras) == 2 else bras[:-1]
    kets = ", ".join(_ket(np.outer(bra.conj(), bra), (len(bra),)) for bra in shown)
    return f"the basis that starts with {kets}"


def _ket(effect: np.ndarray, factors: Factors) -> str:
    """The state on which an effect of rank 1 projects."""
    ket = echelon(np.linalg.eigh(effect)[1][:, -1:].T, 0)[0]
    levels = np.flatnonzero(np.abs(ket) > TOLERANCE)
    if len(levels) > _LISTED:
        return f"a state of {len(levels)} terms"
    terms = [
        f"{_number(ket[level], 4) + ' ' if len(levels) > 1 else ''}"
        f"|{''.join(map(str, np.unravel_index(level, factors)))}>"
        for level in levels
    ]
    return " + ".join(terms).replace("+ -", "- ")


def _systems(places: Sequence[int], factors: Factors) -> str:
    """Such as "its qubit" or "its first and second qubits"."""
    sizes = {factors[place] for place in places if place < len(factors)}
    noun = {2: "qubit", 3: "qutrit"}.get(sizes.pop(), "system") if len(sizes) == 1 else "system"
    noun += "s" * (len(places) > 1)
    if len(places) >= len(factors):
        return f"its {noun}"
    if isinstance(factors, Shares):
        return f"its {noun} of {copy_numbers([factors.copies[place] for place in places])}"
    return f"its {listed([_ORDINALS[place] for place in places])} {noun}"


def _roots(values: np.ndarray) -> np.ndarray:
    return np.sqrt(np.where(values > 1e-11, values, 0))


def _numbers(values: np.ndarray) -> str:
    return ", ".join(map(_number, values))


def _number(value: complex, decimals: int = 6) -> str:
    real, imaginary = (round(float(part), decimals) + 0.0 for part in (value.real, value.imag))
    if real and imaginary:
        return f"({real:g}{imaginary:+g}i)"
    return f"{imaginary:g}i" if imaginary else f"{real:g}"
