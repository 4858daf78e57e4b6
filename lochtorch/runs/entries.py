"""The table of entries: how the rows of each kind are checked, sized and computed."""

from __future__ import annotations

import gc
import math
import time
import warnings
from collections.abc import Hashable, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

from lochtorch.config import entries as specs
from lochtorch.config.inputs import Inputs
from lochtorch.errors import LochtorchWarning
from lochtorch.runs.jobs import Job, Outcome, Tick, failure
from lochtorch.runs.supply import PlanJob
from lochtorch.runs.table import COST_COLUMNS, INTERVAL_COLUMNS

if TYPE_CHECKING:
    from lochtorch.bounds import Bound
    from lochtorch.optim import Result
    from lochtorch.solving import Answer
    from lochtorch.tasks import Task

_HISTORY_POINTS = 100


class BaselineJob(Job):
    """Scores one given protocol for each task."""

    entry: specs.BaselineSpec

    def load(self, inputs: Inputs) -> None:
        self.protocols = tuple(self.entry.protocol(task, inputs).to_data() for task in self.tasks)

    def row(self, index: int, tick: Tick) -> Outcome:
        task, protocol = self.tasks[index], _module(self.protocols[index])
        value, probability = task.assess(protocol, success=getattr(protocol, "success", None))
        found = min(value.item(), task.ceiling), min(probability.item(), 1.0)
        return self.outcome(protocol, *found, "exact", details=_details(protocol, task))


class BoundJob(Job):
    """Proves one bound for each task."""

    entry: specs.BoundSpec

    def check(self, device: str) -> None:
        from lochtorch.bounds import check_program

        check_program(self.tasks[0], self.entry.kind, **self.entry.options())

    def row(self, index: int, tick: Tick) -> Outcome:
        from lochtorch.solving.proof import prove

        options = self.entry.options()
        return _proved(self, prove(self.tasks[index], self.entry.kind, **options, progress=tick))


class AutoJob(Job):
    """Calls ``solve``, or ``trade_off`` for several floors, and hands on their bounds."""

    entry: specs.AutoSpec

    def check(self, device: str) -> None:
        from lochtorch.solving import check_solvable

        effort, rounds = self.entry.effort, self.entry.max_rounds
        check_solvable(self.tasks[0], effort=effort, max_rounds=rounds, device=device)

    def batch_sizes(self, points: int, device: str) -> tuple[int, int]:
        return 1, 1

    def curve(self) -> Hashable:
        task = self.tasks[0]
        return task.min_success_probability and hash(task.with_success(task.success, 1).content_key)

    def rows(self, tick: Tick) -> list[Outcome]:
        if len(self.tasks) == 1:
            return super().rows(tick)
        began = time.perf_counter()
        try:
            outcomes = self._along_floors(tick)
        except Exception as error:  # Alone, a floor that fails takes no other with it.
            cause = failure(error).record.message
            note = f"the floors are solved one by one, since their shared search failed: {cause}"
            warnings.warn(note, LochtorchWarning, stacklevel=1)
            return [replace(outcome, proofs=()) for outcome in super().rows(tick)]
        seconds = (time.perf_counter() - began) / len(self.tasks)
        return [outcome.timed(seconds) for outcome in outcomes]

    def _along_floors(self, tick: Tick) -> list[Outcome]:
        from lochtorch.solving.curve import Curve
        from lochtorch.solving.proof import planned_bounds

        floors = [task.min_success_probability or 1.0 for task in self.tasks]
        curve = Curve(self.tasks[0], floors, progress=tick, **self._options())
        answers, outcomes = curve.answers(), []
        for task, floor in zip(self.tasks, floors, strict=True):
            answer, proved = answers[floor], curve.planned_bounds(floor)
            proofs = tuple(
                (specs.BOUNDS[kind].parse({"kind": kind, **options}), _proved(self, proved[kind]))
                for kind, options, _ in planned_bounds(task, self.entry.effort)
                if kind in proved
            )
            outcomes.append(replace(self._outcome(task, answer, len(floors)), proofs=proofs))
        return outcomes

    def _options(self) -> dict[str, Any]:
        own = {"effort": self.entry.effort, "max_rounds": self.entry.max_rounds}
        return own | {"seed": self.optimizer.seed, "device": self.optimizer.device}

    def _outcome(self, task: Task, answer: Answer, floors: int) -> Outcome:
        search: dict[str, Any] = {"ladder": [rung._asdict() for rung in answer.ladder]}
        if answer.searched_copies is not None:
            search["searched_copies"] = answer.searched_copies
        if task.min_success_probability is not None:
            search["floors"] = floors
        return _found(self, task, answer.result, search)

    def row(self, index: int, tick: Tick) -> Outcome:
        from lochtorch.solving import proof, solve

        proofs = []

        def prove(task: Task, kind: str, progress: Tick | None = None, **options: Any) -> Bound:
            bound = proof.prove(task, kind, progress=progress, **options)
            if task.content_key == self.tasks[index].content_key:
                entry = specs.BOUNDS[kind].parse({"kind": kind, **options})
                proofs.append((entry, _proved(self, bound)))
            return bound

        try:
            answer = solve(self.tasks[index], progress=tick, prove=prove, **self._options())
        except Exception as error:
            return replace(failure(error), proofs=tuple(proofs))
        return replace(self._outcome(self.tasks[index], answer, 1), proofs=tuple(proofs))


