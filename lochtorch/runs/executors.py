"""Computing jobs in this process, or in worker processes on this machine."""

from __future__ import annotations

import multiprocessing
import os
import pickle
import signal
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from functools import partial
from multiprocessing.connection import Connection, wait
from typing import TYPE_CHECKING, Any

from lochtorch import __version__
from lochtorch.errors import ComputationError
from lochtorch.runs.jobs import Job, Outcome, compute, compute_pickled
from lochtorch.runs.threads import thread_environment

if TYPE_CHECKING:
    from lochtorch.runs.plan import Batch

Finished = tuple["Batch", list[Outcome] | str]
"""A batch with its outcomes, or with the reason why its workers died."""

Report = Callable[["Batch", float], None]
"""Is told the share of a batch that is done, from 0 when the batch is handed out."""

_PRELOADED = [
    "lochtorch.runs.runner",
    "lochtorch.optim",
    "lochtorch.bounds",
    "torch._dynamo",  # Every torch optimizer imports it, which takes over a second.
]


class Executor:
    """Computes jobs one after another in this process."""

    workers = 1
    """The processes that may share one GPU. A cluster has a worker for each GPU."""

    def __enter__(self) -> Executor:
        return self

    def __exit__(self, *exception: object) -> None:
        pass

    def map(self, jobs: Iterator[tuple[Batch, Job]], tick: Report) -> Iterator[Finished]:
        """Give each batch as it ends. Jobs are drawn only as they are needed."""
        for batch, job in jobs:
            tick(batch, 0)
            yield batch, compute(job, partial(tick, batch))


@dataclass
class _Assignment:
    batch: Batch
    job: bytes
    deaths: int = 0


class ProcessPool(Executor):
    """Worker processes that end with this one. A worker that dies is replaced."""

    def __init__(self, workers: int, threads: int) -> None:
        self.workers, self.threads = workers, threads
        self._processes: dict[Connection, Any] = {}
        self._context: Any = multiprocessing.get_context("spawn")

    def __enter__(self) -> ProcessPool:
        if sys.platform == "linux":
            # The server imports torch once for all workers, while this process checks the config.
            from multiprocessing import forkserver

            forkserver.set_forkserver_preload(_PRELOADED)
            with suppress(OSError), thread_environment(self.threads), _ignoring_interrupts():
                forkserver.ensure_running()
                self._context = multiprocessing.get_context("forkserver")
        return self

    def __exit__(self, *exception: object) -> None:
        for connection in list(self._processes):
            self._stop(connection)

    def _start(self) -> Connection:
        ours, theirs = self._context.Pipe()
        process = self._context.Process(target=_serve, args=(theirs,), daemon=True)
        try:
            with theirs, thread_environment(self.threads):
                process.start()
        except (OSError, EOFError) as error:
            ours.close()
            raise ComputationError(f"cannot start a worker: {error}") from error
        self._processes[ours] = process
        return ours

    def _stop(self, connection: Connection) -> int:
        process = self._processes.pop(connection)
        process.kill()
        process.join()
        connection.close()
        return process.exitcode

    def map(self, jobs: Iterator[tuple[Batch, Job]], tick: Report) -> Iterator[Finished]:
        waiting = (_Assignment(batch, pickle.dumps(job)) for batch, job in jobs)
        busy: dict[Connection, _Assignment] = {}

        def assign(work: _Assignment) -> None:
            idle = next((c for c in self._processes if c not in busy), None)
            connection = idle or self._start()
            busy[connection] = work
            tick(work.batch, 0)
            with suppress(OSError):  # A dead worker is noticed when its answer is read.
                connection.send_bytes(work.job)

        ready = next(waiting, None)
        while busy or ready:
            while ready and len(busy) < self.workers:
                assign(ready)
                ready = next(waiting, None)
            answered = wait(list(busy))
            for connection in [c for c in busy if c in answered]:
                work = busy[connection]
                try:
                    answer = connection.recv()
                except (EOFError, OSError):
                    del busy[connection]
                    code = self._stop(connection)
                    work.deaths += 1
                    if work.deaths < 2:
                        assign(work)
                    else:
                        yield work.batch, f"its worker died twice (exit {code}); is memory short?"
                    continue
                if isinstance(answer, float):
                    tick(work.batch, answer)
                    continue
                del busy[connection]
                if ready:  # The worker goes on while its answer is stored.
                    assign(ready)
                    ready = None
                yield work.batch, answer
                ready = ready or next(waiting, None)


@contextmanager
def _ignoring_interrupts() -> Iterator[None]:
    """A process started inside ignores Ctrl-C, which is for the run itself to handle."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    before = signal.signal(signal.SIGINT, signal.SIG_IGN)
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, before)


def _serve(connection: Connection) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=_end_with_parent, daemon=True).start()
    with suppress(EOFError, OSError, KeyboardInterrupt):
        while True:
            _answer(connection, connection.recv_bytes())


def _answer(connection: Connection, job: bytes) -> None:
    """Send the share that is done with each further percent, and then the outcomes."""
    sent = 0.0

    def tick(fraction: float) -> None:
        nonlocal sent
        if fraction >= sent + 0.01:
            connection.send(sent := float(fraction))

    connection.send_bytes(compute_pickled(__version__, job, tick))


def _end_with_parent() -> None:
    if (parent := multiprocessing.parent_process()) is not None:
        parent.join()
        os._exit(1)
