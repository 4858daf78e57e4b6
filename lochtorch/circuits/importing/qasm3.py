"""OpenQASM 3 through Qiskit's importer, which here counts its work and unrolls loops."""

import contextlib
import io
import re
from dataclasses import replace
from typing import Any

import openqasm3
from openqasm3 import ast
from qiskit.circuit import Clbit, Qubit
from qiskit_qasm3_import import ConversionError, types
from qiskit_qasm3_import.converter import ConvertVisitor
from qiskit_qasm3_import.data import Scope, Symbol
from qiskit_qasm3_import.expression import ValueResolver
from qiskit_qasm3_import.state import LocalScope

from lochtorch import limits
from lochtorch.circuits.file_format import MAX_REGISTERS
from lochtorch.circuits.importing.steps import (
    CONDITIONAL,
    Program,
    check_bits,
    check_operations,
)
from lochtorch.errors import InputError, TooLargeError


def parse(code: str, name: str) -> Program:
    """Parse text without comments."""
    for match in re.finditer(r"\$(\d+)", code):  # A physical qubit brings all those below it.
        if int(match[1]) >= limits.MAX_QASM_BITS:
            line = code.count("\n", 0, match.start()) + 1
            check_bits(int(match[1]) + 1, f"{name}, line {line}")
    converter, tree = _Converter(name), _tree(code, name)
    try:
        state = converter.convert(tree)
    except InputError:
        raise
    except Exception as error:  # The importer lets those of Python and of Qiskit through.
        cause = re.sub(r"^\d+,\d+: ", "", getattr(error, "message", str(error)))
        if not isinstance(error, ConversionError):
            cause = f"{type(error).__name__}: {cause}"
        raise InputError(f"{converter.place}: Qiskit cannot read this: {cause[:200]}") from None
    names: dict[Any, list[str]] = {qubit: [] for qubit in state.circuit.qubits}
    for symbol in state.symbol_table.globals():
        if isinstance(symbol.data, Qubit):
            names[symbol.data].append(symbol.name)
        elif isinstance(symbol.type, types.QubitArray):
            for index, qubit in enumerate(symbol.data):
                names[qubit].append(f"{symbol.name}[{index}]")
    bits = {
        symbol.name: [symbol.data] if isinstance(symbol.data, Clbit) else list(symbol.data)
        for symbol in state.symbol_table.globals()
        if isinstance(symbol.type, types.Bit | types.BitArray)
    }
    return Program(name, state.circuit, converter.lines, names, bits)


def _tree(code: str, name: str) -> Any:
    try:
        with contextlib.redirect_stderr(io.StringIO()):  # ANTLR prints its errors too.
            return openqasm3.parse(code)
    except RecursionError:
        raise InputError(f"{name}: a statement is nested too deeply") from None
    except Exception as error:
        reasons: list[Any] = [error.__cause__, *getattr(error.__cause__, "args", ())]
        tokens = [one.offendingToken for one in reasons if getattr(one, "offendingToken", None)]
        found = re.match(r"L(\d+):C\d+: (.*)", str(error))
        place, cause = (f", line {found[1]}", found[2]) if found else ("", str(error))
        if tokens:
            place, cause = f", line {tokens[0].line}", f"{tokens[0].text!r} is not expected here"
        raise InputError(f"{name}{place}: this is not valid OpenQASM 3: {cause[:200]}") from None


