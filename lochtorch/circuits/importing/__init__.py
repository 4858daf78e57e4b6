"""A user's own circuit, from OpenQASM or from Qiskit. Needs the extra ``qiskit``.

``qasm2`` and ``qasm3`` parse text, ``steps`` expands the gates, ``parties`` finds whose qubits they
are, ``notes`` reads the comments, and ``assembly`` makes the circuit of both parties from that.
"""

from __future__ import annotations

import os
import re
from bisect import bisect_left
from functools import lru_cache
from importlib import import_module
from pathlib import Path
from typing import TYPE_CHECKING, Any

from lochtorch import limits
from lochtorch.archive import NPY_MAGIC, ZIP_MAGIC, StrPath, open_input
from lochtorch.circuits.importing.notes import Notes
from lochtorch.errors import InputError, TooLargeError
from lochtorch.readers.text import decode
from lochtorch.words import printable

if TYPE_CHECKING:
    from lochtorch.circuits.importing.assembly import Reading

_SUFFIXES = (".qasm", ".qasm2", ".qasm3", ".openqasm")
_SIGN = re.compile(r"^\s*(OPENQASM\b|include\s*[\"']|qreg\s|qubit\s*\[)", re.MULTILINE)
_COMMENT = re.compile(r"//([^\n]*)|/\*(.*?)(?:\*/|\Z)", re.DOTALL)
_VERSION_2 = re.compile(r"\s*OPENQASM\s+2\b|\s*(include\s*[\"']qelib1|qreg\s)")
_LONG_INDEX = re.compile(r"[\[$]\s*(\d{7,})")


def is_qasm(path: StrPath) -> bool:
    """Whether a file is OpenQASM, by its name or by how it begins."""
    if isinstance(path, str | os.PathLike) and Path(path).suffix.lower() in _SUFFIXES:
        return True
    with open_input(path, "protocol file") as stream:
        start = stream.read(2**14)
    text = start.replace(b"\0", b"").decode("ascii", "ignore")
    return not start.startswith((ZIP_MAGIC, NPY_MAGIC)) and bool(_SIGN.search(text))


def is_quantum_circuit(value: Any) -> bool:
    """Whether this is a circuit of Qiskit's, which is not imported to find out."""
    return any(kind.__name__ == "QuantumCircuit" for kind in type(value).__mro__)


def read_qasm(path: StrPath, name: str | None = None) -> Reading:
    """Read a file of OpenQASM 2 or 3. Messages call it ``name``."""
    name = printable(name or str(path))
    with open_input(path, "circuit file") as stream:
        content = stream.read(limits.MAX_QASM_BYTES + 1)
    if len(content) > limits.MAX_QASM_BYTES:
        limit = f"{limits.MAX_QASM_BYTES:,} bytes"
        raise TooLargeError(f"{name}: the file is larger than the limit of {limit}")
    if content.startswith(ZIP_MAGIC):
        raise InputError(f"{name}: this is an archive and no OpenQASM text; name it .npz")
    return _read_text(decode(content, name), name)


def read_quantum_circuit(circuit: Any) -> Reading:
    """Read a ``QuantumCircuit``. Its ``metadata["notes"]`` stand for a file's comments."""
    from lochtorch.circuits.importing import assembly, steps

    notes = (circuit.metadata or {}).get("notes")
    notes = [notes] if isinstance(notes, str) else notes if isinstance(notes, list) else []
    program = steps.Program("the circuit", circuit, None, steps.qubit_names(circuit))
    with (read := Notes(program.name, [("metadata", str(note)) for note in notes])).explaining():
        return assembly.assemble(program, read)


@lru_cache(maxsize=16)  # A run reads its files for each point.
def _read_text(text: str, name: str) -> Reading:
    ends = [match.start() for match in re.finditer("\n", text)]

    def line(position: int) -> str:
        return f"line {bisect_left(ends, position) + 1}"

    comments: list[tuple[str, str]] = []

    def blanked(match: re.Match[str]) -> str:
        words = (match[1] or match[2] or "").split("\n")
        place = line(match.start())
        comments.extend((place, one.strip("/* \t")) for one in words)
        return re.sub(r"[^\n]", " ", match[0])

    code = re.sub(r"[^\S\n]", " ", _COMMENT.sub(blanked, text))
    if ";" not in code:
        raise InputError(f"{name}: the file has no statement of OpenQASM")
    if code.count(";") > limits.MAX_QASM_OPERATIONS:
        limit = f"{limits.MAX_QASM_OPERATIONS:,} statements"
        raise TooLargeError(f"{name}: the file has more than the limit of {limit}")
    if match := _LONG_INDEX.search(code):
        raise TooLargeError(
            f"{name}, {line(match.start())}: {match[1][:20]} is past the limits of "
            f"{limits.MAX_QASM_BITS} qubits or bits, and {limits.MAX_QASM_OPERATIONS:,} operations"
        )
    version = 2 if _VERSION_2.match(code) and "stdgates.inc" not in code else 3
    for package in ("qiskit", "qiskit_qasm3_import")[: version - 1]:
        try:
            import_module(package)
        except ImportError:
            raise InputError(
                f"{name}: reading OpenQASM {version} needs the package "
                f"{package.replace('_', '-')}: pip install 'lochtorch[qiskit]'"
            ) from None
    from lochtorch.circuits.importing.assembly import assemble

    with (notes := Notes(name, comments)).explaining():
        return assemble(import_module(f"{__name__}.qasm{version}").parse(code, name), notes)
