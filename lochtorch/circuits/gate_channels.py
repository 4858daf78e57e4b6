"""From a channel as it was measured or typed to the noise that follows a two-qubit gate."""

import warnings
from typing import Any

import numpy as np

from lochtorch.errors import InputError, LochtorchWarning
from lochtorch.quantum.arrays import SWAP
from lochtorch.quantum.checks import refusal
from lochtorch.quantum.processes import infidelity, trace_error

GATES = {"cz": np.diag([1.0, 1, 1, -1]), "cx": np.eye(4)[[0, 1, 3, 2]]}
"""The two-qubit gates. The control is the first tensor factor."""

_NOTHING, _REVERSED = "the identity", "a CX with control and target exchanged"
_LANDMARKS = {
    _NOTHING: np.eye(4),
    "CZ": GATES["cz"],
    "CX": GATES["cx"],
    _REVERSED: SWAP @ GATES["cx"] @ SWAP,
}
_MAX_KRAUS = 256
_WARN_ABOVE = 1e-10
_REFUSE_ABOVE = 1e-3


def checked_channel(name: str, value: Any) -> np.ndarray | None:
    """Kraus operators of shape (rank, 4, 4). Those that were rounded are rescaled."""
    if value is None:
        return None
    requirement = f"1 to {_MAX_KRAUS} Kraus operators of shape (4, 4)"
    try:
        kraus = np.array(value, dtype=np.complex128, ndmin=3)
    except (TypeError, ValueError, OverflowError):
        raise refusal(name, requirement, value) from None
    if kraus.shape == (1, 16, 16):
        raise InputError(
            f"{name} must be {requirement}, and a 16 x 16 matrix does not say what it is. Give it "
            "as Qiskit's PTM, Choi, Chi or SuperOp, or save Kraus(PTM(matrix)).data for a config. "
            "If it is in Qiskit's order of qubits, control_qubit is 0"
        )
    if kraus.shape[1:] != (4, 4) or len(kraus) > _MAX_KRAUS:
        raise refusal(name, requirement, kraus.shape)
    error = trace_error(kraus)
    hint = _other_layout(kraus, min(error / 10, _REFUSE_ABOVE)) if error > _WARN_ABOVE else ""
    if not error <= _REFUSE_ABOVE:
        raise InputError(
            f"{name} must be trace preserving, but the sum of K†K is off the identity "
            f"by {error:.2g}{hint}"
        )
    if error > _WARN_ABOVE:
        message = f"{name} is trace preserving only to {error:.2g}, and was rescaled{hint}"
        warnings.warn(message, LochtorchWarning, stacklevel=5)
        values, vectors = np.linalg.eigh(np.einsum("kji,kjl->il", kraus.conj(), kraus))
        kraus = kraus @ (vectors / np.sqrt(values)) @ vectors.conj().T
    return kraus


def _other_layout(kraus: np.ndarray, tolerance: float) -> str:
    """The end of a message, if the same numbers make a channel in another order."""
    moved = np.moveaxis(kraus, 2, 0)
    fits = len(kraus) == 4 and trace_error(moved) < tolerance
    if fits and infidelity(moved) < infidelity(kraus):
        return "; if the last axis counts them, as in MATLAB, give numpy.moveaxis(kraus, 2, 0)"
    if trace_error(kraus.mT) < tolerance:
        return "; that of KK† is the identity, so they may be stored transposed or as adjoints"
    return ""


def refuse_left_and_right(name: str, first: Any, second: Any) -> None:
    """Refuse as A's and B's the two lists that Qiskit makes of a map that is no channel."""
    try:
        left, right = np.array([first, second], dtype=np.complex128)
    except (TypeError, ValueError, OverflowError):
        return
    if left.shape[1:] != (4, 4) or not _WARN_ABOVE < (error := trace_error(left)) < np.inf:
        return
    # A measured map may also miss the trace. Its negative terms show in their sign.
    signs = np.sign(np.einsum("kij,kij->k", right.conj(), left).real)[:, None, None]
    signed = signs.min() < 0 and np.allclose(left, signs * right, atol=1e-6)
    lack = np.abs(np.einsum("kji,kjl->il", right.conj(), left) - np.eye(4)).max()
    if signed or lack < error / 1000:
        raise InputError(
            f"{name} holds the left and right operators of a map that is not completely "
            "positive. Give Qiskit's object itself, and the nearest channel is taken"
        )


def gate_noise(
    name: str, kraus: np.ndarray, gate: str | None, control: int | None, library: str
) -> tuple[np.ndarray, list[str]]:
    """The noise alone with the control first, and the doubts about that reading.

    Args:
        name: The key, for the doubts.
        kraus: The channel as given.
        gate: The gate that it includes, or None if it is the noise alone.
        control: The ``control_qubit``, if one was given.
        library: "qiskit" or "qutip" if the channel was an object of theirs.
    """
    swapped, doubts = SWAP @ kraus @ SWAP, []
    differ = np.abs(_choi(kraus) - _choi(swapped)).max() > _WARN_ABOVE
    if control is None and gate == "cx" and _nearest(kraus, "CX") == _REVERSED:
        control = 0
        doubts.append(
            f"{name} is near a CX only if its control is the last tensor factor, Qiskit's qubit 0, "
            "and was taken so. Give control_qubit=0 to say that"
        )
    elif differ and control is None and library == "qiskit":
        doubts.append(
            f"{name} acts differently on its two qubits, and Qiskit's qubit 1 was taken as the "
            "control. Aer means qubit 0: give control_qubit=0 for that, or control_qubit=1"
        )
    elif differ and control == 0 and library == "qutip":
        doubts.append(
            f"control_qubit counts as Qiskit does, so the last tensor factor of {name} was taken "
            "as the control. Leave it out if QuTiP's qubit 0 is the control"
        )
    taken = swapped if control == 0 else kraus
    if doubt := _absurdity(name, taken, gate):
        doubts.append(doubt)
    return taken if gate is None else taken @ GATES[gate].T, doubts


def _choi(kraus: np.ndarray) -> np.ndarray:
    return kraus.reshape(-1, 16).T @ kraus.reshape(-1, 16).conj()


def _nearest(kraus: np.ndarray, meant: str) -> str:
    """The unitary that a channel is nearest to. In a tie it is the one that was meant."""
    return min(_LANDMARKS, key=lambda k: infidelity(kraus, _LANDMARKS[k]) - 1e-9 * (k == meant))


def _absurdity(name: str, kraus: np.ndarray, gate: str | None) -> str:
    """What speaks against taking a channel as this gate, or as noise alone."""
    meant = gate.upper() if gate else _NOTHING
    nearest, error = _nearest(kraus, meant), infidelity(kraus, _LANDMARKS[meant])
    if nearest == meant:
        return f"{name} has an average gate infidelity of {error:.3g}, above one half" * (
            error > 0.5
        )
    if gate is None:
        advice = (
            "was applied after the gate. If it is the whole noisy gate, give it as gate_process"
        )
    elif nearest == _NOTHING:
        advice = "was taken as the whole gate. If it is the noise alone, give it as gate_channel"
    else:
        keys = ["gate"] * (nearest != _REVERSED or gate == "cz")
        keys += ["control_qubit"] * (nearest == _REVERSED)
        advice = f"was taken as a {meant} all the same. Check {' and '.join(keys)}"
    return f"{name} is nearer to {nearest} than to {meant}, and {advice}"
