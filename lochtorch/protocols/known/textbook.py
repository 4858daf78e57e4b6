"""BBPSSW, DEJMPS, EPL and local filtering, as ordinary protocols with their own success sets."""

import math
from collections.abc import Sequence
from numbers import Real
from typing import Any

import numpy as np

from lochtorch import limits
from lochtorch.errors import InputError, TooLargeError
from lochtorch.protocols.file_format import ProtocolData
from lochtorch.protocols.known import kinds
from lochtorch.protocols.known.filters import fitted_filters
from lochtorch.protocols.success import success_mask
from lochtorch.protocols.tree import ProtocolTree
from lochtorch.quantum.checks import choice, flag
from lochtorch.quantum.state import State

__all__ = ["KINDS", "bbpssw", "dejmps", "epl", "for_task", "local_filtering"]

KINDS = kinds("textbook")

_X = np.array([[0, 1], [1, 0]], dtype=np.complex128)
_DEFAULT_STRENGTH = 0.5

DEJMPS_TURN = (np.eye(2) - 1j * _X) / math.sqrt(2)
"""What A applies to each qubit before a round of DEJMPS. B applies the conjugate."""


def bbpssw() -> ProtocolTree:
    """One round of BBPSSW on two qubit pairs.

    Both parties apply a CNOT from copy 1 to copy 2 and measure copy 2. Copy 1 is kept when the
    outcomes agree. The copies are not twirled, which changes nothing for isotropic ones.

    >>> bbpssw().success.tolist()
    [True, False, False, True]
    """
    return _protocol([_parity_check(2)] * 2, "agree")


def dejmps() -> ProtocolTree:
    """One round of DEJMPS: BBPSSW after A turns each qubit by π/2 about X, and B by -π/2."""
    return _protocol(_dejmps_instruments(), "agree")


def epl(*, flip: bool = False) -> ProtocolTree:
    """EPL (extreme photon loss) distillation: BBPSSW that keeps only the outcomes 1, 1.

    It gives Φ+ from two copies of Φ± mixed with |01> or |10>, and Ψ+ from two copies of Ψ± mixed
    with |00> or |11>. With ``flip``, B ends with an X gate, which turns that Ψ+ into Φ+.
    """
    return _protocol(_epl_instruments(flag("flip", flip)), ((1, 1),))


def local_filtering(state: Any = None, *, strength: float | None = None) -> ProtocolTree:
    """Each party filters its share of one copy, which is kept if all outcomes are 0.

    Given a ``state`` alone, the filters take it towards maximally mixed marginals, and then turn
    it towards the target. Otherwise every party applies diag(sqrt(1 - strength), 1, ...), with a
    ``strength`` of 0.5 by default, on two qubits or on the dimensions of ``state``.
    """
    if isinstance(state, Real):
        raise InputError(f"state must be a state; for a filter strength, write strength={state}")
    if state is not None and not isinstance(state, State):
        state = State(state)
    return _protocol(_filter_instruments(state, strength), "zero")


