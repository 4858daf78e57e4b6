"""Optimal LOCC protocols and certified bounds.

Names are imported on first use, so that ``lochtorch --help`` does not wait for torch.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from lochtorch.errors import (
    ComputationError,
    InputError,
    LochtorchError,
    LochtorchWarning,
    TooLargeError,
)

if TYPE_CHECKING:
    from lochtorch import bounds, states
    from lochtorch.circuits import textbook as textbook_circuits
    from lochtorch.circuits.export import accepted_counts, link_noise, to_qasm, to_qiskit
    from lochtorch.circuits.hardware import Hardware
    from lochtorch.circuits.protocol import CircuitProtocol
    from lochtorch.circuits.scheme import Circuit
    from lochtorch.manifold import ComplexStiefel
    from lochtorch.optim import Result, Status, optimize, optimize_batch
    from lochtorch.planning.answer import Plan, Stage
    from lochtorch.planning.loading import load
    from lochtorch.planning.planner import plan
    from lochtorch.protocols.broadcast import Broadcast
    from lochtorch.protocols.instrument import OneWayInstrument
    from lochtorch.protocols.known import textbook
    from lochtorch.protocols.schemes import CMPS, IPS, LOCC
    from lochtorch.protocols.tree import ProtocolTree
    from lochtorch.quantum import channels
    from lochtorch.quantum.linalg import entropy, partial_trace, partial_transpose
    from lochtorch.quantum.state import State
    from lochtorch.solving import Answer, solve, trade_off
    from lochtorch.solving.simplify import simplify
    from lochtorch.tasks import (
        CoherentInformation,
        Conversion,
        CustomTask,
        Discrimination,
        Distillation,
        Merging,
        Task,
    )

__version__ = "0.1.0"

__all__ = [
    "CMPS",
    "IPS",
    "LOCC",
    "Answer",
    "Broadcast",
    "Circuit",
    "CircuitProtocol",
    "CoherentInformation",
    "ComplexStiefel",
    "ComputationError",
    "Conversion",
    "CustomTask",
    "Discrimination",
    "Distillation",
    "Hardware",
    "InputError",
    "LochtorchError",
    "LochtorchWarning",
    "Merging",
    "OneWayInstrument",
    "Plan",
    "ProtocolTree",
    "Result",
    "Stage",
    "State",
    "Status",
    "Task",
    "TooLargeError",
    "accepted_counts",
    "bounds",
    "channels",
    "entropy",
    "link_noise",
    "load",
    "optimize",
    "optimize_batch",
    "partial_trace",
    "partial_transpose",
    "plan",
    "simplify",
    "solve",
    "states",
    "textbook",
    "textbook_circuits",
    "to_qasm",
    "to_qiskit",
    "trade_off",
]

_MODULES = {
    "bounds": "bounds",
    "channels": "quantum.channels",
    "states": "states",
    "textbook": "protocols.known.textbook",
    "textbook_circuits": "circuits.textbook",
}
_MEMBERS = {
    "circuits.export": ("accepted_counts", "link_noise", "to_qasm", "to_qiskit"),
    "circuits.hardware": ("Hardware",),
    "circuits.protocol": ("CircuitProtocol",),
    "circuits.scheme": ("Circuit",),
    "manifold": ("ComplexStiefel",),
    "optim": ("Result", "Status", "optimize", "optimize_batch"),
    "planning.answer": ("Plan", "Stage"),
    "planning.loading": ("load",),
    "planning.planner": ("plan",),
    "protocols.broadcast": ("Broadcast",),
    "protocols.instrument": ("OneWayInstrument",),
    "protocols.schemes": ("CMPS", "IPS", "LOCC"),
    "protocols.tree": ("ProtocolTree",),
    "quantum.linalg": ("entropy", "partial_trace", "partial_transpose"),
    "quantum.state": ("State",),
    "solving": ("Answer", "solve", "trade_off"),
    "solving.simplify": ("simplify",),
    "tasks": (
        "CoherentInformation",
        "Conversion",
        "CustomTask",
        "Discrimination",
        "Distillation",
        "Merging",
        "Task",
    ),
}


def __getattr__(name: str) -> Any:
    if name in _MODULES:
        return import_module(f"lochtorch.{_MODULES[name]}")
    for module, names in _MEMBERS.items():
        if name in names:
            return getattr(import_module(f"lochtorch.{module}"), name)
    raise AttributeError(f"module 'lochtorch' has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
