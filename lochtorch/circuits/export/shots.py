"""The shots of exported experiments, sorted by the success rule that each one states."""

import os
import re
from collections.abc import Mapping
from numbers import Real
from typing import Any, NamedTuple

from lochtorch.errors import InputError
from lochtorch.quantum.checks import listed, refusal
from lochtorch.words import count, printable

OUT = "out"
"""The register into which an experiment measures the output."""

BASES = "Experiment: the bases "
"""With this the note on an experiment's bases begins."""

_MOST_CHARACTERS = 50_000_000
_TERM = r"(?:\d{1,99}|m[a-z]+(?:\[\d{1,9}\])?)"
_EQUATION = rf"{_TERM}(?: == {_TERM})+"


class _Experiment(NamedTuple):
    """The registers are in the order of Qiskit's keys. A case holds if all its equations do."""

    bases: str
    registers: dict[str, int]
    cases: list[list[list[str]]]

    def output(self, key: Any) -> str | None:
        """The bits of ``out`` from the first on, or None if the shot is rejected."""
        pattern = " ?".join(f"([01]{{{size}}})" for size in self.registers.values())
        if not isinstance(key, str) or not (found := re.fullmatch(pattern, key)):
            example = " ".join("0" * size for size in self.registers.values())
            names = ", ".join(self.registers)
            raise refusal("a key of counts", f"the bits of {names}, such as {example!r}", key)
        bits = dict(zip(self.registers, found.groups(), strict=True))

        def value(term: str) -> int:
            name, _, place = term.rstrip("]").partition("[")
            number = int(bits[name], 2) if name in bits else int(name)
            return number >> int(place) & 1 if place else number

        holds = (all(len(set(map(value, terms))) == 1 for terms in case) for case in self.cases)
        return bits[OUT][::-1] if any(holds) else None


def accepted_counts(counts: Any, programs: Any) -> dict[str, dict[str, Any]]:
    """The successful shots of experiments by their bases, as ``states.from_counts`` takes them.

    In the result, an outcome's first bit is A's. Runs in the same bases are added.

    Args:
        counts: Qiskit's dictionary of all bits, or a list with one for each program.
        programs: The circuit of ``to_qiskit``, the text of ``to_qasm`` or the path of an exported
            file, or a list of them.

    >>> from lochtorch import textbook, to_qiskit
    >>> program = to_qiskit(textbook.dejmps(), experiment="ZX")
    >>> accepted_counts({"01 1 1": 40, "01 0 0": 45, "11 0 1": 15}, program)
    {'ZX': {'10': 85}}
    """
    runs = [counts] if isinstance(counts, Mapping) else listed("counts", counts, "dictionaries")
    programs = programs if isinstance(programs, list | tuple) else [programs]
    if len(runs) != len(programs):
        raise InputError(
            f"counts must have one dictionary for each program, but it has {len(runs)} for "
            f"{count(len(programs), 'program')}"
        )
    accepted: dict[str, dict[str, Any]] = {}
    for run, experiment in zip(runs, map(_experiment, programs), strict=True):
        if not isinstance(run, Mapping):
            raise refusal("counts", "dictionaries such as get_counts() gives", run)
        own = accepted.setdefault(experiment.bases, {})
        for key, number in run.items():
            output = experiment.output(key)
            if not isinstance(number, Real) or not float(number) >= 0:
                raise refusal(f"the count of {key!r}", "a number of at least 0", number)
            if output is not None:
                own[output] = own.get(output, 0) + number
    return accepted


def _experiment(program: Any) -> _Experiment:
    if hasattr(program, "cregs"):
        notes = "\n".join(map(printable, program.metadata.get("notes", ())))
        sizes = [(register.name, register.size) for register in program.cregs]
    elif isinstance(program, str | os.PathLike):
        text = program if isinstance(program, str) and "\n" in program else _text_of(program)
        notes = "\n".join(re.findall(r"(?m)^// ([^\r\n]*)", text))
        sizes = [(name, int(n)) for n, name in re.findall(r"(?m)^bit\[(\d{1,4})\] (\w+);", text)]
    else:
        raise refusal("programs", "exported circuits, or their texts or files", program)
    registers = dict(sizes[::-1])
    bases = re.search(rf"(?m)^{BASES}([XYZ]+)", notes)
    rule = re.search(r"(?m)^Success: (?:any one of((?:\n  .*)+)|(.*)\.$)", notes)
    if not bases or not rule or registers.get(OUT) != len(bases[1]):
        raise InputError(
            "a program does not state its bases and its success rule. Export it as an experiment, "
            "and give that circuit or the file itself, since parsing drops the comments"
        )
    rows = re.findall(r"\n  ([^:\n]*)", rule[1]) if rule[1] else [rule[2]]
    return _Experiment(bases[1], registers, [_equations(row, registers) for row in rows])


def _equations(row: str, registers: Mapping[str, int]) -> list[list[str]]:
    if row in ("always", "in any case"):
        return []
    known = set(re.findall(r"\bm[a-z]+", row)) <= registers.keys()
    if not known or not re.fullmatch(rf"{_EQUATION}(?: and {_EQUATION})*", row):
        raise refusal("a program's success rule", "as it was exported", row)
    return [equation.split(" == ") for equation in row.split(" and ")]


def _text_of(path: Any) -> str:
    try:
        with open(path, encoding="utf-8", errors="replace") as stream:
            return stream.read(_MOST_CHARACTERS)
    except (OSError, ValueError) as error:
        cause = getattr(error, "strerror", error)
        raise InputError(printable(f"cannot read {path}: {cause}")) from None
