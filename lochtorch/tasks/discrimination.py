"""Local discrimination of shared states."""

from collections.abc import Hashable, Mapping, Sequence
from functools import cached_property
from numbers import Number, Real
from typing import Any

import numpy as np
import torch
from torch import Tensor

from lochtorch.errors import InputError
from lochtorch.protocols.routes import Branches, Route
from lochtorch.protocols.tree import ProtocolTree
from lochtorch.quantum.checks import distribution, listed, refusal
from lochtorch.quantum.copies import checked_copies, is_one_matrix, party_dimensions
from lochtorch.quantum.gradients import warn_if_tracked
from lochtorch.quantum.parties import Dims
from lochtorch.tasks.contraction import contraction_cost, output_states
from lochtorch.tasks.copies import grouped
from lochtorch.tasks.task import Score, Task

_LARGEST_REWARD = 1e6  # Beyond it, rounding in a probability would show in a value's ninth digit.


class Discrimination(Task):
    """Guess which of several states is shared, from the history of outcomes alone.

    The value is the probability of a right guess, Σ_j max_i prior_i P(j | i). An optimized
    protocol carries its guess for each history in ``labels``. With ``rewards`` R, the value is the
    expected reward Σ_j max_a Σ_i R[a, i] prior_i P(j | i), and the labels name the answer a.

    Args:
        hypotheses: For each, a state or a list of copies, alone, or as ``(prior, copies)`` or
            ``{"prior": ..., "copies": ...}``.
        priors: Their probabilities, if not given with them. The default is equal ones.
        dims: One copy's dimensions, or a list of them, for states that do not carry their own.
        rewards: A real matrix with a row per answer and a column per hypothesis.

    >>> task = Discrimination([[1, 0, 0, 1], [0, 1, 1, 0]], priors=[0.25, 0.75])
    >>> task.columns()
    {'doing_nothing': 0.75}
    >>> cautious = [[1, -9], [-9, 1], [0, 0]]  # An error costs 9, and the last answer is "unsure".
    >>> Discrimination(task.hypotheses, rewards=cautious).columns()
    {'doing_nothing': 0.0}
    """

    quantity = "guessing probability"
    ceiling = 1.0
    symmetric_in_histories = True

    def __init__(
        self,
        hypotheses: Any,
        priors: Sequence[float] | None = None,
        *,
        dims: Sequence[Any] | None = None,
        rewards: Any = None,
    ) -> None:
        if is_one_matrix(hypotheses):
            raise InputError("hypotheses must be a list of states, but it is one density matrix")
        entries = listed("hypotheses", hypotheses, "a list of at least two hypotheses")
        if len(entries) < 2:
            raise InputError("hypotheses must be a list of at least two, got one")
        own_priors, ensembles = zip(*map(_prior_and_copies, entries), strict=True)
        if any(prior is not None for prior in own_priors):
            if priors is not None or any(prior is None for prior in own_priors):
                raise InputError("priors must be given for all hypotheses or for none, and once")
            priors = own_priors
        equal = [1 / len(entries)] * len(entries)
        self.priors = distribution("priors", equal if priors is None else priors, len(entries))
        self.hypotheses = tuple(
            checked_copies(f"hypotheses[{index}].copies", copies, dims)
            for index, copies in enumerate(ensembles)
        )
        dims_in = party_dimensions(self.hypotheses[0])
        for index, copies in enumerate(self.hypotheses):
            if party_dimensions(copies) != dims_in:
                raise InputError(
                    f"all hypotheses must have the same dimensions, but hypotheses[0] has "
                    f"{list(dims_in)} and hypotheses[{index}] has {list(party_dimensions(copies))}"
                )
        self.rewards = None if rewards is None else _checked_rewards(rewards, len(entries))
        if self.rewards is not None:
            self.quantity = "expected reward"
            self.ceiling = float(self.rewards.max(0) @ self.priors) if self.ceiling == 1 else np.inf
        super().__init__(dims_in, (1,) * len(dims_in))

    def _described(self) -> dict[str, Any]:
        return {"hypotheses": len(self.hypotheses), "copies": len(self.hypotheses[0])}

    @cached_property
    def _groups(self) -> list[tuple[tuple[Dims, ...], tuple[Tensor, ...]]]:
        return [grouped(copies) for copies in self.hypotheses]

    @cached_property
    def data(self) -> tuple[Tensor, ...]:
        """The copies of one hypothesis after another. Each first copy carries the prior.

        The rewards, if there are any, come last.
        """
        copies = tuple(
            state * (prior if index == 0 else 1)
            for prior, (_, states) in zip(self.priors, self._groups, strict=True)
            for index, state in enumerate(states)
        )
        if self.rewards is None:
            return copies
        return (*copies, torch.from_numpy(self.rewards.T.astype(np.complex128, order="C")))

    @property
    def structure(self) -> Hashable:
        dims = tuple(tuple(copy.dims for copy in copies) for copies in self.hypotheses)
        return dims, None if self.rewards is None else len(self.rewards)

    def score(self, branches: Branches, data: Sequence[Tensor]) -> Score:
        value = self.payoffs(branches, data).amax(-1).sum(1)
        return Score(value, torch.ones_like(value))

    def labels(self, protocol: ProtocolTree) -> tuple[str, ...]:
        payoffs = self.payoffs(*self._branches(protocol, None))
        word = "guess" if self.rewards is None else "answer"
        return tuple(f"{word} {best}" for best in payoffs[0].argmax(-1).tolist())

    def payoffs(self, branches: Branches, data: Sequence[Tensor]) -> Tensor:
        """What each answer would add to the value, of shape (batch, histories, answers)."""
        remaining = iter(data)
        columns = [
            output_states(branches, dims, [next(remaining) for _ in dims], summed=False)
            for dims, _ in self._groups
        ]
        joint = torch.cat(columns, -1)[:, :, 0].real
        return joint if self.rewards is None else joint @ next(remaining).real

    def cost(self, route: Route) -> int:
        return len(self.hypotheses) * contraction_cost(route)

    def columns(self) -> dict[str, float]:
        payoffs = self.priors if self.rewards is None else self.rewards @ self.priors
        return {"doing_nothing": float(max(payoffs))}


