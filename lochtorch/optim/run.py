"""Finding the best protocol that a scheme allows."""

import time
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from numbers import Real

import torch

from lochtorch.errors import ComputationError, InputError
from lochtorch.optim import resources
from lochtorch.optim.best import best_histories, largest_variant, without_coins
from lochtorch.optim.history import ending_at
from lochtorch.optim.methods import checked_method
from lochtorch.optim.own_search import SelfSearching
from lochtorch.optim.resources import embedded_starts, plan_batches, resolve_device
from lochtorch.optim.result import Result
from lochtorch.optim.search import Found, Search, Settings
from lochtorch.protocols.schemes import Scheme
from lochtorch.protocols.tree import ProtocolTree
from lochtorch.quantum.checks import choice, flag, listed, random_seed, refusal, whole_number
from lochtorch.quantum.devices import on_cpu
from lochtorch.tasks.task import Task
from lochtorch.words import with_hints

_PRECISIONS = {"double": torch.complex128, "mixed": torch.complex64}
_MAX_ITERATIONS = 1000


@with_hints
def optimize(
    task: Task,
    scheme: Scheme | SelfSearching,
    *,
    method: str = "lbfgs",
    learning_rate: float | None = None,
    seed: int = 0,
    restarts: int | None = None,
    device: str | torch.device = "cpu",
    precision: str = "double",
    starts: Sequence[ProtocolTree] = (),
    warm_starts: bool = True,
    max_iterations: int | None = None,
    tolerance: float = 1e-8,
    progress: Callable[[float], None] | None = None,
) -> Result:
    """Search ``scheme`` for the protocol with the highest value on ``task``.

    Args:
        task: What is wanted of which states.
        scheme: Which protocols are allowed.
        method: "lbfgs", a batched Riemannian L-BFGS, or "adam", geoopt's RiemannianAdam.
        learning_rate: Adam's first rate, about the length of a step. The default is 0.1.
        seed: The same seed gives the same result.
        restarts: The number of fresh starts. The default depends on the size of the problem.
        device: "cpu", "cuda" or "cuda:N".
        precision: "double", or "mixed" to search in complex64 and polish in complex128.
        starts: Protocols to start from as well. The result is no worse than any of them.
        warm_starts: Also solve the simpler problems that this one contains, with fewer rounds,
            outcomes or copies or a lower rank, and start from their optima.
        max_iterations: The most steps in one descent. Adam takes exactly so many.
        tolerance: The gradient norm at which the polish stops.
        progress: Called now and then with the fraction of the work that is done.

    Raises:
        InputError: An argument is wrong, or the problem is too large.
        ComputationError: No protocol was found that meets the floor on the success probability.

    >>> import lochtorch as lt
    >>> task = lt.Distillation([lt.states.depolarizing(0.4)] * 2, success="agree")
    >>> result = lt.optimize(task, lt.CMPS())
    >>> round(result.value, 6), round(result.success_probability, 6)
    (0.735294, 0.68)
    """
    (result,) = optimize_batch(
        [task],
        scheme,
        method=method,
        learning_rate=learning_rate,
        seed=seed,
        restarts=restarts,
        device=device,
        precision=precision,
        starts=starts,
        warm_starts=warm_starts,
        max_iterations=max_iterations,
        tolerance=tolerance,
        progress=progress,
    )
    if isinstance(result, ComputationError):
        raise result
    return result


