"""The best protocol at each of several floors on the success probability, with shared work."""

import math
import time
from collections.abc import Callable, Iterable, Sequence
from copy import deepcopy
from dataclasses import replace
from itertools import pairwise
from typing import Any

import torch

from lochtorch.bounds import Bound
from lochtorch.circuits.hardware import Hardware
from lochtorch.circuits.scheme import Circuit
from lochtorch.errors import ComputationError, InputError
from lochtorch.optim.devices import resolve_device
from lochtorch.quantum.checks import check_progress, listed, random_seed, real_number
from lochtorch.quantum.devices import on_cpu
from lochtorch.solving import mixtures, proof, solver
from lochtorch.solving.answer import Answer
from lochtorch.solving.climb import climb, expected_work
from lochtorch.solving.effort import Effort, search_budget
from lochtorch.solving.known import add_known
from lochtorch.solving.ladder import TIE, Found, Ladder
from lochtorch.tasks.task import Task, checked_task

# Past the corner, whole searches are further apart than this, and take that share of the effort.
_APART = 0.08
_STEEP = 0.65
# Where the curve is flat, one is made at this share of the corner's probability, and with that
# share of the effort.
_MIDDLE = 0.65
_FLAT = 0.5
# The floors share this part of one bound's budget of steps. The first starts cold, and gets more.
_BOUNDS = 1.0
_COLD = 0.2
_LEEWAY = 4.0
# The share of the effort for a continued floor, and the generations without a gain that end it.
# Beside a steep floor a tree needs another shape. Elsewhere it has only to give up more or less.
_SHORT = 0.08
_PATIENCE = 2
_FOR_STEEP = 3
# A tree with more success histories is only pruned, since making it sparse costs much.
_READABLE = 4
# Past this joint dimension, four qubit pairs, growth gains too little to replace a search.
_CONTINUED = 2**8


@on_cpu
@torch.inference_mode(False)
def trade_off(
    task: Task,
    floors: Iterable[float],
    *,
    effort: float = 1.0,
    max_rounds: int | None = None,
    seed: int = 0,
    device: str | torch.device = "cpu",
    progress: Callable[[float], None] | None = None,
    hardware: Hardware | None = None,
    registers: int | None = None,
) -> list[Answer]:
    """:func:`solve` at each floor on the success probability, for the work of a few.

    The value never rises with the floor. Under ``success="best"`` no point is below the mixture of
    two others by a coin, unless that is a circuit, or too large, or takes more than ``max_rounds``.
    Each point depends on the set of floors, but not on their order.

    Args:
        task: A task with post-selection. The floors take the place of its own.
        floors: Numbers above 0 and up to 1. The other arguments are those of :func:`solve`.

    Returns:
        One answer for each floor, in the order given, with its own protocol and certificate.

    Raises:
        InputError: An argument is wrong, or the problem is too large.
        ComputationError: For some floor, no protocol was found that obeys the task's rule.

    >>> import lochtorch as lt
    >>> task = lt.Distillation([[0.8**0.5, 0, 0, 0.2**0.5]], "best", 0.5)
    >>> [round(answer.result.value, 6) for answer in trade_off(task, [1, 0.4, 0.5])]
    [0.9, 1.0, 0.989898]
    """
    given = _checked_floors(task, floors)
    circuit = solver.circuit_for(task, hardware, registers)
    options: dict[str, Any] = {"effort": effort, "max_rounds": max_rounds, "device": device}
    if len(set(given)) == 1:
        only = task.with_success(task.success, given[0])
        options |= {"hardware": hardware, "registers": registers}
        return [solver.solve(only, seed=seed, progress=progress, **options)] * len(given)
    curve = Curve(task, given, seed=seed, progress=progress, circuit=circuit, **options)
    answers = curve.answers()
    return [answers[floor] for floor in given]


