"""The likeliest of the best protocols: the floor is raised for as long as the value holds."""

import math

from lochtorch.optim.result import Status
from lochtorch.solving.ladder import LIKELIER, TIE, Ladder

# The first raise, as a share of the probability. Most values fall at once, which ends the matter.
_FIRST = 0.01
_TRIES = 12
# The steps of the first descent, and how near it must come for the others to be worth their cost.
_GLANCE = 60
_NEAR = 1e-6
_PATIENCE = 3


def make_likeliest(ladder: Ladder) -> None:
    """Add to the ladder the likeliest protocol found that is as good as its best."""
    task, least = ladder.task, ladder.value - TIE / 2
    top = ladder.rungs()[-1].result
    low, high = top.success_probability, 1.0
    if not task.post_selected or top.status == Status.COLLAPSED:
        return
    # Where nothing is better, a search ends on the first protocol that it meets.
    flat = least >= task.ceiling - _NEAR
    floor = low * (1 + _FIRST)
    for _ in range(_TRIES):
        if high < low * (1 + 2 * LIKELIER):
            break
        raised, start = ladder.under(min(floor, 1.0)), ladder.rungs()[-1]
        raised.train(start, steps=_GLANCE)
        if least - _NEAR < raised.value < least:
            raised.train(raised.rungs()[-1])
        if flat and raised.found and raised.value < least:
            raised.grow(least, _PATIENCE)
        if raised.value >= least:
            ladder.found += [found for found in raised.found if found.result.value >= least]
            low, flat = max(ladder.rungs()[-1].result.success_probability, floor), True
        else:
            high = floor
        floor = math.sqrt(low * high) if flat else high
        if high <= low * (1 + _FIRST) and low == top.success_probability:
            break
