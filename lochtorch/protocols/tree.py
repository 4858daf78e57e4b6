"""A whole protocol as a module: one-way instruments composed by outcome history."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import product
from math import prod
from os import PathLike
from typing import Any, Self, cast

import numpy as np
import torch
from torch import Tensor, nn

from lochtorch.errors import InputError
from lochtorch.manifold import orthonormalize
from lochtorch.protocols.file_format import ProtocolData, read_protocol, write_protocol
from lochtorch.protocols.instrument import OneWayInstrument
from lochtorch.protocols.layout import Layout, Operators
from lochtorch.protocols.outputs import every_output
from lochtorch.protocols.success import success_mask
from lochtorch.quantum.checks import dimensions, refusal
from lochtorch.quantum.copies import checked_copies, implied_dims, party_dimensions
from lochtorch.quantum.devices import OnCpu
from lochtorch.quantum.state import State


class ProtocolTree(OnCpu, nn.Module):
    """A decision tree whose nodes are one-way instruments.

    Schemes build trees, and ``optimize`` returns them. To make one yourself, give a node for every
    history of outcomes. The nodes of one round must have the same sender and shapes.

    Attributes:
        dims_in: Each party's input dimension.
        dims_out: The size of the first factor, which each party keeps at the end.
        success: One flag per full history, with the earliest outcome most significant.
        labels: What to do after each full history, such as "guess 0", or None.
        copies: The indices of the copies that it takes, or None for all. The others are discarded.

    >>> nodes = {history: OneWayInstrument((4, 4), "B") for history in [(0,), (1,)]}
    >>> nodes[()] = OneWayInstrument((4, 4), "A")
    >>> ProtocolTree(nodes, dims_in=(4, 4), dims_out=(2, 2)).node((1,)).sender
    'B'
    """

    success: Tensor
    copies: tuple[int, ...] | None = None

    def __init__(
        self,
        nodes: Mapping[tuple[int, ...], OneWayInstrument],
        dims_in: Sequence[int],
        dims_out: Sequence[int],
        success: Any = "all",
    ) -> None:
        if not isinstance(nodes, Mapping):
            raise refusal("nodes", "a mapping from histories to instruments", nodes)
        levels: list[list[OneWayInstrument]] = []
        while sum(map(len, levels)) < len(nodes):
            histories = list(product(*(range(level[0].outcomes) for level in levels)))
            for history in histories:
                if history not in nodes:
                    raise InputError(f"nodes must have a node for the history {history}")
                if nodes[history].shapes != nodes[histories[0]].shapes:
                    raise InputError(
                        f"the nodes of one round must have the same sender and shapes, "
                        f"but those at {histories[0]} and {history} differ"
                    )
            levels.append([nodes[history] for history in histories])
        self._hold(
            levels, dimensions("dims_in", dims_in), dimensions("dims_out", dims_out), success
        )
        self.to_data().check()

    def _hold(
        self,
        levels: list[list[OneWayInstrument]],
        dims_in: tuple[int, ...],
        dims_out: tuple[int, ...],
        success: Any,
        labels: tuple[str, ...] | None = None,
    ) -> None:
        super().__init__()
        self.levels = nn.ModuleList(nn.ModuleList(level) for level in levels)
        self.dims_in, self.dims_out, self.labels = dims_in, dims_out, labels
        shapes = [shape for level in levels for shape in level[0].shapes]
        self.parties = tuple(shape.party for shape in shapes)
        mask = success_mask(success, self.parties, [shape.outcomes for shape in shapes])
        self.register_buffer("success", torch.from_numpy(mask), persistent=False)

    @classmethod
    def from_data(cls, data: ProtocolData) -> Self:
        """The tree of a protocol's plain arrays."""
        steps = [torch.tensor(np.asarray(step, dtype=np.complex128)) for step in data.steps]
        levels = []
        for indices in _rounds(data):
            count = len(steps[indices[0]])
            parts = {data.parties[i]: steps[i].unflatten(0, (count, -1)) for i in indices}
            level = [
                OneWayInstrument.from_steps(
                    {party: part[node] for party, part in parts.items()},
                    trainable=indices[0] not in data.fixed,
                )
                for node in range(count)
            ]
            levels.append(level)
        tree = cls.__new__(cls)
        tree._hold(levels, tuple(data.dims_in), tuple(data.dims_out), data.success, data.labels)
        tree.copies = data.copies
        return tree

    @classmethod
    def from_layout(cls, layout: Layout, operators: Operators) -> Self:
        """The tree of a batch of one protocol, which has this layout."""
        steps = tuple(step[0].numpy(force=True) for step in operators.steps)
        dims = (layout.frame.dims_in, layout.frame.dims_out)
        return cls.from_data(
            ProtocolData(layout.parties, steps, *dims, layout.success, tuple(layout.fixed))
        )

    @property
    def _levels(self) -> list[list[OneWayInstrument]]:
        return [list(cast(Any, level)) for level in self.levels]

    def node(self, history: Sequence[int] = ()) -> OneWayInstrument:
        """The node that acts after these outcomes, one for each earlier round."""
        history = history.tolist() if isinstance(history, np.ndarray | Tensor) else history
        if not isinstance(history, Sequence):
            raise refusal("history", "a list of outcomes", history)
        levels = self._levels
        counts = [level[0].outcomes for level in levels[: len(history)]]
        if len(history) >= len(levels):
            raise refusal("history", f"shorter than the {len(levels)} rounds", history)
        index = 0
        for outcome, count in zip(history, counts, strict=True):
            if outcome not in range(count):
                raise refusal("history", f"outcomes from 0, below {counts}", history)
            index = index * count + outcome
        return levels[len(history)][index % len(levels[len(history)])]

    def steps(self) -> list[Tensor]:
        """Each step's Kraus operators, of shape (H, S, T, d_after, d_before), with gradients."""
        return [
            torch.cat(column)
            for level in self._levels
            for column in zip(*(node.steps() for node in level), strict=True)
        ]

    def operators(self) -> Operators:
        """The steps as a batch of one protocol."""
        return Operators(self.parties, tuple(step[None] for step in self.steps()))

    def forward(self, copies: Any, *, dims: Sequence[Any] | None = None) -> Tensor:
        """The unnormalised output of every history, of shape (histories, D, D).

        ``copies`` and ``dims`` are as for a task. The histories are in the order of ``success``,
        failures included, and each trace is a probability.

        >>> import lochtorch as lt
        >>> dejmps = lt.textbook.dejmps()
        >>> kept = dejmps([lt.states.isotropic(0.7)] * 2)[dejmps.success]
        >>> round(kept.sum(0).trace().real.item(), 9)
        0.68
        """
        split = implied_dims(copies, self.dims_in) if dims is None and not self.copies else dims
        states = taken(checked_copies("copies", copies, split, parties=len(self.dims_in)), self)
        if (held := party_dimensions(states)) != self.dims_in:
            raise InputError(
                f"copies must have dimensions {list(self.dims_in)} together for this protocol, "
                f"but they have {list(held)}"
            )
        return every_output(self.operators(), states, self.dims_out)

    def to_data(self) -> ProtocolData:
        """The protocol as plain complex128 arrays."""
        trained = [level[0].trainable for level in self._levels for _ in level[0].shapes]
        return ProtocolData(
            self.parties,
            tuple(_in_double(step.detach()).numpy(force=True) for step in self.steps()),
            self.dims_in,
            self.dims_out,
            self.success.numpy(force=True).copy(),
            tuple(index for index, trainable in enumerate(trained) if not trainable),
            self.labels,
            self.copies,
        )

    def save(self, path: str | PathLike[str]) -> None:
        """Write the protocol to an .npz file, which :func:`load` and plain NumPy can read."""
        write_protocol(self.to_data(), path)

    def extra_repr(self) -> str:
        copies = f", copies={self.copies}" if self.copies else ""
        return f"dims_in={self.dims_in}, dims_out={self.dims_out}{copies}"


