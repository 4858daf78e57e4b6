"""What a file's comments say: its success rule, its output, and the hardware of an export."""

import json
import re
import warnings
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import fields
from typing import Any

import numpy as np

from lochtorch.circuits.file_format import AGREE
from lochtorch.circuits.hardware import Hardware
from lochtorch.errors import InputError, LochtorchWarning

EXPERIMENT = (
    "this is a complete experiment, which prepares its pairs and measures its output: "
    "export it without --experiment"
)
IN_FULL = "The hardware in full:"
SEVERAL = "Output pairs:"
TWIRLED = "Twirled:"
_HARDWARE = "Hardware, whose noise is not in the gates below:"
_NUMBER = r"[-+.\de]+"
_OPERAND = r"(\w+)(?:\[(\d+)\])?"
_EXAMPLE = "as in `// Success: ma == mb and ma[0] == 1`, or `// Success: c[0] == 0`"


class Notes:
    """The comments, each with its place.

    Attributes:
        exported: Whether ``export`` wrote them.
        tree: Whether it wrote them for a protocol tree.
    """

    def __init__(self, name: str, comments: Sequence[tuple[str, str]]) -> None:
        self._name = name
        self._comments = [(at, " ".join(text.split()).replace(" :", ":")) for at, text in comments]
        self.exported = "Any further qubit is an ancilla" in self.find("Input:")[1]
        self.tree = self.exported and not self.find(_HARDWARE)[0]

    @contextmanager
    def explaining(self) -> Iterator[None]:
        """Refuse exports that cannot be read back, and advise on a tree that is refused inside."""
        if self.find("Experiment: the bases")[0]:
            raise InputError(f"{self._name}: {EXPERIMENT}")
        for start, what in (SEVERAL, "has several outputs"), (TWIRLED, "is twirled"):
            if self.exported and self.find(start)[0]:
                raise InputError(
                    f"{self._name}: this exported circuit {what}, which only its .npz file gives "
                    "back: load that, or the plan of which it is a stage"
                )
        try:
            yield
        except InputError as error:
            if not self.tree:
                raise
            raise type(error)(
                f"{str(error).partition('. ')[0]}. This is an exported protocol tree that is no "
                "plain circuit: load its .npz file instead"
            ) from None

    def find(self, start: str) -> tuple[str, str]:
        """The place and the rest of the first comment that starts so, or two empty strings."""
        for place, text in self._comments:
            if text.lower().startswith(start.lower()):
                return f"{self._name}, {place}", text[len(start) :].strip().removesuffix(".")
        return "", ""

    def qubits(self, start: str) -> list[str]:
        """The names in a comment that has nothing else."""
        names = re.split(r"\s*,\s*|\s+and\s+", self.find(start)[1])
        return names if all(re.fullmatch(r"\$?\w+(\[\d+\])?", name) for name in names) else []

    def hardware(self) -> Hardware | None:
        """The hardware of an export, or None if its comments do not give it back."""
        words = self.find(_HARDWARE)[1] or "perfect"
        with suppress(ValueError, TypeError, AttributeError, RecursionError):
            exact = _from_json(self.find(IN_FULL)[1])
            if str(exact) == words:  # Otherwise the words were edited, and they count.
                return exact
        return _from_words(words)

    def keeps(
        self, checks: Sequence[Sequence[Any]], bits: Mapping[str, Sequence[Any]]
    ) -> list[tuple[int, ...]] | None:
        """What each check keeps, given the bits that it writes. None if no rule is stated."""
        place, rule = self.find("Success:")
        if rule == "always" and not checks:
            return []
        if not re.search(r"[=<>]|^always$|^any one of", rule):
            return None
        kept: dict[int, set[int]] = {}

        def refusal(cause: str) -> InputError:
            return InputError(f"{place}: the success rule {rule[:60]!r} {cause}")

        def operand(text: str) -> Sequence[Any]:
            found = re.fullmatch(_OPERAND, text.strip())
            if not found or found[1] not in bits or int(found[2] or 0) >= len(bits[found[1]]):
                raise refusal(f"must compare the file's bits, joined by `and`, {_EXAMPLE}")
            return [bits[found[1]][int(found[2])]] if found[2] else bits[found[1]]

        for term in re.split(r"\s+and\s+|&&|,", rule):
            *sides, last = term.split("==")
            if last.strip().isdecimal() and sides:
                for own in map(operand, sides):
                    if (number := int(last[:40])) >> len(own):
                        raise refusal("has a number that is too large for its bits")
                    for at, bit in enumerate(own):
                        found = [n for n, written in enumerate(checks) if bit in written]
                        if not found and (len(own) == 1 or number >> at & 1):
                            raise refusal("names a bit into which no check is measured")
                        for index in found:
                            kept.setdefault(index, set()).add(number >> at & 1)
                continue
            if len(sides) != 1 or len(one := operand(sides[0])) != len(other := operand(last)):
                raise refusal(f"is none that a circuit can have: write it {_EXAMPLE}")
            for pair in zip(one, other, strict=True):
                found = [n for n, written in enumerate(checks) if set(written) == set(pair)]
                if not found and any(set(written) & set(pair) for written in checks):
                    raise refusal("compares bits that are not A's and B's outcomes of one pair")
                for index in found:
                    kept.setdefault(index, set())
        if any(len(values) > 1 for values in kept.values()):
            raise refusal("asks for different outcomes at one check, where they must agree")
        if any(len(written) > 1 and n not in kept for n, written in enumerate(checks)):
            raise refusal("leaves a measurement out, but each one is a check")
        return [tuple(kept.get(index, ())) or AGREE for index in range(len(checks))]


def hardware_notes(hardware: Hardware) -> list[str]:
    """The hardware in words and, where those lose digits or a channel, in full."""
    notes = [f"{_HARDWARE} {hardware}."]
    with warnings.catch_warnings(action="ignore", category=LochtorchWarning):
        if _from_words(str(hardware)) == hardware:
            return notes
    settings = {
        name: dict(zip("AB", pair, strict=True)) for name, pair in hardware.settings().items()
    }
    return [*notes, f"{IN_FULL} {json.dumps(settings, default=lambda z: [z.real, z.imag])}"]


def _from_json(text: str) -> Hardware:
    settings = json.loads(text)
    for party, parts in settings.get("gate_channel", {}).items():
        settings["gate_channel"][party] = parts and np.array(parts, float) @ [1, 1j]
    with warnings.catch_warnings(action="ignore", category=LochtorchWarning):
        return Hardware(**settings)  # These values have one meaning.


def _from_words(words: str) -> Hardware | None:
    settings = {}
    try:
        for part in words.split("; "):
            found = re.fullmatch(r"(\w+) (.+?)(?: at A and (.+) at B)?", part)
            if found and found[1] in {field.name for field in fields(Hardware)}:
                settings[found[1]] = {"A": _value(found[2]), "B": _value(found[3] or found[2])}
        return Hardware(**settings) if settings or words == "perfect" else None
    except ValueError:
        return None


def _value(words: str) -> Any:
    if found := re.fullmatch(rf"({_NUMBER}) for 0, ({_NUMBER}) for 1", words):
        return [float(found[1]), float(found[2])]
    return None if words == "none" else words if words in ("cx", "cz") else float(words)
