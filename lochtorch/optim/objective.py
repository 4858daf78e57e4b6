"""The loss of a batch of points of any model, each of which belongs to one of several tasks."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import torch
from torch import Tensor

from lochtorch.optim import compiled
from lochtorch.optim.compiled.trees import compiled_trees
from lochtorch.optim.history import History
from lochtorch.optim.model import Model
from lochtorch.protocols.success import meets_floor
from lochtorch.tasks.task import Score, Task

Loss = Callable[[Tensor], tuple[Tensor, Tensor]]

# From a score and its chunk, a measure and its slopes in the value and in the probability.
_Measure = Callable[[Score, slice], tuple[Tensor, Tensor | None, Tensor | None]]

# The search aims this far above a floor, in log p, so that rounding cannot leave it below.
_FLOOR_MARGIN = 1e-10
# A stiffer penalty reaches floors that are nearer to the highest possible, and takes more steps.
_STIFFEST = 1e5
# How firmly `capped` holds the probability down. A firm cap would also hold the value down.
_CAP_STIFFNESS = 0.1
# Below this share of the usual success probability, a value is rounding noise.
_RAREST = 1e-10


@dataclass(frozen=True)
class Candidates:
    """Points under way. Each belongs to the task with the index ``problems[i]``.

    A floor on the probability enters as an augmented Lagrangian, with each candidate's own
    ``multipliers`` and ``stiffness``.
    """

    points: Tensor
    problems: Tensor
    multipliers: Tensor
    stiffness: Tensor

    @classmethod
    def at(
        cls,
        points: Tensor,
        problems: Tensor | None = None,
        *,
        multiplier: float = 0,
        stiffness: float = 1,
    ) -> "Candidates":
        """New candidates at ``points`` (problems, count, size), by default of every problem."""
        rows = torch.arange(len(points), device=points.device) if problems is None else problems
        each = rows.repeat_interleave(points.shape[1], output_size=points.shape[:2].numel())
        zeros = torch.zeros(len(each), dtype=points.dtype.to_real(), device=points.device)
        return cls(points.flatten(0, 1), each, zeros + multiplier, zeros + stiffness)

    def __getitem__(self, index: Any) -> "Candidates":
        return Candidates(*(field[index] for field in vars(self).values()))

    def assign(self, index: Tensor, others: "Candidates") -> None:
        """Put ``others`` in these places."""
        for name, field in vars(self).items():
            field[index] = getattr(others, name)

    def beside(self, others: "Candidates") -> "Candidates":
        """Join two sets of candidates with the axes (problems, count)."""
        pairs = zip(vars(self).values(), vars(others).values(), strict=True)
        return Candidates(*(torch.cat(pair, 1) for pair in pairs))

    def flattened(self) -> "Candidates":
        """Candidates with the axes (problems, count) as one batch."""
        return Candidates(*(field.flatten(0, 1) for field in vars(self).values()))

    def in_double(self) -> "Candidates":
        """The same candidates in double precision."""
        points = self.points.to(torch.complex128)
        return Candidates(points, self.problems, self.multipliers.double(), self.stiffness.double())

    def moved(self, points: Tensor) -> "Candidates":
        """The same candidates at other points."""
        return replace(self, points=points)


class Objective:
    """The tasks' scores of a model's points, and gradients, in chunks that bound the memory.

    Attributes:
        floors: Each task's floor on the success probability, if they have one.
        history: Is told the values after each step, if there is one.
        report: Is called after each step, if there is one.
        charge: Is told of how many points a gradient is taken.
    """

    def __init__(
        self,
        tasks: Sequence[Task],
        model: Model,
        device: torch.device,
        dtype: torch.dtype = torch.complex128,
    ) -> None:
        self.model, self.dtype, self._task = model, dtype, tasks[0]
        distinct = tasks if any(task is not tasks[0] for task in tasks) else tasks[:1]
        columns = zip(*(task.data for task in distinct), strict=True)
        self._data = [torch.stack(column).to(device, dtype) for column in columns]
        self._chunk, self.work = model.chunk(tasks[0], device), model.step_work(tasks[0])
        served = compiled.serves(self._data[0]) if self._data else False
        self._compiled = compiled_trees(distinct, model) if served else None
        if self._compiled is not None:
            self._data, self._chunk = [], self._compiled.chunk
        self.charge: Callable[[int], None] = lambda points: None
        self.floors: Tensor | None = None
        if tasks[0].min_success_probability is not None:
            floors = [task.min_success_probability for task in tasks]
            self.floors = torch.tensor(floors, dtype=dtype.to_real()).to(device)
        self._always_succeeds = self.floors is None and model.success_share == 1
        self.history: History | None = None
        self.report: Callable[[], None] | None = None
        self._last: tuple[Tensor, list[Score]]

    @property
    def is_compiled(self) -> bool:
        """Whether compiled code gives the scores."""
        return self._compiled is not None

    def _chunks(self, problems: Tensor) -> list[tuple[slice, Tensor, list[Tensor]]]:
        parts = [slice(i, i + self._chunk) for i in range(0, len(problems), self._chunk)]
        return [
            (part, problems[part], [d if len(d) == 1 else d[problems[part]] for d in self._data])
            for part in parts
        ]

    @torch.no_grad()
    def score(self, candidates: Candidates) -> Score:
        """The candidates' values and success probabilities."""
        scores = [
            self._task.score(self.model.branches(candidates.points[part], problems), data)
            if self._compiled is None
            else self._compiled(candidates.points[part], problems)[0]
            for part, problems, data in self._chunks(candidates.problems)
        ]
        return _joined(scores)

    def usable(self, score: Score, problems: Tensor) -> Tensor:
        """The values, with -inf for a protocol that cannot be handed out."""
        if self._always_succeeds:
            return score.value.nan_to_num(-torch.inf, -torch.inf, -torch.inf)
        likely = score.probability > _RAREST * self.model.success_share
        if self.floors is not None:
            likely &= meets_floor(score.probability, self.floors[problems])
        return score.value.where(likely & score.value.isfinite(), -torch.inf)

    def note_step(self) -> None:
        """Count the last evaluation of a loss as a step."""
        if self.history is not None:
            self.history.add(self._last[0], _joined(self._last[1]))
        if self.report is not None:
            self.report()

    def shortfall(self, probability: Tensor, problems: Tensor) -> Tensor:
        """log(floor / p), which must not be positive."""
        assert self.floors is not None
        return self.floors[problems].log() + _FLOOR_MARGIN - probability.clamp_min(1e-30).log()

    @property
    def adjust(self) -> Callable[[Candidates], Candidates] | None:
        """What a descent does between its windows to end on the floor, if there is one."""
        return None if self.floors is None else self._adjusted

    def _adjusted(self, old: Candidates) -> Candidates:
        # A stiff penalty bends the valley along the floor, so it grows only while it is needed.
        shortfall = self.shortfall(self.score(old).probability, old.problems)
        multipliers = old.multipliers.addcmul(old.stiffness, shortfall).clamp_min(0)
        far = (multipliers - old.multipliers).abs() > 1e-3 * old.stiffness
        stiffness = torch.where(far, 1.2 * old.stiffness, old.stiffness)
        # At the greatest stiffness, the floor is out of this candidate's reach.
        yielding = (stiffness < _STIFFEST) | (shortfall < 0)
        multipliers = torch.where(yielding, multipliers, old.multipliers)
        return Candidates(old.points, old.problems, multipliers, stiffness.clamp_max(_STIFFEST))

    def loss(self, candidates: Candidates, rarity_cost: float = 0) -> Loss:
        """The function to minimise for these candidates.

        ``rarity_cost`` is what the usual success probability costs. The cost grows as 1 / p, which
        keeps the search away from probabilities so small that the value is rounding noise.
        """
        multipliers, stiffness = candidates.multipliers, candidates.stiffness
        minus_one, share = torch.full_like(multipliers, -1), self.model.success_share
        price = torch.full_like(multipliers, rarity_cost * share if share < 1 else 0)
        if self.floors is not None:
            at_certainty = self.shortfall(torch.ones_like(multipliers), candidates.problems)
            aim = multipliers + stiffness * at_certainty
            offset, weight = multipliers.square() / (2 * stiffness), 0.5 / stiffness

        def penalised(score: Score, part: slice) -> tuple[Tensor, Tensor, Tensor | None]:
            if self._always_succeeds:
                return -score.value, minus_one[part], None
            probability = score.probability.clamp_min(1e-16)
            pull = price[part] / probability
            loss = pull - score.value
            if self.floors is not None:
                push = torch.addcmul(aim[part], stiffness[part], probability.log(), value=-1)
                pull += push.clamp_min_(0)
                loss = loss.addcmul_(push.square(), weight[part]).sub_(offset[part])
            return loss, minus_one[part], pull.div_(probability).neg_()

        return self._differentiated(candidates, penalised, minus_value=self._always_succeeds)

    def capped(self, candidates: Candidates, caps: Tensor) -> Loss:
        """A loss that holds the probability near or below each task's entry of ``caps``."""
        logs = caps[candidates.problems].log()

        def penalised(score: Score, part: slice) -> tuple[Tensor, Tensor, Tensor]:
            probability = score.probability.clamp_min(1e-16)
            excess = (probability.log() - logs[part]).clamp_min(0)
            loss = _CAP_STIFFNESS / 2 * excess.square() - score.value
            return loss, -torch.ones_like(loss), _CAP_STIFFNESS * excess / probability

        return self._differentiated(candidates, penalised)

    def constraint(self, candidates: Candidates) -> Loss:
        """The shortfall as a function of the points."""

        def shortfall(score: Score, part: slice) -> tuple[Tensor, None, Tensor]:
            slope = -score.probability.clamp_min(1e-30).reciprocal()
            return self.shortfall(score.probability, candidates.problems[part]), None, slope

        return self._differentiated(candidates, shortfall)

    def _differentiated(
        self, candidates: Candidates, measure: _Measure, *, minus_value: bool = False
    ) -> Loss:
        """The measure's slopes are written out: autograd's calls cost more than small sums."""
        chunks = self._chunks(candidates.problems)

        def one_chunk(
            points: Tensor, part: slice, problems: Tensor, data: list[Tensor]
        ) -> tuple[Tensor, Tensor]:
            self.charge(len(points))
            if self._compiled is not None:
                score, gradient = self._compiled(points, problems)
                self._last[1].append(score)
                value, *slopes = measure(score, part)
                return value, gradient(*slopes)
            if minus_value and (known := self.model.closed_form(self._task, points, data)):
                self._last[1].append(Score(known[0], known[0]))
                return -known[0], known[1].neg_()
            branches, leaves, pull_back = self.model.traced(points, problems)
            with torch.inference_mode(False):  # This turns gradients on too.
                score = self._task.score(branches, data)
            self._last[1].append(Score(score.value.detach(), score.probability.detach()))
            value, *slopes = measure(self._last[1][-1], part)
            pairs = zip(score, slopes, strict=True)
            live = [pair for pair in pairs if pair[1] is not None and pair[0].requires_grad]
            if not live:
                return value, torch.zeros_like(points)
            outputs, weights = zip(*live, strict=True)
            gradients = torch.autograd.grad(outputs, leaves, weights, materialize_grads=True)
            return value, pull_back(gradients)

        def value_and_gradient(points: Tensor) -> tuple[Tensor, Tensor]:
            self._last = candidates.problems, []
            if len(chunks) == 1:
                value, gradient = one_chunk(points, *chunks[0])
            else:
                results = [one_chunk(points[chunk[0]], *chunk) for chunk in chunks]
                value, gradient = map(torch.cat, zip(*results, strict=True))
            # One candidate outside the objective's domain must not spoil the batch.
            torch.view_as_real(gradient).nan_to_num_(0, 0, 0)
            return value.nan_to_num(torch.inf, torch.inf, torch.inf), gradient

        return value_and_gradient


def _joined(scores: Sequence[Score]) -> Score:
    return scores[0] if len(scores) == 1 else Score(*map(torch.cat, zip(*scores, strict=True)))
