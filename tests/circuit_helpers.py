"""Seeded states, hardware and circuits for the tests of circuits."""

import numpy as np
from scipy.stats import unitary_group

import lochtorch as lt
from lochtorch.circuits.builder import Builder, bilateral
from lochtorch.circuits.file_format import CircuitData, Operation
from lochtorch.circuits.hardware import Hardware
from lochtorch.quantum.arrays import HADAMARD, PAULIS

LAB = Hardware(gate_error=0.01, readout_error=0.01)


def lab_state(seed, noise):
    random = np.random.default_rng(seed)
    g = random.normal(size=(4, 4)) + 1j * random.normal(size=(4, 4))
    bell = np.outer([1, 0, 0, 1], [1, 0, 0, 1]) / 2
    return (1 - noise) * bell + noise * g @ g.conj().T / np.trace(g @ g.conj().T)


def isotropic_task(pairs, fidelity=0.9, floor=None):
    return lt.Distillation([lt.states.isotropic(fidelity)] * pairs, "agree", floor)


def random_channel(seed, strength=0.2):
    kraus = unitary_group.rvs(8, random_state=seed)[:, :4].reshape(2, 4, 4)
    return np.concatenate([np.sqrt(1 - strength) * np.eye(4)[None], np.sqrt(strength) * kraus])


NOISES = {
    "perfect": {},
    "gate_error": {"gate_error": {"A": 0.1, "B": 0.03}},
    "gate_channel": {"gate_channel": {"A": random_channel(1), "B": random_channel(2)}},
    "gate": {"gate": {"A": "cx", "B": "cz"}},
    "readout_error": {"readout_error": {"A": (0.02, 0.11), "B": 0.05}},
    "message_error": {"message_error": {"A": 0.2, "B": 0.07}},
    "gate_time": {"t1": (5, 7), "t2": (3, 14), "gate_time": (0.3, 0.8)},
    "readout_time": {"t1": 4, "readout_time": (0.5, 0.2)},
    "pair_time": {"t2": {"A": 6, "B": None}, "pair_time": 0.9},
}
NOISES["all"] = {
    **{key: value for noise in NOISES.values() for key, value in noise.items()},
    "gate_error": {"A": 0.1, "B": 0},
    "gate_channel": {"A": None, "B": random_channel(2)},
}


def random_circuit(hardware, seed=0):
    """Three registers and six pairs, with every kind of operation and random one-qubit gates."""
    skeleton = [
        Operation("gate", (0, 1)),
        Operation("gate", (2, 1)),
        Operation("measure", (1,)),
        Operation("refill", (1,)),
        Operation("gate", (1, 0)),
        Operation("measure", (0,), (1,)),
        Operation("refill", (0,)),
        Operation("gate", (0, 2)),
        Operation("refill", (2,)),
        Operation("gate", (1, 0)),
        Operation("gate", (2, 0)),
        Operation("measure", (2,)),
    ]
    operations = []
    for operation in skeleton:
        if operation.kind != "refill":
            operations += [Operation("local", (register,)) for register in operation.registers]
        operations.append(operation)
    operations.insert(0, Operation("local", (2,)))
    operations.append(Operation("local", (0,)))
    count = sum(operation.kind == "local" for operation in operations)
    unitaries = unitary_group.rvs(2, 2 * count, random_state=seed).reshape(count, 2, 2, 2)
    return CircuitData(3, tuple(operations), unitaries, hardware)


def differing_task(pairs=6):
    return lt.Distillation([lab_state(seed, 0.3) for seed in range(pairs)], "agree")


def tutorial_state():
    upper = np.array(
        [
            [0.470, 0.010 - 0.004j, 0.006, 0.380 - 0.090j],
            [0, 0.020, 0.002, 0.005],
            [0, 0, 0.110, 0.008 + 0.003j],
            [0, 0, 0, 0.4004],
        ]
    )
    return (upper + np.triu(upper, 1).conj().T) / upper.trace()


def both_damped(gamma):
    state, damping = [1, 0, 0, 1], lt.channels.amplitude_damping(gamma)
    return lt.channels.apply_local(lt.channels.apply_local(state, damping, "A"), damping, "B")


def parity_stage(pairs, hardware, both=True):
    """The check Z...Z on all pairs and, with ``both``, X...X too: the [[n, n - 2, 2]] code."""
    builder = Builder(pairs, hardware, outputs=range(pairs - 1 - both))
    for register in range(pairs - 1):
        builder.cx(register, pairs - 1)
    builder.measure(pairs - 1)
    if both:
        for register in range(pairs - 2):
            builder.cx(pairs - 2, register)
        builder.turn(pairs - 2, bilateral(HADAMARD))
        builder.measure(pairs - 2)
    return builder.finish()


def clifford_stage(hardware, seed, registers=4, checks=2, gates=6, refill=False):
    """Random bilateral Clifford gates, with a Pauli at B now and then if there is a refill."""
    random = np.random.default_rng(seed)
    order = random.permutation(registers).tolist()
    builder = Builder(registers, hardware, outputs=order[checks:])
    for step in range(gates):
        pair = random.permutation(registers)[:2].tolist()
        for register in pair:
            for _ in range(random.integers(4)):
                builder.turn(register, bilateral([HADAMARD, np.diag([1, 1j])][random.integers(2)]))
        builder.cz(*pair)
        if refill and step % 3 == 1:
            builder.turn(pair[0], np.array([np.eye(2), PAULIS[random.integers(3)]]))
            if step == 1:
                builder.measure(pair[1])
            builder.refill(pair[1])
    for register in order[:checks]:
        builder.measure(register)
    return builder.finish()