class BareTree(ProtocolTree):
    """A protocol that is only scored, and so needs no module for each of its many nodes."""

    _data: ProtocolData
    _steps: list[Tensor]

    @classmethod
    def from_data(cls, data: ProtocolData) -> Self:
        tree = cls.__new__(cls)
        tree._hold([], tuple(data.dims_in), tuple(data.dims_out), "all", data.labels)
        tree._data, tree.parties, tree.copies = data, data.parties, data.copies
        tree.success = torch.from_numpy(data.success)
        tree._steps = [torch.from_numpy(np.ascontiguousarray(s, complex)) for s in data.steps]
        return tree

    def steps(self) -> list[Tensor]:
        return self._steps

    def to_data(self) -> ProtocolData:
        steps = tuple(step.numpy() for step in self._steps)
        return replace(self._data, steps=steps, labels=self.labels)


def taken(copies: Sequence[State], protocol: Any) -> Sequence[State]:
    """The copies that a protocol takes. Given just as many as it needs, it takes them all."""
    indices = getattr(protocol, "copies", None)
    if indices is None or len(indices) == len(copies):
        return copies
    if indices[-1] >= len(copies):
        numbers = ", ".join(str(index + 1) for index in indices)
        raise InputError(f"the protocol takes the copies {numbers}, but there are {len(copies)}")
    return [copies[index] for index in indices]


def load(path: str | PathLike[str]) -> ProtocolTree:
    """Read a protocol file. Operators that were rounded are moved onto exact isometries."""
    return ProtocolTree.from_data(read_protocol(path).exact())


def _in_double(step: Tensor) -> Tensor:
    if step.dtype == torch.complex128:
        return step
    return orthonormalize(step.to(torch.complex128).flatten(1, 3)).reshape(step.shape)


def _rounds(data: ProtocolData) -> list[list[int]]:
    """The indices of the steps, grouped into a sender's step and the responses that follow it."""
    rounds: list[list[int]] = []
    for index, step in enumerate(data.steps):
        current = rounds[-1] if rounds else []
        responds = (
            current
            and step.shape[:2] == (prod(data.steps[current[0]].shape[:2]), 1)
            and len(step) == prod(data.outcomes[:index])
            and data.parties[index] not in [data.parties[other] for other in current]
            and (index in data.fixed) == (current[0] in data.fixed)
        )
        if responds:
            current.append(index)
        else:
            rounds.append([index])
    return rounds
