"""The two ways to descend. Each serves the race among many starts, and the polish of a few."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import torch
from torch import Tensor

from lochtorch.errors import InputError
from lochtorch.optim.adam import cosine, train
from lochtorch.optim.lbfgs import Descent, Stop, minimize, nudged
from lochtorch.optim.objective import Candidates, Loss, Objective
from lochtorch.optim.stages.curvature import converge
from lochtorch.optim.stages.floor import down_to_floor
from lochtorch.quantum.checks import choice, real_number

# The race shuns small success probabilities. Letting go of that in stages is much faster, where the
# optimum lies at p = 0, than one ill-conditioned descent.
_RARITY_COSTS = (1e-8, 1e-12)
# Windows of steps in which a finalist may still catch up, and the most steps of a race. More of
# either lets a slow start win now and then, and makes every search wait for it.
_PATIENCE = 300
_RACE_STEPS = 400


class Method(ABC):
    """A way to descend on any objective."""

    stops_early = True
    """Whether a descent ends once it gains no more, which makes further ones cheap."""

    descend: Callable[..., Descent]
    """Descends roughly, from anywhere. The arguments are those of :func:`minimize`."""

    @abstractmethod
    def race_steps(self, iterations: int) -> int:
        """The most steps of a race, in a search with this ``max_iterations``."""

    @abstractmethod
    def converge(self, objective: Objective, candidates: Candidates, stop: Stop) -> Descent:
        """Descend to the last digits, from points that are near an optimum."""


@dataclass(frozen=True)
class QuasiNewton(Method):
    """Riemannian L-BFGS, with second derivatives where it creeps."""

    def race_steps(self, iterations: int) -> int:
        return min(iterations, _RACE_STEPS)

    descend = staticmethod(minimize)

    def converge(self, objective: Objective, candidates: Candidates, stop: Stop) -> Descent:
        collapses = objective.floors is None and objective.model.success_share < 1
        # One that cannot catch up is let go, unless it is close enough to win by its probability.
        stop = replace(stop, patience=_PATIENCE, margin=-1e-8)
        steps = torch.zeros_like(candidates.problems)
        for rarity_cost in _RARITY_COSTS if collapses else _RARITY_COSTS[-1:]:
            descent = converge(
                objective, partial(objective.loss, rarity_cost=rarity_cost), candidates, stop
            )
            candidates, steps = descent.candidates, steps + descent.iterations
        return descent._replace(iterations=steps)


@dataclass(frozen=True)
class Adam(Method):
    """RiemannianAdam, whose rate falls along a cosine in the race, and again in the polish."""

    learning_rate: float = 0.1
    stops_early = False

    def race_steps(self, iterations: int) -> int:
        return iterations - iterations // 4

    def descend(
        self,
        objective: Objective,
        loss_of: Callable[[Candidates], Loss],
        candidates: Candidates,
        stop: Stop,
        records: Tensor | None = None,
        **options: Any,
    ) -> Descent:
        rates = cosine(self.learning_rate, self.learning_rate / 100, stop.iterations)
        return train(objective, loss_of, self._off_saddles(objective, candidates), rates, **options)

    def converge(self, objective: Objective, candidates: Candidates, stop: Stop) -> Descent:
        steps = stop.iterations - self.race_steps(stop.iterations)
        rates = cosine(self.learning_rate / 10, self.learning_rate / 1e4, steps)
        loss = partial(objective.loss, rarity_cost=_RARITY_COSTS[0])
        candidates = self._off_saddles(objective, candidates)
        descent = train(objective, loss, candidates, rates, adjust=objective.adjust)
        # A falling rate brings any point to rest, so only the gradient can show an optimum.
        return descent._replace(
            candidates=down_to_floor(objective, descent.candidates),
            iterations=torch.full_like(descent.iterations, stop.iterations),
            settled=descent.gradient_norms.square() <= stop.gradient,
        )

    @staticmethod
    def _off_saddles(objective: Objective, candidates: Candidates) -> Candidates:
        """Known protocols are often stationary, and Adam would not move them."""
        points = candidates.points
        moved = nudged(objective.model, points, 3e-3)
        # Zeros and ones retract onto themselves. Filling other points' zeros only slows them.
        stuck = (moved - points).abs().amax(1, keepdim=True) < 1e-6
        filled = nudged(objective.model, points, 3e-3, 0.3 + 0.2j)
        return candidates.moved(torch.where(stuck, filled, moved))


def checked_method(method: Any, learning_rate: Any) -> Method:
    """The method that the user's two arguments name."""
    if choice("method", method, ("lbfgs", "adam")) == "lbfgs":
        if learning_rate is not None:
            raise InputError(
                'learning_rate is for method="adam": the default method, lbfgs, sizes its own steps'
            )
        return QuasiNewton()
    if learning_rate is None:
        return Adam()
    return Adam(real_number("learning_rate", learning_rate, 0, 10, above=True))