class _Converter(ConvertVisitor):
    """Qiskit's converter. It copies a gate's definition for each use, so sizes are checked first.

    Attributes:
        lines: The line of each instruction so far.
    """

    def __init__(self, name: str) -> None:
        super().__init__()
        self.lines: list[int] = []
        self._name, self._line, self._work = name, 1, 0
        self._sizes: dict[str, int] = {}

    @property
    def place(self) -> str:
        return f"{self._name}, line {self._line}"

    def _spend(self, operations: int) -> None:
        self._work += operations
        check_operations(self._work, self.place)

    def visit(self, node: Any, context: Any = None) -> Any:
        if isinstance(node, ast.Statement) and node.span:
            self._line = node.span.start_line
        if isinstance(node, ast.BranchingStatement | ast.WhileLoop | ast.SwitchStatement):
            raise InputError(f"{self.place}: {CONDITIONAL}")
        if isinstance(node, ast.QubitDeclaration | ast.ClassicalDeclaration):
            quantum = isinstance(node, ast.QubitDeclaration)
            size = getattr(getattr(node, "type", node), "size", None)
            before = context.circuit.num_qubits if quantum else context.circuit.num_clbits
            check_bits(before + (_value(size, context) if size else 1), self.place)
        before = len(context.circuit.data)
        super().visit(node, context)
        if not isinstance(node, ast.Program | ast.ForInLoop | ast.Box):
            self._spend(max(len(context.circuit.data) - before, 1))
        if context.scope is not Scope.GATE:
            self.lines += [self._line] * (len(context.circuit.data) - len(self.lines))
        return context

    def visit_QuantumGateDefinition(self, node: Any, context: Any) -> Any:
        before = self._work
        check_bits(len(node.qubits), self.place)
        super().visit_QuantumGateDefinition(node, context)
        self._sizes[node.name.name] = self._work - before
        return context

    def visit_QuantumGate(self, node: Any, context: Any) -> Any:
        given = [_value(qubit, context) for qubit in node.qubits]
        uses = max(1 if isinstance(one, Qubit) else len(one) for one in given)
        self._spend(uses * self._sizes.get(node.name.name, 0))
        self._check_modifiers(node, context)
        for argument in [*node.arguments, *(modifier.argument for modifier in node.modifiers)]:
            self._check_divisions(argument, context)
        if len(given) > 1 and node.modifiers and node.modifiers[0].modifier.name == "pow":
            times = _value(node.modifiers[0].argument, context)
            if times >= 0 and times == int(times):  # Qiskit would multiply these gates out.
                for _ in range(int(times)):
                    self._spend(1)
                    self.visit_QuantumGate(replace(node, modifiers=node.modifiers[1:]), context)
                return context
        return super().visit_QuantumGate(node, context)

    def visit_QuantumPhase(self, node: Any, context: Any) -> Any:
        self._check_modifiers(node, context)
        return super().visit_QuantumPhase(node, context)

    def _check_modifiers(self, node: Any, context: Any) -> None:
        controls = [one.argument for one in node.modifiers if "ctrl" in one.modifier.name]
        width = sum(_value(count, context) if count else 1 for count in controls)
        if node.modifiers and max(width, len(node.qubits)) > MAX_REGISTERS:
            limit = f"{MAX_REGISTERS} qubits"
            raise TooLargeError(f"{self.place}: a gate with a modifier may act on {limit}")

    def _check_divisions(self, node: Any, context: Any) -> None:
        """In OpenQASM 3, unlike 2, the angle 1/2*pi is 0."""
        if isinstance(node, ast.UnaryExpression):
            self._check_divisions(node.expression, context)
        elif isinstance(node, ast.BinaryExpression):
            self._check_divisions(node.lhs, context)
            self._check_divisions(node.rhs, context)
            if node.op.name == "/":
                above, below = _value(node.lhs, context), _value(node.rhs, context)
                if type(above) is type(below) is int and below and above % below:
                    raise InputError(
                        f"{self.place}: OpenQASM 3 rounds {above}/{below} to a whole number: "
                        f"for the fraction, divide by {below}.0"
                    )

    def visit_QuantumMeasurementStatement(self, node: Any, context: Any) -> Any:
        if node.target is not None:
            return super().visit_QuantumMeasurementStatement(node, context)
        context.circuit.add_bits([bit := Clbit()])
        context.circuit.measure(_value(node.measure.qubit, context), bit)
        return context

    def visit_ConstantDeclaration(self, node: Any, context: Any) -> Any:
        value = _value(node.init_expression, context)
        if not isinstance(value, int | float) or abs(value) > 1e15:
            raise InputError(f"{self.place}: a constant must be a number of at most 1e15")
        if not (whole := isinstance(node.type, ast.IntType | ast.UintType)):
            self._check_divisions(node.init_expression, context)
        _bind(node.identifier.name, int(value) if whole else float(value), node, context)
        return context

    def visit_ForInLoop(self, node: Any, context: Any) -> Any:
        values = _value(node.set_declaration, context)
        if isinstance(values, slice):
            values = range(values.start, values.stop, values.step or 1)
        for value in values:
            self._line = node.span.start_line
            self._spend(1)
            with LocalScope(context) as inner:
                _bind(node.identifier.name, int(value), node, inner)
                for statement in node.block:
                    self.visit(statement, inner)
        return context

    def visit_Box(self, node: Any, context: Any) -> Any:
        for statement in node.body:
            self.visit(statement, context)
        return context


def _value(expression: Any, context: Any) -> Any:
    return ValueResolver(context).resolve(expression)[0]


def _bind(name: str, value: float, node: Any, context: Any) -> None:
    kind = types.Int if isinstance(value, int) else types.Float
    context.symbol_table.insert(Symbol(name, value, kind(const=True), context.scope, node))
