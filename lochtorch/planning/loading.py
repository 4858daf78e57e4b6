"""One way to open plans, and everything that the circuits open."""

import os
from typing import Any

from lochtorch.circuits import loading
from lochtorch.circuits.hardware import Hardware
from lochtorch.errors import InputError
from lochtorch.planning.file_format import is_plan_file, read_plan
from lochtorch.quantum.devices import on_cpu


@on_cpu
def load(path: Any, hardware: Hardware | None = None) -> Any:
    """Read a saved protocol, circuit or plan, a file of OpenQASM 2 or 3, or a ``QuantumCircuit``.

    A circuit runs on ``hardware``, or else on the hardware that its file names. The last two kinds
    have both parties or one party's half, and their ``reading`` says what was taken.

    Returns:
        A ``ProtocolTree``, a ``CircuitProtocol`` or a ``Plan``.
    """
    if not (isinstance(path, str | os.PathLike) and os.path.isfile(path) and is_plan_file(path)):
        return loading.load(path, hardware)
    if hardware is not None:
        raise InputError(
            f"{path} is a plan, whose figures hold for its own hardware: plan again for another, "
            "or take a stage's circuit.on(hardware)"
        )
    return read_plan(path)
