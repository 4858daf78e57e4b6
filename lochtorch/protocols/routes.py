"""Each party's operators, composed along the success branches on that party's own space."""

from collections.abc import Collection, Iterator, Sequence
from functools import lru_cache
from math import prod
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from lochtorch.errors import InputError
from lochtorch.protocols.layout import StepShape


class Branches(NamedTuple):
    """What a batch of protocols does on each success branch.

    Attributes:
        operators: For each party, Kraus operators of shape (batch, distinct, d_out, rank, d_in).
            The discarded system is part of the rank. Branches that differ only in outcomes which a
            party never learns share that party's operators.
        picks: For each party, which of its distinct operators each branch has. None means that
            they are in the order of the branches already.
        complete: Whether no branch is left out, so that the probabilities sum to 1.
    """

    operators: tuple[Tensor, ...]
    picks: tuple[Tensor | None, ...]
    complete: bool

    def per_branch(self, party: int, tensor: Tensor) -> Tensor:
        """Turn axis 1 of ``tensor`` from this party's distinct operators into the branches."""
        picks = self.picks[party]
        return tensor if picks is None else tensor.index_select(1, picks)

    def per_operator(self, party: int, tensor: Tensor) -> Tensor:
        """The adjoint of :meth:`per_branch`, which sums the branches that share an operator."""
        picks = self.picks[party]
        if picks is None:
            return tensor
        total = tensor.new_zeros(*self.operators[party].shape[:2], *tensor.shape[2:])
        return total.index_add_(1, picks, tensor)

    def halves(self) -> Iterator["Branches"]:
        """The first half of the branches and the second, each with just its own operators."""
        picks = [
            torch.arange(k.shape[1], device=k.device) if own is None else own
            for k, own in zip(self.operators, self.picks, strict=True)
        ]
        for half in zip(*(own.tensor_split(2) for own in picks), strict=True):
            distinct, places = zip(*(own.unique(return_inverse=True) for own in half), strict=True)
            operators = (k[:, own] for k, own in zip(self.operators, distinct, strict=True))
            yield Branches(tuple(operators), places, complete=False)

    def discarding_outputs(self) -> "Branches":
        """The same branches with nothing kept, whose output "states" are their probabilities."""
        return self._replace(operators=tuple(k.flatten(2, 3).unsqueeze(2) for k in self.operators))


class Delivered(Branches):
    """One success branch of which only the output is known, as for a circuit on noisy hardware."""

    output: Tensor

    @classmethod
    def of(cls, output: Tensor) -> "Delivered":
        """The branch with these unnormalised outputs, of shape (batch, D, D)."""
        branch = cls((), (), complete=False)
        branch.output = output
        return branch

    @property
    def operators(self) -> tuple[Tensor, ...]:
        raise InputError(
            "this task is scored from Kraus operators, and a circuit gives only a state"
        )


class _Link(NamedTuple):
    """How a step joins its party's running product.

    The step's nodes fall into ``groups`` of neighbours, each of which follows one earlier operator:
    the one in ``parents``, or the next in order. A ``shared`` step has one node for all groups.
    """

    number: int
    party: int
    groups: int
    parents: np.ndarray | None
    shared: bool
    rank: int
    after: int


Tape = list[tuple[torch.Size, Tensor, Tensor | None, torch.Size | None]]
"""For each step, its shape, the two factors of its product, and the earlier operators' shape."""


