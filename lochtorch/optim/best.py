"""The search for `success: best`, which finds the histories to keep along with the protocol."""

import time
from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np
import torch

from lochtorch.errors import ComputationError
from lochtorch.optim.objective import Candidates, Objective
from lochtorch.optim.result import Result
from lochtorch.optim.search import search_batch
from lochtorch.optim.settings import Report, Settings
from lochtorch.optim.sizing import embedded_starts, search_size
from lochtorch.optim.stages.polish import polish
from lochtorch.optim.stages.race import AGREEMENT
from lochtorch.protocols.layout import Layout
from lochtorch.protocols.schemes import Scheme
from lochtorch.protocols.success import (
    Success,
    histories_of,
    is_coin,
    success_mask,
    unless_given_up,
)
from lochtorch.protocols.tree import ProtocolTree
from lochtorch.tasks.history_choice import WithBestHistories, best_shares, keeping
from lochtorch.tasks.task import Task

# The blur of the floor in the last polish. Less is nearer to the true floor, with a sharper kink.
_SHARP = 1e-6
# The most turns of choosing and polishing, and the gain for which another is worth a polish.
_ROUNDS = 4
_GAIN = 1e-9


def best_histories(
    tasks: Sequence[Task],
    scheme: Scheme,
    settings: Settings,
    starts: Sequence[ProtocolTree],
    report: Report,
) -> list[Result | ComputationError]:
    """Search with the choice inside the score, and with each usual rule. Then settle the best."""
    began = time.perf_counter()
    layout = scheme.layout(tasks[0])
    starts = [
        ProtocolTree.from_layout(layout, operators)
        for operators in embedded_starts(tasks[0], layout, starts)
    ]
    variants: list[Sequence[Task]] = [[WithBestHistories(task) for task in tasks]]
    for rule in _usual_rules(tasks[0], layout):
        variants.append([task.with_success(rule, task.min_success_probability) for task in tasks])

    def advance(stage: int, fraction: float) -> None:
        report((stage + fraction) / (len(variants) + 1))

    found = []
    for stage, variant in enumerate(variants):
        found.append(search_batch(variant, scheme, settings, starts, partial(advance, stage)))
    results: list[Result | ComputationError] = []
    for task, attempts in zip(tasks, zip(*found, strict=True), strict=True):
        usable = [attempt for attempt in attempts if isinstance(attempt, Result)]
        results.append(_settled(task, scheme, settings, usable, starts) if usable else attempts[0])
        advance(len(variants), len(results) / len(tasks))
    seconds = (time.perf_counter() - began) / len(tasks)
    return [replace(r, seconds=seconds) if isinstance(r, Result) else r for r in results]


def without_coins(starts: Sequence[ProtocolTree]) -> list[ProtocolTree]:
    """The starts as their schemes have them, since the search chooses the histories anew."""
    starts = [starts] if isinstance(starts, ProtocolTree) else starts
    return [_without_coin(start) if isinstance(start, ProtocolTree) else start for start in starts]


def _without_coin(start: ProtocolTree) -> ProtocolTree:
    data = start.to_data()
    last = len(data.steps) - 1
    if last not in data.fixed or not is_coin(data.steps[last]):
        return start
    fixed = tuple(index for index in data.fixed if index != last)
    data = replace(data, parties=data.parties[:-1], steps=data.steps[:-1], fixed=fixed)
    return ProtocolTree.from_data(replace(data, success=data.success[::2], labels=None))


def _usual_rules(task: Task, layout: Layout) -> list[Success]:
    """The rules that are most often the best ones, each once."""
    outcomes = [step.outcomes for step in layout.steps]
    rules: list[Success] = [unless_given_up(outcomes)]
    if not layout.adaptive:  # Otherwise the last speaker knows all, and can apply any rule.
        agreeing = success_mask("agree", layout.parties, outcomes)
        agreeing[-1] &= agreeing.sum() == 1  # The last outcome is left for giving up.
        rules = ["zero", "agree", histories_of(agreeing, outcomes)]
    if not task.sums_branches:  # The value may be no mean, and then keeping all can be best.
        rules.append("all")
    distinct: dict[bytes, Success] = {}
    for rule in rules:
        distinct.setdefault(success_mask(rule, layout.parties, outcomes).tobytes(), rule)
    return list(distinct.values())


def _settled(
    task: Task,
    scheme: Scheme,
    settings: Settings,
    attempts: Sequence[Result],
    starts: Sequence[ProtocolTree],
) -> Result:
    """Choose the histories and polish the protocol in turn, until neither gains."""
    floor = task.min_success_probability
    given = [replace(attempts[0], protocol=start, starts=0, agreed=0) for start in starts]
    options = [_chosen(task, result) for result in (*attempts, *given)]
    # The first was found for a blurred floor, so its value says too little of its promise.
    leaders = {0, max(range(len(options)), key=lambda index: options[index][0].value)}
    for index in leaders:
        for _ in range(_ROUNDS):
            result, shares = options[index]
            outcomes = result.protocol.to_data().outcomes
            masks = {m.tobytes(): m for m in (shares > 0, shares == 1) if m.any()}.values()
            variants = [task.with_success(histories_of(m, outcomes), floor) for m in masks]
            for variant in [
                *variants,
                *[WithBestHistories(task, _SHARP)] * bool((shares % 1).any()),
            ]:
                other = _chosen(task, _polished(variant, scheme, settings, result))
                if other[0].value > options[index][0].value + _GAIN:
                    options[index] = other
            if options[index][0] is result:
                break
    highest = max(result.value for result, _ in options)
    result, shares = min(
        (option for option in options if option[0].value >= highest - _GAIN),
        key=lambda option: ((option[1] % 1).any(), -round(option[0].success_probability, 6)),
    )
    return replace(
        result.handing_out(keeping(result.protocol, shares), task),
        starts=sum(attempt.starts for attempt in attempts),
        agreed=sum(other.agreed for other, _ in options if other.value >= highest - AGREEMENT),
    ).after(best for attempt in attempts for best in attempt.history)


def _chosen(task: Task, result: Result) -> tuple[Result, np.ndarray]:
    """The result with the score of its best histories, and their shares."""
    shares, (value, probability) = best_shares(task, result.protocol)
    scored = replace(result, value=float(value), success_probability=min(float(probability), 1.0))
    return scored, shares


def _polished(task: Task, scheme: Scheme, settings: Settings, result: Result) -> Result:
    """The result with its protocol converged for ``task``. Its score is left to the caller."""
    model = search_size(task, scheme, settings.device, 1).model
    if not model.size:
        return result
    with torch.no_grad():
        start = Candidates.at(model.encode(result.protocol.operators())[None].to(settings.device))
    objective = Objective([task], model, settings.device)
    (best,) = polish(objective, start, settings.polish_stop(), settings.method)
    protocol = ProtocolTree.from_layout(model.layout, model.decode(best.point[None]))
    return replace(best.result(result.starts, result.agreed), protocol=protocol)
