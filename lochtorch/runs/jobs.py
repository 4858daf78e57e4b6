"""One batch of rows, with all that a worker needs to compute it. No file is shared."""

from __future__ import annotations

import dataclasses
import gc
import math
import pickle
import tempfile
import threading
import time
import warnings
from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

from lochtorch import __version__
from lochtorch.config.entries import BOUNDS, AutoSpec, BoundSpec, EntrySpec, OptimizerSpec
from lochtorch.errors import ComputationError, LochtorchError, LochtorchWarning
from lochtorch.runs.store import FAILED, Record
from lochtorch.runs.table import COST_COLUMNS
from lochtorch.runs.threads import limited_threads

if TYPE_CHECKING:
    from lochtorch.bounds import Bound
    from lochtorch.circuits.file_format import CircuitData
    from lochtorch.protocols.file_format import ProtocolData
    from lochtorch.tasks import Task

Tick = Callable[[float], None]

# Thread counts and warning filters belong to the process, and a Dask worker may have many threads.
_ONE_AT_A_TIME = threading.Lock()

# The bounds that `auto` has computed, until their own rows take them.
_PROVED: dict[Hashable, Bound] = {}
_PROVED_KEPT = 16
_HISTORY_POINTS = 100


@dataclass(frozen=True)
class Job:
    """One entry on some tasks.

    Attributes:
        scheme: What to search in, for an entry that names a scheme.
        protocols: A search's starts, or one baseline per task.
        sharers: How many processes may use the same GPU at once.
    """

    entry: EntrySpec
    optimizer: OptimizerSpec
    tasks: tuple[Task, ...]
    scheme: Any
    protocols: tuple[ProtocolData | CircuitData, ...]
    files: bool
    threads: int
    sharers: int = 1


@dataclass(frozen=True)
class Outcome:
    """One row's record, the bytes of its file, and the warnings that came with it."""

    record: Record
    content: bytes | None = None
    notes: tuple[str, ...] = ()


def failure(cause: str | Exception, seconds: float = 0.0) -> Outcome:
    """Make the outcome of a row that could not be computed."""
    if not isinstance(cause, str | LochtorchError):
        cause = f"{type(cause).__name__}: {cause}".removesuffix(": ")
    return Outcome(Record(None, None, FAILED, seconds, message=" ".join(str(cause).split())[:1000]))


def compute(job: Job, tick: Tick | None = None) -> list[Outcome]:
    """Give one outcome per task. An error fails only the row that it belongs to."""
    with (
        _ONE_AT_A_TIME,
        limited_threads(job.threads),
        warnings.catch_warnings(record=True) as caught,
    ):
        warnings.simplefilter("always", LochtorchWarning)
        from lochtorch.optim import shared_device

        with shared_device(job.sharers):
            if job.scheme is not None:
                outcomes = _search(job, tick)
            else:
                outcomes = [_single(job, index, tick) for index in range(len(job.tasks))]
    notes = {str(w.message): 0 for w in caught if issubclass(w.category, LochtorchWarning)}
    return [dataclasses.replace(outcomes[0], notes=tuple(notes)), *outcomes[1:]]


def compute_pickled(version: str, job: bytes) -> bytes:
    """Compute in another process. Plain bytes keep torch and Dask from moving tensors their way."""
    if version != __version__:
        raise ComputationError(f"a worker has lochtorch {__version__}, but this is {version}")
    return pickle.dumps(compute(pickle.loads(job)))


def _search(job: Job, tick: Tick | None) -> list[Outcome]:
    from lochtorch.optim import optimize_batch

    began = time.perf_counter()
    try:
        results = optimize_batch(
            job.tasks,
            job.scheme,
            starts=[_module(data) for data in job.protocols],
            progress=tick,
            **{key: value for key, value in job.optimizer if key != "batch_size"},
        )
    except Exception as error:
        if len(job.tasks) == 1:
            return [failure(error, time.perf_counter() - began)]
    else:
        seconds = (time.perf_counter() - began) / len(job.tasks)
        return [_searched(job, *pair, seconds) for pair in zip(job.tasks, results, strict=True)]
    # Out here the traceback is gone, which held the failed batch. Its searches refer to each other.
    gc.collect()
    alone = (dataclasses.replace(job, tasks=(task,)) for task in job.tasks)
    return [_search(part, None)[0] for part in alone]


