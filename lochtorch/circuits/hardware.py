"""What two parties' gates, measurements, messages and memories do wrong."""

import math
import warnings
from collections.abc import Callable, Mapping
from dataclasses import InitVar, dataclass, fields
from typing import Any, NamedTuple

import numpy as np

from lochtorch.circuits import gate_channels
from lochtorch.circuits.gate_channels import GATES
from lochtorch.errors import InputError, LochtorchWarning
from lochtorch.quantum.checks import choice, real_number, refusal, unit_interval
from lochtorch.quantum.parties import party_index
from lochtorch.quantum.processes import infidelity, is_process, process_kraus
from lochtorch.quantum.readout import is_assignment, readout_errors

CHANNELS = ("gate_channel", "gate_process")
OWN_DECAY = "gate_error must include the decay of a gate's own qubits"

_GATE_NOISE = ("gate_error", "gate_infidelity", *CHANNELS)
_RATES = ("gate_error", "gate_infidelity", "readout_error", "message_error")
_INFIDELITY_PER_ERROR = 3 / 4


class _Pair(tuple[Any, ...]):
    """A's and B's values, which are not taken for a matrix's rows if they are given again."""

    __slots__ = ()


class _Figure(_Pair):
    """A reported infidelity. ``dataclasses.replace`` gives it again, beside what it came from."""

    __slots__ = ()


class _Default(float):
    """The ``gate_error`` that was not given."""

    __slots__ = ()


@dataclass(frozen=True, kw_only=True, repr=False)
class Hardware:
    """The noise of two parties' devices. One-qubit gates are perfect and take no time.

    Each argument is one value for both parties, or ``{"A": ..., "B": ...}``. A list of two values
    means A's and B's too, except that two numbers for ``readout_error`` are the errors of 0 and
    of 1. Each attribute is the pair of A's and B's values. All times are in one unit of any size.
    ``gate_process`` and ``control_qubit`` are only kept as the ``gate_channel`` that they give.

    Args:
        gate_error: The chance that a two-qubit gate leaves its qubits in the state I/4.
        gate_channel: Or the noise that follows the gate: Kraus operators (rank, 4, 4), control
            first, or a channel of Qiskit, Aer or QuTiP.
        gate: "cz" or "cx".
        readout_error: The chance of a wrong bit: one number, one for 0 and one for 1, a 2 x 2
            assignment matrix whose rows or columns sum to 1, or Aer's ``ReadoutError``.
        message_error: The chance that a bit that this party sends is flipped.
        t1: The time in which a waiting qubit's population of |1> falls by the factor e.
        t2: The same for its coherence. The default is 2 t1.
        gate_time: How long a two-qubit gate takes.
        readout_time: How long a measurement takes.
        pair_time: How long a refill takes.
        gate_infidelity: In place of ``gate_error``, the average gate infidelity that benchmarking
            reports, which is 3/4 of it.
        gate_process: In place of ``gate_channel``, the whole noisy gate.
        control_qubit: The control among a channel's qubits, as Qiskit counts them. The default, 1,
            is the first tensor factor. Aer means 0.

    >>> print(Hardware(gate_error={"A": 0.01, "B": 0.02}))
    gate_error 0.01 at A and 0.02 at B; average gate infidelity 0.0075 at A and 0.015 at B
    >>> print(Hardware(gate_infidelity=0.003, readout_error=[[0.99, 0.01], [0.03, 0.97]]))
    gate_error 0.004; readout_error 0.01 for 0, 0.03 for 1; average gate infidelity 0.003
    """

    gate_error: Any = _Default()  # noqa: RUF009
    gate_channel: Any = None
    gate: Any = "cz"
    readout_error: Any = 0.0
    message_error: Any = 0.0
    t1: Any = None
    t2: Any = None
    gate_time: Any = 0.0
    readout_time: Any = 0.0
    pair_time: Any = 0.0
    gate_infidelity: InitVar[Any] = None
    gate_process: InitVar[Any] = None
    control_qubit: InitVar[Any] = None

    def __post_init__(self, gate_infidelity: Any, gate_process: Any, control_qubit: Any) -> None:
        if isinstance(gate_infidelity, _Figure) and not isinstance(self.gate_error, _Default):
            gate_infidelity = None
        given = vars(self) | {
            "gate_infidelity": gate_infidelity,
            "gate_process": gate_process,
            "control_qubit": control_qubit,
        }
        pairs = {name: _per_party(name, value) for name, value in given.items()}
        doubts: list[str] = []
        taken = [
            _one_party(party, {name: pair[index] for name, pair in pairs.items()}, doubts)
            for index, party in enumerate("AB")
        ]
        for field in fields(self):
            object.__setattr__(self, field.name, _Pair(values[field.name] for values in taken))
        for doubt in dict.fromkeys(doubts):
            warnings.warn(doubt, LochtorchWarning, stacklevel=3)

    @property
    def average_gate_infidelity(self) -> tuple[float, ...]:
        """That of A's and of B's two-qubit gate, however its noise was given."""
        return _Figure(
            _INFIDELITY_PER_ERROR * error if channel is None else infidelity(np.array(channel))
            for error, channel in zip(self.gate_error, self.gate_channel, strict=True)
        )

    def kraus(self, party: int) -> np.ndarray | None:
        """A party's ``gate_channel`` as an array (rank, 4, 4), if it has one."""
        channel = self.gate_channel[party]
        return None if channel is None else np.array(channel, dtype=np.complex128)

    def settings(self) -> dict[str, Any]:
        """The attributes that differ from those of perfect hardware with CZ gates."""
        perfect = vars(Hardware())
        return {name: pair for name, pair in vars(self).items() if pair != perfect[name]}

    def __str__(self) -> str:
        settings, parts = self.settings(), []
        noisy = settings.keys() - {"gate"}
        figure = {"average gate infidelity": self.average_gate_infidelity} if noisy else {}
        for name, pair in (settings | figure).items():
            first, second = (_in_words(name, value) for value in pair)
            same = pair[0] == pair[1] or (first == second and name not in settings)
            parts.append(f"{name} {first}" if same else f"{name} {first} at A and {second} at B")
        mortal, timed = settings.keys() & {"t1", "t2"}, any(n.endswith("_time") for n in settings)
        if mortal and not timed:
            parts.append("no qubit waits, since gate_time, readout_time and pair_time are 0")
        elif timed and not mortal:
            parts.append("nothing decays without t1 or t2")
        elif "gate_time" in settings:
            parts.append(f"only waiting qubits decay, so {OWN_DECAY}")
        return "; ".join(parts) or "perfect"

    def __repr__(self) -> str:
        return f"Hardware({self})"


