"""A circuit as plain data, and its file format. Needs NumPy only."""

import warnings
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from lochtorch.archive import StrPath, read_archive, read_content, write_archive
from lochtorch.circuits.hardware import Hardware
from lochtorch.errors import InputError, LochtorchWarning, TooLargeError

FORMAT = 2
"""It adds `outputs` and `twirled`. A circuit that needs neither is written as format 1."""

CONTENT = "circuit"

MAX_REGISTERS = 5
"""Of a circuit whose whole state is simulated: it has 16 numbers to this power."""

MAX_STAGE_REGISTERS = 128
"""Of any circuit."""

MAX_OPERATIONS = 10_000

TWIRL = (
    "Each party puts random Paulis before every two-qubit gate, measurement and wait, and undoes "
    "them afterwards. The circuit's figures hold only with this twirl."
)

AGREE = (0, 1)
_REGISTERS = {"local": 1, "gate": 2, "measure": 1, "refill": 1}
_UNITARITY = 1e-8
_WHAT = "circuit file"


class Operation(NamedTuple):
    """What both parties do at once, each to its own qubits of these registers.

    Attributes:
        kind: "local" is a one-qubit gate, and "gate" the hardware's two-qubit gate on (control,
            target). "measure" reads Z, compares the outcomes, and leaves the register empty.
            "refill" puts the next copy there, and discards anything that it held.
        registers: The registers, from 0.
        keep: The outcomes on which a measurement may agree: both, or only one of them.
    """

    kind: str
    registers: tuple[int, ...]
    keep: tuple[int, ...] = AGREE


@dataclass(frozen=True, eq=False)
class CircuitData:
    """The content of a circuit file.

    Attributes:
        registers: Each party's qubits. Register i starts with copy i + 1.
        operations: What happens, in order.
        unitaries: A's and B's gate for each "local" operation, of shape (count, 2, 2, 2).
        hardware: The noise under which the circuit runs.
        outputs: The registers that end as output pairs.
        twirled: Whether each party Pauli-twirls its two-qubit gates, measurements and waits, so
            that only the Pauli part of the hardware's noise acts.
    """

    registers: int
    operations: tuple[Operation, ...]
    unitaries: np.ndarray
    hardware: Hardware
    outputs: tuple[int, ...] = (0,)
    twirled: bool = False

    def count(self, kind: str) -> int:
        """The number of operations of a kind."""
        return sum(operation.kind == kind for operation in self.operations)

    @property
    def two_qubit_gates(self) -> int:
        """The two-qubit gates of each party."""
        return self.count("gate")

    @property
    def pairs(self) -> int:
        """The copies that one successful run consumes."""
        return self.registers + self.count("refill")

    def steps(self) -> Iterator[tuple[Operation, Any]]:
        """Each operation, with its unitaries if it is "local", or its copy's index if "refill"."""
        sources = {"local": iter(self.unitaries), "refill": iter(range(self.registers, self.pairs))}
        for operation in self.operations:
            yield operation, next(sources[operation.kind]) if operation.kind in sources else None

    def check(self) -> None:
        """Raise `InputError` unless the circuit can be run."""
        if type(self.registers) is not int or not 1 <= self.registers <= MAX_STAGE_REGISTERS:
            raise InputError(
                f"registers must be a whole number from 1 to {MAX_STAGE_REGISTERS}, "
                f"but it is {self.registers!r:.40}"
            )
        outputs = self.outputs if isinstance(self.outputs, tuple) else ()
        named = {one for one in outputs if type(one) is int and 0 <= one < self.registers}
        if not 0 < len(named) == len(outputs):
            raise InputError(
                f"outputs must be one or more different registers, but it is {self.outputs!r:.40}"
            )
        if type(self.twirled) is not bool:
            raise InputError(f"twirled must be true or false, but it is {self.twirled!r:.40}")
        if len(self.operations) > MAX_OPERATIONS:
            raise TooLargeError(
                f"a circuit may have {MAX_OPERATIONS:,} operations, "
                f"but this one has {len(self.operations):,}"
            )
        empty: set[int] = set()
        for index, (kind, registers, keep) in enumerate(self.operations):
            place = f"operation {index}"
            if kind not in _REGISTERS:
                raise InputError(f"{place} must be one of {', '.join(_REGISTERS)}: {kind!r:.40}")
            known = set(registers) & set(range(self.registers))
            if not len(registers) == len(known) == _REGISTERS[kind]:
                raise InputError(
                    f"{place} must name {_REGISTERS[kind]} of the registers 0 to "
                    f"{self.registers - 1}, but it names {list(registers)!r:.40}"
                )
            if keep != AGREE and (kind != "measure" or keep not in ((0,), (1,))):
                raise InputError(f"{place} cannot keep the outcomes {list(keep)!r:.40}")
            if kind == "refill":
                empty -= known
            elif empty & known:
                raise InputError(f"{place} uses a register that was measured and not refilled")
            elif kind == "measure":
                empty |= known
        if lost := named & empty:
            raise InputError(f"register {min(lost)} is an output, but it ends empty")
        self._check_unitaries()

    def check_dense(self) -> None:
        """Raise `TooLargeError` unless the whole state of the registers can be simulated."""
        if self.registers > MAX_REGISTERS:
            raise TooLargeError(
                f"a circuit's whole state is simulated in at most {MAX_REGISTERS} registers, but "
                f"this one has {self.registers}. A larger one runs only as a stage of a plan: with "
                "Clifford gates, checks that keep both outcomes, and Pauli or twirled noise"
            )

    def _check_unitaries(self) -> None:
        gates, shape = self.unitaries, (self.count("local"), 2, 2, 2)
        if gates.shape != shape or gates.dtype.kind not in "iufc":
            raise InputError(
                f"unitaries must be a numeric array of shape {shape}, "
                f"but it is {gates.dtype} of shape {gates.shape}"
            )
        with np.errstate(over="ignore", invalid="ignore"):
            error = np.abs(gates.conj().mT @ gates - np.eye(2)).max(initial=0)
        if not error <= _UNITARITY:
            raise InputError(f"the gates must be unitary to {_UNITARITY:g}, not to {error:.2g}")


