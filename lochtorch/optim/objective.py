"""The loss of a batch of points, each of which belongs to one of several tasks."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import torch
from torch import Tensor

from lochtorch.optim.history import History
from lochtorch.optim.resources import chunk_size, step_work
from lochtorch.optim.search_space import SearchSpace
from lochtorch.protocols.routes import Tape
from lochtorch.tasks.task import Score, Task

Loss = Callable[[Tensor], tuple[Tensor, Tensor]]

# From a score and its chunk, a measure and its slopes in the value and in the probability.
_Measure = Callable[[Score, slice], tuple[Tensor, Tensor | None, Tensor | None]]

# The search aims this far above a floor, in log p, so that rounding cannot leave it below.
_FLOOR_MARGIN = 1e-10
_STIFFEST = 1e5
_CEILING_STIFFNESS = 0.1


@dataclass(frozen=True)
class Members:
    """Points under way. Each belongs to the task ``owners[i]``.

    A floor on the probability enters as an augmented Lagrangian, with each member's own
    ``multipliers`` and ``stiffness``.
    """

    points: Tensor
    owners: Tensor
    multipliers: Tensor
    stiffness: Tensor

    @classmethod
    def at(cls, points: Tensor, tasks: Tensor) -> "Members":
        """New members at ``points``, of shape (tasks, count, size)."""
        owners = tasks.repeat_interleave(points.shape[1], output_size=points.shape[:2].numel())
        zeros = torch.zeros(len(owners), dtype=points.dtype.to_real(), device=points.device)
        return cls(points.flatten(0, 1), owners, zeros, zeros + 1)

    def __getitem__(self, index: Any) -> "Members":
        return Members(*(field[index] for field in vars(self).values()))

    def assign(self, index: Tensor, others: "Members") -> None:
        """Put ``others`` in these places."""
        for name, field in vars(self).items():
            field[index] = getattr(others, name)

    def beside(self, others: "Members") -> "Members":
        """Join two sets of members with the axes (tasks, count)."""
        pairs = zip(vars(self).values(), vars(others).values(), strict=True)
        return Members(*(torch.cat(pair, 1) for pair in pairs))

    def flattened(self) -> "Members":
        """Members with the axes (tasks, count) as one batch."""
        return Members(*(field.flatten(0, 1) for field in vars(self).values()))

    def in_double(self) -> "Members":
        """The same members in double precision."""
        points = self.points.to(torch.complex128)
        return Members(points, self.owners, self.multipliers.double(), self.stiffness.double())

    def moved(self, points: Tensor) -> "Members":
        """The same members at other points."""
        return replace(self, points=points)


class Objective:
    """Scores and gradients, computed in chunks that bound the memory."""

    history: History | None = None
    """Is told the values after each step, if there is one."""
    report: Callable[[], None] | None = None
    """Is called after each step, if there is one."""

    def __init__(
        self, tasks: Sequence[Task], space: SearchSpace, device: torch.device, dtype: torch.dtype
    ) -> None:
        self.space, self.dtype, self._task = space, dtype, tasks[0]
        columns = zip(*(task.data for task in tasks), strict=True)
        self._data = [torch.stack(column).to(device, dtype) for column in columns]
        self._chunk = chunk_size(tasks[0].cost(space.route), device)
        self.work = step_work(tasks[0], space)
        self.chance = float(space.layout.success.mean())
        """The success probability of a protocol whose outcomes are all equally likely."""
        self.floors: Tensor | None = None
        if tasks[0].min_success_probability is not None:
            floors = [task.min_success_probability for task in tasks]
            self.floors = torch.tensor(floors, dtype=dtype.to_real()).to(device)

    def _chunks(self, owners: Tensor) -> Iterator[tuple[slice, list[Tensor]]]:
        for start in range(0, len(owners), self._chunk):
            part = slice(start, start + self._chunk)
            yield part, [data if len(data) == 1 else data[owners[part]] for data in self._data]

    @torch.no_grad()
    def score(self, members: Members) -> Score:
        """The members' values and success probabilities."""
        scores = [
            self._task.score(self.space.branches(members.points[part]), data)
            for part, data in self._chunks(members.owners)
        ]
        return Score(*map(torch.cat, zip(*scores, strict=True)))

    def usable(self, score: Score, owners: Tensor) -> Tensor:
        """The values, with -inf for those below their floor or so rare that they are rounding."""
        least = 1e-10 * self.chance if self.floors is None else self.floors[owners] * (1 - 1e-13)
        return score.value.where(score.probability >= least, -torch.inf)

    def note_step(self) -> None:
        """Count the last evaluation of a loss as a step."""
        if self.history is not None:
            owners, scores = self._last
            score = (
                scores[0] if len(scores) == 1 else Score(*map(torch.cat, zip(*scores, strict=True)))
            )
            free = self.floors is None and self.chance == 1
            self.history.add(owners, score.value if free else self.usable(score, owners))
        if self.report is not None:
            self.report()

    def shortfall(self, probability: Tensor, owners: Tensor) -> Tensor:
        """log(floor / p), which must not be positive."""
        assert self.floors is not None
        return self.floors[owners].log() + _FLOOR_MARGIN - probability.clamp_min(1e-30).log()

    @property
    def adjust(self) -> Callable[[Members], Members] | None:
        """What a descent does between its windows to end on the floor, if there is one."""
        return None if self.floors is None else self._adjusted

    def _adjusted(self, members: Members) -> Members:
        # A stiff penalty bends the valley along the floor, so it grows only while it is needed.
        shortfall = self.shortfall(self.score(members).probability, members.owners)
        multipliers = members.multipliers.addcmul(members.stiffness, shortfall).clamp_min(0)
        far = (multipliers - members.multipliers).abs() > 1e-3 * members.stiffness
        stiffness = torch.where(far, 1.2 * members.stiffness, members.stiffness)
        # At the greatest stiffness, the floor is out of this member's reach.
        yielding = (stiffness < _STIFFEST) | (shortfall < 0)
        multipliers = torch.where(yielding, multipliers, members.multipliers)
        return Members(members.points, members.owners, multipliers, stiffness.clamp_max(_STIFFEST))

    def loss(self, members: Members, caution: float, barrier: float = 0) -> Loss:
        """The function to minimise for these members.

        ``caution`` is what success by mere chance costs. The cost grows as 1 / p, which keeps the
        search away from probabilities so small that the value is rounding noise.
        ``barrier`` keeps every outcome of the first measurement in use. One that has died out has
        no gradient, and so can no longer turn into something better.
        """
        multipliers, stiffness = members.multipliers, members.stiffness
        free = self.floors is None and self.chance == 1
        minus_one = torch.full_like(multipliers, -1)
        price = torch.full_like(multipliers, caution * self.chance)
        if self.floors is not None:
            at_certainty = self.shortfall(torch.ones_like(multipliers), members.owners)
            aim = multipliers + stiffness * at_certainty
            offset, weight = multipliers.square() / (2 * stiffness), 0.5 / stiffness

        def penalised(score: Score, part: slice) -> tuple[Tensor, Tensor, Tensor | None]:
            if free:
                return -score.value, minus_one[part], None
            probability = score.probability.clamp_min(1e-16)
            pull = price[part] / probability if self.chance < 1 else torch.zeros_like(probability)
            loss = pull - score.value
            if self.floors is not None:
                push = torch.addcmul(aim[part], stiffness[part], probability.log(), value=-1)
                pull += push.clamp_min_(0)
                loss = loss.addcmul_(push.square(), weight[part]).sub_(offset[part])
            return loss, minus_one[part], pull.div_(probability).neg_()

        # Where the loss is just minus the value, a task may know the gradient in closed form.
        shortcut = getattr(self._task, "value_and_gradients", None) if free else None
        plain = self._differentiated(members, penalised, shortcut)

        def with_barrier(points: Tensor) -> tuple[Tensor, Tensor]:
            with torch.inference_mode(False):  # This turns gradients on too.
                leaf = points.clone().requires_grad_()
                wall = -barrier * (self.space.first_weights(leaf) + 1e-12).log().sum(1)
                (slope,) = torch.autograd.grad(wall.sum(), leaf)
            losses, gradients = plain(points)
            return losses + wall.detach(), gradients + slope

        return with_barrier if barrier else plain

    def capped(self, members: Members, ceilings: Tensor) -> Loss:
        """A loss that holds the probability near or below each task's entry of ``ceilings``."""
        logs = ceilings[members.owners].log()

        def penalised(score: Score, part: slice) -> tuple[Tensor, Tensor, Tensor]:
            probability = score.probability.clamp_min(1e-16)
            excess = (probability.log() - logs[part]).clamp_min(0)
            loss = _CEILING_STIFFNESS / 2 * excess.square() - score.value
            return loss, -torch.ones_like(loss), _CEILING_STIFFNESS * excess / probability

        return self._differentiated(members, penalised)

    def constraint(self, members: Members) -> Loss:
        """The shortfall as a function of the points."""

        def shortfall(score: Score, part: slice) -> tuple[Tensor, None, Tensor]:
            slope = -score.probability.clamp_min(1e-30).reciprocal()
            return self.shortfall(score.probability, members.owners[part]), None, slope

        return self._differentiated(members, shortfall)

    def _differentiated(
        self, members: Members, measure: _Measure, shortcut: Callable[..., Any] | None = None
    ) -> Loss:
        """Only the task's score goes through autograd, whose calls cost more than small sums."""
        chunks = list(self._chunks(members.owners))

        def one_chunk(points: Tensor, part: slice, data: list[Tensor]) -> tuple[Tensor, Tensor]:
            tape: Tape = []
            branches = self.space.branches(points, tape)
            if shortcut is not None and (direct := shortcut(branches, data)) is not None:
                self._last[1].append(Score(direct[0], direct[0]))
                return -direct[0], self.space.differentiate(tape, direct[1]).neg_()
            with torch.inference_mode(False):  # This turns gradients on too.
                leaves = tuple(k.clone().requires_grad_() for k in branches.operators)
                score = self._task.score(branches._replace(operators=leaves), data)
            self._last[1].append(Score(score.value.detach(), score.probability.detach()))
            value, *slopes = measure(self._last[1][-1], part)
            pairs = zip(score, slopes, strict=True)
            live = [pair for pair in pairs if pair[1] is not None and pair[0].requires_grad]
            if not live:
                return value, torch.zeros_like(points)
            outputs, weights = zip(*live, strict=True)
            gradients = torch.autograd.grad(outputs, leaves, weights, materialize_grads=True)
            return value, self.space.differentiate(tape, gradients)

        def value_and_gradient(points: Tensor) -> tuple[Tensor, Tensor]:
            self._last: tuple[Tensor, list[Score]] = members.owners, []
            if len(chunks) == 1:
                value, gradient = one_chunk(points, *chunks[0])
            else:
                results = [one_chunk(points[part], part, data) for part, data in chunks]
                value, gradient = map(torch.cat, zip(*results, strict=True))
            # One member outside the objective's domain must not spoil the batch.
            torch.view_as_real(gradient).nan_to_num_(0, 0, 0)
            return value.nan_to_num(torch.inf, torch.inf, torch.inf), gradient

        return value_and_gradient
