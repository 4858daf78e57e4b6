"""One round of LOCC as a module."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, Self

import torch
from torch import Tensor, nn

from lochtorch.errors import InputError
from lochtorch.manifold import ComplexStiefel, ManifoldParameter
from lochtorch.protocols.kraus import node_steps
from lochtorch.protocols.layout import Operators, StepShape, check_protocol_size
from lochtorch.protocols.outputs import every_output
from lochtorch.quantum.checks import dimensions, random_seed, whole_number
from lochtorch.quantum.copies import checked_copies, implied_dims, party_dimensions
from lochtorch.quantum.devices import OnCpu
from lochtorch.quantum.parties import party_index, party_name

_MANIFOLD = ComplexStiefel()


class OneWayInstrument(OnCpu, nn.Module):
    """One party measures, and each other party applies a channel that depends on the outcome.

    The parameter ``instrument`` stacks the sender's Kraus operators into an isometry of shape
    (outcomes · rank · d_after, d_before). The parameter ``response_B`` holds one such isometry per
    outcome for B, and so on. They start Haar-random, from ``seed`` or from torch's own generator.

    >>> node = OneWayInstrument((2, 3), sender="A", outcomes=4, response_rank=2)
    >>> {name: tuple(parameter.shape) for name, parameter in node.named_parameters()}
    {'instrument': (8, 2), 'response_B': (4, 6, 3)}
    """

    instrument: Tensor
    shapes: tuple[StepShape, ...]
    _dims: tuple[int, ...] | None = None  # The steps do not tell of parties who do nothing.

    def __init__(
        self,
        dims: Sequence[int],
        sender: str | int,
        outcomes: int = 2,
        kraus_rank: int = 1,
        response_rank: int = 1,
        *,
        seed: int | None = None,
    ) -> None:
        dims = dimensions("dims", dims)
        first = party_index(sender, len(dims))
        outcomes, rank = whole_number("outcomes", outcomes), whole_number("kraus_rank", kraus_rank)
        shapes = [StepShape(first, 1, outcomes, rank, dims[first], dims[first])]
        if rank := whole_number("response_rank", response_rank, 0):
            others = [(party, dim) for party, dim in enumerate(dims) if party != first]
            shapes += [StepShape(party, outcomes, 1, rank, dim, dim) for party, dim in others]
        check_protocol_size(shapes)
        generator = None if seed is None else torch.Generator().manual_seed(random_seed(seed))
        steps = {
            shape.party: _MANIFOLD.random(
                shape.histories, shape.rows, shape.dim_before, generator=generator
            ).reshape(shape.array)
            for shape in shapes
        }
        self._hold(steps, trainable=True)
        self._dims = dims

    @classmethod
    def from_kraus(
        cls,
        dims: Sequence[int],
        sender: str | int,
        kraus: Any,
        responses: Mapping[Any, Any] | None = None,
    ) -> Self:
        """A trainable node that starts from a copy of your own operators.

        The sum of K†K must be the identity, for the instrument and for each response. Operators
        that miss it by rounding, up to 5e-3, are moved to the nearest that do not.

        Args:
            dims: Each party's dimension before this round.
            sender: The party who measures.
            kraus: For each outcome one operator, or a list of them.
            responses: For a party's name, likewise its channel after each outcome. A party who
                is left out does nothing.

        >>> zero, one, flip = [[1, 0], [0, 0]], [[0, 0], [0, 1]], [[0, 1], [1, 0]]
        >>> OneWayInstrument.from_kraus((2, 2), "A", [zero, one], {"B": [torch.eye(2), flip]})
        OneWayInstrument(sender=A, outcomes=2, responses=['B'])
        """
        dims = dimensions("dims", dims)
        node = cls.from_steps(node_steps(dims, party_index(sender, len(dims)), kraus, responses))
        node._dims = dims
        return node

    @classmethod
    def from_steps(cls, steps: Mapping[int, Tensor], *, trainable: bool = True) -> Self:
        """A node from each party's operators, in the shapes that :meth:`steps` gives."""
        node = cls.__new__(cls)
        node._hold(steps, trainable)
        return node

    def _hold(self, steps: Mapping[int, Tensor], trainable: bool) -> None:
        super().__init__()
        self.shapes = tuple(StepShape(party, *step.shape) for party, step in steps.items())
        for name, shape, step in zip(self._names, self.shapes, steps.values(), strict=True):
            stacked = step.reshape(shape.histories, shape.rows, shape.dim_before)
            stacked = stacked[0] if name == "instrument" else stacked
            stacked = stacked.detach().clone(memory_format=torch.contiguous_format)
            if trainable:
                self.register_parameter(name, ManifoldParameter(stacked, manifold=_MANIFOLD))
            else:
                self.register_buffer(name, stacked)

    @property
    def _names(self) -> list[str]:
        return ["instrument", *(f"response_{party_name(s.party)}" for s in self.shapes[1:])]

    @property
    def sender(self) -> str:
        """The party who measures."""
        return party_name(self.shapes[0].party)

    @property
    def outcomes(self) -> int:
        """The number of outcomes."""
        return self.shapes[0].outcomes

    @property
    def trainable(self) -> bool:
        """False for a fixed measurement, whose operators are buffers."""
        return isinstance(self.instrument, nn.Parameter)

    @property
    def kraus(self) -> Tensor:
        """The sender's Kraus operators, of shape (outcomes, rank, d_after, d_before)."""
        return self.steps()[0][0]

    @property
    def responses(self) -> dict[str, Tensor]:
        """The others' Kraus operators by name, of shape (outcomes, rank, d_after, d_before)."""
        pairs = zip(self.shapes[1:], self.steps()[1:], strict=True)
        return {party_name(shape.party): step[:, 0] for shape, step in pairs}

    def steps(self) -> list[Tensor]:
        """The sender's step (1, S, T, d_after, d_before), then each response (S, 1, T, ...)."""
        pairs = zip(self._names, self.shapes, strict=True)
        return [getattr(self, name).reshape(shape.array) for name, shape in pairs]

    def forward(self, state: Any, *, dims: Sequence[Any] | None = None) -> Tensor:
        """The unnormalised state after each outcome, of shape (outcomes, D, D).

        ``state`` is one state or a list of copies, and it and ``dims`` are as for a task.

        >>> OneWayInstrument((2, 3), "B", outcomes=4)([1, 0, 0, 0, 1, 0]).shape
        torch.Size([4, 6, 6])
        """
        own = self._dims or tuple(shape.dim_before for shape in sorted(self.shapes))
        split = implied_dims(state, own) if dims is None and len(own) > 1 else dims
        copies = checked_copies("state", state, split, parties=len(own) if self._dims else None)
        held = dict(enumerate(party_dimensions(copies)))
        needed = {shape.party: shape.dim_before for shape in self.shapes}
        for party, dim in (dict(enumerate(self._dims or ())) | needed).items():
            if held.get(party) != dim:
                raise InputError(
                    f"state must have dimension {dim} for {party_name(party)}, "
                    f"but its dimensions are {list(held.values())}"
                )
        after = held | {shape.party: shape.dim_after for shape in self.shapes}
        operators = Operators(tuple(needed), tuple(step[None] for step in self.steps()))
        return every_output(operators, copies, tuple(after.values()))

    def extra_repr(self) -> str:
        return f"sender={self.sender}, outcomes={self.outcomes}, responses={list(self.responses)}"

    def _apply(self, fn: Callable[[Tensor], Tensor], recurse: bool = True) -> Any:
        """Keep the operators complex under ``.to()``, and isometries after an upcast."""
        before = self.instrument.dtype
        if not fn(self.instrument.new_zeros(0)).is_complex():
            raise InputError("a protocol's dtype must be complex64 or complex128")
        super()._apply(fn, recurse)
        if self.instrument.dtype.itemsize > before.itemsize:
            with torch.no_grad():
                for name in self._names:
                    getattr(self, name).copy_(_MANIFOLD.projx(getattr(self, name)))
        return self
