"""Hints for merging, for discrimination, and for a task that chooses its histories."""

from collections.abc import Sequence
from math import gcd, prod
from typing import Any

import torch
from torch import Tensor

from lochtorch.protocols.embedding import side_by_side
from lochtorch.protocols.layout import Operators
from lochtorch.protocols.routes import Branches
from lochtorch.protocols.schemes import Scheme
from lochtorch.tasks import Discrimination, Merging
from lochtorch.tasks.guides.base import Guide, Reduction
from lochtorch.tasks.task import Score


class MergingGuide(Guide[Merging]):
    """Starts from the optimum without a catalyst."""

    def __init__(self, task: Merging) -> None:
        super().__init__(task)
        # Small unassisted problems have next to no local optima.
        size = prod(task.input.dims[1:]) * task.entanglement_in * task.entanglement_out
        self.restarts = 6 if size <= 4 else 16

    def reductions(self, scheme: Scheme) -> list[Reduction]:
        """The optimum without the catalyst, which is handed back untouched."""
        task = self.task
        catalyst = gcd(task.entanglement_in, task.entanglement_out)
        if catalyst == 1:
            return []
        k, m = task.entanglement_in // catalyst, task.entanglement_out // catalyst
        plain = Merging(task.input, k, m, task.success, task.min_success_probability)

        def add_catalyst(protocol: Operators) -> Operators:
            identity = torch.eye(catalyst, dtype=torch.complex128)[None, None, None, None]
            untouched = Operators(protocol.parties, (identity,) * len(protocol.parties))
            steps = list(side_by_side(protocol, untouched).steps)
            for party, last in {p: i for i, p in enumerate(protocol.parties)}.items():
                rows = steps[last].unflatten(4, (plain.dims_out[party], -1, catalyst))
                steps[last] = rows.transpose(5, 6).flatten(4, 6)
            return Operators(protocol.parties, tuple(steps))

        return [Reduction(((plain, scheme),), add_catalyst)]


class DiscriminationGuide(Guide[Discrimination]):
    """Starts from the optimum with fixed answers."""

    def reductions(self, scheme: Scheme) -> list[Reduction]:
        """The optimum when each history's answer is set beforehand.

        Where errors are dear, a random protocol gives the safe answer after every history, and so
        do all protocols near it. A descent then has no gradient to follow.
        """
        task = self.task
        if task.rewards is None or isinstance(task, _WithFixedAnswers):
            return []
        fixed = _WithFixedAnswers(task.hypotheses, task.priors, rewards=task.rewards)
        return [Reduction(((fixed, scheme),), lambda protocol: protocol)]


class _WithFixedAnswers(Discrimination):
    """The answers go to the histories in turn, whatever they are worth there."""

    symmetric_in_histories = False

    def score(self, branches: Branches, data: Sequence[Tensor]) -> Score:
        payoffs = self.payoffs(branches, data)
        histories = torch.arange(payoffs.shape[1], device=payoffs.device)
        value = payoffs[:, histories, histories % payoffs.shape[2]].sum(1)
        return Score(value, torch.ones_like(value))


class BestHistoriesGuide(Guide[Any]):
    """The hints of the task within. Its smaller problems are searched with each fixed rule."""

    def __init__(self, inner: Guide[Any]) -> None:
        self._inner, self.restarts, self.patience = inner, inner.restarts, inner.patience

    def starts(self, seed: int) -> Operators | None:
        return self._inner.starts(seed)

    def relabelings(self) -> list[Tensor]:
        return self._inner.relabelings()