def _checked_floors(task: Task, floors: Iterable[float]) -> list[float]:
    if not checked_task(task).post_selected:
        raise InputError(
            f"a trade-off needs post-selection, but every history of this {type(task).__name__} "
            "counts, so no floor changes its value. Where a task takes these arguments, give it "
            'success="best" and any min_success_probability'
        )
    given = listed("floors", floors, "a list of success probabilities, such as [0.2, 0.5, 1]")
    return [real_number(f"floors[{i}]", floor, 0, 1, above=True) for i, floor in enumerate(given)]


def _anchors(floors: Sequence[float], corner: float) -> list[int]:
    """Which of these rising floors get a whole search, from the highest down.

    Past the ``corner`` the value falls fast, and each floor wants trees of another shape. Up to it,
    a tree changes little from floor to floor, so one search near the middle serves them all.
    """
    anchors: list[int] = []
    for index in reversed(range(len(floors))):
        if floors[index] > corner and (not anchors or floors[anchors[-1]] - floors[index] > _APART):
            anchors.append(index)
    flat = [index for index, floor in enumerate(floors) if floor <= corner]
    return anchors + sorted(flat, key=lambda index: abs(floors[index] - _MIDDLE * corner))[:1]


def _corner(ladders: Sequence[Ladder]) -> float:
    """The probability at which the known protocols gain most per attempt over the likeliest."""
    tops = [ladder.rungs()[-1].result for ladder in ladders if ladder.found]
    if not tops:
        return 0.0
    least = min(top.value for top in tops)
    best = max(tops, key=lambda top: top.success_probability * (top.value - least))
    return best.success_probability if best.value > least + TIE else 0.0


