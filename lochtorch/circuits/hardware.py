"""What two parties' gates, measurements, messages and memories do wrong."""

import math
import warnings
from collections.abc import Callable, Mapping
from dataclasses import dataclass, fields
from typing import Any

import numpy as np

from lochtorch.errors import InputError, LochtorchWarning
from lochtorch.quantum.checks import choice, real_number, refusal, unit_interval
from lochtorch.quantum.parties import party_index

GATES = {"cz": np.diag([1.0, 1, 1, -1]), "cx": np.eye(4)[[0, 1, 3, 2]]}
"""The two-qubit gates. The control is the first tensor factor."""

_MAX_KRAUS = 256
_WARN_ABOVE = 1e-10
_REFUSE_ABOVE = 1e-3


@dataclass(frozen=True, kw_only=True, repr=False)
class Hardware:
    """The noise of two parties' devices. One-qubit gates are perfect and take no time.

    Each argument is one value for both parties, or ``{"A": ..., "B": ...}``. A list of two values
    means A's and B's too, except that two numbers for ``readout_error`` are the errors of 0 and
    of 1. Each attribute is the pair of A's and B's values. All times are in one unit of any size.

    Args:
        gate_error: The chance that a two-qubit gate leaves its qubits in the state I/4.
        gate_channel: Or the Kraus operators (rank, 4, 4) that follow the gate, control first.
        gate: "cz" or "cx".
        readout_error: The chance of a wrong bit: one number, or one for 0 and one for 1.
        message_error: The chance that a bit that this party sends is flipped.
        t1: The time in which a waiting qubit's population of |1> falls by the factor e.
        t2: The same for its coherence. The default is 2 t1.
        gate_time: How long a two-qubit gate takes.
        readout_time: How long a measurement takes.
        pair_time: How long a refill takes.

    >>> hardware = Hardware(gate_error={"A": 0.01, "B": 0.02}, readout_error=(0.01, 0.03))
    >>> print(hardware)
    gate_error 0.01 at A and 0.02 at B; readout_error 0.01 for 0, 0.03 for 1
    """

    gate_error: Any = 0.0
    gate_channel: Any = None
    gate: Any = "cz"
    readout_error: Any = 0.0
    message_error: Any = 0.0
    t1: Any = None
    t2: Any = None
    gate_time: Any = 0.0
    readout_time: Any = 0.0
    pair_time: Any = 0.0

    def __post_init__(self) -> None:
        for field in fields(self):
            name, value = field.name, _as_lists(getattr(self, field.name))
            keys = party_keys(name, value, AXES.get(name, 0))
            given = {f"{name} of {party}": value[key] for party, key in keys.items()}
            checked = [
                CHECKS[name](label, field.default if one is None else one)
                for label, one in (given or {name: value}).items()
            ]
            object.__setattr__(self, name, (checked[0], checked[-1]))
        for party, name in enumerate("AB"):
            t1, t2 = self.t1[party], self.t2[party]
            if t1 is not None and t2 is not None and t2 > 2 * t1:
                raise InputError(
                    f"t2 must be at most 2 t1, since damping alone dephases that fast, "
                    f"but {name} has t1 = {t1:g} and t2 = {t2:g}"
                )
            if self.gate_error[party] and self.gate_channel[party] is not None:
                raise InputError(f"give gate_error or gate_channel, but {name} has both")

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
        for name, pair in settings.items():
            first, second = (_in_words(name, value) for value in pair)
            same = pair[0] == pair[1]
            parts.append(f"{name} {first}" if same else f"{name} {first} at A and {second} at B")
        if settings.keys() & {"t1", "t2"} and not any(name.endswith("_time") for name in settings):
            parts.append("no qubit waits, since gate_time, readout_time and pair_time are 0")
        return "; ".join(parts) or "perfect"

    def __repr__(self) -> str:
        return f"Hardware({self})"


def as_hardware(hardware: Any) -> Hardware:
    """``hardware`` itself, or perfect hardware for None."""
    if hardware is not None and not isinstance(hardware, Hardware):
        raise refusal("hardware", "a Hardware, such as Hardware(gate_error=0.01)", hardware)
    return hardware or Hardware()


def _as_lists(value: Any) -> Any:
    """Arrays, tensors, and the operators and channels of QuTiP and Qiskit as nested lists."""
    if any(hasattr(value, sign) for sign in ("issuper", "input_dims", "to_quantumchannel")):
        from lochtorch.quantum.channels import kraus_operators  # This loads torch.

        value = kraus_operators("hardware", value)
    if hasattr(value, "tolist"):
        return value.tolist()
    if isinstance(value, Mapping):
        return {key: _as_lists(entry) for key, entry in value.items()}
    return [_as_lists(entry) for entry in value] if isinstance(value, list | tuple) else value


def _depth(value: Any) -> int:
    return 1 + max(map(_depth, value), default=0) if isinstance(value, list) else 0


def party_keys(name: str, value: Any, axes: int) -> dict[str, Any]:
    """The keys or indices of A's and B's values. One value, of up to ``axes`` axes, has none."""
    if isinstance(value, dict):
        keys = {party_index(key, 2, name): key for key in value}
        if not len(keys) == len(value) == 2:
            raise refusal(name, "given once for A and once for B", value)
        return {"A": keys[0], "B": keys[1]}
    if _depth(value) <= axes and value != [None, None]:
        return {}
    if len(value) != 2:
        raise refusal(name, "one value, or one for A and one for B", value)
    return {"A": 0, "B": 1}


def _readout(name: str, value: Any) -> tuple[float, float]:
    errors = value if isinstance(value, list | tuple) else [value, value]
    if len(errors) != 2:
        raise refusal(name, "one number, or one for 0 and one for 1", value)
    return unit_interval(name, errors[0]), unit_interval(name, errors[1])


def _lifetime(name: str, value: Any) -> float | None:
    return None if value in (None, math.inf) else real_number(name, value, above=True)


def _channel(name: str, value: Any) -> Any:
    """Kraus operators as nested tuples, which compare and hash by value."""
    if value is None:
        return None
    requirement = f"1 to {_MAX_KRAUS} Kraus operators of shape (4, 4)"
    try:
        kraus = np.array(value, dtype=np.complex128, ndmin=3)
    except (TypeError, ValueError, OverflowError):
        raise refusal(name, requirement, value) from None
    if kraus.shape[1:] != (4, 4) or len(kraus) > _MAX_KRAUS:
        raise refusal(name, requirement, kraus.shape)
    with np.errstate(over="ignore", invalid="ignore"):
        total = np.einsum("kji,kjl->il", kraus.conj(), kraus)
        error = np.abs(total - np.eye(4)).max()
    if not error <= _REFUSE_ABOVE:
        raise InputError(
            f"{name} must be trace preserving, but the sum of K†K is off the identity "
            f"by {error:.2g}"
        )
    if error > _WARN_ABOVE:
        message = f"{name} is trace preserving only to {error:.2g}, and was rescaled"
        warnings.warn(message, LochtorchWarning, stacklevel=2)
        values, vectors = np.linalg.eigh(total)
        kraus = kraus @ (vectors / np.sqrt(values)) @ vectors.conj().T
    return tuple(tuple(map(tuple, operator)) for operator in kraus.tolist())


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
    "gate_channel": _channel,
    "gate": lambda name, value: choice(name, value, tuple(GATES)),
    "readout_error": _readout,
}
"""The check of one party's value, for the library and for configs."""

AXES = {"gate_channel": 3, "readout_error": 1}