def _searched(job: Job, task: Task, result: Any, seconds: float, details: Any = None) -> Outcome:
    if isinstance(result, Exception):
        return failure(result, seconds)
    try:
        record = _record(result.value, result.success_probability, result.status, seconds)
        record = record._replace(starts=int(result.starts), agreed=int(result.agreed))
        details = details or _costs(result.protocol, task) or _history(result.history)
        return _outcome(job, record, result.protocol, details)
    except Exception as error:
        return failure(error, seconds)


def _single(job: Job, index: int, tick: Tick | None) -> Outcome:
    def progress(fraction: float) -> None:
        if tick is not None:
            tick((index + fraction) / len(job.tasks))

    task, began = job.tasks[index], time.perf_counter()
    try:
        if isinstance(job.entry, AutoSpec):
            return _solved(job, job.entry, task, progress)
        if isinstance(job.entry, BoundSpec):
            bound = _PROVED.pop((task.content_key, job.entry), None) if _PROVED else None
            bound = bound or _bound(task, job.entry, progress)
            record = _record(bound.value, bound.success_probability, bound.status, bound.seconds)
            return _outcome(job, record, bound)
        protocol = _module(job.protocols[index])
        value, probability = task.assess(protocol, success=getattr(protocol, "success", None))
        found = min(value.item(), task.ceiling), min(probability.item(), 1.0)
        record = _record(*found, "exact", time.perf_counter() - began)
        return _outcome(job, record, protocol, _costs(protocol, task))
    except Exception as error:
        return failure(error, time.perf_counter() - began)


def _bound(task: Task, entry: BoundSpec, progress: Tick | None) -> Bound:
    from lochtorch import bounds

    return getattr(bounds, entry.kind)(task, **entry.options(), progress=progress)


def _solved(job: Job, entry: AutoSpec, task: Task, progress: Tick) -> Outcome:
    from lochtorch.solving import solve

    def prove(task: Task, kind: str, progress: Tick | None = None, **options: Any) -> Bound:
        wanted = BOUNDS[kind].parse({"kind": kind, **options})
        bound = _PROVED[task.content_key, wanted] = _bound(task, wanted, progress)
        if len(_PROVED) > _PROVED_KEPT:
            del _PROVED[next(iter(_PROVED))]
        return bound

    began = time.perf_counter()
    answer = solve(
        task,
        effort=entry.effort,
        max_rounds=entry.max_rounds,
        seed=job.optimizer.seed,
        device=job.optimizer.device,
        progress=progress,
        prove=prove,
    )
    details = {"ladder": [rung._asdict() for rung in answer.ladder]}
    return _searched(job, task, answer.result, time.perf_counter() - began, details)


def _module(data: ProtocolData | CircuitData) -> Any:
    from lochtorch.circuits.protocol import CircuitProtocol
    from lochtorch.protocols.file_format import ProtocolData
    from lochtorch.protocols.tree import ProtocolTree

    return ProtocolTree.from_data(data) if isinstance(data, ProtocolData) else CircuitProtocol(data)


def _costs(protocol: Any, task: Task) -> dict[str, Any] | None:
    from lochtorch.circuits.hardware import Hardware
    from lochtorch.circuits.protocol import CircuitProtocol

    if not isinstance(protocol, CircuitProtocol):
        return None
    costs = zip(COST_COLUMNS, protocol.costs(task), strict=True)
    operations = "ideal" if protocol.hardware == Hardware() else "noisy"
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


def _outcome(job: Job, record: Record, saved: Any, details: Any = None) -> Outcome:
    return Outcome(record._replace(details=details), _content(saved) if job.files else None)


def _record(value: float, probability: float | None, status: str, seconds: float) -> Record:
    if not math.isfinite(value) or not math.isfinite(probability or 0):
        raise ComputationError(f"the value came out as {value}, with probability {probability}")
    probability = None if probability is None else float(probability)
    return Record(float(value), probability, str(status), seconds)


def _content(saved: Any) -> bytes:
    with tempfile.TemporaryDirectory(prefix="lochtorch-") as directory:
        path = Path(directory, "row.npz")
        saved.save(path)
        return path.read_bytes()
