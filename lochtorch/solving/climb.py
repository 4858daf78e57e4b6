"""From a task to its best protocol and a proof."""

import math
import time
import warnings
from collections.abc import Callable
from dataclasses import replace
from numbers import Real

import torch

from lochtorch.bounds import Bound
from lochtorch.errors import ComputationError, InputError, LochtorchWarning, TooLargeError
from lochtorch.optim.resources import checked_space, resolve_device
from lochtorch.optim.result import Status
from lochtorch.optim.run import check_progress
from lochtorch.protocols.schemes import IPS
from lochtorch.quantum.checks import random_seed, refusal, whole_number
from lochtorch.quantum.devices import on_cpu
from lochtorch.solving import proof
from lochtorch.solving.answer import Answer, Rung
from lochtorch.solving.effort import Effort
from lochtorch.solving.ladder import TIE, Ladder
from lochtorch.solving.rungs import describe, first_rungs, further_rungs, rounds_of
from lochtorch.solving.simplify import simplify
from lochtorch.tasks.task import Task

# A certified bound may be this far above the optimum of its program.
_MET = 1e-6
_FOR_GROWTH = 0.4
_MOST_EFFORT = 1000


@on_cpu
@torch.inference_mode(False)
def solve(
    task: Task,
    *,
    effort: float = 1.0,
    max_rounds: int | None = None,
    seed: int = 0,
    device: str | torch.device = "cpu",
    progress: Callable[[float], None] | None = None,
    prove: proof.Prover | None = None,
) -> Answer:
    """Find the best protocol for ``task`` without being told a scheme, and bound all others.

    It climbs from cheap schemes to rich ones, and then grows the best decision trees one outcome
    at a time. It stops when the bound is met, the effort is spent, or nothing gains any more.

    Args:
        task: What is wanted of which states. With post-selection, ``success="best"`` leaves the
            most freedom. Any other rule is obeyed.
        effort: Scales the work that may be spent. It is counted in steps and not in seconds.
        max_rounds: The most rounds of measurement. With 0 the parties do not talk.
        seed: The same seed gives the same answer.
        device: Where to search: "cpu", "cuda" or "cuda:N".
        progress: Called now and then with the fraction of the work that is done.
        prove: Computes a bound from the task, its kind and its options, for a caller who keeps it.

    Raises:
        InputError: An argument is wrong, or the problem is too large.
        ComputationError: No protocol was found that obeys the task's rule and meets its floor.

    >>> import lochtorch as lt
    >>> answer = solve(lt.Distillation([[0.8**0.5, 0, 0, 0.2**0.5]], "best", 0.5))
    >>> round(answer.result.value, 6), answer.gap < 1e-6, answer.ladder[-1].rounds
    (0.989898, True, 1)
    """
    began = time.perf_counter()
    check_solvable(task, effort=effort, max_rounds=max_rounds, device=device)
    check_progress(progress)
    planned = proof.planned_bounds(task, effort)
    account = Effort(task, effort, sum(plan.work for plan in planned), progress)
    ladder = Ladder(task, account, max_rounds, random_seed(seed), resolve_device(device))
    proved: list[Bound] = []

    def aim() -> float:
        return min([task.ceiling - TIE, *(bound.value - _MET for bound in proved)])

    def tighten(most_work: float) -> None:
        while planned and planned[0].work <= most_work and not (proved and ladder.value >= aim()):
            kind, options, work = planned.pop(0)
            report = account.following(work, apart=True)
            try:
                proved.append((prove or proof.prove)(task, kind, progress=report, **options))
            except ComputationError as error:
                warnings.warn(f"the {kind} bound is left out: {error}", LochtorchWarning, 4)

    grows = task.success in ("all", "best") and task.symmetric_in_histories and max_rounds != 0
    ladder.add_baselines()
    for alternatives in first_rungs(task):
        ladder.search(alternatives)
    tighten(proof.CHEAP)
    for alternatives in further_rungs(task, grows):
        if ladder.value < aim():
            ladder.search(alternatives, _FOR_GROWTH * account.budget * grows)
    if not ladder.found:
        raise _nothing_found(task, ladder)
    tighten(math.inf)
    if grows and ladder.value < aim():
        ladder.grow(aim())
    answer = _answer(task, ladder, min(proved, key=lambda bound: bound.value, default=None), began)
    if progress is not None:
        progress(1.0)
    return answer


@on_cpu
def check_solvable(
    task: Task,
    *,
    effort: float = 1.0,
    max_rounds: int | None = None,
    device: str | torch.device = "cpu",
) -> None:
    """Raise at once the ``InputError`` or ``TooLargeError`` that :func:`solve` would raise."""
    if not isinstance(task, Task):
        raise refusal("task", "a task such as Distillation(copies)", task)
    if isinstance(effort, bool) or not isinstance(effort, Real) or not 0 < effort <= _MOST_EFFORT:
        raise refusal("effort", f"a number above 0 and at most {_MOST_EFFORT:g}", effort)
    most = math.inf if max_rounds is None else whole_number("max_rounds", max_rounds, 0)
    resolved = resolve_device(device)
    IPS(outcomes=1).layout(task)  # Even doing nothing may be too large.
    refusals = []
    for alternatives in (*first_rungs(task), *further_rungs(task, grows=True)):
        for scheme, success, _ in alternatives:
            if rounds_of(scheme) <= most:
                try:
                    checked_space(task.with_success(success, 1.0), scheme, 1, resolved)
                except InputError as error:
                    refusals.append(error)
                else:
                    return
    for refused in refusals:
        if isinstance(refused, TooLargeError):
            raise refused
    limit = "" if max_rounds is None else f", and max_rounds is {max_rounds}"
    raise InputError(
        f"no scheme has the histories that success lists: each needs one outcome per round{limit}"
    )


def _nothing_found(task: Task, ladder: Ladder) -> ComputationError:
    cause = f": {ladder.failure}" if ladder.failure else ""
    return ComputationError(f"no protocol was found for this task{cause}")


def _answer(task: Task, ladder: Ladder, bound: Bound | None, began: float) -> Answer:
    *lower, top = ladder.rungs()
    protocol = simplify(top.result.protocol, task)
    with torch.no_grad():  # What is reported is what the protocol that is handed out achieves.
        value, probability = map(float, task.assess(protocol))
    optimal = bool(value >= min(task.ceiling, bound.value if bound else math.inf) - _MET)
    optimal &= top.result.status != Status.COLLAPSED
    result = replace(
        top.result,
        status=Status.CONVERGED if optimal else top.result.status,
        value=min(value, task.ceiling),
        success_probability=min(probability, 1.0) if task.post_selected else 1.0,
        protocol=protocol,
        starts=max(ladder.starts, 1),
        agreed=max(top.result.agreed, 1),
        seconds=time.perf_counter() - began,
        history=(),
    )
    rungs = tuple(
        Rung(rounds_of(scheme), describe(scheme), own.value, min(own.success_probability, 1.0))
        for own, scheme in (*lower, top._replace(result=result))
    )
    return Answer(result, top.scheme, bound, rungs)
