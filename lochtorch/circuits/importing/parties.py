"""Whose qubits a circuit has: one party's alone, or A's and B's."""

import re
from collections.abc import Iterator, Sequence
from itertools import groupby

from lochtorch.circuits.importing.steps import Step

Sides = list[list[int]]
"""The qubits of A and, unless the circuit is a half, of B. Their i-th qubits are one pair."""

_WORDS = re.compile(r"[A-Z]?[a-z]+|[A-Z]+(?![a-z])")
_PARTIES = (r"(qr?|reg)?a(q|reg)?|.*alice.*", r"(qr?|reg)?b(q|reg)?|.*bob.*")


def party_of(name: str) -> int | None:
    """0 for names such as qa, a1, q_A and alice, and 1 for B's."""
    words = [word.lower() for word in _WORDS.findall(name)]
    found = [p for p in range(2) if any(re.fullmatch(_PARTIES[p], word) for word in words)]
    return found[0] if len(found) == 1 else None


def by_name(names: Sequence[str], used: Sequence[int]) -> Sides | None:
    """The two sides, if the names give both. Qubits that are called a, b and c give none."""
    sides = [[q for q, name in enumerate(names) if party_of(name) == party] for party in range(2)]
    others = any(party_of(names[qubit]) is None for qubit in used)
    return sides if all(sides) and not (others and "[" not in names[sides[0][0]]) else None


def splits(names: Sequence[str], steps: Sequence[Step], used: Sequence[int]) -> Iterator[Sides]:
    """The ways in which people lay out two parties without naming them, the likeliest first."""
    links = {step.qubits for step in steps if step.kind == "link" and len(step.qubits) == 2}
    group = {qubit: {qubit} for qubit in used}
    for step in steps:
        if step.kind in ("cx", "cz"):
            joined = group[step.qubits[0]] | group[step.qubits[1]]
            group |= dict.fromkeys(joined, joined)
    half, groups = len(used) // 2, sorted({tuple(sorted(one)) for one in group.values()})
    registers = [list(own) for _, own in groupby(used, lambda q: names[q].partition("[")[0])]
    for sides in (
        [list(side) for side in zip(*sorted(links), strict=True)],
        registers,
        [list(one) for one in groups],
        [list(used[:half]), list(used[half:])],
        [list(used[::2]), list(used[1::2])],
    ):
        if [*map(len, sides)] == [half, half] and sorted(sum(sides, [])) == list(used):
            yield sides


def crossing(sides: Sides, steps: Sequence[Step]) -> list[Step]:
    """The gates between the parties."""
    gates = (step for step in steps if step.kind in ("cx", "cz"))
    return [step for step in gates if len({qubit in sides[0] for qubit in step.qubits}) > 1]


def misfit(sides: Sides, steps: Sequence[Step]) -> tuple[int, int]:
    """How many gates between the parties come too late to prepare a pair, and all of them."""
    across, joined, late = {id(step) for step in crossing(sides, steps)}, set[int](), 0
    for step in steps:
        if step.kind in ("cx", "cz"):
            late += id(step) in across and not joined.isdisjoint(step.qubits)
            joined.update(step.qubits)
    return late, len(across)


def qubit_words(names: Sequence[str]) -> str:
    """Write ``q[0:2]`` for q[0], q[1] and q[2], as OpenQASM does."""
    register = names[0].partition("[")[0]
    if len(names) > 2 and list(names) == [f"{register}[{at}]" for at in range(len(names))]:
        return f"{register}[0:{len(names) - 1}]"
    return ", ".join(names)
