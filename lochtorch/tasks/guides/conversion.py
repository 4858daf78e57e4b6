"""Hints for distillation and conversion."""

import numpy as np
import torch
from torch import Tensor

from lochtorch.protocols.alignment import Alignment, towards_target
from lochtorch.protocols.embedding import side_by_side
from lochtorch.protocols.known import repeater
from lochtorch.protocols.known.css import css_protocols
from lochtorch.protocols.known.stabilizer import clifford_protocols
from lochtorch.protocols.layout import Operators, stack
from lochtorch.protocols.schemes import CMPS, Scheme
from lochtorch.quantum.alignment import Unitaries, qubit_basis, turned
from lochtorch.quantum.copies import joined
from lochtorch.quantum.state import State
from lochtorch.tasks import Conversion, Distillation, Task
from lochtorch.tasks.guides.base import Guide, Reduction

# The best code on Bell weights is not always the best start on the true state.
_CODE_STARTS = 3


class ConversionGuide(Guide[Conversion]):
    """Starts from one copy less, from codes, and from a repeater's textbook protocols."""

    def reductions(self, scheme: Scheme) -> list[Reduction]:
        """The optimum for one copy less, with the last copy left unused."""
        measures = isinstance(scheme, CMPS)
        custom = getattr(scheme, "measurement", None) is not None
        if len(self.task.copies) < (2 if self.task.post_selected else 3) or custom:
            return []
        fewer = self.task.on_copies(self.task.copies[:-1])
        if fewer.frame.dims_work != fewer.dims_in:
            return []
        last = self.task.copies[-1]
        likeliest = np.unravel_index(int(last.diagonal().real.argmax()), last.dims)

        def add_copy(protocol: Operators) -> Operators:
            steps = []
            for party in protocol.parties:
                unused = torch.eye(last.dims[party], dtype=torch.complex128)
                if measures:  # Outcome 0 must be one that occurs.
                    unused = unused.roll(-int(likeliest[party]), 0)[:, None, None]
                steps.append(unused.reshape(1, 1, -1, 1, *unused.shape[-2:]))
            return side_by_side(protocol, Operators(protocol.parties, tuple(steps)))

        return [Reduction(((fewer, scheme),), add_copy)]

    def relabelings(self) -> list[Tensor]:
        """Hand out another copy than the first."""
        if self.task.frame.dims_work != self.task.dims_in:
            return []
        options = []
        for party, dim in enumerate(self.task.dims_in):
            basis = torch.arange(dim).view([copy.dims[party] for copy in self.task.copies])
            options.append(torch.stack([basis.movedim(c, 0).flatten() for c in range(basis.ndim)]))
        return options

    def starts(self, seed: int) -> Operators | None:
        """The textbook protocols for a repeater, or else codes."""
        if repeater.links(self.task) is not None:
            with torch.no_grad():
                return stack(
                    [repeater.for_task(kind, self.task).operators() for kind in repeater.KINDS]
                )
        codes = self._codes(seed)
        if codes is None or self.task.parties > 2:
            return codes
        turn = torch.from_numpy(repeater.unitary_towards(joined(self.task.targets).numpy()))
        return codes._replace(steps=(turn @ codes.steps[0], codes.steps[1]))

    def _codes(self, seed: int) -> Operators | None:
        """The best stabilizer codes, for post-selection on qubits that all parties share."""
        outputs = self.task.dims_out[0].bit_length() - 1
        qubits = all(set(copy.dims) == {2} for copy in self.task.copies)
        fewer = set(self.task.dims_out) == {2**outputs} and outputs < len(self.task.copies)
        if not (qubits and fewer and self.task.post_selected):
            return None
        copies = [copy.numpy() for copy in self.task.copies]
        if self.task.parties == 2:
            return clifford_protocols(copies, _CODE_STARTS, seed, outputs)
        return css_protocols(copies, _CODE_STARTS, seed) if outputs == 1 else None


class DistillationGuide(ConversionGuide):
    """Also turns each copy towards Φ."""

    def starts(self, seed: int) -> Operators | None:
        return self._codes(seed) if self.task.dims_out[0] == 2 else None

    def aligned(self) -> tuple[Task, Alignment]:
        """Each copy turned towards Φ, so that the basis of a lab's data does not matter."""
        if type(self.task) is not Distillation:
            return super().aligned()
        alignment = Alignment(self.task.copies, self._turns)
        return self.task.on_copies(alignment.copies), alignment

    def _turns(self, copy: State) -> Unitaries:
        """Of the equally good turns of a qubit pair, the one that suits diagonal filters best."""
        if copy.dims != self.task.dims_out:
            return tuple(np.eye(dim, dtype=np.complex128) for dim in copy.dims)
        turns = towards_target(copy)
        if copy.dims != (2, 2):
            return turns

        def bias(option: Unitaries) -> float:
            weights = turned(copy.numpy(), option).diagonal().real
            return round(abs(weights[0] - weights[3]) + abs(weights[1] - weights[2]), 9)

        cycles = [qubit_basis(np.roll(np.eye(3), shift, 0)) for shift in range(3)]
        return max(((cycle @ turns[0], cycle.conj() @ turns[1]) for cycle in cycles), key=bias)