def is_circuit_file(path: StrPath) -> bool:
    """Whether a file of ours holds a circuit, and not a protocol tree or a certificate."""
    content = read_archive(path, "protocol file")[0].get("content")
    if content == "plan":
        raise InputError(f"{path}: this is a plan of several stages, and no single protocol")
    return content == CONTENT


def write_circuit(data: CircuitData, path: StrPath) -> None:
    """Check a circuit and write it to exactly `path`."""
    meta, unitaries = circuit_entries(data)
    settings, channels = hardware_entries(data.hardware)
    version = FORMAT if meta.keys() & {"outputs", "twirled"} else 1
    meta |= {"content": CONTENT, "format": version, "hardware": settings}
    write_archive(path, meta, {"unitaries": unitaries, **channels})


def circuit_entries(data: CircuitData) -> tuple[dict[str, Any], np.ndarray]:
    """A checked circuit without its hardware, as JSON and the array of its unitaries."""
    data.check()
    meta: dict[str, Any] = {
        "registers": data.registers,
        "operations": [
            {"kind": kind, "registers": registers} | ({"keep": keep} if kind == "measure" else {})
            for kind, registers, keep in data.operations
        ],
    }
    if data.outputs != (0,):
        meta["outputs"] = data.outputs
    if data.twirled:
        meta["twirled"] = True
    return meta, np.asarray(data.unitaries, np.complex128)


def hardware_entries(hardware: Hardware) -> tuple[dict[str, Any], dict[str, np.ndarray]]:
    """The hardware as JSON, and the arrays of its channels."""
    settings, arrays = hardware.settings(), {}
    settings.pop("gate_channel", None)
    for party, name in enumerate("AB"):
        if (kraus := hardware.kraus(party)) is not None:
            arrays[f"gate_channel_{name}"] = kraus
    return {name: dict(zip("AB", pair, strict=True)) for name, pair in settings.items()}, arrays


def read_circuit(path: StrPath) -> CircuitData:
    """Read and check a circuit file. Its gates are moved onto exact unitaries."""
    meta, arrays = read_content(path, _WHAT, CONTENT, FORMAT)
    try:
        hardware = stored_hardware(meta.get("hardware"), arrays)
        return stored_circuit(meta, arrays.get("unitaries"), hardware)
    except InputError as error:
        raise type(error)(f"{path}: the {_WHAT} is damaged: {error}") from None


def stored_hardware(settings: Any, arrays: dict[str, np.ndarray]) -> Hardware:
    """The inverse of :func:`hardware_entries`."""
    known = vars(Hardware()).keys() - {"gate_channel"}
    if not isinstance(settings, dict) or settings.keys() - known:
        raise InputError(f"`hardware` must have keys from {', '.join(sorted(known))}")
    channels = {name: arrays.get(f"gate_channel_{name}") for name in "AB"}
    with warnings.catch_warnings(action="ignore", category=LochtorchWarning):
        return Hardware(**settings, gate_channel=channels)  # A file's values have one meaning.


def stored_circuit(
    meta: dict[str, Any], unitaries: np.ndarray | None, hardware: Hardware
) -> CircuitData:
    """The inverse of :func:`circuit_entries`."""
    if not isinstance(entries := meta.get("operations"), list) or unitaries is None:
        raise InputError("it needs the list `operations` and the array `unitaries`")
    if meta.keys() >= {"output", "outputs"}:
        raise InputError("it has both `output` and `outputs`")
    operations = tuple(_operation(index, entry) for index, entry in enumerate(entries))
    registers: Any = meta.get("registers")
    outputs = meta.get("outputs", [meta.get("output", 0)])
    outputs = tuple(outputs) if isinstance(outputs, list) else outputs
    twirled = meta.get("twirled", False)
    data = CircuitData(registers, operations, unitaries, hardware, outputs, twirled)
    data.check()
    gates = unitaries.astype(np.complex128)
    if np.abs(gates.conj().mT @ gates - np.eye(2)).max(initial=0) > 1e-14:
        left, _, right = np.linalg.svd(gates)
        gates = left @ right
    return replace(data, unitaries=gates)


def _operation(index: int, entry: Any) -> Operation:
    match {"keep": list(AGREE)} | entry if isinstance(entry, dict) else None:
        case {"kind": str(kind), "registers": list(registers), "keep": list(keep), **rest}:
            if not rest and all(type(number) is int for number in registers + keep):
                return Operation(kind, tuple(registers), tuple(keep))
    raise InputError(f"operation {index} must have a `kind` and `registers`: {entry!r:.60}")
