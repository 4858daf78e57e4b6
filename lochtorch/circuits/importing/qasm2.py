"""OpenQASM 2 through Qiskit's parser, with the line of each instruction."""

import re
from dataclasses import replace

from qiskit import qasm2
from qiskit.circuit import Gate
from qiskit.exceptions import QiskitError

from lochtorch.circuits.importing.steps import Program, check_bits, qubit_names
from lochtorch.errors import InputError

_STATEMENT = re.compile(r"gate\s[^{]*\{[^}]*\}|[^;\s][^;]*(?:;|\Z)")
_DECLARATION = re.compile(r"(OPENQASM|include|qreg|creg|gate|opaque)\b")
_REGISTER = re.compile(r"([qc])reg\s+\w+\s*\[\s*(\d+)")
_MARK, _MARKED = "lochtorch_line", "lochtorch_lines"


def parse(code: str, name: str) -> Program:
    """Parse text without comments."""
    # Qiskit keeps no lines, so a mark with its line goes before each statement.
    marker = qasm2.CustomInstruction(_MARK, 1, 1, lambda line: Gate(_MARK, 1, [line]), builtin=True)
    # Its older gates need no definition, but a file's own definition comes first.
    own = set(re.findall(r"\bgate\s+(\w+)", code))
    legacy = [
        replace(gate, builtin=gate.builtin or "qelib1.inc" not in code)
        for gate in qasm2.LEGACY_CUSTOM_INSTRUCTIONS
        if gate.name not in own
    ]
    marked = _with_marks(code, name)
    try:
        parsed = qasm2.loads(
            marked,
            include_path=(),
            custom_instructions=[*legacy, marker],
            custom_classical=qasm2.LEGACY_CUSTOM_CLASSICAL,
        )
    except QiskitError as error:
        found = re.fullmatch(r"<input>:(\d+),\d+: (.*)", error.message, re.DOTALL)
        place, cause = (f", line {found[1]}", found[2]) if found else ("", error.message)
        raise InputError(f"{name}{place}: this is not valid OpenQASM 2: {cause[:200]}") from None
    except RecursionError:
        raise InputError(f"{name}: an expression is nested too deeply") from None
    circuit, lines, line = parsed.copy_empty_like(), [], 0
    for instruction in parsed.data:
        if instruction.name == _MARK:
            line = int(instruction.params[0])
        else:
            circuit.append(instruction, copy=False)
            lines.append(line)
    names = {bit: own for bit, own in qubit_names(parsed).items() if _MARKED not in own[0]}
    return Program(name, circuit, lines, names)


def _with_marks(code: str, name: str) -> str:
    """Also refuse other files and large registers, before the parser gets to them."""
    bits, declared = {"q": 0, "c": 0}, False

    def marked(match: re.Match[str]) -> str:
        nonlocal declared
        statement, line = match[0], code.count("\n", 0, match.start()) + 1
        if statement.startswith("include") and not re.search("[\"']qelib1.inc[\"']", statement):
            raise InputError(
                f"{name}, line {line}: only qelib1.inc can be included, so that the file alone "
                "says what the circuit is: copy the gate definitions into it"
            )
        if register := _REGISTER.match(statement):
            bits[register[1]] += int(register[2])
            check_bits(bits[register[1]], f"{name}, line {line}")
        if _DECLARATION.match(statement):
            return statement
        first, declared = f"qreg {_MARKED}[1]; " * (not declared), True
        return f"{first}{_MARK}({line}) {_MARKED}; {statement}"

    return _STATEMENT.sub(marked, code)
