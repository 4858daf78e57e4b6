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
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

from lochtorch import __version__
from lochtorch.config.entries import BoundSpec, EntrySpec, OptimizerSpec, SearchSpec
from lochtorch.errors import ComputationError, LochtorchError, LochtorchWarning
from lochtorch.runs.store import FAILED, Record
from lochtorch.runs.threads import limited_threads

if TYPE_CHECKING:
    from lochtorch.protocols.file_format import ProtocolData
    from lochtorch.tasks import Task

Tick = Callable[[float], None]

# Thread counts and warning filters belong to the process, and a Dask worker may have many threads.
_ONE_AT_A_TIME = threading.Lock()


@dataclass(frozen=True)
class Job:
    """One entry on some tasks. ``protocols`` are a search's starts, or one baseline per task."""

    entry: EntrySpec
    optimizer: OptimizerSpec
    tasks: tuple[Task, ...]
    protocols: tuple[ProtocolData, ...]
    files: bool
    threads: int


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
        if isinstance(job.entry, SearchSpec):
            outcomes = _search(job, job.entry, tick)
        else:
            outcomes = [_single(job, index) for index in range(len(job.tasks))]
    notes = {str(w.message): 0 for w in caught if issubclass(w.category, LochtorchWarning)}
    return [dataclasses.replace(outcomes[0], notes=tuple(notes)), *outcomes[1:]]


def compute_pickled(version: str, job: bytes) -> bytes:
    """Compute in another process. Plain bytes keep torch and Dask from moving tensors their way."""
    if version != __version__:
        raise ComputationError(f"a worker has lochtorch {__version__}, but this is {version}")
    return pickle.dumps(compute(pickle.loads(job)))


def _search(job: Job, entry: SearchSpec, tick: Tick | None) -> list[Outcome]:
    from lochtorch.optim import optimize_batch
    from lochtorch.protocols.tree import ProtocolTree

    began = time.perf_counter()
    try:
        results = optimize_batch(
            job.tasks,
            entry.scheme(),
            starts=[ProtocolTree.from_data(data) for data in job.protocols],
            progress=tick,
            **{key: value for key, value in job.optimizer if key != "batch_size"},
        )
    except Exception as error:
        if len(job.tasks) == 1:
            return [failure(error, time.perf_counter() - began)]
    else:
        seconds = (time.perf_counter() - began) / len(job.tasks)
        return [_searched(job, result, seconds) for result in results]
    # Out here the traceback is gone, which held the failed batch. Its searches refer to each other.
    gc.collect()
    alone = (dataclasses.replace(job, tasks=(task,)) for task in job.tasks)
    return [_search(part, entry, None)[0] for part in alone]


def _searched(job: Job, result: Any, seconds: float) -> Outcome:
    if isinstance(result, Exception):
        return failure(result, seconds)
    try:
        record = _record(result.value, result.success_probability, result.status, seconds)
        record = record._replace(starts=int(result.starts), agreed=int(result.agreed))
        return Outcome(record, _content(result.protocol) if job.files else None)
    except Exception as error:
        return failure(error, seconds)


def _single(job: Job, index: int) -> Outcome:
    task, began = job.tasks[index], time.perf_counter()
    saved: Any
    try:
        if isinstance(job.entry, BoundSpec):
            from lochtorch import bounds

            saved = getattr(bounds, job.entry.kind)(task, **job.entry.options())
            found = saved.value, saved.success_probability, saved.status
        else:
            from lochtorch.protocols.tree import ProtocolTree

            saved = ProtocolTree.from_data(job.protocols[index])
            value, probability = task.assess(saved, success=saved.success)
            found = min(value.item(), task.ceiling), min(probability.item(), 1.0), "exact"
        record = _record(*found, time.perf_counter() - began)
        return Outcome(record, _content(saved) if job.files else None)
    except Exception as error:
        return failure(error, time.perf_counter() - began)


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
