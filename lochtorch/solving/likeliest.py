"""The likeliest of the best protocols: the floor is raised for as long as the value holds."""

import math

from lochtorch.optim.result import Status
from lochtorch.solving.ladder import LIKELIER, TIE, Ladder

# The first raise, as a share of the probability, and the factor by which it grows while the value
# holds. Most values fall at once, which ends the matter.
_FIRST = 1.2 * LIKELIER
_GROWTH = 8
_TRIES = 14
# The steps of the first descent, and how near it must come for the others to be worth their cost.
_GLANCE = 48
_NEAR = 1e-6
_FLAT = 1.01
_PATIENCE = 3


def make_likeliest(ladder: Ladder) -> None:
    """Add to the ladder the likeliest protocol found that is as good as its best."""
    task, least = ladder.task, ladder.value - TIE / 2
    top = ladder.rungs()[-1].result
    low, high = top.success_probability, 1.0
    if not task.post_selected or top.status == Status.COLLAPSED:
        return
    raise_by = _FIRST
    for _ in range(_TRIES):
        if high < low * (1 + _FIRST):
            return
        floor = min(low * (1 + raise_by), max(math.sqrt(low * high), low * (1 + _FIRST)))
        raised = ladder.under(floor)
        raised.train(ladder.rungs()[-1], steps=_GLANCE)
        if least - _NEAR < raised.value < least:
            raised.train(raised.rungs()[-1])
        # Where the value cannot rise, or has held for long, the tree may only lack an outcome.
        flat = least >= task.ceiling - _NEAR or low > _FLAT * top.success_probability
        if flat and raised.found and raised.value < least:
            raised.grow(least, _PATIENCE)
        if raised.value >= least:
            ladder.found += [found for found in raised.found if found.result.value >= least]
            low, raise_by = (
                max(ladder.rungs()[-1].result.success_probability, floor),
                raise_by * _GROWTH,
            )
        elif raise_by == _FIRST:
            return
        else:
            high = floor
