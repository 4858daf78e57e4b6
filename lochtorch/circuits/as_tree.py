"""A circuit without its noise, as a protocol tree."""

import numpy as np

from lochtorch.circuits.file_format import CircuitData
from lochtorch.circuits.hardware import GATES
from lochtorch.errors import InputError
from lochtorch.protocols.file_format import ProtocolData
from lochtorch.protocols.layout import StepShape, check_protocol_size


def tree_of(circuit: CircuitData) -> ProtocolData:
    """The circuit on perfect hardware, as one step for A and one for B on its first copies.

    A step's outcomes are the party's bits, with the first measurement most significant, and its
    Kraus rank is what the circuit discards unmeasured. A history succeeds if every check passes.
    """
    if len(circuit.outputs) > 1:
        raise InputError(
            f"a tree keeps one pair, but the circuit has {len(circuit.outputs)} outputs"
        )
    pairs, checks = circuit.pairs, circuit.count("measure")
    shape = (1, 2**checks, 2 ** (pairs - checks - 1), 2, 2**pairs)
    check_protocol_size([StepShape(party, *shape) for party in range(2)])
    steps = tuple(_unitary(circuit, party).reshape(shape) for party in range(2))
    kept = np.ones(1, bool)
    for operation in circuit.operations:
        if operation.kind == "measure":
            kept = np.outer(kept, np.isin([0, 1], operation.keep)).ravel()
    return ProtocolData((0, 1), steps, (2**pairs,) * 2, (2, 2), np.diag(kept).ravel())


def _unitary(circuit: CircuitData, party: int) -> np.ndarray:
    """A party's gates, with a row axis for each copy: the measured, the discarded, the output."""
    pairs = circuit.pairs
    tensor = np.eye(2**pairs, dtype=np.complex128).reshape(*(2,) * pairs, -1)
    held, measured = list(range(circuit.registers)), []
    for (kind, registers, _), given in circuit.steps():
        axes = [held[register] for register in registers]
        if kind == "refill":
            held[registers[0]] = given
        elif kind == "measure":
            measured += axes
        else:
            gate = given[party] if kind == "local" else GATES[circuit.hardware.gate[party]]
            moved = np.moveaxis(tensor, axes, range(len(axes)))
            moved = (gate @ moved.reshape(len(gate), -1)).reshape(moved.shape)
            tensor = np.moveaxis(moved, range(len(axes)), axes)
    kept = held[circuit.outputs[0]]
    discarded = [copy for copy in range(pairs) if copy not in (*measured, kept)]
    return tensor.transpose(*measured, *discarded, kept, pairs)
