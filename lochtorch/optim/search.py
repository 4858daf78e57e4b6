"""The search of one scheme for a batch of tasks, which starts from the optima of simpler ones."""

from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass
from itertools import count
from math import inf
from typing import NamedTuple

import torch
from torch import Tensor

from lochtorch.errors import InputError
from lochtorch.optim.history import History
from lochtorch.optim.lbfgs import Stop
from lochtorch.optim.methods import Method
from lochtorch.optim.objective import Members, Objective
from lochtorch.optim.resources import checked_space, count_restarts, keep_pages, step_work
from lochtorch.optim.stages import race, starts
from lochtorch.optim.stages.hops import hops
from lochtorch.optim.stages.polish import Polished, polish
from lochtorch.protocols.embedding import embed
from lochtorch.protocols.layout import Operators, stack
from lochtorch.protocols.schemes import Scheme
from lochtorch.tasks.task import Task

_HOPS = 4
_WIDEST_HOP = 16
_CHOOSY_SHARE = 10


@dataclass(frozen=True)
class Settings:
    """The caller's choices, checked."""

    seed: int
    restarts: int | None
    device: torch.device
    dtype: torch.dtype
    warm_starts: bool
    neighbours: bool
    iterations: int
    tolerance: float
    method: Method


class Found(NamedTuple):
    """The best protocol of each task, and how the search went."""

    operators: Operators
    polished: list[Polished]
    starts: list[int]
    agreed: list[int]
    histories: list[list[float]]


