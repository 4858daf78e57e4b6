"""Running a config into a folder."""

from __future__ import annotations

import warnings
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from itertools import islice
from pathlib import Path

from lochtorch import limits
from lochtorch.archive import StrPath
from lochtorch.config.defaults import with_default_entries
from lochtorch.config.sections import Config
from lochtorch.errors import ComputationError, InputError, LochtorchWarning
from lochtorch.runs.announcement import announce, outline
from lochtorch.runs.claim import Claim
from lochtorch.runs.cluster import Cluster
from lochtorch.runs.executors import Executor, ProcessPool
from lochtorch.runs.folder import chosen_config
from lochtorch.runs.jobs import Job, Outcome, failure
from lochtorch.runs.loading import load_config
from lochtorch.runs.plan import Batch, Plan
from lochtorch.runs.store import FAILED
from lochtorch.runs.threads import limited_threads
from lochtorch.runs.writer import Writer

_FAILURES_KEPT = 5


class Watcher:
    """Is told how a run goes on. This one shows nothing."""

    def outlined(self, sentence: str) -> None:
        """This is what is known of the run before its points are checked."""

    def choosing(self, fraction: float) -> None:
        """This share of the points has its bounds."""

    def checking(self, fraction: float) -> None:
        """This share of the points is checked."""

    def understood(self, readings: Sequence[str]) -> None:
        """This is how the input files and the hardware were read."""

    def planned(self, sentences: Sequence[str]) -> None:
        """This is what will be computed, and which bounds fit."""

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
    kept: Path | None = None,
    device: str | None = None,
    remote: bool = False,
    progress: Watcher | None = None,
) -> Plan:
    """Check a config in full, writing nothing. The folder ``kept`` keeps its chosen bounds."""
    device = device.strip().lower() if device else None
    watcher = progress or Watcher()

    def chosen(point: int, kinds: Iterable[str]) -> None:
        if point == 0:
            watcher.outlined(outline(config, kinds))
        watcher.choosing((point + 1) / len(config.sweep))

    with limited_threads(1):
        watcher.outlined(outline(config))
        if device and not remote:
            from lochtorch.optim import resolve_device

            resolve_device(device)
        full = with_default_entries(config, lambda: chosen_config(kept) if kept else None, chosen)
        watcher.checking(0)
        return Plan(full, device=device, remote=remote, tick=watcher.checking)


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
    loaded.inputs.samples.folders.insert(0, Path(directory))
    progress = progress or Watcher()
    settings = {"workers": workers, "threads": threads, "cluster": scheduler is not None}
    try:
        with Claim(Path(directory)) as claim:
            claim.check()
            with executor, limited_threads(1):
                kept, remote = None if prune else claim.directory, scheduler is not None
                plan = make_plan(loaded, kept=kept, device=device, remote=remote, progress=progress)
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
    plan, config, stored = writer.plan, writer.plan.config, set(reused)
    running: dict[Batch, float] = {}
    provers = plan.provers()

    def follow_oldest() -> None:
        for batch, fraction in islice(running.items(), 1):
            progress.started(batch.name, len(batch.points))
            progress.tick(fraction)

    def tick(batch: Batch, fraction: float) -> None:
        running[batch] = fraction
        follow_oldest()

    def missing(batches: list[Batch]) -> Iterator[Batch]:
        for batch in batches:
            if points := tuple(p for p in batch.points if plan.key(p, batch.name) not in stored):
                yield Batch(batch.name, points)

    def jobs(batches: list[Batch]) -> Iterator[tuple[Batch, Job]]:
        for batch in missing(batches):
            job = plan.job(batch)
            yield batch, replace(job, files=writer.files, threads=threads, sharers=executor.workers)

    def store(batch: Batch, outcomes: list[Outcome]) -> None:
        for point, outcome in zip(batch.points, outcomes, strict=True):
            prover = plan.key(point, batch.name)
            # A curve's proofs depend on its search. Any other is what the bound's own job gives.
            by_default = prover if len(batch.points) == 1 else None
            for entry, proof in outcome.proofs:
                names = (
                    name
                    for name in config.names_at(point)
                    if config.entry(point, name) == entry
                    and provers.get(plan.key(point, name), by_default) == prover
                )
                for own in missing([Batch(name, (point,)) for name in names]):
                    store(own, [proof])
        writer.add(batch, outcomes)
        stored.update(plan.key(point, batch.name) for point in batch.points)
        progress.finished(batch.name, len(outcomes), sum(o.record.seconds for o in outcomes))
        for note in (note for outcome in outcomes for note in outcome.notes):
            warnings.warn(f"{batch.name}: {note}", LochtorchWarning, stacklevel=2)

    def compute(batches: list[Batch]) -> None:
        alone = []  # One point may have killed the workers. Alone, it takes no other with it.
        for batch, answer in executor.map(jobs(batches), tick):
            running.pop(batch, None)
            if isinstance(answer, str) and len(batch.points) > 1:
                alone += [Batch(batch.name, (point,)) for point in batch.points]
            else:
                store(batch, [failure(answer)] if isinstance(answer, str) else answer)
            follow_oldest()
        if alone:
            compute(alone)

    # Bounds wait for `auto`, which may prove them on its way.
    proving = any(config.effort(batch.points[0]) for batch in plan.batches)
    waiting = [n for n in plan.names if proving and config.entries[n].place[0] == "bounds"]
    try:
        for key, (batch, cause) in plan.refused.items():
            if key not in reused:
                writer.add(batch, [failure(cause)])
        stored.update(plan.refused)
        rows = Counter(batch.name for batch in missing(plan.batches) for _ in batch.points)
        progress.planned(announce(plan, rows, reused))
        progress.begin(rows)
        compute([batch for batch in plan.batches if batch.name not in waiting])
        compute([batch for batch in plan.batches if batch.name in waiting])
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
