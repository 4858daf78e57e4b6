"""Which histories of a protocol to keep, for `success: best`.

Where the value is a mean over the kept histories, the best choice takes them in order of their own
values until the floor is reached. The last one is then usually kept only in part.
"""

from collections.abc import Callable, Hashable, Iterator, Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np
import torch
from torch import Tensor

from lochtorch.errors import InputError
from lochtorch.protocols.routes import Branches, Route
from lochtorch.protocols.success import meets_floor, with_shares
from lochtorch.protocols.tree import BareTree, ProtocolTree
from lochtorch.tasks.task import Score, Task

# The value of a rarer history has too few digits to rank it.
RAREST = 1e-10
_SMALLEST_FLOOR = 1e-5
_TIE = 1e-10
_NO_BLUR = 1e-9
_MOST_FLIPS = 64


def history_scores(task: Task, branches: Branches, data: Sequence[Tensor]) -> Score:
    """The score of each branch as if it alone were kept, of shape (batch, branches)."""
    operators = [branches.per_branch(party, k) for party, k in enumerate(branches.operators)]
    batch, count = operators[0].shape[:2]
    alone = Branches(
        tuple(k.flatten(0, 1)[:, None] for k in operators), (None,) * len(operators), False
    )
    data = [part if len(part) == 1 else part.repeat_interleave(count, 0) for part in data]
    values, probabilities = (part.reshape(batch, count) for part in task.score(alone, data))
    usable = (probabilities > RAREST) & values.isfinite()
    lowest = values.detach().where(usable, torch.inf).amin(1, keepdim=True)
    return Score(values.where(usable, lowest), probabilities)


class WithBestHistories(Task):
    """A task with the choice of histories made inside its score, so that every history counts.

    The value has a kink wherever the floor falls between two histories. It is smoothed by taking
    the mean over the floors within a fraction ``blur`` of the true one. More blur lets a
    descent pass more kinks, and moves the optimum further.
    """

    def __init__(self, task: Task, blur: float = 0.02) -> None:
        assert task.min_success_probability is not None
        self.task, self.blur = task, blur
        self.floor = max(task.min_success_probability, _SMALLEST_FLOOR)
        self.frame, self.min_success_probability = replace(task.frame, success="all"), None

    @cached_property
    def data(self) -> tuple[Tensor, ...]:
        return (*self.task.data, torch.tensor([self.floor], dtype=torch.complex128, device="cpu"))

    @property
    def structure(self) -> Hashable:
        return self.task.shape_key, self.blur

    def score(self, branches: Branches, data: Sequence[Tensor]) -> Score:
        values, probabilities = history_scores(self.task, branches, data[:-1])
        values, order = values.sort(dim=1, descending=True, stable=True)
        floor = data[-1].real
        reached = probabilities.gather(1, order).cumsum(1) / floor
        width = (1 / floor - 1).clamp(1e-12, self.blur)
        past = (reached - 1 + width).clamp_min(0).minimum(2 * width)
        kept = reached.minimum(1 + width) - past.square() / (4 * width)
        value = (values * kept.diff(prepend=torch.zeros_like(kept[:, :1]))).sum(1)
        return Score(value, torch.ones_like(value))

    def cost(self, route: Route) -> int:
        return self.task.cost(route)


def best_value(task: Task, protocol: ProtocolTree) -> Tensor:
    """The value if the best histories are kept up to the floor, as a differentiable scalar."""
    if not task.sums_branches:
        raise InputError(
            f"the loss of {type(task).__name__} cannot choose histories under success best, since "
            "its value need not be a mean over them. Say which count, as in "
            'loss(protocol, success="zero") or success=protocol.success, or use optimize'
        )
    variant = WithBestHistories(task, _NO_BLUR)
    return variant.score(*variant._branches(protocol, "all")).value[0]


@torch.no_grad()
def best_shares(task: Task, protocol: ProtocolTree) -> tuple[np.ndarray, Score]:
    """With what chance to keep each history, and the score that this gives.

    The protocol's own flags are among the choices. At most one share is neither 0 nor 1.
    """
    floor = task.min_success_probability
    assert floor is not None
    branches, data = task._branches(protocol, "all", apart=True)
    plain = protocol.to_data()
    values, probabilities = (x[0].numpy() for x in history_scores(task, branches, data))

    def assess(shares: np.ndarray) -> tuple[np.ndarray, Score]:
        return shares, task.assess(BareTree.from_data(with_shares(plain, shares)))

    def merit(choice: tuple[np.ndarray, Score]) -> float:
        shares, (value, probability) = choice
        if not (meets_floor(probability, floor) and value.isfinite()):
            return -np.inf
        return float(value) + _TIE * (float(probability) - 2 * (shares % 1).any())

    options = [protocol.success.numpy().astype(float), *_by_rank(values, probabilities, floor)]
    best = max((assess(shares) for shares in options if shares.any()), key=merit)
    if not task.sums_branches and len(values) <= _MOST_FLIPS:
        best = _flipped(best, assess, merit)
    return best


def _by_rank(values: np.ndarray, probabilities: np.ndarray, floor: float) -> Iterator[np.ndarray]:
    """The best histories exactly up to the floor, the same with their equals, and all of them."""
    order = np.argsort(-values, kind="stable")
    before = np.empty_like(probabilities)
    before[order] = probabilities[order].cumsum() - probabilities[order]
    possible = probabilities > RAREST
    shares = ((floor - before) / probabilities.clip(RAREST)).clip(0, 1) * possible
    if shares.any():
        yield shares
        yield (possible & (values >= values[shares > 0].min() - 10 * _TIE)).astype(float)
    yield np.ones_like(shares)


def _flipped(
    best: tuple[np.ndarray, Score],
    assess: Callable[[np.ndarray], tuple[np.ndarray, Score]],
    merit: Callable[[tuple[np.ndarray, Score]], float],
) -> tuple[np.ndarray, Score]:
    """Take or drop single histories while that helps, for a value that may be no mean."""
    for _ in range(_MOST_FLIPS):
        before = best
        for history in range(len(best[0])):
            shares = best[0].copy()
            shares[history] = not shares[history]
            if shares.any():
                best = max(best, assess(shares), key=merit)
        if best is before:
            break
    return best


def keeping(protocol: ProtocolTree, shares: np.ndarray) -> ProtocolTree:
    """The protocol with these histories flagged. For one that is kept in part, A tosses a coin."""
    return ProtocolTree.from_data(with_shares(protocol.to_data(), shares))
