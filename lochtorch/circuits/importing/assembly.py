"""From the steps of a user's circuit to what both parties do, with a sentence on that reading."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from lochtorch.circuits.builder import Builder, rewritten
from lochtorch.circuits.file_format import AGREE, MAX_REGISTERS, CircuitData, Operation
from lochtorch.circuits.hardware import Hardware
from lochtorch.circuits.importing import parties
from lochtorch.circuits.importing.notes import EXPERIMENT, Notes
from lochtorch.circuits.importing.steps import Program, Step, flattened
from lochtorch.errors import InputError, TooLargeError
from lochtorch.quantum.arrays import HADAMARD
from lochtorch.words import count, listed, printable

_GATES = ("cx", "cz")
_NOTHING = np.eye(2)
_NO_ANCILLAS = "every qubit starts with one of the task's pairs"


class Reading(NamedTuple):
    """A user's circuit, and how it was taken.

    Attributes:
        data: The circuit, on the hardware that an export names, or else on perfect hardware.
        summary: Whose qubits it has, its output and its success rule.
        doubts: What was guessed or left out.
        lost_hardware: Whether an export names hardware that its words do not give back.
    """

    data: CircuitData
    summary: str
    doubts: tuple[str, ...]
    lost_hardware: bool


def assemble(program: Program, notes: Notes) -> Reading:
    """Read a parsed circuit, or refuse it with the place and the cause."""
    return _Assembly(program, notes).reading()


class _Assembly:
    def __init__(self, program: Program, notes: Notes) -> None:
        self.name, self.notes, self.doubts = program.name, notes, list[str]()
        self.bits = program.bits or {one.name: list(one) for one in program.circuit.cregs}
        self.aliases = list(program.qubits.values())
        self.names = [
            printable(next((name for name in own if parties.party_of(name) is not None), own[0]))
            for own in self.aliases
        ]
        if not self.names:
            raise InputError(f"{self.name}: there are no qubits")
        labels = (getattr(one.operation, "label", None) or "" for one in program.circuit.data)
        if "out" in self.bits and any(label.startswith("link") for label in labels):
            raise InputError(f"{self.name}: {EXPERIMENT}")
        steps = flattened(program)
        if delays := [step for step in steps if step.kind == "delay"]:
            self.doubts.append(
                f"delays, as at {delays[0].place}, are left out: qubits wait only for the "
                "hardware's gate_time, readout_time and pair_time"
            )
        self.steps = self._without_first_resets([s for s in steps if s.kind != "delay"])
        self.used = sorted({qubit for step in self.steps for qubit in step.qubits})

    def fault(self, step: Step, cause: str) -> InputError:
        return InputError(f"{self.name}, {step.place}: {cause}")

    def words(self, qubits: list[int] | tuple[int, ...]) -> str:
        return parties.qubit_words([self.names[qubit] for qubit in qubits])

    def reading(self) -> Reading:
        last = self._last_steps()
        left = [q for q in self.used if last[q].kind not in ("measure", "reset")]
        sides = self._sides(left)
        output = self._output(sides, last)
        own = [list(self._of_party(side, last)) for side in sides]
        if len(sides) == 1:
            own.append(
                [s._replace(given=s.given.conj()) if s.kind == "local" else s for s in own[0]]
            )
        data, rule = self._circuit(
            list(self._together(own[0], own[1], sides)), len(sides[0]), output
        )
        whose = f"one party's half on {self.words(sides[0])}, of which B runs the complex conjugate"
        if len(sides) == 2:
            whose = f"both parties, A on {self.words(sides[0])} and B on {self.words(sides[1])}"
        refills = data.count("refill")
        resets = f", {refills} of them after a reset" * bool(refills)
        summary = (
            f"{whose}; {count(data.pairs, 'pair')}{resets}; "
            f"{count(data.two_qubit_gates, 'two-qubit gate')} per party; "
            f"output {listed([self.names[side[output]] for side in sides])}; {rule}"
        )
        if idle := [q for q in range(len(self.names)) if not any(q in side for side in sides)]:
            summary += f"; no pair for {count(len(idle), 'idle qubit')}"
        if taken := self.notes.find("Of the task's copies it takes only")[1]:
            self.doubts.append(f"it takes the first copies, where its tree took {taken[:40]}")
        return Reading(data, summary, tuple(self.doubts), self.notes.hardware() is None)

    def _without_first_resets(self, steps: list[Step]) -> list[Step]:
        """A program may begin by resetting everything. In an export, that would be a refill."""
        first: dict[int, Step] = {}
        for step in steps:
            first = dict.fromkeys(step.qubits, step) | first
        resets = [step for step in first.values() if step.kind == "reset"]
        if self.notes.tree and (found := [step for step in steps if step.kind == "reset"]):
            raise self.fault(found[0], f"this is an ancilla, but {_NO_ANCILLAS}")
        linked = any(step.kind == "link" for step in steps)
        if not resets or self.notes.exported or (linked and len(resets) in (1, 2)):
            return steps
        if len(resets) == len(first):
            self.doubts.append("the resets at the start are left out, since " + _NO_ANCILLAS)
            return [step for step in steps if step is not first[step.qubits[0]]]
        if linked:
            return steps
        raise self.fault(
            resets[-1],
            f"{self.words(resets[-1].qubits)} is reset before it is used, as an ancilla would be, "
            f"but {_NO_ANCILLAS}, and a later reset brings the next one",
        )

    def _last_steps(self) -> dict[int, Step]:
        """Each qubit's last step. On the way, check what may follow what."""
        last: dict[int, Step] = {}
        for step in self.steps:
            for qubit in step.qubits:
                before = last.get(qubit)
                if before and before.kind == "measure" and step.kind != "reset":
                    raise self.fault(
                        step,
                        f"{self.names[qubit]} is used after its measurement at {before.place} "
                        "without a reset, which would bring the next pair",
                    )
                if before and step.kind == "link" and before.kind != "reset":
                    raise self.fault(step, f"link needs a reset of {self.names[qubit]} before it")
                last[qubit] = step
        return last

    def _sides(self, left: list[int]) -> parties.Sides:
        steps, used, stated = self.steps, self.used, self.notes.qubits("Output:")
        if sides := parties.by_name(self.names, used):
            return self._checked(self._without_idle(sides))
        if self.notes.exported:
            raise InputError(f"{self.name}: an export must have the qubits qa and qb")
        linked = any(len(step.qubits) == 2 for step in steps if step.kind == "link")
        options = list(parties.splits(self.names, steps, used))
        options.sort(key=lambda sides: parties.misfit(sides, steps))
        if options and (linked or len(used) > 2 or len(stated) == 2):
            apart = not parties.crossing(options[0], steps)
            if linked or (len(left) != 1 if apart else len(left) == 2 and len(stated) != 1):
                guess = f"A holds {self.words(options[0][0])} and B {self.words(options[0][1])}"
                if not apart:
                    raise InputError(
                        f"{self._across(options[0])}. With {count(len(left), 'qubit')} left "
                        f"unmeasured, it was taken that {guess}. Name the registers qa and qb, "
                        "or for one party's half, name its one output as in "
                        f"`// Output: {self.names[(left or used)[0]]}`"
                    )
                self.doubts.append(
                    f"no gate joins the two halves, so it was taken that {guess}, paired in this "
                    "order: name the registers qa and qb to be sure"
                )
                return self._checked(options[0])
        return self._checked([used or [0]])

    def _without_idle(self, sides: parties.Sides) -> parties.Sides:
        """In an export, an idle pair stands for a copy that the circuit passes over."""
        if others := [q for q in self.used if q not in sides[0] + sides[1]]:
            step = next(step for step in self.steps if others[0] in step.qubits)
            name = self.names[others[0]]
            raise self.fault(step, f"{name} is neither A's nor B's, and {_NO_ANCILLAS}")
        if self.notes.exported:
            size = f"0:{len(sides[0]) - 1}" if len(sides[0]) > 1 else "0"
            place, inputs = self.notes.find("Input:")
            if self.notes.tree and not inputs.startswith(f"qa[{size}], qb[{size}], copy"):
                raise InputError(f"{place}: there are ancillas, but {_NO_ANCILLAS}")
            return sides
        busy = {at for side in sides for at, qubit in enumerate(side) if qubit in self.used}
        keep_all = any(step.kind == "link" for step in self.steps)
        return [[q for at, q in enumerate(s) if keep_all or at in (busy or {0})] for s in sides]

    def _across(self, sides: parties.Sides) -> InputError:
        step = parties.crossing(sides, self.steps)[0]
        return self.fault(
            step,
            f"a gate across the parties, on {listed([self.names[q] for q in step.qubits])}. If it "
            "prepares a pair, leave it out with its Hadamard gate: the task supplies the pairs",
        )

    def _checked(self, sides: parties.Sides) -> parties.Sides:
        if len(sides) == 2 and parties.crossing(sides, self.steps):
            raise InputError(f"{self._across(sides)}. For one party's half, use one register")
        if len(sides[0]) != len(sides[-1]):
            raise InputError(
                f"{self.name}: A has {count(len(sides[0]), 'qubit')} and B {len(sides[1])}, "
                f"but {_NO_ANCILLAS}"
            )
        if len(sides[0]) > MAX_REGISTERS:
            raise TooLargeError(
                f"{self.name}: a party may use {MAX_REGISTERS} qubits, but with "
                f"{self.names[sides[0][MAX_REGISTERS]]} it has {len(sides[0])}. "
                "A measured qubit takes the next pair after a reset"
            )
        pairs = [set(pair) for pair in zip(*sides, strict=True)]
        for step in self.steps:
            if step.kind == "link" and set(step.qubits) not in pairs:
                raise self.fault(
                    step, "link must act on the qubits of one pair, such as qa[1], qb[1]"
                )
        return sides

    def _output(self, sides: parties.Sides, last: dict[int, Step]) -> int:
        pairs = list(zip(*sides, strict=True))
        spent = {q: step for q, step in last.items() if step.kind in ("measure", "reset")}
        left = [at for at, pair in enumerate(pairs) if not spent.keys() & pair]
        if not left:
            step = [s for s in self.steps if spent.get(s.qubits[0]) is s][-1]
            raise self.fault(
                step,
                f"after this {step.kind} of {self.words(step.qubits)}, no qubit is left for the "
                "output: do not measure or reset the pair that is kept",
            )
        stated = set(self.notes.qubits("Output:"))
        named = {q for q, own in enumerate(self.aliases) if stated & set(own)}
        if named or self.notes.exported or any(not name.isalpha() for name in stated):
            for at in left:
                if named and named <= set(pairs[at]) and len(named) == len(stated):
                    return at
            place, words = self.notes.find("Output:")
            raise InputError(
                f"{place or self.name}: the output must be one pair that is left unmeasured, "
                f"such as {self.words(pairs[left[0]])}, but it is given as {words[:60]!r}"
            )
        if len(left) > 1:
            first, *others = (sides[0][at] for at in left)
            self.doubts.append(
                f"{self.words([first, *others])} are all left unmeasured, so the first was taken "
                "as the output and the rest are discarded unchecked: measure those, or choose as "
                f"in `// Output: {self.words(pairs[left[1]])}`"
            )
        return left[0]

    def _of_party(self, side: list[int], last: dict[int, Step]) -> Iterator[Step]:
        """A party's steps, on its registers. A reset is a refill if anything follows it."""
        registers, emptied = {qubit: at for at, qubit in enumerate(side)}, set[int]()
        for step in self.steps:
            qubits = tuple(registers[qubit] for qubit in step.qubits if qubit in registers)
            repeated = step.kind == "reset" and emptied.issuperset(qubits)
            emptied = emptied | set(qubits) if step.kind == "reset" else emptied - set(qubits)
            final = step.kind == "reset" and step is last[step.qubits[0]]
            if qubits and step.kind != "link" and not repeated and not final:
                yield step._replace(qubits=qubits)

    def _together(
        self, of_a: list[Step], of_b: list[Step], sides: parties.Sides
    ) -> Iterator[tuple[Step | None, Step | None]]:
        """Pair the parties' steps, in A's order. One-qubit gates come alone."""

        def what(step: Step, party: int) -> str:
            return f"{step.kind} on {self.words([sides[party][at] for at in step.qubits])}"

        def unmatched(step: Step, party: int, other: Step | None = None) -> InputError:
            instead = f"{what(other, 1)} at {other.place}" if other else "nothing like it"
            return self.fault(
                step,
                f"{'AB'[party]} has {what(step, party)}, where {'BA'[party]} has {instead}. The "
                "parties may differ only in one-qubit gates, and their i-th qubits are one pair",
            )

        for step in of_a:
            if step.kind == "local":
                yield step, None
                continue
            index, blocked = 0, set[int]()
            while index < len(of_b):
                other = of_b[index]
                if other.kind == "local" and other.qubits[0] not in blocked:
                    yield None, of_b.pop(index)
                    continue
                if set(other.qubits) & set(step.qubits):
                    break
                index, blocked = index + 1, blocked | set(other.qubits)
            else:
                raise unmatched(step, 0)
            alike = other.kind == step.kind or {other.kind, step.kind} == set(_GATES)
            if not alike or set(other.qubits) != set(step.qubits):
                raise unmatched(step, 0, other)
            yield step, of_b.pop(index)
        for other in of_b:
            if other.kind != "local":
                raise unmatched(other, 1)
            yield None, other

    def _circuit(
        self, steps: list[tuple[Step | None, Step | None]], registers: int, output: int
    ) -> tuple[CircuitData, str]:
        joint = [(a, b) for a, b in steps if a and b]
        keeps, rule = self._rule([(a, b) for a, b in joint if a.kind == "measure"])
        gates = [pair for pair in joint if pair[0].kind in _GATES]
        named = self.notes.hardware() or Hardware()
        native = Hardware(gate=[step.kind for step in gates[0]]) if gates else Hardware()
        hardware = native if named == Hardware() else named
        builder, kept = Builder(registers, hardware, outputs=[output], timed=True), iter(keeps)
        for a, b in steps:
            if a is None or b is None:
                pair = np.array([one.given if one else _NOTHING for one in (a, b)], complex)
                builder.turn(next(one.qubits[0] for one in (a, b) if one), pair)
            elif a.kind == "measure":
                builder.measure(a.qubits[0], next(kept))
            elif a.kind == "reset":
                builder.refill(a.qubits[0])
            else:
                _add_gate(builder, a, b, hardware)
        if turned := [b for a, b in gates if a.qubits != b.qubits]:
            self.doubts.append(
                f"at {turned[0].place}, B's control is the qubit that is A's target: the gate is "
                "kept, but a gate_channel acts on it in A's direction"
            )
        data = rewritten(builder.finish(), trainable=True, timed=True)
        try:
            data.check()
        except InputError as error:
            raise type(error)(f"{self.name}: {error}") from None
        return data, rule

    def _rule(self, checks: list[tuple[Step, Step]]) -> tuple[list[tuple[int, ...]], str]:
        keeps = self.notes.keeps([list({a.given, b.given}) for a, b in checks], self.bits)
        if keeps is None:
            keeps = [AGREE] * len(checks)
            if checks and (rule := self.notes.find("Success:")[1]):
                self.doubts.append(f"the comment {printable(rule[:60])!r} was not read as a rule")
        if not checks:
            return keeps, "it always succeeds"
        which = "its measurement" if len(checks) == 1 else f"each of its {len(checks)} measurements"
        only = [f"{keep[0]} at check {n}" for n, keep in enumerate(keeps, 1) if keep != AGREE]
        rule = f"it succeeds if A's and B's outcomes agree at {which}"
        return keeps, rule + (f", and are {listed(only)}" if only else "")


def _add_gate(builder: Builder, a: Step, b: Step, hardware: Hardware) -> None:
    """Each is a CZ, between Hadamard gates on its target if it is a CX. So is the hardware's."""
    turns = {}
    for register in a.qubits:
        flips = [
            (step.kind == "cx" and register == step.qubits[1])
            != (gate == "cx" and register == a.qubits[1])
            for step, gate in zip((a, b), hardware.gate, strict=True)
        ]
        turns[register] = np.array([HADAMARD if flip else _NOTHING for flip in flips], complex)
        builder.turn(register, turns[register])
    builder.add(Operation("gate", a.qubits))
    for register, pair in turns.items():
        builder.turn(register, pair)
