"""One round in which all parties measure at once, and the rounds that a given protocol needs."""

from collections.abc import Sequence
from dataclasses import dataclass
from math import prod

import numpy as np

from lochtorch.protocols.file_format import ProtocolData
from lochtorch.protocols.layout import Frame, Layout, StepShape, check_protocol_size
from lochtorch.protocols.schemes import Framed, Scheme
from lochtorch.protocols.success import before_coin
from lochtorch.quantum.checks import listed, refusal, whole_number


@dataclass(frozen=True)
class Broadcast(Scheme):
    """Every party measures at once and tells the outcome. Then each turns what it keeps.

    Swapping along a chain, fusing links into a GHZ state and correcting a code are of this kind.

    Args:
        outcomes: The outcomes of each party's measurement. With 1 it measures nothing.

    >>> Broadcast([1, 4, 4, 1])
    Broadcast(outcomes=(1, 4, 4, 1))
    """

    outcomes: Sequence[int]

    def __post_init__(self) -> None:
        counts = listed("outcomes", self.outcomes, "a list with one number for each party")
        object.__setattr__(self, "outcomes", tuple(whole_number("outcomes", n) for n in counts))

    def layout(self, task: Framed) -> Layout:
        frame = task.frame
        if len(self.outcomes) != len(frame.dims_in):
            wanted = f"one number for each of the {len(frame.dims_in)} parties"
            raise refusal("outcomes", wanted, list(self.outcomes))
        measuring, turning = [], []
        for party, (count, kept) in enumerate(zip(self.outcomes, frame.dims_out, strict=True)):
            left = kept * -(-frame.dims_work[party] // (kept * count))
            measuring.append(StepShape(party, 1, count, 1, left, frame.dims_in[party]))
            if kept > 1:
                turning.append(StepShape(party, prod(self.outcomes), 1, 1, left, left))
        check_protocol_size(measuring + turning)
        return Layout(frame, (*measuring, *turning))

    def simpler(self, frame: Frame) -> list[Scheme]:
        return []

    def splits(self, copies: int) -> list[tuple[Scheme, Scheme]]:
        return []


def rounds_in(data: ProtocolData) -> int:
    """The rounds of messages, if everyone measures as soon as the outcomes that they use are in.

    A last coin takes none, since it can be tossed at the start.
    """
    steps = before_coin(data)
    waited, sent = [0] * len(data.dims_in), list[tuple[int, int, int]]()
    for index, (party, step) in enumerate(zip(data.parties, steps, strict=False)):
        for earlier, sender, turn in sent if len(step) > 1 else ():
            split = step.reshape(prod(data.outcomes[:earlier]), data.outcomes[earlier], -1)
            if sender != party and not np.allclose(split, split[:, :1], rtol=0, atol=1e-12):
                waited[party] = max(waited[party], turn)
        if step.shape[1] > 1:
            sent.append((index, party, waited[party] + 1))
    return max((turn for *_, turn in sent), default=0)
