"""A protocol tree as a program."""

from collections.abc import Iterable
from math import prod
from typing import NamedTuple

import numpy as np

from lochtorch.circuits.export.party import Party, owed
from lochtorch.circuits.export.program import Bits, Program
from lochtorch.circuits.export.synthesis import TOLERANCE, Gate, Synthesizer, cnots
from lochtorch.errors import InputError, TooLargeError
from lochtorch.protocols.file_format import ProtocolData
from lochtorch.protocols.normal_form import as_channel, live_histories, normal_form, padded

_MAX_BRANCHES = 4096


class _Branch(NamedTuple):
    """A history that can still succeed: its number, and each party's stack and CNOTs so far."""

    history: int
    stacks: tuple[np.ndarray, ...]
    gates: tuple[int, ...]

    def after(self, party: int, stack: np.ndarray, gates: Iterable[Gate] = ()) -> "_Branch":
        stacks, counts = list(self.stacks), list(self.gates)
        stacks[party], counts[party] = stack, counts[party] + len(cnots(list(gates)))
        return _Branch(self.history, tuple(stacks), tuple(counts))


class TreeCompiler:
    """Compiles a protocol on qubits. Branches that fail, or cannot happen, get no gates.

    Attributes:
        program: The operations.
        parties: Each party's wires.
        branches: The histories that succeed, by their bits.
    """

    def __init__(self, data: ProtocolData, read_once: bool = False) -> None:
        self.data = data = normal_form(data, TOLERANCE)
        if (count := (data.success & live_histories(data, TOLERANCE)).sum()) > _MAX_BRANCHES:
            raise TooLargeError(f"it has {count:,} branches, and the limit is {_MAX_BRANCHES:,}")
        self.program, synthesizer = Program(read_once), Synthesizer()
        self.parties = [
            Party(given.bit_length() - 1, kept.bit_length() - 1, synthesizer)
            for given, kept in zip(data.dims_in, data.dims_out, strict=True)
        ]
        stacks = tuple(np.eye(dim, dtype=complex)[None, None] for dim in data.dims_in)
        start = _Branch(0, stacks, (0,) * len(stacks))
        self.branches: dict[Bits, _Branch] = {(): start} if count else {}
        for index in range(len(data.steps)):
            self._step(index)
        for party in range(len(self.parties)):
            self._close(party)

    @property
    def two_qubit_gates(self) -> list[int]:
        """The most that each party applies in a run that succeeds."""
        return np.max([branch.gates for branch in self.branches.values()], 0).tolist()

    def _step(self, index: int) -> None:
        party, step = self.data.parties[index], self.data.steps[index]
        outcomes, width = step.shape[1], (step.shape[1] - 1).bit_length()
        stacks: dict[tuple[int, int], np.ndarray] = {}
        for bits, branch in self.branches.items():
            key = id(branch.stacks[party]), branch.history % len(step)
            if key not in stacks:
                stacks[key] = padded(step[key[1]] @ branch.stacks[party][0, 0], 2**width)
            self.branches[bits] = branch.after(party, stacks[key])
        needed = self.data.success.reshape(prod(self.data.outcomes[:index]), outcomes, -1).any(2)
        needed = np.pad(needed, [(0, 0), (0, 2**width - outcomes)])
        first = sum(own == party for own, _ in self.program.places)
        start = len(self.program.places)
        for known in range(1, width + 1):
            leads_on = np.asarray(needed.reshape(len(needed), *(2,) * known, -1).any(-1))
            self._measure(party, first + width - known, leads_on, start)
        for bits, branch in self.branches.items():
            outcome = sum(bit << place for place, bit in enumerate(bits[start:][::-1]))
            self.branches[bits] = branch._replace(history=branch.history * outcomes + outcome)

    def _measure(self, party: int, place: int, leads_on: np.ndarray, start: int) -> None:
        stacks = self._distinct(party)
        measurement, found = self.parties[party].measure(list(stacks.values()))
        gates = dict(zip(stacks, measurement.gates, strict=True))
        operators = dict(zip(stacks, found, strict=True))
        self._emit(party, measurement.resets, gates)
        self.program.measure(party, measurement.wire, place)
        branches, rests = {}, {}
        for bits, branch in self.branches.items():
            key = id(branch.stacks[party])
            for bit in np.flatnonzero(leads_on[(branch.history, *bits[start:])]).tolist():
                if (key, bit) not in rests:
                    rests[key, bit] = owed(stacks[key], bit, operators[key][bit])
                if rests[key, bit].any():
                    branches[(*bits, bit)] = branch.after(party, rests[key, bit], gates[key])
        self.branches = branches

    def _close(self, party: int) -> None:
        stacks = self._distinct(party)
        channels = [as_channel(stack[0], self.data.dims_out[party]) for stack in stacks.values()]
        resets, found = self.parties[party].close(channels)
        gates = dict(zip(stacks, found, strict=True))
        self._emit(party, resets, gates)
        for bits, branch in self.branches.items():
            stack = branch.stacks[party]
            self.branches[bits] = branch.after(party, stack, gates[id(stack)])

    def _distinct(self, party: int) -> dict[int, np.ndarray]:
        """The party's stacks. Branches that it cannot tell apart share one."""
        if not self.branches:
            raise InputError("the protocol never succeeds, so there is nothing to export")
        return {id(one.stacks[party]): one.stacks[party] for one in self.branches.values()}

    def _emit(self, party: int, resets: list[int], gates: dict[int, list[Gate]]) -> None:
        self.program.reset(party, resets)
        cases = {bits: gates[id(one.stacks[party])] for bits, one in self.branches.items()}
        self.program.cases(party, cases)
