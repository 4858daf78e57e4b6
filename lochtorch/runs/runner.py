"""Running a config into a folder."""

from __future__ import annotations

import warnings
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from pathlib import Path

from lochtorch import limits
from lochtorch.archive import StrPath
from lochtorch.config.defaults import with_default_entries
from lochtorch.config.sections import Config
from lochtorch.errors import ComputationError, InputError, LochtorchWarning
from lochtorch.runs.claim import Claim
from lochtorch.runs.cluster import Cluster
from lochtorch.runs.executors import Executor, ProcessPool
from lochtorch.runs.jobs import Job, Outcome, failure
from lochtorch.runs.loading import load_config
from lochtorch.runs.plan import Batch, Plan
from lochtorch.runs.store import FAILED
from lochtorch.runs.threads import limited_threads
from lochtorch.runs.writer import Writer

_FAILURES_KEPT = 5


class Watcher:
    """Is told how a run goes on. This one shows nothing."""

    def checking(self, fraction: float) -> None:
        """This share of the points is checked."""

    def understood(self, readings: Sequence[str]) -> None:
        """This is how the input files and the hardware were read."""

    def begin(self, rows: Mapping[str, int]) -> None:
        """So many rows of each entry are to be computed."""

    def started(self, name: str, rows: int) -> None:
        """This is the batch that :meth:`tick` is about."""

    def tick(self, fraction: float) -> None:
        """This share of the current batch is done."""

    def finished(self, name: str, rows: int, seconds: float) -> None:
        """A batch is stored."""


@dataclass
class Summary:
    """How the rows of a run came about. ``failures`` describes the first few that failed."""

    computed: int = 0
    reused: int = 0
    failed: int = 0
    collapsed: Counter[str] = field(default_factory=Counter)
    failures: list[str] = field(default_factory=list)


def make_plan(
    config: Config,
    *,
    device: str | None = None,
    remote: bool = False,
    progress: Watcher | None = None,
) -> Plan:
    """Check a config in full, computing and writing nothing."""
    device = device.strip().lower() if device else None
    with limited_threads(1):
        if device and not remote:
            from lochtorch.optim import resolve_device

            resolve_device(device)
        tick = (progress or Watcher()).checking
        return Plan(with_default_entries(config), device=device, remote=remote, tick=tick)


def run_config(
    config: StrPath | Config,
    directory: StrPath,
    *,
    overrides: Sequence[str] = (),
    workers: int = 1,
    scheduler: str | None = None,
    device: str | None = None,
    threads: int = 1,
    files: bool | None = None,
    prune: bool = False,
    progress: Watcher | None = None,
) -> Summary:
    """Compute the rows of a config that a folder lacks. The options are those of ``lochtorch run``.

    A row that fails is counted in the summary, and raises nothing.
    """
    executor = _executor(workers, scheduler, threads)
    loaded = config if isinstance(config, Config) else load_config(Path(config), overrides)
    progress = progress or Watcher()
    settings = {"workers": workers, "threads": threads, "cluster": scheduler is not None}
    try:
        with Claim(Path(directory)) as claim:
            claim.check()
            with executor, limited_threads(1):
                remote = scheduler is not None
                plan = make_plan(loaded, device=device, remote=remote, progress=progress)
                progress.understood(plan.readings())
                writer = Writer(claim, plan, files=loaded.output.files if files is None else files)
                reused = writer.begin(prune=prune, settings={**settings, "device": device})
                _compute_missing(writer, reused, executor, threads, progress)
            writer.finish()
            return _summarise(writer, reused)
    except OSError as error:
        raise ComputationError(
            f"cannot write {error.filename or directory}: {error.strerror or error}. Finished rows "
            "are kept: once that is mended, the same command goes on from them."
        ) from error


def _executor(workers: int, scheduler: str | None, threads: int) -> Executor:
    for name, count in (("--workers", workers), ("--threads", threads)):
        if not 1 <= count <= limits.MAX_WORKERS:
            raise InputError(f"{name} must be from 1 to {limits.MAX_WORKERS}, got {count}")
    if scheduler is None:
        return Executor() if workers == 1 else ProcessPool(workers, threads)
    if not scheduler.strip():
        raise InputError("--scheduler must be an address such as tcp://HOST:8786, but it is empty")
    if workers != 1:
        raise InputError("give --workers or --scheduler, not both: a cluster has its own workers")
    return Cluster(scheduler.strip())


def _compute_missing(
    writer: Writer, reused: set[bytes], executor: Executor, threads: int, progress: Watcher
) -> None:
    plan = writer.plan
    pending: list[Batch] = []
    rows: Counter[str] = Counter()
    for batch in plan.batches:
        if points := tuple(p for p in batch.points if plan.key(p, batch.name) not in reused):
            pending.append(Batch(batch.name, points))
            rows[batch.name] += len(points)
    stored = set(reused)

    def store(batch: Batch, outcomes: list[Outcome]) -> None:
        writer.add(batch, outcomes)
        stored.update(plan.key(point, batch.name) for point in batch.points)

    def jobs(batches: list[Batch]) -> Iterator[tuple[Batch, Job]]:
        for batch in batches:
            progress.started(batch.name, len(batch.points))
            job = plan.job(batch, files=writer.files, threads=threads)
            yield batch, replace(job, sharers=executor.workers)

    try:
        for key, (batch, cause) in plan.refused.items():
            if key not in reused:
                store(batch, [failure(cause)])
        progress.begin(rows)
        while pending:
            batches, pending = pending, []
            for batch, answer in executor.map(jobs(batches), progress.tick):
                if isinstance(answer, str) and len(batch.points) > 1:
                    # One point may have killed the workers. Alone, it takes no other with it.
                    pending += [Batch(batch.name, (point,)) for point in batch.points]
                    continue
                outcomes = [failure(answer)] if isinstance(answer, str) else answer
                store(batch, outcomes)
                seconds = sum(outcome.record.seconds for outcome in outcomes)
                progress.finished(batch.name, len(outcomes), seconds)
                for note in (note for outcome in outcomes for note in outcome.notes):
                    warnings.warn(f"{batch.name}: {note}", LochtorchWarning, stacklevel=2)
    except BaseException:
        with suppress(OSError):
            writer.write_table(stored)
        raise


def _summarise(writer: Writer, reused: set[bytes]) -> Summary:
    summary = Summary()
    for point, name, record in writer.records(writer.plan.keys):
        if record.status == FAILED:
            summary.failed += 1
            if len(summary.failures) < _FAILURES_KEPT:
                label = writer.plan.config.label(point, name)
                summary.failures.append(f"{label}: {record.message}")
        elif writer.plan.key(point, name) in reused:
            summary.reused += 1
        else:
            summary.computed += 1
        if record.status == "collapsed":
            summary.collapsed[name] += 1
    return summary
