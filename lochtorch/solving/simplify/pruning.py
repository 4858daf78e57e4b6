"""Removing the outcomes, steps and messages that make no difference."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import combinations
from math import prod

import numpy as np

from lochtorch.protocols.file_format import ProtocolData
from lochtorch.protocols.normal_form import (
    completed,
    effects,
    last_steps,
    live_histories,
    padded,
    per_operator,
    polar,
    sparse_kraus,
    spread,
    weights,
)
from lochtorch.solving.simplify.editor import Editor, with_step, without_step

_CUTOFF = 1e-7
_WEAK = 1e-3
_MAX_OUTCOMES = 16
_SMALL_SYSTEM = 8


def merge_outcomes(editor: Editor) -> None:
    """Join the outcomes of a node that never happen, or that lead to the same."""
    for index in reversed(range(len(editor.data.steps))):
        if not 1 < editor.data.outcomes[index] <= _MAX_OUTCOMES:
            continue
        relevant = per_operator(editor.data, index, editor.needed()).any(1)
        for node in np.flatnonzero(relevant).tolist():
            order = np.argsort(-weights(editor.data.steps[index][node]).round(6), kind="stable")
            for kept, dropped in combinations(order.tolist(), 2):
                if editor.spent:
                    return
                if weights(editor.data.steps[index][node, [kept, dropped]]).min() > _CUTOFF**2:
                    any(map(editor.accepts, _merged(editor.data, index, node, kept, dropped)))


def drop_outcomes(editor: Editor) -> None:
    """Remove the outcomes that are zero. Put first those that succeed, and then the likelier."""
    for index in range(len(editor.data.steps)):
        data = editor.data
        live = live_histories(data)
        sizes = weights(data.steps[index]).round(4)
        occurs = per_operator(data, index, live)
        succeeds = per_operator(data, index, live & data.success)
        relevant = np.asarray(per_operator(data, index, editor.needed()).any(1))
        if not relevant.any():
            continue
        order = np.lexsort((-sizes, ~succeeds, ~occurs))
        count = occurs[relevant].sum(1).max()
        in_place = np.tile(np.flatnonzero(occurs[relevant].any(0)), (len(order), 1))
        for chosen in (order[:, :count], in_place):
            unchanged = np.array_equal(chosen, np.indices(order.shape)[1])
            if unchanged or editor.accepts(_with_outcomes(data, index, chosen, relevant)):
                break


def fold_responses(editor: Editor) -> None:
    """Join a party's closing operation to its last measurement, if it needs no news since."""
    for party in last_steps(editor.data):
        data = editor.data
        own = [index for index, actor in enumerate(data.parties) if actor == party]
        if len(own) < 2 or data.outcomes[own[-1]] > 1 or editor.spent:
            continue
        measured, closing = data.steps[own[-2]], data.steps[own[-1]]
        histories, outcomes = prod(data.outcomes[: own[-2]]), measured.shape[1]
        needed = editor.needed().reshape(len(closing), -1).any(1).reshape(histories, outcomes, -1)
        options = closing[:, 0].reshape(*needed.shape, *closing.shape[2:])
        if len(measured) == 1:
            needed, options = (
                part.swapaxes(0, 1).reshape(1, outcomes, -1, *part.shape[3:])
                for part in (needed, options)
            )
        chosen = options[(*np.indices(needed.shape[:2]), needed.argmax(2))]
        joined = chosen[:, :, :, None] @ measured[:, :, None]
        joined = joined.reshape(*measured.shape[:2], -1, *closing.shape[3:])
        editor.accepts(without_step(with_step(data, own[-2], joined), own[-1]))


def share_nodes(editor: Editor) -> None:
    """Let a step ignore the earlier outcomes, if one instrument serves after all of them."""
    for index in range(len(editor.data.steps)):
        step = editor.data.steps[index]
        needed = per_operator(editor.data, index, editor.needed())
        if len(step) > 1:
            first = needed.any(1).argmax()
            mixed = np.where(needed.any(0), needed.argmax(0), first), np.arange(step.shape[1])
            for instrument in (step[mixed], step[first]):
                if _nearly_complete(instrument) and editor.accepts(
                    with_step(editor.data, index, completed(instrument)[None])
                ):
                    break


def drop_idle_steps(editor: Editor) -> None:
    """Remove the step of a party that may as well hand out its first factor."""
    for index in reversed(range(len(editor.data.steps))):
        data = editor.data
        if data.outcomes[index] == 1 == data.parties.count(data.parties[index]):
            editor.accepts(without_step(data, index))


def _nearly_complete(instrument: np.ndarray) -> bool:
    total = effects(instrument.reshape(-1, *instrument.shape[2:]))
    return np.abs(total - np.eye(len(total))).max() < _WEAK


def _merged(
    data: ProtocolData, index: int, node: int, kept: int, dropped: int
) -> Iterator[ProtocolData]:
    """One outcome in place of two: going on as after ``kept``, or else as after whichever came."""
    step = data.steps[index].copy()
    pair = step[node, [kept, dropped]]
    both = pair.reshape(-1, *step.shape[3:])
    channel, root = polar(both, _CUTOFF)
    step[node, dropped] = 0
    party = data.parties[index]
    if index == last_steps(data)[party]:
        step[node, kept] = polar(pair[0], _WEAK)[0] @ root
        if _nearly_complete(step[node]):
            yield with_step(data, index, completed(step))
        both = sparse_kraus(both, _CUTOFF)
        if len(both) <= step.shape[2] or step.shape[4] <= _SMALL_SYSTEM:
            step = padded(step, len(both), 2)
            step[node, kept] = padded(both, step.shape[2])
            yield with_step(data, index, step)
        return
    step[node, kept] = padded(root[None], step.shape[2])
    merged = with_step(data, index, step)
    yield merged
    following = data.parties.index(party, index + 1)
    later = data.steps[following]
    later = padded(later, 2 * later.shape[2], 2)
    branches = later.reshape(prod(data.outcomes[:index]), step.shape[1], -1, *later.shape[1:])
    nodes = node if len(step) > 1 else slice(None)
    channel[0] += np.eye(len(root)) - effects(channel)
    own = branches[..., : later.shape[2] // 2, :, :]
    parts = own[nodes, kept] @ channel[0], own[nodes, dropped] @ channel[step.shape[2]]
    branches[nodes, kept] = np.concatenate(parts, -3)
    yield with_step(merged, following, later)


def _with_outcomes(
    data: ProtocolData, index: int, chosen: np.ndarray, relevant: np.ndarray
) -> ProtocolData:
    """The protocol with only the ``chosen`` outcomes of each node of a step, in that order."""
    step = np.take_along_axis(data.steps[index], chosen[:, :, None, None, None], 1)
    step[~relevant] = step[relevant.argmax()]
    histories = prod(data.outcomes[:index])
    origins = np.arange(histories)[:, None] * data.outcomes[index] + spread(chosen, histories)

    def sources(count: int) -> np.ndarray:
        return np.arange(count).reshape(histories * data.outcomes[index], -1)[origins].ravel()

    later = [one[sources(len(one))] if len(one) > 1 else one for one in data.steps[index + 1 :]]
    leaves = sources(len(data.success))
    return replace(
        data,
        steps=(*data.steps[:index], step, *later),
        success=data.success[leaves],
        labels=data.labels and tuple(data.labels[leaf] for leaf in leaves),
    )
