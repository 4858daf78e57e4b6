"""Hints for coherent information."""

from functools import cached_property

import torch

from lochtorch.protocols.alignment import Alignment
from lochtorch.protocols.embedding import embed, side_by_side
from lochtorch.protocols.known import adaptive
from lochtorch.protocols.layout import Layout, Operators
from lochtorch.protocols.schemes import Scheme
from lochtorch.quantum.alignment import Unitaries
from lochtorch.quantum.state import State
from lochtorch.tasks import CoherentInformation
from lochtorch.tasks.guides.base import Guide, Reduction


class _InOwnBases(CoherentInformation):
    """A task whose copies have been turned already."""


class CoherentInformationGuide(Guide[CoherentInformation]):
    """Starts from adaptive Clifford protocols, and from each copy's own bases."""

    patience = 2

    @cached_property
    def batch_key(self) -> bool:
        """Whether some copy's own bases are not the computational ones."""
        turns = (turn for copy in self.task.copies for turn in _into_own_bases(copy))
        turned = isinstance(self.task, _InOwnBases)
        return not turned and any(abs(turn).max(1).min() < 1 - 1e-6 for turn in turns)

    def contained(self, layout: Layout) -> Operators | None:
        """The best adaptive Clifford protocol for which the layout has room."""
        for form in adaptive.forms_for(self.task):
            steps = tuple(torch.from_numpy(step)[None] for step in form.steps)
            if operators := embed(Operators(form.parties, steps), layout):
                return operators
        return None

    def reductions(self, scheme: Scheme) -> list[Reduction]:
        """The problem in each copy's own bases, where filters work best.

        In those: smaller protocols side by side, and for "best" the optimum of each direction.
        """
        copies, direction = self.task.copies, self.task.direction
        if self.batch_key:
            alignment = Alignment(copies, _into_own_bases)
            turned = _InOwnBases(alignment.copies, direction)
            return [Reduction(((turned, scheme),), alignment.restored)]
        reductions = []
        if len(copies) > 1:
            rest, last = (_InOwnBases(part, direction) for part in (copies[:-1], copies[-1:]))
            for most, least in scheme.splits(len(copies)):
                reductions.append(Reduction(((rest, most), (last, least)), side_by_side))
        for one_way in ("forward", "reverse") if direction == "best" else ():
            task = _InOwnBases(copies, one_way)
            reductions.append(Reduction(((task, scheme),), lambda protocol: protocol))
        return reductions


def _into_own_bases(state: State) -> Unitaries:
    """To the eigenbases of the marginals. Where one is flat, the other party's marginal decides."""
    split, turns = state.reshape(*state.dims, *state.dims), []
    for own in split, split.permute(1, 0, 3, 2):
        other = torch.einsum("abad->bd", own)
        steered = torch.einsum("abcd,db->ac", own, torch.eye(len(other)) + other)
        # The tiny ramp keeps the computational basis where nothing tells the states apart.
        ramp = 1e-9 * torch.arange(len(steered)).diag()
        turns.append(torch.linalg.eigh(steered + ramp)[1].numpy().conj().T)
    return tuple(turns)
