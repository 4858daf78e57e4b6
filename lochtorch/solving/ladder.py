"""The protocols found so far, and the searches that add to them."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import torch

from lochtorch.errors import ComputationError, InputError, LochtorchError, TooLargeError
from lochtorch.optim.result import Result, Status
from lochtorch.optim.run import optimize
from lochtorch.optim.sizing import FEWEST_RESTARTS, search_size
from lochtorch.protocols.file_format import ProtocolData
from lochtorch.protocols.known import known_trees
from lochtorch.protocols.schemes import Scheme
from lochtorch.protocols.success import meets_floor, success_mask
from lochtorch.protocols.tree import ProtocolTree
from lochtorch.solving.effort import Effort
from lochtorch.solving.growth.grower import MOST_HISTORIES, Grower, Grown
from lochtorch.solving.growth.tree import Tree, from_protocol, mixture, scheme_of, to_protocol
from lochtorch.solving.rungs import Alternatives, Attempt, rounds_of, scheme_containing
from lochtorch.tasks.guides import guide_for
from lochtorch.tasks.history_choice import best_shares, keeping
from lochtorch.tasks.task import Task

TIE = 1e-7
"""A protocol must gain more than this to be preferred to a simpler one."""

# The starts and steps of one scheme at an effort of 1. They are fewer than `optimize` takes, since
# the same work gains more in growing trees.
_RESTARTS = 24
_MOST_RESTARTS = 256
_ITERATIONS = 200
# One search may take this share of the budget, or more if it is small. Warm starts multiply it.
_SHARE = 0.2
_WARM = 3
_SMALL = 1.2
# How many trees are grown, and what part of the best gain so far one may lack at the start.
_LINES = 2
_BEHIND = 0.3
# Generations without a gain that end a line. Effort that is left then goes unspent.
_PATIENCE = 12


class Found(NamedTuple):
    """A result for the task that was given, and the scheme of its protocol."""

    result: Result
    scheme: Scheme

    @property
    def simplicity(self) -> tuple[int, int]:
        """Lower for fewer rounds, and then for fewer histories."""
        return rounds_of(self.scheme), len(self.result.protocol.success)

    def preference(self) -> tuple[int, int, float]:
        """Lowest for the simplest, and among equals for one whose convergence is known."""
        return *self.simplicity, 1e-10 * (not self.result.starts) - self.result.value


class Ladder:
    """Collects protocols for one task. Each is scored as it would be handed out."""

    def __init__(
        self, task: Task, effort: Effort, max_rounds: int | None, seed: int, device: torch.device
    ) -> None:
        self._task, self._effort = task, effort
        self._aligned, self._alignment = guide_for(task).aligned()
        self.max_rounds, self._seed, self._device = max_rounds, seed, device
        self.found: list[Found] = []
        self.starts = 0
        self.failure: LochtorchError | None = None
        """Why the last search gave nothing."""

    @property
    def value(self) -> float:
        """The highest value so far."""
        return max((found.result.value for found in self.found), default=-torch.inf)

    def rungs(self) -> list[Found]:
        """For each number of rounds that gains over fewer, the simplest of the best protocols."""
        rungs: list[Found] = []
        left = self.found
        while left:
            least = max(found.result.value for found in left) - TIE
            good = (found for found in left if found.result.value >= least)
            rungs.append(min(good, key=Found.preference))
            left = [found for found in left if found.simplicity[0] < rungs[-1].simplicity[0]]
        return rungs[::-1]

    def add_known(self) -> None:
        """Add the protocols that need no search."""
        unsearched = Result(0.0, 1.0, Status.BUDGET_EXHAUSTED, None, torch.nan, 0, 0, 0, 0.0)
        task, floor = self._task, self._task.min_success_probability or 0.0
        for protocol in known_trees(task):
            probability = task.success_probability(protocol).item() if task.success == "best" else 1
            if self.found and probability < floor < 1:  # A coin decides whether to follow it.
                certain = self.rungs()[0].result.protocol
                rare, sure = (from_protocol(p.to_data(), task.frame) for p in (protocol, certain))
                tree = mixture((1 - floor) / (1 - probability), rare, sure, task.frame)
                self._add(unsearched, scheme_of(tree), to_protocol(tree, task.frame))
            self._add(unsearched, scheme_containing(protocol), protocol.to_data())

    def search(self, alternatives: Alternatives, reserve: float = 0.0) -> None:
        """Search the first attempt that fits, leaving ``reserve`` of the effort unspent."""
        allowed = min(self._effort.left - reserve, max(_SHARE * self._effort.budget, _SMALL))
        options = list(self._sized(alternatives, allowed))
        fitting = [option for option in options if option[-1] <= self._share(option[0], allowed)]
        if not self.starts and options:  # Whatever the effort, one search is made.
            fitting.append(min(options, key=lambda option: option[-1]))
        if not fitting:
            return
        (scheme, *_), task, restarts, work = fitting[0]
        # Smaller problems are worth their cost where the task knows some, and no floor slows them.
        warm = not task.post_selected and _WARM * work <= allowed
        warm = warm and bool(guide_for(task).reductions(scheme))
        run = partial(optimize, task, scheme, seed=self._seed, device=self._device)
        try:
            result = run(
                restarts=restarts,
                warm_starts=warm,
                max_iterations=self._effort.scaled(_ITERATIONS),
                progress=self._effort.following(work * (_WARM if warm else 1)),
            )
            self.starts += result.starts
            unfinished = result.status == Status.BUDGET_EXHAUSTED and result.value > self.value
            if unfinished and not reserve and self._effort.left > work:
                report = self._effort.following(work)
                result = run(
                    restarts=1, warm_starts=False, starts=[result.protocol], progress=report
                )
        except (ComputationError, TooLargeError) as error:
            self.failure = error
            return
        self._add(result, scheme, self._alignment.restored(result.protocol.to_data()))

    def _share(self, attempt: Attempt, allowed: float) -> float:
        """The work for an attempt. It gets all that is allowed if no longer one can follow."""
        return (
            allowed if self.max_rounds == rounds_of(attempt.scheme) else allowed * attempt.promise
        )

    def _sized(
        self, alternatives: Alternatives, allowed: float
    ) -> Iterator[tuple[Attempt, Task, int, float]]:
        """The attempts that are possible, each with its task, its restarts and its work."""
        for attempt in alternatives:
            if self.max_rounds is not None and rounds_of(attempt.scheme) > self.max_rounds:
                continue
            floor = self._task.min_success_probability
            task = self._aligned.with_success(attempt.success, floor)
            try:
                size = search_size(task, attempt.scheme, self._device, restarts=1)
            except TooLargeError as error:
                self.failure = error
                continue
            except InputError:  # The listed histories are none of this scheme.
                continue
            most = min(self._effort.scaled(min(_RESTARTS, size.restarts)), _MOST_RESTARTS)
            share, counts = self._share(attempt, allowed), range(FEWEST_RESTARTS, most + 1)
            restarts = max((n for n in counts if size.seconds(n) <= share), default=FEWEST_RESTARTS)
            if size.model.size:
                yield attempt, task, restarts, size.seconds(restarts)

    def grow(self, aim: float) -> None:
        """Grow trees from the best protocols, until one reaches ``aim`` or nothing is gained."""
        task = self._aligned
        grower = Grower(task, self._effort, self.max_rounds, self._seed, self._device)
        if not (seeds := self._seeds(grower)):
            return
        best: dict[int, Grown] = {}
        for grown in grower.grow(seeds, self._effort.scaled(_PATIENCE), aim):
            best[rounds_of(scheme_of(grown.tree))] = grown
        for rounds, grown in sorted(best.items()):
            rivals = [f.result.value for f in self.found if f.simplicity[0] <= rounds]
            if grown.merit > max(rivals, default=-torch.inf) - TIE:
                tree, polished = grower.finish(grown)
                data = self._alignment.restored(to_protocol(tree, task.frame))
                self._add(polished.result(), scheme_of(tree), data)

    def _seeds(self, grower: Grower) -> list[Tree]:
        """The best trees of different values that are small enough, and not far behind."""
        least = self.value - _BEHIND * (self.value - self.rungs()[0].result.value) - TIE
        seeds: list[Tree] = []
        last = torch.inf
        for result, _ in sorted(self.found, key=lambda found: -found.result.value):
            wanted = least <= result.value < last - TIE and len(seeds) < _LINES
            if wanted and len(result.protocol.success) <= MOST_HISTORIES:
                data = self._alignment.converted(result.protocol.to_data())
                tree = from_protocol(data, self._task.frame)
                if grower.allows(tree) and grower.affords(tree):
                    seeds.append(tree)
                    last = result.value
        return seeds

    @torch.no_grad()
    def _add(self, result: Result, scheme: Scheme, data: ProtocolData) -> None:
        """Keep a protocol for the given task, if it obeys the task's rule and floor."""
        task = self._task
        if self.max_rounds is not None and rounds_of(scheme) > self.max_rounds:
            return
        if task.success != "best":
            try:
                data = replace(
                    data, success=success_mask(task.success, data.parties, data.outcomes)
                )
            except InputError:  # The listed histories are none of this protocol.
                return
        protocol = ProtocolTree.from_data(data)
        if task.success == "best" and not result.starts:
            protocol = keeping(protocol, best_shares(task, protocol)[0])
        result = result.handing_out(protocol, task)
        usable = result.success_probability > 0 and abs(result.value) < torch.inf
        if usable and meets_floor(result.success_probability, task.min_success_probability):
            self.found.append(Found(result, scheme))