def for_task(kind: str, task: Any, *, strength: float | None = None) -> ProtocolTree:
    """Fit the protocol named ``kind`` to a distillation task, discarding further copies.

    BBPSSW extends to qudits and to more parties, EPL takes the better of its two forms, and local
    filtering is fitted to copy 1 unless it is given a ``strength``.
    """
    name = choice("kind", kind, KINDS)
    if strength is not None and name != "local_filtering":
        raise InputError(f"strength belongs to local_filtering, not to {name}")
    if not hasattr(task, "target_dim"):
        raise InputError(f"{name} is a distillation protocol, but the task is not distillation")
    needed = 1 if name == "local_filtering" else 2
    used, target = task.copies[:needed], tuple(task.dims_out)
    if len(used) < needed:
        raise InputError(f"{name} needs two copies, but the task has one")
    if name in ("dejmps", "epl") and target != (2, 2):
        raise InputError(f"{name} distils a qubit pair, but the target has dimensions {target}")
    for number, copy in enumerate(used, start=1):
        if tuple(copy.dims) != target:
            raise InputError(
                f"{name} needs copy {number} to have the target's dimensions {target}, "
                f"but it has {tuple(copy.dims)}"
            )
    size = sum(2 * dim**2 for dim in task.dims_in) * np.dtype(np.complex128).itemsize
    if size > limits.MAX_PROTOCOL_BYTES:
        raise TooLargeError(
            f"{name} on {len(task.copies)} copies is past the limit of "
            f"{limits.MAX_PROTOCOL_BYTES // 2**20} MiB for a protocol; it needs only {needed}"
        )
    if name == "bbpssw":
        return _protocol([_parity_check(target[0])] * len(target), "agree", task.dims_in)
    if name == "dejmps":
        return _protocol(_dejmps_instruments(), "agree", task.dims_in)
    if name == "epl":
        flip = epl_flips(*(copy.numpy() for copy in used))
        return _protocol(_epl_instruments(flip), ((1, 1),), task.dims_in)
    return _protocol(_filter_instruments(used[0], strength), "zero", task.dims_in)


def epl_flips(first: np.ndarray, second: np.ndarray) -> bool:
    """Whether EPL leaves these two copies closer to Ψ+ than to Φ+."""
    kept = (first * second[::-1, ::-1]).real
    return bool(kept[1:3, 1:3].sum() > kept[::3, ::3].sum())


def _parity_check(dim: int) -> np.ndarray:
    """The operators that map |a, a + s> to |a>, one for each outcome s."""
    operators = np.zeros((dim, dim, dim, dim), dtype=np.complex128)
    outcome, level = np.indices((dim, dim))
    operators[outcome, level, level, (level + outcome) % dim] = 1
    return operators.reshape(dim, dim, dim**2)


def _dejmps_instruments() -> list[np.ndarray]:
    return [_parity_check(2) @ np.kron(gate, gate) for gate in (DEJMPS_TURN, DEJMPS_TURN.conj())]


def _epl_instruments(flip: bool) -> list[np.ndarray]:
    return [_parity_check(2), _X @ _parity_check(2) if flip else _parity_check(2)]


def _filter_instruments(state: State | None, strength: float | None) -> list[np.ndarray]:
    dims = (2, 2) if state is None else state.dims
    if state is not None and strength is None:
        filters = fitted_filters(state.numpy(), dims)
    else:
        strength = _DEFAULT_STRENGTH if strength is None else strength
        if isinstance(strength, bool) or not isinstance(strength, Real) or not 0 <= strength < 1:
            raise InputError(f"strength must be at least 0 and below 1, but it is {strength!r}")
        filters = [np.diag([math.sqrt(1 - strength)] + [1] * (dim - 1)) for dim in dims]
    return [np.stack([passing, _complement(passing)]) for passing in filters]


def _complement(passing: np.ndarray) -> np.ndarray:
    """The operator that completes a contraction to an instrument."""
    values, vectors = np.linalg.eigh(np.eye(len(passing)) - passing.conj().T @ passing)
    return np.asarray((vectors * np.sqrt(values.clip(0))) @ vectors.conj().T)


def _protocol(
    instruments: Sequence[np.ndarray], success: Any, dims_in: Sequence[int] | None = None
) -> ProtocolTree:
    """One step per party, from operators of shape (S, d_out, d_used) that leave the rest alone."""
    dims_in = tuple(dims_in or (operators.shape[2] for operators in instruments))
    steps = tuple(
        np.kron(operators, np.eye(dim // operators.shape[2], dtype=np.complex128))[None, :, None]
        for operators, dim in zip(instruments, dims_in, strict=True)
    )
    parties = tuple(range(len(steps)))
    mask = success_mask(success, parties, tuple(step.shape[1] for step in steps))
    dims_out = tuple(operators.shape[1] for operators in instruments)
    return ProtocolTree.from_data(ProtocolData(parties, steps, dims_in, dims_out, mask))
