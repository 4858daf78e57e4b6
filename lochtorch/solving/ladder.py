"""The protocols found so far, and the searches that add to them."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cached_property, partial
from math import prod
from typing import NamedTuple

import torch

from lochtorch.circuits.scheme import Circuit
from lochtorch.errors import ComputationError, InputError, LochtorchError, TooLargeError
from lochtorch.optim.result import Result, Status
from lochtorch.optim.run import optimize
from lochtorch.optim.sizing import FEWEST_RESTARTS, search_size
from lochtorch.protocols.alignment import Alignment
from lochtorch.protocols.broadcast import rounds_in
from lochtorch.protocols.file_format import ProtocolData
from lochtorch.protocols.schemes import Scheme
from lochtorch.protocols.subsets import on_all, taking
from lochtorch.protocols.success import meets_floor, success_mask, with_shares
from lochtorch.protocols.tree import BareTree
from lochtorch.solving.effort import SEARCH_SHARE, Effort, search_budget
from lochtorch.solving.growth.grower import MOST_HISTORIES, Grower, Grown
from lochtorch.solving.growth.tree import Tree, from_protocol, scheme_of, to_protocol
from lochtorch.solving.onward import trained
from lochtorch.solving.rungs import Alternatives, Attempt, rounds_of, scheme_containing
from lochtorch.tasks.guides import guide_for
from lochtorch.tasks.history_choice import best_shares
from lochtorch.tasks.task import Task

TIE = 1e-7
"""A protocol must gain more than this to be preferred to a simpler one."""

LIKELIER = 1e-3
"""Among equal values, one must be likelier by more than this share to be preferred."""

UNSEARCHED = Result(0.0, 1.0, Status.BUDGET_EXHAUSTED, None, torch.nan, 0, 0, 0, 0.0)
"""The ending of a protocol that no descent has touched. A ladder gives it its value."""

# The starts and steps of one scheme at an effort of 1. They are fewer than `optimize` takes, since
# the same work gains more in growing trees.
_RESTARTS = 24
_MOST_RESTARTS = 256
_ITERATIONS = 200
# A search may take more than its share of the budget if it is small. Warm starts multiply it.
_WARM = 3
_SMALL = 1.2
# How many trees are grown, and what part of the best gain so far one may lack at the start.
_LINES = 2
_BEHIND = 0.3
# Generations without a gain that end a line. Effort that is left then goes unspent.
_PATIENCE = 12
# A grown tree that is this far below the best is only a lower rung, and needs no last digits.
_LOWER = 2e-6
# Up to so many entries, the histories of a known protocol are chosen anew on the true state.
_CHOSEN = 2**18


class Found(NamedTuple):
    """A result for the task that was given, the scheme of its protocol, and the rounds it takes."""

    result: Result
    scheme: Scheme | Circuit
    rounds: int

    @classmethod
    def of_circuit(cls, result: Result, scheme: Circuit) -> "Found":
        """All checks of a circuit are compared in one round."""
        return cls(result, scheme, min(result.protocol.to_data().count("measure"), 1))

    def preference(self) -> tuple[int, float, float]:
        """Lowest for fewest rounds and histories, and then for one whose convergence is known."""
        flags = getattr(self.result.protocol, "success", None)
        histories = torch.inf if flags is None else len(flags)
        return self.rounds, histories, 1e-10 * (not self.result.starts) - self.result.value


class Ladder:
    """Collects protocols for one task, as bare trees. Each is scored as it would be handed out."""

    def __init__(
        self, task: Task, effort: Effort, max_rounds: int | None, seed: int, device: torch.device
    ) -> None:
        self.task, self.effort = task, effort
        self.max_rounds, self.seed, self.device = max_rounds, seed, device
        self.found: list[Found] = []
        self.product: Result | None = None
        """That of the nearest product state, if it is among those found."""
        self.tried: list[Attempt] = []
        self.starts = 0
        self.failure: LochtorchError | None = None
        """Why the last search gave nothing."""

    @cached_property
    def _turned(self) -> tuple[Task, Alignment]:
        return guide_for(self.task).aligned()

    @property
    def value(self) -> float:
        """The highest value so far."""
        return max((found.result.value for found in self.found), default=-torch.inf)

    @property
    def grows(self) -> bool:
        """Whether trees can be grown for this task."""
        task = self.task
        free = task.success in ("all", "best") and task.symmetric_in_histories
        return free and self.max_rounds != 0

    def rungs(self) -> list[Found]:
        """For each number of rounds that gains over fewer, the best protocol.

        Among equal values that is the likeliest, and among those the simplest.
        """
        rungs: list[Found] = []
        left = self.found
        while left:
            least = max(found.result.value for found in left) - TIE
            good = [found for found in left if found.result.value >= least]
            likely = (1 - LIKELIER) * max(found.result.success_probability for found in good)
            good = [found for found in good if found.result.success_probability >= likely]
            rungs.append(min(good, key=Found.preference))
            left = [f for f in left if f.rounds < rungs[-1].rounds and f.result.value < least]
        return rungs[::-1]

    def beside(self, task: Task, share: float = 1.0) -> "Ladder":
        """An empty ladder for another task, with this share of the effort it would get alone."""
        level = share * self.effort.level
        report = self.effort.following(search_budget(task, level), apart=True)
        return Ladder(task, Effort(task, level, 0, report), self.max_rounds, self.seed, self.device)

    def under(self, floor: float) -> "Ladder":
        """An empty ladder for this task under another floor, which spends the same effort."""
        task = self.task.with_success(self.task.success, floor)
        return Ladder(task, self.effort, self.max_rounds, self.seed, self.device)

    def adopt(self, other: "Ladder", chosen: Sequence[int]) -> None:
        """Take over the rungs of a ladder for the ``chosen`` of this task's copies."""
        for found in other.rungs():
            data = taking(found.result.protocol.to_data(), self.task.shared_states(), chosen)
            result = replace(found.result, protocol=BareTree.from_data(data))
            self.found.append(found._replace(result=result))
        self.starts, self.failure = self.starts + other.starts, self.failure or other.failure

    def train(self, found: Found, *, steps: int = 400, spreads: tuple[float, ...] = ()) -> None:
        """Search on from a protocol in its own shape, as far as the effort allows."""
        if isinstance(found.scheme, Circuit):
            return
        allowed = max(min(self.effort.left, SEARCH_SHARE * self.effort.budget), _SMALL)
        given = self.task, found.result.protocol.to_data(), self.effort, self.device
        steps = self.effort.scaled(steps)
        if ended := trained(
            *given, steps=steps, most_work=allowed, spreads=spreads, seed=self.seed
        ):
            result, data = ended
            scheme = found.scheme if found.rounds == rounds_of(found.scheme) else None
            self.add(result, scheme, data)

    def search(
        self, alternatives: Alternatives, reserve: float = 0.0, *, always: bool = False
    ) -> None:
        """Search the first attempt that fits, leaving ``reserve`` of the effort unspent."""
        allowed = min(self.effort.left - reserve, max(SEARCH_SHARE * self.effort.budget, _SMALL))
        options = list(self._sized(alternatives, allowed))
        fitting = [option for option in options if option[-1] <= self._share(option[0], allowed)]
        if (always or not self.starts) and options:  # Whatever the effort, one search is made.
            fitting.append(min(options, key=lambda option: option[-1]))
        if not fitting:
            return
        (scheme, *_), task, restarts, work = fitting[0]
        self.tried.append(fitting[0][0])
        # Smaller problems are worth their cost where the task knows some, and no floor slows them.
        warm = not task.post_selected and _WARM * work <= allowed
        warm = warm and bool(guide_for(task).reductions(scheme))
        run = partial(optimize, task, scheme, seed=self.seed, device=self.device)
        try:
            result = run(
                restarts=restarts,
                warm_starts=warm,
                max_iterations=self.effort.scaled(_ITERATIONS),
                progress=self.effort.following(work * (_WARM if warm else 1)),
            )
            self.starts += result.starts
            unfinished = result.status == Status.BUDGET_EXHAUSTED and result.value > self.value
            if unfinished and not reserve and self.effort.left > work:
                report = self.effort.following(work)
                result = run(
                    restarts=1, warm_starts=False, starts=[result.protocol], progress=report
                )
        except (ComputationError, TooLargeError) as error:
            self.failure = error
            return
        self.add(result, scheme, self._turned[1].restored(result.protocol.to_data()))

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
            floor = self.task.min_success_probability
            task = self._turned[0].with_success(attempt.success, floor)
            try:
                size = search_size(task, attempt.scheme, self.device, restarts=1)
            except TooLargeError as error:
                self.failure = error
                continue
            except InputError:  # The listed histories are none of this scheme.
                continue
            most = min(self.effort.scaled(min(_RESTARTS, size.restarts)), _MOST_RESTARTS)
            share, counts = self._share(attempt, allowed), range(FEWEST_RESTARTS, most + 1)
            restarts = max((n for n in counts if size.seconds(n) <= share), default=FEWEST_RESTARTS)
            if size.model.size:
                yield attempt, task, restarts, size.seconds(restarts)

    def grow(self, aim: float, patience: int = _PATIENCE, given: Sequence[Found] = ()) -> None:
        """Grow trees from the best protocols, until one reaches ``aim`` or nothing is gained.

        Those ``given`` take the place of the ladder's own, and need not meet its floor.
        """
        if not self.grows:
            return
        task = self._turned[0]
        grower = Grower(task, self.effort, self.max_rounds, self.seed, self.device)
        seeds: list[Tree] = [tree for found in given if (tree := self._tree(found.result, grower))]
        if not (seeds := seeds or self._seeds(grower)):
            return
        best: dict[int, Grown] = {}
        for grown in grower.grow(seeds, self.effort.scaled(patience), aim):
            best[rounds_of(scheme_of(grown.tree))] = grown
        top = max(grown.merit for grown in best.values())
        for rounds, grown in sorted(best.items()):
            rivals = [f.result.value for f in self.found if f.rounds <= rounds]
            if grown.merit > max(rivals, default=-torch.inf) - TIE:
                tree, polished = grower.finish(grown, lower=grown.merit < top - _LOWER)
                data = self._turned[1].restored(to_protocol(tree, task.frame))
                self.add(polished.result(), scheme_of(tree), data)

    def _seeds(self, grower: Grower) -> list[Tree]:
        """The best trees of different values that are small enough, and not far behind."""
        # Growth seldom leaves a product state, which must not hide the others.
        others = [found for found in self.found if found.result is not self.product]
        ranked = sorted(others or self.found, key=lambda found: -found.result.value)
        highest, fewest = ranked[0].result.value, min(found.rounds for found in ranked)
        plain = next(found.result.value for found in ranked if found.rounds == fewest)
        least = highest - _BEHIND * (highest - plain) - TIE
        seeds: list[Tree] = []
        last = torch.inf
        for result, *_ in ranked:
            wanted = least <= result.value < last - TIE and len(seeds) < _LINES
            if wanted and (tree := self._tree(result, grower)):
                seeds.append(tree)
                last = result.value
        return seeds

    def _tree(self, result: Result, grower: Grower) -> Tree:
        """A protocol as a tree on the aligned copies, or None if it is too large to grow."""
        if len(result.protocol.success) > MOST_HISTORIES:
            return None
        data = self._turned[1].converted(self.whole(result.protocol.to_data()))
        try:
            tree = from_protocol(data, self.task.frame)
        except TooLargeError:
            return None
        return tree if grower.allows(tree) and grower.affords(tree) else None

    def whole(self, data: ProtocolData) -> ProtocolData:
        """A protocol for some of the copies as one for all."""
        return on_all(data, self.task.shared_states()) if data.copies else data

    @torch.no_grad()
    def add(self, result: Result, scheme: Scheme | None, data: ProtocolData) -> None:
        """Keep a protocol for the given task, if it obeys the task's rule and floor.

        Without a ``scheme``, that and the rounds are read off the protocol.
        """
        task, rounds = self.task, rounds_in(data) if scheme is None else rounds_of(scheme)
        if self.max_rounds is not None and rounds > self.max_rounds:
            return
        scheme = scheme or scheme_containing(data)
        if task.success != "best":
            try:
                data = replace(
                    data, success=success_mask(task.success, data.parties, data.outcomes)
                )
            except InputError:  # The listed histories are none of this protocol.
                return
        protocol = BareTree.from_data(data)
        few = len(data.success) * prod(data.dims_in) <= _CHOSEN
        if task.success == "best" and not result.starts and few:
            shares = best_shares(task.taken_by(protocol), protocol)[0]
            protocol = BareTree.from_data(with_shares(data, shares))
        result = result.handing_out(protocol, task)
        usable = result.success_probability > 0 and abs(result.value) < torch.inf
        if usable and meets_floor(result.success_probability, task.min_success_probability):
            self.found.append(Found(result, scheme, rounds))
