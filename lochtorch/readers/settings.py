"""What the label of a measurement says: kets, Pauli operators, or bases with their outcomes."""

import re
from collections.abc import Sequence

Symbols = tuple[str, ...]

PAULI = frozenset("IXYZ")
KNOWN = "H, V, D (or P, +), A (or M, -), R, L, 0, 1, +i and -i, or X, Y and Z with outcomes"
"""The symbols, for a message."""

_POLARISATIONS = frozenset("HVDARLPM+-")
_DIGITAL = frozenset(("0", "1", "+", "-", "+i", "-i"))
_PREFIX = re.compile(
    r".*(?:→|->)|\(1(?:\.0*)?\+0j\)\*|σ|sigma"
    r"|^(?:counts?|coinc[a-z]*|basis|setting|outcome|cc|[nc])|^p(?=[_(01+-])",
    re.IGNORECASE,
)
_DECORATION = re.compile(r"""[\s|<>⟩⟨()\[\]{}'",;:_/⊗*]""")
_SYMBOL = re.compile(r"[+-]i|[HVDARLPMIXYZ+\-0-9]")


def symbols(label: str) -> Symbols | None:
    """The symbols of a label such as ``|H,V>``, ``n_01``, ``X+Y-`` or ``Z0Z1``, if it is one."""
    if label in ("All", "all"):  # The margin of a table.
        return None
    text = _DECORATION.sub("", _PREFIX.sub("", label[:80].strip())).upper()
    if not set(text) & set("XYZ"):
        text = re.sub(r"(?<=[+-])I", "i", text)
    found = tuple(_SYMBOL.findall(text))
    if not 0 < len(found) <= 12 or "".join(found) != text:
        return None
    if not PAULI & set(found):
        return None if set(found) & set("23456789") else found
    outcomes = "I" not in found and 2 * sum(map(PAULI.__contains__, found)) == len(found)
    return found if outcomes or re.fullmatch(r"[IXYZ]+|(?:[IXYZ]\d)+", text) else None


def spans_bases(alphabet: Sequence[str]) -> bool:
    """Whether one party's symbols name kets of several bases, and cannot be the levels of one."""
    own = set(alphabet)
    if own & {"H", "V"}:
        return len(own) > 2 and own <= _POLARISATIONS
    return (len(own) > 3 and own <= _DIGITAL) or len(own) > 4


def are_settings(labels: Sequence[Symbols]) -> bool:
    """Whether the labels name measurements, and not the vectors of a basis."""
    if 2 * sum(bool(PAULI & set(label)) for label in labels) > len(labels):
        # Without Z, the letters are rather the levels x and y.
        return len(set(labels)) > 2 and any("Z" in label for label in labels)
    length = max(map(len, labels), key=list(map(len, labels)).count)
    return any(map(spans_bases, zip(*(x for x in labels if len(x) == length), strict=True)))


def pauli_words(labels: Sequence[Symbols]) -> list[str] | None:
    """The operators that labels such as XI, or X0 and X0Y1, name. None for other labels."""
    texts = ["".join(label) for label in labels]
    if all(set(text) <= PAULI for text in texts):
        return texts
    if not all(re.fullmatch(r"(?:[IXYZ]\d)+|I", text) for text in texts):
        return None
    placed = [dict(zip(text[1::2], text[::2], strict=False)) for text in texts]
    if any(len(own) != len(text) // 2 for own, text in zip(placed, texts, strict=True)):
        return None  # In Z0Z0, the digits are outcomes.
    qubits = sorted({qubit for own in placed for qubit in own})
    return ["".join(own.get(qubit, "I") for qubit in qubits) for own in placed]