# An InitVar would read as its default, None, whatever was given.
Hardware.gate_infidelity = Hardware.average_gate_infidelity  # type: ignore[attr-defined]


def as_hardware(hardware: Any) -> Hardware:
    """``hardware`` itself, or perfect hardware for None."""
    if hardware is not None and not isinstance(hardware, Hardware):
        raise refusal("hardware", "a Hardware, such as Hardware(gate_error=0.01)", hardware)
    return hardware or Hardware()


class _Given(NamedTuple):
    """One party's checked value, its name in messages, and the library whose object it was."""

    value: Any
    label: str
    library: str


def _per_party(name: str, given: Any) -> tuple[_Given, _Given]:
    given = dict(zip("AB", given, strict=True)) if isinstance(given, _Pair) else given
    value = _as_lists(name, given)
    keys = party_keys(name, value, AXES.get(name, 0))
    if name in CHANNELS and keys and isinstance(value, list):
        gate_channels.refuse_left_and_right(name, *value)
    parts = {f"{name} of {party}": (value[key], given[key]) for party, key in keys.items()}
    default = None if name == "gate_infidelity" else getattr(Hardware, name)
    checked = [
        _Given(default if one is None else one, label, _library(source))
        for label, (one, source) in (parts or {name: (value, given)}).items()
    ]
    checked = [one._replace(value=CHECKS[name](one.label, one.value)) for one in checked]
    return checked[0], checked[-1]


def _one_party(party: str, given: dict[str, _Given], doubts: list[str]) -> dict[str, Any]:
    """A party's attributes. What may have been meant otherwise is added to ``doubts``."""
    values = {name: one.value for name, one in given.items()}
    t1, t2 = values["t1"], values["t2"]
    if t1 is not None and t2 is not None and t2 > 2 * t1:
        raise InputError(
            f"t2 must be at most 2 t1, since damping alone dephases that fast, "
            f"but {party} has t1 = {t1:g} and t2 = {t2:g}"
        )
    stated = [name for name in _GATE_NOISE if values[name] is not None]
    stated = stated[not values["gate_error"] :]
    if len(stated) > 1:
        raise InputError(f"give {stated[0]} or {stated[1]}, but {party} has both")
    for name in _RATES:
        if (rate := np.max(values[name] or 0)) > 0.5:
            matrix = ", or an assignment matrix whose rows or columns sum to 1"
            doubts.append(
                f"{given[name].label} is {rate:g}, above one half, and was taken as a rate of "
                f"errors. For a fidelity F, give 1 - F{matrix * (name == 'readout_error')}"
            )
    if stated == ["gate_infidelity"]:
        values["gate_error"] = values["gate_infidelity"] / _INFIDELITY_PER_ERROR
    elif stated and stated[0] in CHANNELS:
        kraus, label, library = given[stated[0]]
        gate = values["gate"] if stated == ["gate_process"] else None
        noise, more = gate_channels.gate_noise(label, kraus, gate, values["control_qubit"], library)
        doubts += more
        # Nested tuples compare and hash by value.
        values["gate_channel"] = tuple(tuple(map(tuple, one)) for one in noise.tolist())
    return values


