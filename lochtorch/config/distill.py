"""The config that the arguments of ``lochtorch distill`` stand for."""

from __future__ import annotations

import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from lochtorch.config.arguments import check_gate_options, file_state, literal
from lochtorch.config.document import Document
from lochtorch.config.inputs import Inputs
from lochtorch.config.sections import Config
from lochtorch.errors import InputError

DEFAULT_FLOOR = 0.5
CURVE = tuple(tenths / 10 for tenths in range(1, 11))
COMPARED = "yours"
_DEFAULT_COPIES = 2
_KINDS = {
    "one_pair": "local_unitaries",
    "dejmps": "dejmps",
    "best": "auto",
    "circuit": "circuit",
    "noisy_dejmps": "dejmps",
}

ORIGIN = "lochtorch distill"
"""What stands for the file's name in messages."""


def distill_config(
    files: Sequence[str],
    *,
    reading: dict[str, Any],
    copies: int | None,
    floors: Sequence[float],
    target_dim: int | None = None,
    registers: int | None,
    hardware: dict[str, float],
    compare: Sequence[str] = (),
    effort: float | None,
    seed: int,
    directory: Path,
) -> Config:
    """Make the config for a run folder. ``reading`` has the keys that every file's state gets."""
    from lochtorch.circuits.scheme import usual_registers  # This loads torch.

    if len(files) > 1 and copies not in (None, len(files)):
        raise InputError(
            f"give one file for each pair, or one file and --copies, "
            f"but there are {len(files)} files and --copies is {copies}"
        )
    check_gate_options(hardware)
    compare = list(dict.fromkeys(compare))
    needed = max([_DEFAULT_COPIES, *map(_copies_for, compare)])
    states = [file_state(file, reading) for file in files]
    if len(files) == 1:
        states[0]["repeat"] = needed if copies is None else copies
    data: dict[str, Any] = {"task": {"kind": "distillation", "copies": states}}
    if target_dim is not None:
        data["task"]["target_dim"] = target_dim
    data["optimizer"] = {"seed": seed}
    _add_floors(data, sorted(set(floors or [DEFAULT_FLOOR])))
    bare = Config(Document(ORIGIN, data), Inputs(Path()))
    bare.inputs.samples.folders.append(directory)
    with bare.explaining(0):
        task = bare.task(0)
    dims = [copy.dims for copy in task.shared_states()]

    aligned = {"kind": "dejmps", "align": True}
    protocols: dict[str, Any] = {"one_pair": {"kind": "local_unitaries"}}
    data["protocols"] = protocols
    if dims[:2] == [(2, 2)] * 2 and task.dims_out == (2, 2):
        protocols["dejmps"] = dict(aligned)
    protocols["best"] = {"kind": "auto", **({} if effort is None else {"effort": effort})}
    if hardware or registers is not None:
        # On the entries, so that the ideal rows stay as they are when hardware is added.
        registers = usual_registers(len(dims)) if registers is None else registers
        protocols["circuit"] = {"kind": "circuit", "registers": registers, "hardware": hardware}
        if "dejmps" in protocols and hardware:
            protocols["noisy_dejmps"] = {**aligned, "hardware": dict(hardware)}
    for number, file in enumerate(compare, start=1):
        entry = {"kind": "file", "path": literal(file)} | (
            {"hardware": dict(hardware)} if hardware else {}
        )
        protocols[COMPARED + f"_{number}" * (number > 1)] = entry
    return Config(bare.document, bare.inputs)


def _copies_for(file: str) -> int:
    """The copies that a user's circuit takes. A tree does not say."""
    from lochtorch.circuits.file_format import is_circuit_file, read_circuit
    from lochtorch.circuits.importing import is_qasm, read_qasm

    path = Inputs(Path()).locate(file)
    if is_qasm(path):
        return read_qasm(path, file).data.pairs
    return read_circuit(path).pairs if is_circuit_file(path) else 0


def is_compared(name: str) -> bool:
    """Whether a row of ``distill`` is that of a file given with ``--compare``."""
    return re.fullmatch(rf"{COMPARED}(_\d+)?", name) is not None


def is_distill(config: Config) -> bool:
    """Whether a config has the entries that ``distill`` makes, so that its words fit the rows."""
    protocols, task = config.data.get("protocols") or {}, config.data["task"]
    if task.get("kind") != "distillation" or not {"one_pair", "best"} <= protocols.keys():
        return False
    for name, entry in protocols.items():
        kind = "file" if is_compared(name) else _KINDS.get(name)
        if not isinstance(entry, dict) or entry.get("kind") != kind:
            return False
        if entry["kind"] == "dejmps" and entry.get("align") is not True:
            return False
    return not config.has_hardware and set(config.mentions()) <= {"floor"}


def _add_floors(data: dict[str, Any], floors: list[float]) -> None:
    for floor in floors:
        if not 0 < floor <= 1:
            raise InputError(f"--min-probability must be above 0 and at most 1, got {floor:g}")
    swept = len(floors) > 1
    data["task"] |= {"success": "best", "min_success_probability": "$floor" if swept else floors[0]}
    if swept:
        data["sweep"] = {"floor": floors}