class Curve:
    """The ladders and the proofs of one task at several floors, with the options of `solve`."""

    def __init__(
        self,
        task: Task,
        floors: Iterable[float],
        *,
        effort: float,
        max_rounds: int | None,
        seed: int,
        device: str | torch.device,
        progress: Callable[[float], None] | None,
        circuit: Circuit | None = None,
    ) -> None:
        self._began, self._floors = time.perf_counter(), sorted(set(floors))
        tasks = [task.with_success(task.success, floor) for floor in self._floors]
        solver.check_solvable(
            tasks[0], effort=effort, max_rounds=max_rounds, device=device, circuit=circuit
        )
        check_progress(progress)
        self._circuit, self._effort, self._progress = circuit, float(effort), progress
        self._corner = 0.0
        self._idle = Effort(task, self._effort, 0, None)
        terms = max_rounds, random_seed(seed), resolve_device(device)
        self._ladders = [Ladder(own, self._idle, *terms) for own in tasks]
        self._proofs: list[proof.Proofs] = []
        for own in tasks:
            below = self._proofs[-1] if self._proofs else None
            self._proofs.append(proof.Proofs(own, self._effort, below=below, leeway=_LEEWAY))

    @on_cpu
    @torch.inference_mode(False)
    def answers(self) -> dict[float, Answer]:
        """Search from the highest floor down, and prove from the lowest up."""
        ladders, task = self._ladders, self._ladders[0].task
        anchors = list(reversed(range(len(ladders))))
        if self._circuit is None and ladders[0].grows and math.prod(task.dims_in) <= _CONTINUED:
            for ladder in ladders:
                add_known(ladder)
            self._corner = _corner(ladders)
            anchors = _anchors(self._floors, self._corner)
        self._open_account(len(anchors))
        done = set(anchors)
        for index in anchors:
            self._search(index)
        while left := set(range(len(ladders))) - done:
            # Outwards from the anchors, so that each floor has a near neighbour.
            index = min(left, key=lambda one: (min(abs(one - other) for other in done), -one))
            below, above = ([i for i in done if side * (i - index) > 0] for side in (-1, 1))
            self._continue(index, sorted(below)[-1:] + sorted(above)[:1])
            done.add(index)
        if self._circuit is None:
            mixtures.share(ladders)
        answers = list(map(self._answer, range(len(ladders))))
        # Ties and rounding are settled for the likelier protocol, so that no digit rises.
        for lower, higher in reversed(list(pairwise(range(len(answers))))):
            if answers[lower].result.value < answers[higher].result.value:
                answers[lower] = replace(answers[higher], bound=answers[lower].bound)
        for index, answer in enumerate(answers):  # Training one floor's must not change another's.
            if any(answer.result.protocol is other.result.protocol for other in answers[:index]):
                answers[index] = replace(answer, result=deepcopy(answer.result))
        answers = list(map(solver.concluded, answers, (x.task for x in ladders), self._proofs))
        seconds = (time.perf_counter() - self._began) / len(answers)
        if self._progress is not None:
            self._progress(1.0)
        timed = (replace(one, result=replace(one.result, seconds=seconds)) for one in answers)
        return dict(zip(self._floors, timed, strict=True))

    @on_cpu
    def planned_bounds(self, floor: float) -> dict[str, Bound]:
        """After :meth:`answers`, a floor's bounds by kind, the tightest plan's among them."""
        index = self._floors.index(floor)
        return self._proofs[index].completed(self._ladders[index].value, self._idle)

    def _open_account(self, anchors: int) -> None:
        task, effort = self._ladders[0].task, self._effort
        searches = anchors + _SHORT * (len(self._ladders) - anchors)
        work = (searches - 1) * search_budget(task, effort)
        work += anchors * expected_work(task, effort) * (self._circuit is None)
        work += sum(plan.work for proofs in self._proofs for plan in proofs.planned)
        self._account = Effort(task, effort, work, self._progress)

    def _paid(self, index: int, share: float, apart: float = 0.0) -> Ladder:
        """The ladder of a floor, with this share of the effort to spend."""
        ladder, level = self._ladders[index], share * self._effort
        report = self._account.following(search_budget(ladder.task, level) + apart, apart=True)
        ladder.effort = Effort(ladder.task, level, apart, report)
        return ladder

    def _search(self, index: int) -> None:
        """The whole search of ``solve``. The costly bounds wait until all values are known."""
        apart = 0 if self._circuit else expected_work(self._ladders[index].task, self._effort)
        steep = _STEEP if self._corner else 1
        share = steep if self._floors[index] > self._corner else _FLAT
        ladder, proofs = self._paid(index, share, apart), self._proofs[index]
        if self._circuit is None:
            ladder.found, idle = [], self._idle
            climb(ladder, lambda value, work: proofs.tighten(value, idle, min(work, proof.CHEAP)))
            return
        try:
            found = solver.best_circuit(
                ladder.task, self._circuit, ladder.effort, ladder.seed, ladder.device
            )
        except ComputationError as error:
            ladder.failure = error
        else:
            ladder.found.append(found)

    def _continue(self, index: int, neighbours: Sequence[int]) -> None:
        """Grow the best trees of other floors for this one."""
        more = _FOR_STEEP if self._floors[max(neighbours)] > self._corner else 1
        ladder = self._paid(index, _SHORT * more)
        tops = [top for other in neighbours for top in self._ladders[other].rungs()[-1:]]
        mixtures.add_likelier(ladder, tops)
        ladder.grow(ladder.task.ceiling - proof.MET, _PATIENCE * more, tops)

    def _answer(self, index: int) -> Answer:
        ladder, proofs = self._ladders[index], self._proofs[index]
        share = _BOUNDS / len(self._ladders)
        cold = max(share, _COLD / min(self._effort, 1))
        # Without post-selection, the costly bound gains next to nothing over the cheap one.
        proofs.shorten(*((cold, share) if self._floors[index] < 1 else (0, 0)))
        work = sum(plan.work for plan in proofs.planned)
        report = self._account.following(work, apart=True)
        spare = work - search_budget(ladder.task, self._effort)
        ladder.effort = Effort(ladder.task, self._effort, spare + 1e-9, report)
        if self._circuit is not None:
            mixtures.add_likelier(ladder, [one for other in self._ladders for one in other.found])
        if not ladder.found:
            cause = f": {ladder.failure}" if ladder.failure else ""
            floor = ladder.task.min_success_probability
            raise ComputationError(f"no protocol was found for the floor {floor:g}{cause}")
        if self._circuit is None:
            return solver.best_of(ladder, proofs, _READABLE)
        best: Found = max(ladder.found, key=lambda found: found.result.value)
        return solver.of_circuit(best, proofs, ladder.effort)
