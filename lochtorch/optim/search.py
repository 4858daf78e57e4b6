"""The search of one scheme for a batch of tasks, which starts from the optima of simpler ones."""

import time
from collections.abc import Callable, Hashable, Sequence
from itertools import count
from typing import NamedTuple

import torch
from torch import Tensor

from lochtorch.errors import ComputationError, InputError
from lochtorch.optim.history import History
from lochtorch.optim.lbfgs import Stop
from lochtorch.optim.objective import Candidates, Objective
from lochtorch.optim.pages import keep_pages
from lochtorch.optim.result import Result
from lochtorch.optim.settings import Report, Settings
from lochtorch.optim.sizing import FEWEST_RESTARTS, embedded_starts, search_size
from lochtorch.optim.stages import race, starts
from lochtorch.optim.stages.hops import hops
from lochtorch.optim.stages.polish import Polished, polish
from lochtorch.protocols.embedding import embed
from lochtorch.protocols.layout import Operators, stack
from lochtorch.protocols.schemes import Scheme
from lochtorch.protocols.tree import ProtocolTree
from lochtorch.tasks.guides import guide_for
from lochtorch.tasks.task import Task

# The most rounds of hops, and of starts in one. More find a rarer basin, at a race's cost each.
_HOPS = 4
_WIDEST_HOP = 16
# One start in so many lies near a known point, which is often a saddle, in place of one from Haar.
_NEAR_SHARE = 6
# One more in so many seeks a protocol that succeeds less often, at the cost of a second race.
_RARER_SHARE = 10


def search_batch(
    tasks: Sequence[Task],
    scheme: Scheme,
    settings: Settings,
    given: Sequence[ProtocolTree],
    report: Report,
) -> list[Result | ComputationError]:
    """Search tasks of one shape, whose rule for success is fixed, also from ``given`` protocols."""
    began = time.perf_counter()
    top = Search(tasks, scheme, settings)
    own = embedded_starts(tasks[0], top.model.layout, given)
    searches = [*top.planned.values(), top]
    total, done = sum(search.work for search in searches), 0.0

    def advance(fraction: float) -> None:
        report((done + fraction * search.work) / total)

    for search in searches:
        search.run(own if search is top else [], advance)
        done += search.work
    top.planned.clear()  # The searches refer to each other, and would wait for the collector.
    seconds = (time.perf_counter() - began) / len(tasks)
    return [top.result(index, seconds) for index in range(len(tasks))]


