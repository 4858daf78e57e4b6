"""Between skeletons and the rest: the twirled model that scores them, and their circuits."""

from collections.abc import Sequence

import numpy as np

from lochtorch.circuits import noise
from lochtorch.circuits.builder import Builder, bilateral
from lochtorch.circuits.file_format import AGREE, CircuitData
from lochtorch.circuits.hardware import Hardware
from lochtorch.circuits.search.compiled import (
    CHECK,
    FIELDS,
    FRAME,
    FRAMES,
    REGISTER,
    REST,
    SKIP,
    Model,
)
from lochtorch.quantum.alignment import qubit_basis

_CONJUGATE = np.array([1, 1, -1, 1])


def twirled_model(
    copies: Sequence[np.ndarray],
    registers: int,
    hardware: Hardware,
    floor: float,
    keep: tuple[int, ...] = AGREE,
) -> Model:
    """The Bell weights of the copies, and the Pauli part of the noise and of the checks."""
    weights = np.array([noise.expectations(copy).diagonal() * _CONJUGATE for copy in copies])
    gate = np.ones((4, 4))
    for party, name in enumerate(hardware.gate):
        factors = noise.gate_noise(hardware, party).diagonal().reshape(4, 4)
        gate *= factors[:, [0, 3, 2, 1]] if name == "cx" else factors
    check = noise.effect(noise.passing(hardware, keep)).diagonal()[[0, 3]]
    rates = np.zeros(2)
    if noise.decays(hardware):
        for t1, t2 in zip(hardware.t1, hardware.t2, strict=True):
            damping = 1 / t1 if t1 else 0
            rates += 1 / t2 if t2 else damping / 2, damping
    times = [noise.durations(hardware, kind).max() for kind in ("gate", "measure", "refill")]
    offsets, sizes = np.zeros((2**registers, 4**registers), int), np.zeros(2**registers, int)
    for mask in range(2**registers):
        digits = sum(3 << 2 * register for register in range(registers) if mask >> register & 1)
        (indices,) = np.nonzero(np.arange(4**registers) & ~digits == 0)
        offsets[mask, : len(indices)], sizes[mask] = indices, len(indices)
    differ = np.ptp(weights, axis=0).max() > 1e-9
    fields = np.array([CHECK] + [REST] * bool(rates.any()) + [SKIP] * bool(differ))
    noises = gate.ravel(), check, rates, np.array(times)
    return Model(weights, *noises, offsets, sizes, fields, registers, float(floor))


def is_twirled(copies: Sequence[np.ndarray], hardware: Hardware) -> bool:
    """Whether the copies are mixtures of Bell states, and all noise treats 0 and 1 alike."""
    rest = max(np.abs(noise.expectations(copy) * (1 - np.eye(4))).max() for copy in copies)
    damped = noise.decays(hardware) and any(hardware.t1)
    biased = any(zero != one for zero, one in hardware.readout_error)
    return rest < 1e-9 and not (damped or biased or any(hardware.gate_channel))


def _turn(paulis: Sequence[int]) -> np.ndarray:
    """The gates that turn these three Paulis into X, ±Y and Z."""
    x, _, z = np.eye(3)[np.array(paulis) - 1]
    return bilateral(qubit_basis(np.array([x, np.cross(z, x), z])))


def _onto_z(pauli: int) -> np.ndarray:
    return _turn({1: (3, 2, 1), 2: (1, 3, 2), 3: (1, 2, 3)}[pauli])


def circuit_of(skeleton: np.ndarray, hardware: Hardware, last_rest: int = 3) -> CircuitData:
    """The circuit of a skeleton, whose output waits with the Pauli ``last_rest`` along Z."""
    registers = int(skeleton[:, :, REGISTER].max()) + 1
    builder, frames = Builder(registers, hardware), [_onto_z(3)] * registers
    empty: set[int] = set()
    untouched = set(range(registers))

    def take(register: int, frame: np.ndarray) -> None:
        builder.turn(register, frame @ frames[register].conj().mT)
        frames[register] = frame

    def rest(register: int, start: int) -> None:
        """Wait as the register's next gate wants it."""
        later = [
            gene for gene in skeleton[start:].reshape(-1, FIELDS) if gene[REGISTER] == register
        ]
        pauli = FRAMES[later[0][FRAME], later[0][REST] + 1] if later else last_rest
        take(register, _onto_z(pauli))

    for register in range(registers):
        rest(register, 0)
    for step, gate in enumerate(skeleton.tolist()):
        for register, _, _, _, skip in gate:
            if register in empty | untouched:
                for _ in range(skip + (register in empty)):
                    builder.refill(register)
                    frames[register] = _onto_z(3)
                    rest(register, step)
            empty.discard(register)
            untouched.discard(register)
        for register, frame, *_ in gate:
            take(register, _turn(FRAMES[frame, 1:].tolist()))
        builder.cz(gate[0][REGISTER], gate[1][REGISTER])
        for register, _, check, *_ in gate:
            if check:
                builder.turn(register, _onto_z(check))
                empty.add(register)
            else:
                rest(register, step + 1)
        for register, _, check, *_ in gate:
            if check:
                builder.measure(register)
    take(0, _onto_z(3))
    return builder.finish()
