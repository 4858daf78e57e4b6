"""Finding the best protocol that a scheme allows."""

from collections.abc import Callable, Hashable, Iterator, Sequence
from functools import partial
from typing import Any

import torch

from lochtorch.errors import ComputationError
from lochtorch.hints import with_hints
from lochtorch.optim.best import best_histories, without_coins
from lochtorch.optim.devices import resolve_device
from lochtorch.optim.methods import checked_method
from lochtorch.optim.result import Result
from lochtorch.optim.search import search_batch
from lochtorch.optim.settings import SelfStarting, Settings
from lochtorch.optim.sizing import tasks_per_batch
from lochtorch.protocols.schemes import Scheme
from lochtorch.quantum import checks
from lochtorch.quantum.checks import choice, flag, listed, random_seed, refusal, whole_number
from lochtorch.quantum.devices import on_cpu
from lochtorch.tasks.guides import guide_for
from lochtorch.tasks.task import Task, checked_task

_PRECISIONS = {"double": torch.complex128, "mixed": torch.complex64}


@with_hints
def optimize(
    task: Task,
    scheme: Scheme | SelfStarting,
    *,
    method: str = "lbfgs",
    learning_rate: float | None = None,
    seed: int = 0,
    restarts: int | None = None,
    device: str | torch.device = "cpu",
    precision: str = "double",
    starts: Sequence[Any] = (),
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
    scheme: Scheme | SelfStarting,
    *,
    method: str = "lbfgs",
    learning_rate: float | None = None,
    seed: int = 0,
    restarts: int | None = None,
    device: str | torch.device = "cpu",
    precision: str = "double",
    starts: Sequence[Any] = (),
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
    checks.check_progress(progress)
    if not isinstance(starts, Sequence | Iterator | torch.nn.Module):
        raise refusal("starts", "a list of protocols", starts)
    if isinstance(scheme, SelfStarting):
        starts = (starts,) if isinstance(starts, torch.nn.Module) else tuple(starts)
    else:
        starts = without_coins(starts)
    steps = None if max_iterations is None else whole_number("max_iterations", max_iterations)
    settings = Settings(
        seed=random_seed(seed),
        restarts=None if restarts is None else whole_number("restarts", restarts),
        device=resolve_device(device),
        dtype=_PRECISIONS[choice("precision", precision, tuple(_PRECISIONS))],
        warm_starts=flag("warm_starts", warm_starts),
        neighbours=flag("neighbours", neighbours),
        max_iterations=steps,
        tolerance=checks.small_number("tolerance", tolerance),
        method=checked_method(method, learning_rate),
        starts=tuple(starts) if isinstance(scheme, SelfStarting) else (),
    )
    shapes: dict[Hashable, list[int]] = {}
    for index, task in enumerate(tasks):
        key = checked_task(task).shape_key, guide_for(task).batch_key
        shapes.setdefault(key, []).append(index)
    batches = []
    for alike in shapes.values():
        size = batch_size(tasks[alike[0]], scheme, restarts=restarts, device=device, starts=starts)
        batches += [alike[first : first + size] for first in range(0, len(alike), size)]
    results: dict[int, Result | ComputationError] = {}

    def report(fraction: float, count: int) -> None:
        if progress is not None:
            progress((len(results) + fraction * count) / len(tasks))

    for batch in batches:
        chosen, advance = [tasks[index] for index in batch], partial(report, count=len(batch))
        if isinstance(scheme, Scheme):
            search = best_histories if chosen[0].success == "best" else search_batch
            results.update(
                zip(batch, search(chosen, scheme, settings, starts, advance), strict=True)
            )
            continue
        try:
            results[batch[0]] = scheme.search(chosen[0], settings, advance)
        except ComputationError as error:
            results[batch[0]] = error
    return [results[index] for index in range(len(tasks))]


@on_cpu
def batch_size(
    task: Task,
    scheme: Scheme | SelfStarting,
    *,
    restarts: int | None = None,
    device: str | torch.device = "cpu",
    starts: Sequence[Any] = (),
) -> int:
    """How many tasks of this shape to search at once. Raises at once if even one does not fit."""
    task, device = checked_task(task), resolve_device(device)
    if not isinstance(scheme, SelfStarting):
        return tasks_per_batch(task, scheme, device, restarts, without_coins(starts))
    scheme.check(task)
    scheme.check_starts(task, starts)
    return 1
