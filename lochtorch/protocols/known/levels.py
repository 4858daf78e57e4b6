"""For copies with more levels than the target: a check that nothing has leaked comes first."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial, reduce
from math import prod
from typing import Any

import numpy as np
import torch

from lochtorch.protocols.alignment import Alignment, towards_target
from lochtorch.protocols.file_format import ProtocolData
from lochtorch.protocols.known.aligned import best_first
from lochtorch.protocols.known.syndromes import floor_of
from lochtorch.protocols.subsets import LARGEST_WHOLE, taking
from lochtorch.protocols.success import meets_floor
from lochtorch.protocols.tree import ProtocolTree
from lochtorch.quantum.state import wrap

_RAREST = 1e-6


def protocols_for(
    task: Any, known: Callable[[Any], Iterator[ProtocolTree]]
) -> Iterator[ProtocolData]:
    """For each number of the best copies, the best ``known`` protocol on their best levels."""
    if len(getattr(task, "targets", ())) != 1 or not task.post_selected:
        return
    levels = max(task.dims_out)
    if all(max(copy.dims) <= levels for copy in task.copies):
        return
    alignment = Alignment(task.copies, partial(towards_target, target_dim=levels))
    chosen, cuts, smaller, floor = [], [], [], floor_of(task)
    for index in best_first(task.copies, levels):
        chosen.append(index)
        cuts.append([turn[:levels] for turn in alignment.turns[index]])
        cut = reduce(np.kron, cuts[-1])
        matrix = cut @ task.copies[index].numpy() @ cut.conj().T
        weight = matrix.trace().real
        if weight < _RAREST or prod(len(task.copies[own]) for own in chosen) > LARGEST_WHOLE:
            return
        # Past the floor, a coin can still mix the protocol with a certain one.
        floor, dims = floor / weight if weight >= floor else _RAREST, tuple(map(len, cuts[-1]))
        smaller.append(wrap((matrix + matrix.conj().T) / (2 * weight), dims, True))
        if best := _best(task.on_copies(smaller).with_success("best", floor), known):
            passing = [reduce(np.kron, own) for own in zip(*cuts, strict=True)]
            yield taking(_after_checks(best, passing), task.copies, chosen)


@torch.no_grad()
def _best(task: Any, known: Callable[[Any], Iterator[ProtocolTree]]) -> ProtocolData | None:
    """Of those that meet the floor and take all copies."""
    scored = [(task.assess(tree), tree) for tree in known(task) if tree.copies is None]
    floor = task.min_success_probability
    usable = [(score, tree) for score, tree in scored if meets_floor(score.probability, floor)]
    return max(usable, key=lambda pair: float(pair[0].value))[1].to_data() if usable else None


def _after_checks(data: ProtocolData, passing: list[np.ndarray]) -> ProtocolData:
    """The protocol after each party has found its share within the rows of ``passing``."""
    checks = []
    for rows in passing:
        kept, size = rows.shape
        others = np.linalg.svd(rows)[2][kept:]
        step = np.zeros(
            (1, 1 + (kept < size), max(-(-len(others) // kept), 1) * kept, size), complex
        )
        step[0, 0, :kept], step[0, 1:, : len(others)] = rows, others
        checks.append(step.reshape(*step.shape[:2], -1, kept, size))
    verdicts = prod(step.shape[1] for step in checks)
    later = [np.tile(s, (verdicts if len(s) > 1 else 1, 1, 1, 1, 1)) for s in data.steps]
    return replace(
        data,
        parties=(*range(len(checks)), *data.parties),
        steps=(*checks, *later),
        dims_in=tuple(rows.shape[1] for rows in passing),
        success=np.pad(data.success, (0, (verdicts - 1) * len(data.success))),
        fixed=tuple(index + len(checks) for index in data.fixed),
    )
