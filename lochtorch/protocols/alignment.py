"""Copies after local unitaries, and the way between their protocols and those of the originals."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import reduce
from typing import TypeVar

import numpy as np
import torch

from lochtorch.protocols.file_format import ProtocolData
from lochtorch.protocols.layout import Operators
from lochtorch.quantum.alignment import Unitaries, aligning_unitaries, target_ket, turned
from lochtorch.quantum.state import State, wrap

P = TypeVar("P", ProtocolData, Operators)


def towards_target(copy: State, target_dim: int | None = None) -> Unitaries:
    """The unitaries that bring a copy closest to Φ, of this dimension or as large as fits."""
    fits = min((dim for dim in copy.dims if dim > 1), default=1)
    target = target_ket(copy.dims, min(target_dim or fits, fits))
    return aligning_unitaries(copy.numpy(), copy.dims, target)


class Alignment:
    """Turns each distinct copy once, by the unitaries that ``turn`` gives for it.

    Attributes:
        turns: For each copy, one unitary per party.
        copies: The copies after them.
    """

    def __init__(
        self, copies: Sequence[State], turn: Callable[[State], Unitaries] = towards_target
    ) -> None:
        done: dict[int, tuple[Unitaries, State]] = {}
        for key, copy in {id(copy): copy for copy in copies}.items():
            matrix = turned(copy.numpy(), turns := turn(copy))
            done[key] = turns, wrap((matrix + matrix.conj().T) / 2, copy.dims, copy.placed)
        self.turns = [done[id(copy)][0] for copy in copies]
        self.copies = [done[id(copy)][1] for copy in copies]

    @property
    def _unitaries(self) -> list[np.ndarray]:
        return [reduce(np.kron, own) for own in zip(*self.turns, strict=True)]

    def restored(self, protocol: P) -> P:
        """A protocol for the turned copies as one for the originals."""
        return preceded(protocol, self._unitaries)

    def converted(self, protocol: P) -> P:
        """A protocol for the originals as one for the turned copies."""
        return preceded(protocol, [unitary.conj().T for unitary in self._unitaries])


def preceded(protocol: P, unitaries: Sequence[np.ndarray]) -> P:
    """Fold each party's unitary into its first step. For a party without one, it is left out."""
    steps = [np.asarray(step) for step in protocol.steps]
    for party in set(protocol.parties) if unitaries else ():
        first = protocol.parties.index(party)
        steps[first] = steps[first] @ unitaries[party]
    if isinstance(protocol, Operators):
        return protocol._replace(steps=tuple(map(torch.from_numpy, steps)))
    return replace(protocol, steps=tuple(steps))
