"""One batch of rows, with all that a worker needs to compute it. No file is shared."""

from __future__ import annotations

import math
import pickle
import tempfile
import threading
import time
import warnings
from collections.abc import Callable, Hashable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from lochtorch import __version__
from lochtorch.config.entries import BoundSpec, EntrySpec, OptimizerSpec
from lochtorch.config.inputs import Inputs
from lochtorch.errors import ComputationError, LochtorchError, LochtorchWarning
from lochtorch.runs.store import FAILED, Record
from lochtorch.runs.threads import limited_threads

if TYPE_CHECKING:
    from lochtorch.tasks import Task

Tick = Callable[[float], None]

# Thread counts and warning filters belong to the process, and a Dask worker may have many threads.
_ONE_AT_A_TIME = threading.Lock()


@dataclass(frozen=True)
class Outcome:
    """One row's record, the bytes of its file, its warnings, and the bounds proved on the way."""

    record: Record
    content: bytes | None = None
    notes: tuple[str, ...] = ()
    proofs: tuple[tuple[BoundSpec, Outcome], ...] = ()

    def timed(self, seconds: float) -> Outcome:
        """The same, with the time that it took."""
        return replace(self, record=self.record._replace(seconds=seconds))


def failure(cause: str | Exception) -> Outcome:
    """Make the outcome of a row that could not be computed."""
    if not isinstance(cause, str | LochtorchError):
        cause = f"{type(cause).__name__}: {cause}".removesuffix(": ")
    return Outcome(Record(None, None, FAILED, 0.0, message=" ".join(str(cause).split())[:1000]))


@dataclass
class Job:
    """One entry on some tasks. ``sharers`` processes may use the same GPU at once.

    Each kind of entry has a subclass in :mod:`lochtorch.runs.entries`.
    """

    entry: EntrySpec
    optimizer: OptimizerSpec
    tasks: tuple[Task, ...]
    scheme: Any = None
    protocols: tuple[Any, ...] = ()
    files: bool = False
    threads: int = 1
    sharers: int = 1

    def load(self, inputs: Inputs) -> None:
        """Make ``scheme`` and the plain data in ``protocols``, so that a worker reads no file."""

    def check(self, device: str) -> None:
        """Raise at once what computing the first task would raise for its input."""

    def shared(self, point: int) -> Hashable:
        """What the points of a batch must have in common, besides their settings and shapes."""
        return None

    def curve(self) -> Hashable:
        """Equal at points that differ only in their floor and share their work, or else None."""
        return None

    def batch_sizes(self, points: int, device: str) -> tuple[int, int]:
        """The least and the most points of a batch, in a sweep of so many."""
        # A row can take minutes, and gains nothing from company but fewer writes to the store.
        return 1, min(32, 1 + points // 64)

    def row(self, index: int, tick: Tick) -> Outcome:
        """Compute the row of one task."""
        raise NotImplementedError

    def rows(self, tick: Tick) -> list[Outcome]:
        """Give one outcome per task. An error fails only the row that it belongs to."""
        outcomes: list[Outcome] = []
        for index in range(size := len(self.tasks)):
            began = time.perf_counter()
            try:
                outcome = self.row(index, lambda share: tick((len(outcomes) + share) / size))
            except Exception as error:
                outcome = failure(error)
            outcomes.append(outcome.timed(time.perf_counter() - began))
        return outcomes

    def outcome(
        self, saved: Any, value: float, probability: float | None, status: str, **more: Any
    ) -> Outcome:
        """Make a row from its protocol or bound, and the fields of its record."""
        if not math.isfinite(value) or not math.isfinite(probability or 0):
            raise ComputationError(f"the value came out as {value}, with probability {probability}")
        probability = None if probability is None else float(probability)
        record = Record(float(value), probability, str(status), 0.0, **more)
        if not self.files:
            return Outcome(record)
        with tempfile.TemporaryDirectory(prefix="lochtorch-") as directory:
            saved.save(path := Path(directory, "row.npz"))
            return Outcome(record, path.read_bytes())


def compute(job: Job, tick: Tick = lambda fraction: None) -> list[Outcome]:
    """Compute a job with its number of threads. The first row takes the warnings."""
    recording = warnings.catch_warnings(record=True, action="always", category=LochtorchWarning)
    with _ONE_AT_A_TIME, limited_threads(job.threads), recording as caught:
        from lochtorch.optim import shared_device

        with shared_device(job.sharers):
            first, *others = job.rows(tick)
    notes = {str(w.message): 0 for w in caught if issubclass(w.category, LochtorchWarning)}
    return [replace(first, notes=tuple(notes)), *others]


def compute_pickled(version: str, job: bytes, tick: Tick = lambda fraction: None) -> bytes:
    """Compute in another process. Plain bytes keep torch and Dask from moving tensors their way."""
    if version != __version__:
        raise ComputationError(f"a worker has lochtorch {__version__}, but this is {version}")
    return pickle.dumps(compute(pickle.loads(job), tick))