class SearchJob(Job):
    """Optimizes all its tasks at once in one scheme, with ``protocols`` among the starts."""

    entry: specs.SearchSpec | specs.CircuitSpec

    def shared(self, point: int) -> Hashable:
        return point if any(start.adapts for start in self.entry.starts) else None

    def batch_sizes(self, points: int, device: str) -> tuple[int, int]:
        from lochtorch.optim import batch_size

        wanted, starts = self.optimizer, [_module(data) for data in self.protocols]
        fitting = batch_size(
            self.tasks[0], self.scheme, restarts=wanted.restarts, device=device, starts=starts
        )
        if wanted.batch_size or wanted.device != "cpu":
            size = min(fitting, wanted.batch_size or fitting)
            return size, size
        return (64 if wanted.neighbours else 4), min(fitting, 64)

    def rows(self, tick: Tick) -> list[Outcome]:
        from lochtorch.optim import optimize_batch

        began = time.perf_counter()
        try:
            results = optimize_batch(
                self.tasks,
                self.scheme,
                starts=[_module(data) for data in self.protocols],
                progress=tick,
                **{key: value for key, value in self.optimizer if key != "batch_size"},
            )
        except Exception as error:
            if len(self.tasks) == 1:
                return [failure(error).timed(time.perf_counter() - began)]
        else:
            seconds = (time.perf_counter() - began) / len(self.tasks)
            pairs = zip(self.tasks, results, strict=True)
            return [self._row_of(task, result).timed(seconds) for task, result in pairs]
        # Out here the traceback is gone, which held the failed batch and its cycles.
        gc.collect()
        return [replace(self, tasks=(task,)).rows(lambda _: None)[0] for task in self.tasks]

    def _row_of(self, task: Task, result: Result | Exception) -> Outcome:
        if isinstance(result, Exception):
            return failure(result)
        try:
            return _found(self, task, result, _history(result.history))
        except Exception as error:
            return failure(error)


class TreeJob(SearchJob):
    entry: specs.SearchSpec

    def load(self, inputs: Inputs) -> None:
        starts = self.entry.start_protocols(self.tasks[0], inputs)
        self.scheme, self.protocols = self.entry.scheme(), tuple(s.to_data() for s in starts)


class CircuitJob(SearchJob):
    entry: specs.CircuitSpec

    def load(self, inputs: Inputs) -> None:
        starts = self.entry.start_circuits(self.tasks[0], inputs)
        self.scheme, self.protocols = self.entry.circuit(inputs), tuple(s.to_data() for s in starts)


JOBS: dict[type[specs.EntrySpec], type[Job]] = {
    specs.BaselineSpec: BaselineJob,
    specs.BoundSpec: BoundJob,
    specs.AutoSpec: AutoJob,
    specs.SearchSpec: TreeJob,
    specs.CircuitSpec: CircuitJob,
    specs.PlanSpec: PlanJob,
}


def make_job(entry: specs.EntrySpec, optimizer: specs.OptimizerSpec, *tasks: Task) -> Job:
    """Give the job of the entry's kind, not yet loaded."""
    return next(JOBS[base] for base in type(entry).__mro__ if base in JOBS)(entry, optimizer, tasks)


def _proved(job: Job, bound: Bound) -> Outcome:
    outcome = job.outcome(bound, bound.value, bound.success_probability, bound.status)
    return outcome.timed(bound.seconds)


def _found(job: Job, task: Task, result: Result, search: Any) -> Outcome:
    found = result.value, result.success_probability, result.status
    counts: dict[str, Any] = {"starts": int(result.starts), "agreed": int(result.agreed)}
    return job.outcome(
        result.protocol, *found, **counts, details=_details(result.protocol, task, search)
    )


def _module(data: Any) -> Any:
    from lochtorch.circuits.protocol import CircuitProtocol
    from lochtorch.protocols.file_format import ProtocolData
    from lochtorch.protocols.tree import ProtocolTree

    return ProtocolTree.from_data(data) if isinstance(data, ProtocolData) else CircuitProtocol(data)


def _details(protocol: Any, task: Task, search: Any = None) -> dict[str, Any] | None:
    """A circuit's costs or how a tree was found, and its values on the samples, if any."""
    from lochtorch.quantum.tomography.posterior import central
    from lochtorch.tasks.inputs import is_measured

    details = {**(_costs(protocol, task) or {}), **(search or {})} or None
    if not is_measured(task):
        return details
    score = task.sampled(protocol, getattr(protocol, "success", None))
    values = score.value.clamp_max(task.ceiling).tolist()
    ends = *central(values), *central(score.probability.clamp_max(1).tolist())
    return {**(details or {}), **dict(zip(INTERVAL_COLUMNS, ends, strict=True)), "sampled": values}


def _costs(protocol: Any, task: Task) -> dict[str, Any] | None:
    from lochtorch.circuits.protocol import CircuitProtocol

    if not isinstance(protocol, CircuitProtocol):
        return None
    costs = zip(COST_COLUMNS, protocol.costs(task), strict=True)
    operations = "noisy" if protocol.hardware.settings().keys() - {"gate"} else "ideal"
    return {"operations": operations, **{key: cost for key, cost in costs if math.isfinite(cost)}}


def _history(values: Sequence[float]) -> dict[str, Any] | None:
    """A training curve at a bounded size: the steps that gain, thinned evenly, and the last one."""
    if not values:
        return None
    last = len(values) - 1
    kept = [i for i, value in enumerate(values) if i in (0, last) or value > values[i - 1] + 1e-12]
    if len(kept) > _HISTORY_POINTS:
        stride = (len(kept) - 2) / (_HISTORY_POINTS - 2)
        kept = [*(kept[round(i * stride)] for i in range(_HISTORY_POINTS - 1)), last]
    return {"history": {"steps": [i + 1 for i in kept], "values": [values[i] for i in kept]}}