@with_hints
@on_cpu
@torch.inference_mode(False)
def optimize_batch(
    tasks: Sequence[Task],
    scheme: Scheme | SelfSearching,
    *,
    method: str = "lbfgs",
    learning_rate: float | None = None,
    seed: int = 0,
    restarts: int | None = None,
    device: str | torch.device = "cpu",
    precision: str = "double",
    starts: Sequence[ProtocolTree] = (),
    warm_starts: bool = True,
    neighbours: bool = False,
    max_iterations: int | None = None,
    tolerance: float = 1e-8,
    progress: Callable[[float], None] | None = None,
) -> list[Result | ComputationError]:
    """:func:`optimize` for many tasks. Those of one shape are searched together, in batches.

    A task whose search fails has the error in its place in the list. With ``neighbours``, adjacent
    tasks of a batch also start from each other's optima, which takes dips out of a curve.
    """
    tasks = listed("tasks", tasks, "a list of tasks")
    if not isinstance(tolerance, Real) or not 0 < tolerance < 1:
        raise refusal("tolerance", "a number between 0 and 1", tolerance)
    check_progress(progress)
    if not isinstance(starts, Sequence | Iterator | ProtocolTree):
        raise refusal("starts", "a list of protocols", starts)
    precision = choice("precision", precision, tuple(_PRECISIONS))
    iterations = _MAX_ITERATIONS if max_iterations is None else max_iterations
    settings = Settings(
        seed=random_seed(seed),
        restarts=None if restarts is None else whole_number("restarts", restarts),
        device=resolve_device(device),
        dtype=_PRECISIONS[precision],
        warm_starts=flag("warm_starts", warm_starts),
        neighbours=flag("neighbours", neighbours),
        iterations=whole_number("max_iterations", iterations),
        tolerance=tolerance,
        method=checked_method(method, learning_rate),
    )
    results: dict[int, Result | ComputationError] = {}

    def report(fraction: float, count: int) -> None:
        if progress is not None:
            progress((len(results) + fraction * count) / len(tasks))

    if isinstance(scheme, SelfSearching):
        for task in tasks:
            batch_size(task, scheme, starts=starts)
        for index, task in enumerate(tasks):
            try:
                results[index] = scheme.search(
                    task,
                    method=settings.method,
                    seed=settings.seed,
                    restarts=settings.restarts,
                    device=settings.device,
                    precision=precision,
                    max_iterations=None if max_iterations is None else settings.iterations,
                    tolerance=tolerance,
                    progress=partial(report, count=1),
                )
            except ComputationError as error:
                results[index] = error
        return list(results.values())
    starts = without_coins(starts)
    for batch in plan_batches(tasks, scheme, settings.restarts, settings.device, starts):
        chosen = [tasks[index] for index in batch]
        advance = partial(report, count=len(batch))
        if chosen[0].success == "best":
            solved = best_histories(chosen, scheme, settings, starts, advance, _solve)
        else:
            solved = _solve(chosen, scheme, settings, starts, advance)
        results.update(zip(batch, solved, strict=True))
    return [results[index] for index in range(len(tasks))]


@on_cpu
def batch_size(
    task: Task,
    scheme: Scheme | SelfSearching,
    *,
    restarts: int | None = None,
    device: str | torch.device = "cpu",
    starts: Sequence[ProtocolTree] = (),
) -> int:
    """How many tasks of this shape to search at once. Raises at once if even one does not fit."""
    if not isinstance(task, Task):
        raise refusal("task", "a task such as Distillation(copies)", task)
    if not isinstance(scheme, SelfSearching):
        task, starts = largest_variant(task), without_coins(starts)
        return resources.batch_size(task, scheme, restarts=restarts, device=device, starts=starts)
    resolve_device(device)
    if not isinstance(starts, Sequence) or len(starts):
        raise InputError(f"starts cannot be given for {type(scheme).__name__}")
    scheme.check(task)
    return 1


def check_progress(progress: object) -> None:
    """Refuse what cannot be told the fraction done. A QuTiP object is callable, and yet is such."""
    if progress is not None and (not callable(progress) or hasattr(progress, "dims")):
        raise refusal("progress", "a function", progress)


def _solve(
    tasks: Sequence[Task],
    scheme: Scheme,
    settings: Settings,
    starts: Sequence[ProtocolTree],
    report: Callable[[float], None],
) -> list[Result | ComputationError]:
    began = time.perf_counter()
    top = Search(tasks, scheme, settings)
    own = embedded_starts(tasks[0], top.space.layout, starts)
    searches = [*top.planned.values(), top]
    total, done = sum(search.work for search in searches), 0.0

    def advance(fraction: float) -> None:
        report((done + fraction * search.work) / total)

    for search in searches:
        found = search.run(own if search is top else [], advance)
        done += search.work
    top.planned.clear()  # The searches refer to each other, and would wait for the collector.
    seconds = (time.perf_counter() - began) / len(tasks)
    return [_result(top, found, index, seconds) for index in range(len(tasks))]


def _result(search: Search, found: Found, index: int, seconds: float) -> Result | ComputationError:
    task, best = search.tasks[index], found.polished[index]
    if not best.feasible and task.min_success_probability is not None:
        return ComputationError(
            f"no protocol of this scheme was found with a success probability of "
            f"{task.min_success_probability:g} (the highest was {best.probability:.6g}): lower "
            f"min_success_probability, raise the Kraus rank, or count more histories as success"
        )
    if not best.feasible:
        return ComputationError("the objective was NaN or infinite for every start")
    protocol = ProtocolTree.from_layout(search.space.layout, found.operators.member(index))
    protocol.labels = task.labels(protocol)
    with torch.no_grad():  # What is reported is what the protocol that is handed out achieves.
        value, probability = map(float, task.assess(protocol))
    return Result(
        value=min(value, task.ceiling),
        success_probability=min(probability, 1.0) if task.post_selected else 1.0,
        status=best.status,
        protocol=protocol,
        gradient_norm=best.gradient_norm,
        starts=found.starts[index],
        agreed=found.agreed[index],
        iterations=best.iterations,
        seconds=seconds,
        history=ending_at(min(value, task.ceiling), found.histories[index]),
    )