class Search:
    """One scheme on a batch of tasks, and the simpler searches that it starts from.

    All tasks get the same random numbers, and no decision about one looks at another. A task
    therefore gets the same search in any batch, unless ``neighbours`` is set.
    """

    def __init__(
        self,
        tasks: Sequence[Task],
        scheme: Scheme,
        settings: Settings,
        planned: dict[Hashable, "Search"] | None = None,
    ) -> None:
        self.tasks, self.settings = tasks, settings
        self.planned = {} if planned is None else planned
        """All the searches below this one, each after those that it needs."""
        self.space = checked_space(tasks[0], scheme, settings.restarts, settings.device)
        self.restarts = count_restarts(tasks[0], self.space, None)
        self._top = planned is None
        if self._top:
            self.restarts = settings.restarts or self.restarts
            self._stop = Stop(
                settings.iterations, settings.tolerance, settings.tolerance * 1e-5, 0.3
            )
        else:  # The search above polishes this one's optimum again.
            self.restarts = min(settings.restarts or self.restarts, self.restarts)
            steps = (
                settings.iterations if settings.method.stops_early else -(-settings.iterations // 4)
            )
            self._stop = Stop(steps, gradient=1e-5, gain=1e-8)
        self.found: Found | None = None
        self._simpler: list[Search] = []
        self._reductions: list[tuple[list[Search], list[Callable[..., Operators]]]] = []
        if settings.warm_starts:
            self._plan_warm_starts(scheme)

    @property
    def work(self) -> float:
        """A rough measure of the time that this search takes, for progress bars."""
        return self._stop.iterations * (2e4 + self.restarts * step_work(self.tasks[0], self.space))

    def _plan_warm_starts(self, scheme: Scheme) -> None:
        for simpler in scheme.simpler(self.tasks[0].frame):
            if search := self._plan(self.tasks, simpler):
                self._simpler.append(search)
        for reductions in zip(*(task.reductions(scheme) for task in self.tasks), strict=True):
            parts = [
                self._plan([task for task, _ in column], column[0][1])
                for column in zip(*(reduction.parts for reduction in reductions), strict=True)
            ]
            if all(parts):
                combiners = [reduction.combine for reduction in reductions]
                self._reductions.append(([part for part in parts if part], combiners))

    def _plan(self, tasks: Sequence[Task], scheme: Scheme) -> "Search | None":
        key = (scheme, *(task.content_key for task in tasks))
        if key not in self.planned:
            try:
                search = Search(tasks, scheme, self.settings, self.planned)
            except InputError:  # A list of success histories names outcomes that it lacks.
                return None
            self.planned[key] = search
        return self.planned[key]

    def _known(self, own: Sequence[Operators]) -> Tensor:
        """Points that the result must not fall below, of shape (tasks, count, size)."""
        space, count = self.space, len(self.tasks)
        sources = [search.found.operators for search in self._simpler if search.found]
        for parts, combiners in self._reductions:
            optima = [part.found.operators for part in parts if part.found]
            members = ([optimum.member(index) for optimum in optima] for index in range(count))
            sources.append(stack([join(*m) for join, m in zip(combiners, members, strict=True)]))
        suggestions = [task.suggestions(self.settings.seed) for task in self.tasks]
        if suggestions[0] is not None:
            sources.append(stack([batch for batch in suggestions if batch is not None]))
        embedded = (embed(source, space.layout) for source in sources)
        points = [space.encode(ops).view(count, -1, space.size) for ops in embedded if ops]
        for operators in (*own, space.idle):
            points.append(space.encode(operators).expand(count, 1, -1))
        return torch.cat(points, 1).to(self.settings.device)

    def run(self, own: Sequence[Operators], report: Callable[[float], None]) -> Found:
        """Search, once everything in ``planned`` has run. ``own`` are the caller's starts."""
        settings, space = self.settings, self.space
        keep_pages()
        exact = rough = Objective(self.tasks, space, settings.device, torch.complex128)
        if settings.dtype != torch.complex128:
            rough = Objective(self.tasks, space, settings.device, settings.dtype)
        generator = torch.Generator().manual_seed(settings.seed)
        known = self._known(own)
        fresh = self._fresh(rough, known, generator)
        method, steps = settings.method, self._stop.iterations
        if self._top:
            given = Members.at(known, torch.arange(len(known), device=known.device))
            values = exact.usable(exact.score(given), given.owners).nan_to_num(-inf, -inf, -inf)
            exact.history = rough.history = History(values.view(len(known), -1).amax(1))
        if not method.stops_early:
            taken = count(1)
            exact.report = rough.report = lambda: report(min(next(taken) / steps, 1))
        else:
            report(0.2)
        field = race.Race(rough, torch.cat([known.to(fresh), fresh], 1), steps, method)
        if method.stops_early:
            report(0.6)
            if space.rigid and self.restarts >= _CHOOSY_SHARE:
                field.choosier(starts.haar(space, self.restarts // _CHOOSY_SHARE, generator))
            self._hop(field, generator)
            report(0.8)
        sides = torch.stack([field.tasks - 1, field.tasks + 1], 1).clamp(0, len(self.tasks) - 1)
        for _ in range(len(self.tasks) - 1 if settings.neighbours else 0):
            if not len(field.heat(field.leaders[sides], field.tasks)):
                break
        polished = polish(exact, field.finalists, known, self._stop, method)
        operators = space.decode(torch.stack([best.point for best in polished]))
        curves = exact.history.curves() if exact.history else []
        self.found = Found(
            operators, polished, field.starts.tolist(), field.agreed.tolist(), curves
        )
        report(1.0)
        return self.found

    def _hop(self, field: race.Race, generator: torch.Generator) -> None:
        """Try moves from each task's leader, for as long as they raise its value."""
        task, count = self.tasks[0], min(max(self.restarts // 4, 2), _WIDEST_HOP)
        chances = torch.full_like(field.tasks, task.patience)
        if not self.space.layout.adaptive:  # With no subtree to regrow, agreement is enough.
            chances *= 6 * field.agreed < field.starts
        for _ in range(_HOPS * task.patience):
            active = chances.nonzero()[:, 0]
            if not len(active):
                break
            points = hops(self.space, field.leaders[active], count, generator, task.relabelings())
            chances[active] -= 1
            chances[field.heat(points, active)] = task.patience

    def _fresh(self, objective: Objective, known: Tensor, generator: torch.Generator) -> Tensor:
        """The starts of each task: explored from Haar, near the known points, and structured."""
        space, count = self.space, len(known)
        relabelings = self.tasks[0].relabelings()
        shares = (6, 4, 3) if objective.chance < 1 else (6, 12, 2)
        if relabelings and race.spreads(objective):
            shares = (6, 8, 8)  # The best such trees mix checks in several bases, as Haar's do.
        near, shuffled, gentle = (self.restarts // share for share in shares)
        if not relabelings:  # Then the order of the basis states hardly matters.
            shuffled, gentle = 0, gentle + shuffled
        haar = starts.haar(space, self.restarts - near - shuffled - gentle, generator)
        haar = haar.to(known.device, objective.dtype).expand(count, -1, -1)
        tasks = torch.arange(count, device=known.device)
        explored = race.explore(objective, Members.at(haar, tasks), self.settings.iterations)
        points = [explored.points.view(haar.shape)]
        if near:
            centres = torch.arange(near, device=known.device) % known.shape[1]
            points.append(starts.perturb(space, known[:, centres], generator))
        if shuffled:
            points.append(starts.shuffled(space, shuffled, generator))
        if gentle:
            points.append(starts.gentle(space, gentle, generator, relabelings))
        fresh = torch.cat([part.to(haar).expand(count, -1, -1) for part in points], 1)
        members = race.spread(
            objective, Members.at(fresh, tasks), self._stop.iterations, self.settings.method
        )
        return members.points.view(fresh.shape)