class Optima(NamedTuple):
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

    Attributes:
        planned: All the searches below this one, each after those that it needs.
        work: A rough measure of its time, for progress bars.
    """

    optima: Optima

    def __init__(
        self,
        tasks: Sequence[Task],
        scheme: Scheme,
        settings: Settings,
        planned: dict[Hashable, "Search"] | None = None,
    ) -> None:
        self.tasks, self.settings, self._top = tasks, settings, planned is None
        self.planned = {} if planned is None else planned
        self._guides = [guide_for(task) for task in tasks]
        size = search_size(tasks[0], scheme, settings.device, settings.restarts)
        self.model, self._restarts = size.model, settings.restarts or size.restarts
        self._stop = settings.polish_stop()
        if not self._top:  # The search above polishes this one's optimum again.
            self._restarts = min(self._restarts, size.restarts)
            steps = self._stop.iterations // (1 if settings.method.stops_early else 4)
            self._stop = Stop(max(steps, 1), gradient=1e-5, gain=1e-8)
        self.work = self._stop.iterations * (2e4 + self._restarts * size.step_work)
        self._simpler: list[Search] = []
        self._reductions: list[tuple[list[Search], list[Callable[..., Operators]]]] = []
        if settings.warm_starts:
            self._plan_warm_starts(scheme)

    def _plan_warm_starts(self, scheme: Scheme) -> None:
        for simpler in scheme.simpler(self.tasks[0].frame):
            if search := self._plan(self.tasks, simpler):
                self._simpler.append(search)
        for reductions in zip(*(guide.reductions(scheme) for guide in self._guides), strict=True):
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
        model, tasks = self.model, len(self.tasks)
        sources = [search.optima.operators for search in self._simpler]
        for parts, combiners in self._reductions:
            each = ([part.optima.operators.member(i) for part in parts] for i in range(tasks))
            sources.append(stack([join(*m) for join, m in zip(combiners, each, strict=True)]))
        suggested = [guide.starts(self.settings.seed) for guide in self._guides]
        if suggested[0] is not None:
            sources.append(stack([batch for batch in suggested if batch is not None]))
        embedded = (embed(source, model.layout) for source in sources)
        points = [model.encode(ops).view(tasks, -1, model.size) for ops in embedded if ops]
        contained = [guide.contained(model.layout) for guide in self._guides]
        if any(contained):
            points.append(model.encode(stack([own or model.idle for own in contained]))[:, None])
        points += [model.encode(ops).expand(tasks, 1, -1) for ops in (*own, model.idle)]
        return torch.cat(points, 1).to(self.settings.device)

    def _fresh(self, known: Tensor, generator: torch.Generator) -> Tensor:
        """The new starts of each task: from Haar, near the known points, and near-diagonal."""
        model, layout, restarts = self.model, self.model.layout, self._restarts
        relabelings = self._guides[0].relabelings()
        # The best trees with a wide first round mix several bases, as Haar's do.
        wide = relabelings and layout.adaptive and layout.steps[0].outcomes > 2
        share = 3 if model.success_share < 1 else 8 if wide else 2
        near = max(restarts // _NEAR_SHARE, restarts >= FEWEST_RESTARTS)
        diagonal = restarts // share * starts.has_structure(layout)
        points = [starts.haar(model, restarts - near - diagonal, generator)]
        if near:
            centres = torch.arange(near, device=known.device) % known.shape[1]
            points.append(starts.perturb(model, known[:, centres], generator))
        if diagonal:
            points.append(starts.near_diagonal(model, diagonal, generator, relabelings))
        return torch.cat([part.to(known).expand(len(known), -1, -1) for part in points], 1)

    def run(self, own: Sequence[Operators], report: Report) -> None:
        """Search, once everything in ``planned`` has run. ``own`` are the caller's starts."""
        settings, model, steps = self.settings, self.model, self._stop.iterations
        keep_pages()
        exact = rough = Objective(self.tasks, model, settings.device)
        if settings.dtype != exact.dtype:
            rough = Objective(self.tasks, model, settings.device, settings.dtype)
        generator = torch.Generator().manual_seed(settings.seed)
        known = self._known(own)
        fresh = self._fresh(known, generator)
        if self._top:
            given = Candidates.at(known)
            before = exact.usable(exact.score(given), given.problems).view(len(known), -1)
            exact.history = rough.history = History(before.amax(1), rough.usable)
        if not settings.method.stops_early:
            taken = count(1)
            exact.report = rough.report = lambda: report(min(next(taken) / steps, 1))
        field = race.Race(rough, torch.cat([known, fresh], 1), steps, settings.method)
        if settings.method.stops_early:
            report(0.6)
            if model.rigid and self._restarts >= _RARER_SHARE:
                field.seek_rarer(starts.haar(model, self._restarts // _RARER_SHARE, generator))
            self._hop(field, generator)
            report(0.8)
        sides = torch.stack([field.tasks - 1, field.tasks + 1], 1).clamp(0, len(self.tasks) - 1)
        for _ in range(len(self.tasks) - 1 if settings.neighbours else 0):
            if not len(field.add_starts(field.leaders[sides], field.tasks)):
                break
        polished = polish(exact, field.finalists, self._stop, settings.method, known)
        operators = model.decode(torch.stack([best.point for best in polished]))
        curves = exact.history.curves() if exact.history else []
        counts = field.starts.tolist(), field.agreed.tolist()
        self.optima = Optima(operators, polished, *counts, curves)
        report(1.0)

    def _hop(self, field: race.Race, generator: torch.Generator) -> None:
        """Try moves from each task's leader, for as long as they raise its value."""
        guide, width = self._guides[0], min(max(self._restarts // 4, 2), _WIDEST_HOP)
        tries = torch.full_like(field.tasks, guide.patience)
        if not self.model.layout.adaptive:  # With no subtree to regrow, agreement is enough.
            tries *= 6 * field.agreed < field.starts
        for _ in range(_HOPS * guide.patience):
            active = tries.nonzero()[:, 0]
            if not len(active):
                break
            points = hops(self.model, field.leaders[active], width, generator, guide.relabelings())
            tries[active] -= 1
            tries[field.add_starts(points, active)] = guide.patience

    def result(self, index: int, seconds: float) -> Result | ComputationError:
        """What is handed out for one task, after the search has run."""
        task, optima, best = self.tasks[index], self.optima, self.optima.polished[index]
        if not best.feasible and task.min_success_probability is not None:
            return ComputationError(
                f"no protocol of this scheme was found with a success probability of "
                f"{task.min_success_probability:g} (the highest was {best.probability:.6g}): lower "
                f"min_success_probability, raise the Kraus rank, or count more histories as success"
            )
        if not best.feasible:
            return ComputationError(
                "the objective was NaN or infinite for every start that succeeds"
            )
        protocol = ProtocolTree.from_layout(self.model.layout, optima.operators.member(index))
        counts = optima.starts[index], optima.agreed[index]
        result = best.result(*counts, seconds).handing_out(protocol, task)
        return result.after(optima.histories[index])
