"""The known protocols of a task, and their mixtures, as the first entries of its ladder."""

from collections.abc import Sequence
from math import prod

import torch

from lochtorch.protocols.broadcast import rounds_in
from lochtorch.protocols.file_format import ProtocolData
from lochtorch.protocols.known import known_trees
from lochtorch.protocols.known.aligned import product_state
from lochtorch.protocols.routes import Route
from lochtorch.protocols.tree import BareTree, ProtocolTree
from lochtorch.solving.growth.grower import MOST_HISTORIES
from lochtorch.solving.growth.tree import from_protocol, mixture, scheme_of, to_protocol
from lochtorch.solving.ladder import TIE, UNSEARCHED, Ladder
from lochtorch.tasks import Conversion, Task

# Up to this joint dimension, known protocols are written on all copies and mixed by a coin.
_SMALL = 2**8
# One is passed over if a branch takes more entries to score.
_MOST_SCORED = 2**25


def add_known(ladder: Ladder) -> None:
    """Add the protocols that need no search."""
    task, known = ladder.task, list[ProtocolData]()
    small = prod(task.dims_in) <= _SMALL

    def add(data: ProtocolData) -> None:
        known.append(data if getattr(task, "is_plain", False) and not small else ladder.whole(data))
        ladder.add(UNSEARCHED, None, known[-1])

    for protocol in known_trees(task):
        if not ladder.found or _scoring(task, protocol) <= _MOST_SCORED:
            add(protocol.to_data())
    if isinstance(task, Conversion):
        count = len(ladder.found)
        add(product_state(task))
        ladder.product = next((found.result for found in ladder.found[count:]), None)
    if task.success == "best" and small:
        _add_mixtures(ladder, known)


@torch.no_grad()
def _add_mixtures(ladder: Ladder, known: Sequence[ProtocolData]) -> None:
    """For each that misses the floor, a coin decides between it and the best certain one."""
    task, floor, scored = ladder.task, ladder.task.min_success_probability or 0.0, []
    for data in known:
        if ladder.max_rounds is None or rounds_in(data) <= ladder.max_rounds:
            value, probability = map(float, task.assess(BareTree.from_data(data)))
            scored.append((data, value, probability))
    certain = (own for own in scored if own[2] > 1 - TIE)
    sure, least, _ = max(certain, key=lambda own: round(own[1], 9))
    for rare, value, probability in scored:
        if value > least + TIE and probability < floor * (1 - TIE) and floor < 1:
            first, second = (from_protocol(data, task.frame) for data in (rare, sure))
            tree = mixture((1 - floor) / (1 - probability), first, second, task.frame)
            if prod(scheme_of(tree).counts) <= MOST_HISTORIES:
                ladder.add(UNSEARCHED, scheme_of(tree), to_protocol(tree, task.frame))


def _scoring(task: Task, protocol: ProtocolTree) -> int:
    """The entries that one branch of a protocol takes to score."""
    shapes, flags = protocol.operators().shapes, protocol.success.numpy()
    route = Route(shapes, protocol.dims_in, protocol.dims_out, flags, merge=False)
    return task.taken_by(protocol).cost(route) // route.count
