"""What the protocols for other floors give at a floor: as they are, and mixed by a coin."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from itertools import islice
from math import prod

import numpy as np

from lochtorch import limits
from lochtorch.errors import TooLargeError
from lochtorch.protocols.success import meets_floor
from lochtorch.protocols.tree import ProtocolTree
from lochtorch.solving.growth.tree import Node, from_protocol, mixture, scheme_of, to_protocol
from lochtorch.solving.ladder import TIE, UNSEARCHED, Found, Ladder

# A mixture can be too large or too long. So many of the next best are then tried.
_TRIES = 8
# A mixture aims above the floor by this share, since a tree drops its least likely outcomes.
_MARGIN = 1e-8
# With no starts, its histories would be chosen anew, which costs much and gains little.
_MIXED = replace(UNSEARCHED, starts=1)


def share(ladders: Sequence[Ladder]) -> None:
    """Give each ladder of one task every protocol and mixture of the others that gains for it."""
    pool = [found for ladder in ladders for found in ladder.rungs()]
    for ladder in ladders:
        add_likelier(ladder, pool)
        add_mixture(ladder, pool)


def add_likelier(ladder: Ladder, pool: Sequence[Found]) -> None:
    """Add those that succeed often enough as they are."""
    floor, own = ladder.task.min_success_probability, set(map(id, ladder.found))
    others = {id(found): found for found in pool if id(found) not in own}.values()
    ladder.found += [one for one in others if meets_floor(one.result.success_probability, floor)]


def add_mixture(ladder: Ladder, pool: Sequence[Found]) -> None:
    """Add the best mixture of two that is on the floor, if it gains and the task allows it."""
    task, count = ladder.task, len(ladder.found)
    if task.success != "best" or ladder.max_rounds == 0:  # Other rules fix the histories.
        return
    trees = [found for found in pool if isinstance(found.result.protocol, ProtocolTree)]
    for chance, *pair in islice(_gaining(ladder, trees), _TRIES):
        with suppress(TooLargeError):
            data = (ladder.whole(found.result.protocol.to_data()) for found in pair)
            rare, likely = (from_protocol(one, task.frame) for one in data)
            # The coin takes no round if the party who speaks first anyway tosses it.
            firsts = [tree.party for tree in (rare, likely) if isinstance(tree, Node)] or [0]
            tree = mixture(chance, rare, likely, task.frame, firsts[0])
            if (task.parties + 2) * prod(scheme_of(tree).counts) <= limits.MAX_NODES:
                ladder.add(_MIXED, scheme_of(tree), to_protocol(tree, task.frame))
        if len(ladder.found) > count:
            return


def _gaining(ladder: Ladder, pool: Sequence[Found]) -> Iterator[tuple[float, Found, Found]]:
    """Each mixture that gains, best first: the chance of the rarer, the rarer, the likelier."""
    floor = ladder.task.min_success_probability or 0.0
    values = np.array([found.result.value for found in pool])
    odds = np.array([found.result.success_probability for found in pool])
    enough = meets_floor(odds, floor)
    rare, likely = np.flatnonzero(~enough)[:, None], np.flatnonzero(enough)
    chances = ((odds[likely] - floor * (1 + _MARGIN)) / (odds[likely] - odds[rare])).clip(0)
    mixed = values[likely] + chances * odds[rare] / floor * (values[rare] - values[likely])
    least = max(ladder.value, values[likely].max(initial=-np.inf)) + TIE
    for index in np.argsort(-mixed, axis=None, kind="stable"):
        row, column = divmod(int(index), len(likely))
        if mixed[row, column] <= least:
            return
        yield float(chances[row, column]), pool[rare[row, 0]], pool[likely[column]]