def _library(value: Any) -> str:
    """Which of Qiskit and QuTiP made an object, or those in a list."""
    if isinstance(value, list | tuple):
        return max(map(_library, value), default="")
    modules = [str(kind.__module__) for kind in type(value).__mro__]
    return next((n for n in ("qiskit", "qutip") if any(m.startswith(n) for m in modules)), "")


def _as_lists(name: str, value: Any) -> Any:
    """Arrays, tensors, and the objects of QuTiP, Qiskit and Aer as nested lists."""
    if isinstance(value, Mapping):
        return {key: _as_lists(name, entry) for key, entry in value.items()}
    if isinstance(value, list | tuple):
        return [_as_lists(name, entry) for entry in value]
    if hasattr(value, "add_quantum_error"):
        raise InputError(
            f"{name} cannot be a whole NoiseModel. Give the QuantumError of its two-qubit gate as "
            "gate_channel, with control_qubit=0, and its ReadoutError as readout_error"
        )
    if is_process(value):
        if name not in CHANNELS:
            raise InputError(
                f"{name} cannot be a channel, such as this {type(value).__name__}. The noise of a "
                "gate is a gate_channel, and a whole noisy gate a gate_process"
            )
        value = process_kraus(name, value)
    elif library := _library(value):
        if name == "readout_error" and hasattr(value, "number_of_qubits"):  # Aer's ReadoutError
            if value.number_of_qubits != 1:
                raise refusal(name, "the ReadoutError of one qubit", value)
            value = value.probabilities
        elif library == "qutip" and hasattr(value, "full"):
            value = value.full()
        elif hasattr(value, "__array__"):
            value = np.asarray(value)
    return value.tolist() if hasattr(value, "tolist") else value


def _depth(value: Any) -> int:
    return 1 + max(map(_depth, value), default=0) if isinstance(value, list) else 0


def party_keys(name: str, value: Any, axes: int) -> dict[str, Any]:
    """The keys or indices of A's and B's values. One value, of up to ``axes`` axes, has none."""
    if isinstance(value, dict):
        keys = {party_index(key, 2, name): key for key in value}
        if not len(keys) == len(value) == 2:
            raise refusal(name, "given once for A and once for B", value)
        return {"A": keys[0], "B": keys[1]}
    if (_depth(value) <= axes and value != [None, None]) or (axes == 1 and is_assignment(value)):
        return {}
    if len(value) != 2:
        one = "one value" + " (a matrix is one qubit's, 2 x 2)" * (axes == 1)
        raise refusal(name, f"{one}, or one for A and one for B", value)
    return {"A": 0, "B": 1}


def _lifetime(name: str, value: Any) -> float | None:
    return None if value in (None, math.inf) else real_number(name, value, above=True)


def _infidelity(name: str, value: Any) -> float | None:
    if value is not None and unit_interval(name, value) > _INFIDELITY_PER_ERROR:
        raise refusal(name, "at most 0.75 (for a gate fidelity F, give 1 - F)", value)
    return None if value is None else float(value)


def _control(name: str, value: Any) -> int | None:
    if value is not None and (isinstance(value, bool) or value not in (0, 1)):
        raise refusal(name, "0 or 1", value)
    return None if value is None else int(value)


def _in_words(name: str, value: Any) -> str:
    if value is None or isinstance(value, str):
        return value or "none"
    if name == "gate_channel":
        return f"of rank {len(value)} (control first)"
    if name == "readout_error":
        zero, one = value
        return f"{zero:g}" if zero == one else f"{zero:g} for 0, {one:g} for 1"
    return f"{value:g}"


CHECKS: dict[str, Callable[[str, Any], Any]] = {
    **dict.fromkeys(("gate_error", "message_error"), unit_interval),
    **dict.fromkeys(("gate_time", "readout_time", "pair_time"), real_number),
    **dict.fromkeys(("t1", "t2"), _lifetime),
    **dict.fromkeys(CHANNELS, gate_channels.checked_channel),
    "gate_infidelity": _infidelity,
    "control_qubit": _control,
    "gate": lambda name, value: choice(name, value, tuple(GATES)),
    "readout_error": readout_errors,
}
"""The check of one party's value, for the library and for configs."""

AXES = {**dict.fromkeys(CHANNELS, 3), "readout_error": 1}
