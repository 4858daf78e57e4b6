"""Computing jobs on the workers of a Dask scheduler."""

from __future__ import annotations

import itertools
import pickle
import queue
import time
import warnings
from collections.abc import Iterator
from concurrent.futures import CancelledError
from contextlib import suppress
from typing import TYPE_CHECKING, Any

from lochtorch import __version__
from lochtorch.errors import ComputationError, InputError, LochtorchWarning
from lochtorch.runs.executors import Executor, Finished, Report
from lochtorch.runs.jobs import Job, compute_pickled

if TYPE_CHECKING:
    from lochtorch.runs.plan import Batch

_CONNECT_SECONDS = 10
_PATIENCE_SECONDS = 15


class Cluster(Executor):
    """A connection to a scheduler. Dask runs the job of a worker that dies on another one."""

    def __init__(self, address: str) -> None:
        self.address = address

    def __enter__(self) -> Cluster:
        try:
            import distributed
        except ImportError:
            raise InputError("--scheduler needs Dask: pip install 'lochtorch[cluster]'") from None
        try:
            self._client = distributed.Client(
                self.address, timeout=_CONNECT_SECONDS, set_as_default=False
            )
        except Exception as error:  # Dask has no common base for a bad address and a dead one.
            raise InputError(
                f"cannot connect to a Dask scheduler at {self.address}: {error}"
            ) from error
        return self

    def __exit__(self, *exception: object) -> None:
        with suppress(OSError):
            self._client.close()

    def map(self, jobs: Iterator[tuple[Batch, Job]], tick: Report) -> Iterator[Finished]:
        running: dict[Any, Batch] = {}
        ended: queue.SimpleQueue[Any] = queue.SimpleQueue()
        staffed = time.monotonic()
        while True:
            threads = self._threads()
            if threads:
                staffed = time.monotonic()
            elif time.monotonic() - staffed > _PATIENCE_SECONDS:
                message = f"the scheduler at {self.address} has no workers; waiting for some"
                warnings.warn(message, LochtorchWarning, stacklevel=2)
                staffed = float("inf")
            # A backlog keeps every worker busy, and tells an adaptive cluster to grow.
            for batch, job in itertools.islice(jobs, max(0, 2 * threads + 4 - len(running))):
                future = self._submit(job)
                running[future] = batch
                future.add_done_callback(ended.put)
                tick(batch, 0)
            if not running:
                return
            with suppress(queue.Empty):
                future = ended.get(timeout=2)
                yield running.pop(future), self._answer(future)

    def _lost(self) -> ComputationError:
        return ComputationError(
            f"lost the scheduler at {self.address}; the same command goes on from the rows so far"
        )

    def _threads(self) -> int:
        try:
            if self._client.status == "running":
                return sum(self._client.nthreads().values())
        except (OSError, RuntimeError, AttributeError, CancelledError) as error:
            raise self._lost() from error
        raise self._lost()

    def _submit(self, job: Job) -> Any:
        payload = pickle.dumps(job)
        try:
            return self._client.submit(compute_pickled, __version__, payload, pure=False)
        except Exception as error:  # A closed client raises a bare Exception.
            raise self._lost() from error

    def _answer(self, future: Any) -> Any:
        from distributed import KilledWorker

        try:
            return pickle.loads(future.result())
        except KilledWorker:
            return "every worker that took it died; is memory short?"
        except (OSError, CancelledError) as error:
            raise self._lost() from error
        except Exception as error:
            raise ComputationError(
                f"the cluster cannot run a job ({error}); its scheduler and workers "
                f"need lochtorch {__version__} installed"
            ) from error