class Route:
    """The plan for composing protocols of one shape, which leaves out the failed branches.

    Args:
        steps: The shapes of the steps.
        success: One flag per full history.
        merge: Whether only the sum over the branches matters. Outcomes on which nothing depends
            then count as Kraus rank, and do not multiply the branches.
        skip: Steps to take as the identity.

    Attributes:
        nodes: For each step, the histories that lie on a success branch.
        outcomes: For each step, the outcomes that do.
        count: The number of branches.
        sizes: For each party, the shape of its composed operators, without the batch.
    """

    def __init__(
        self,
        steps: Sequence[StepShape],
        dims_in: Sequence[int],
        dims_out: Sequence[int],
        success: np.ndarray,
        *,
        merge: bool,
        skip: Collection[int] = (),
    ) -> None:
        self.steps, self.complete = steps, bool(success.all())
        self._merged, success = _merge_outcomes(steps, success) if merge else (set(), success)
        counts = [1 if i in self._merged else step.outcomes for i, step in enumerate(steps)]
        chosen = np.flatnonzero(success)
        self.count = len(chosen)
        self.nodes: list[np.ndarray] = []
        self.outcomes: list[np.ndarray] = []
        self._links: list[_Link] = []
        self._placed: dict[tuple[str, int, torch.device], Tensor] = {}
        picks = [np.zeros_like(chosen) for _ in dims_in]
        distinct, ranks, dims = [1] * len(dims_in), [1] * len(dims_in), list(dims_in)
        for index, step in enumerate(steps):
            party = step.party
            history, outcome = np.divmod(chosen // prod(counts[index + 1 :]), counts[index])
            nodes, first, node = np.unique(
                history % step.histories, return_index=True, return_inverse=True
            )
            outcomes, outcome = np.unique(outcome, return_inverse=True)
            self.nodes.append(nodes)
            self.outcomes.append(np.arange(step.outcomes) if index in self._merged else outcomes)
            if index in skip:
                continue
            groups, parents = distinct[party], None
            if step.histories > 1:
                each, parents = len(nodes) // groups, picks[party][first]
                if np.array_equal(parents, np.arange(groups).repeat(each)):
                    parents = None
                else:
                    groups = len(nodes)
                picks[party], distinct[party] = node, len(nodes)
            rank = step.rank * step.outcomes // counts[index]
            shared = step.histories == 1 and groups > 1
            self._links.append(_Link(index, party, groups, parents, shared, rank, step.dim_after))
            picks[party] = picks[party] * len(outcomes) + outcome
            distinct[party] *= len(outcomes)
            ranks[party] *= rank
            dims[party] = step.dim_after
        self._picks = [_unless_in_order(*pair) for pair in zip(picks, distinct, strict=True)]
        self.sizes = [
            (distinct[party], kept, ranks[party] * dims[party] // kept, dims_in[party])
            for party, kept in enumerate(dims_out)
        ]

    def restrict(self, index: int, step: Tensor) -> Tensor:
        """The part of a whole step (batch, H, S, ...) that lies on success branches."""
        for name, axis, used in ("nodes", 1, self.nodes), ("outcomes", 2, self.outcomes):
            if len(used[index]) < step.shape[axis]:
                step = step.index_select(axis, self._place(name, index, used[index], step))
        return step

    def compose(
        self, steps: Sequence[Tensor | None], like: Tensor, tape: Tape | None = None
    ) -> Branches:
        """Compose restricted steps, for the batch size, dtype and device of ``like``.

        A ``tape`` is filled with what :meth:`differentiate` needs.
        """
        # A party's running product has shape (batch, distinct, d, rank · d_in).
        running: dict[int, Tensor] = {}
        batch = like.shape[0]
        for index, party, groups, parents, shared, rank, after in self._links:
            step, earlier = steps[index], running.get(party)
            assert step is not None
            if shared or step.shape[0] < batch:
                step = step.expand(batch, groups if shared else -1, -1, -1, -1, -1)
            product = left = step
            right = earlier
            if right is not None:
                if parents is not None:
                    right = right.index_select(1, self._place("parents", index, parents, like))
                left, right = step.reshape(batch * groups, -1, step.shape[-1]), right.flatten(0, 1)
                product = torch.bmm(left, right)
            columns = product.shape[-1]
            if rank > 1:
                product = product.reshape(batch, -1, rank, after, columns).transpose(2, 3)
            running[party] = product.reshape(batch, -1, after, rank * columns)
            if tape is not None:
                tape.append((step.shape, left, right, None if earlier is None else earlier.shape))
        operators = []
        for party, size in enumerate(self.sizes):
            if party not in running:
                identity = torch.eye(size[-1], dtype=like.dtype, device=like.device)
                running[party] = identity.expand(batch, -1, -1)
            operators.append(running[party].reshape(batch, *size))
        picks = tuple(
            None if indices is None else self._place("picks", party, indices, like)
            for party, indices in enumerate(self._picks)
        )
        return Branches(tuple(operators), picks, self.complete)

    def differentiate(self, tape: Tape, gradients: Sequence[Tensor]) -> dict[int, Tensor]:
        """Each step's gradient, from those of the parties' operators.

        At a few copies the time goes into calls, and autograd would make three times as many.
        """
        running, steps = list(gradients), {}
        for link, (shape, left, right, earlier) in zip(self._links[::-1], tape[::-1], strict=True):
            index, party, _, parents, shared, rank, after = link
            gradient, columns = running[party], (left if right is None else right).shape[-1]
            if rank > 1:
                gradient = gradient.reshape(-1, after, rank, columns).transpose(1, 2)
            if right is not None and earlier is not None:
                gradient = gradient.reshape(left.shape[0], -1, columns)
                running[party] = torch.bmm(left.mH, gradient)
                if parents is not None:
                    running[party] = gradient.new_zeros(earlier).index_add_(
                        1,
                        self._place("parents", index, parents, left),
                        running[party].view(earlier[0], -1, *earlier[2:]),
                    )
                gradient = torch.bmm(gradient, right.mH)
            gradient = gradient.reshape(shape)
            steps[index] = gradient.sum(1, keepdim=True) if shared else gradient
        return steps

    def _place(self, name: str, number: int, indices: np.ndarray, like: Tensor) -> Tensor:
        """``indices`` on the device of ``like``, copied there once."""
        key = (name, number, like.device)
        if key not in self._placed:
            with torch.inference_mode(False):
                self._placed[key] = torch.tensor(indices.tolist(), device="cpu").to(like.device)
        return self._placed[key]


def cached_route(
    steps: tuple[StepShape, ...],
    dims_in: Sequence[int],
    dims_out: Sequence[int],
    success: np.ndarray,
    *,
    merge: bool,
) -> Route:
    """A route that is planned once for a whole loop. It is shared, and must not be changed."""
    return _route(steps, tuple(dims_in), tuple(dims_out), success.tobytes(), merge)


@lru_cache(maxsize=8)
def _route(
    steps: tuple[StepShape, ...],
    dims_in: tuple[int, ...],
    dims_out: tuple[int, ...],
    success: bytes,
    merge: bool,
) -> Route:
    return Route(steps, dims_in, dims_out, np.frombuffer(success, dtype=bool), merge=merge)


def _unless_in_order(indices: np.ndarray, count: int) -> np.ndarray | None:
    return None if np.array_equal(indices, np.arange(count)) else indices


def _merge_outcomes(steps: Sequence[StepShape], success: np.ndarray) -> tuple[set[int], np.ndarray]:
    """The steps whose outcome affects no later step nor success, and the flags without them."""
    merged, later = set(), 1
    for index, step in reversed(list(enumerate(steps))):
        flags = success.reshape(-1, step.outcomes, later)
        if (flags == flags[:, :1]).all():
            merged.add(index)
            success = flags[:, 0].ravel()
        else:
            later *= step.outcomes
        if step.histories > 1:
            break
    return merged, success