def _checked_rewards(rewards: Any, hypotheses: int) -> np.ndarray:
    requirement = (
        f"a matrix with a row per answer and a column for each of the {hypotheses} hypotheses"
    )
    warn_if_tracked(rewards, "rewards")
    try:
        matrix = np.asarray(rewards.tolist() if isinstance(rewards, Tensor) else rewards)
    except (TypeError, ValueError):
        raise refusal("rewards", requirement, rewards) from None
    if matrix.ndim != 2 or matrix.dtype.kind not in "biufc":
        raise refusal("rewards", requirement, rewards)
    if matrix.shape[1] != hypotheses or len(matrix) < 2:
        raise InputError(
            f"rewards must be {requirement}, with two answers or more, "
            f"got a matrix of {len(matrix)} by {matrix.shape[1]}"
        )
    if matrix.imag.any() or not np.abs(matrix).max() <= _LARGEST_REWARD:
        raise refusal("rewards", f"real numbers of size at most {_LARGEST_REWARD:g}", rewards)
    return np.array(matrix.real, dtype=np.float64)


def _prior_and_copies(hypothesis: Any) -> tuple[Any, Any]:
    is_pair = isinstance(hypothesis, tuple | list) and len(hypothesis) == 2
    if is_pair and isinstance(hypothesis[0], Real) and not isinstance(hypothesis[1], Number):
        return hypothesis[0], hypothesis[1]
    if not isinstance(hypothesis, Mapping):
        return None, hypothesis
    if not {"copies"} <= set(hypothesis) <= {"prior", "copies"}:
        raise refusal("the keys of a hypothesis", "prior and copies", list(hypothesis))
    return hypothesis.get("prior"), hypothesis["copies"]
