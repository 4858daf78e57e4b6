"""Turning outputs and inputs by local unitaries, where the task has that symmetry.

The unitary that makes one party's operators plainest is tried alone, with its conjugate at another
party, and together with the other parties' own. The editor finds out which of these are symmetries.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial
from itertools import permutations
from math import prod

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from lochtorch.protocols.factors import Factors, keeping, local_basis, on_factor
from lochtorch.protocols.file_format import ProtocolData
from lochtorch.protocols.normal_form import (
    dagger,
    echelon,
    effects,
    last_steps,
    padded,
    per_operator,
    polar,
    sparse_kraus,
)
from lochtorch.solving.simplify.editor import Edit, Editor, with_step

Place = tuple[int, int, int]
"""The step, the node and the outcome of an operator."""

_NOISE = 1e-3
_EXACT = 1e-12
_MAX_PLACES = 512
_MAX_EFFECT_ENTRIES = 2**16
_PLACE_COST = 4_000


def turn_outputs(editor: Editor) -> None:
    """Use the symmetry of the target on each group of branches that share no operator."""
    data = editor.data
    groups = _linked_operators(data, editor.needed())
    places = sum(len(own) for group in groups for own in group.values())
    parties = [party for party in last_steps(data) if data.dims_out[party] > 1]
    if not parties or places > _MAX_PLACES:
        return
    for leaders, partner in _pairings(parties, data.dims_out):
        if editor.spent:
            return
        editor.budget -= _PLACE_COST * places
        edits: list[Edit] = []
        for group in groups:
            turns = {party: _plain_turn(_at(editor.data, group[party][0])) for party in leaders}
            if partner is not None:
                turns[partner] = turns[leaders[0]].conj()
            turned = {
                place: sparse_kraus(turn @ _at(editor.data, place), _EXACT)
                for party, turn in turns.items()
                for place in group[party]
            }
            edits += _if_plainer(editor.data, turned)
        editor.take_any(edits)


def keep_copies(editor: Editor, factors: Sequence[Factors]) -> None:
    """Hand out a copy as it is, where the operator differs from that only on absent states."""
    for party, index in last_steps(editor.data).items():
        places = np.argwhere(per_operator(editor.data, index, editor.needed())).tolist()
        for copy, size in enumerate(factors[party]):
            if size != editor.data.dims_out[party] or len(places) > _MAX_PLACES or editor.spent:
                continue
            editor.budget -= _PLACE_COST * len(places)
            keep = keeping(factors[party], [copy])
            edits: list[Edit] = []
            for node, outcome in places:
                root = polar(editor.data.steps[index][node, outcome], _EXACT)[1]
                plain = {(index, node, outcome): sparse_kraus(keep @ root, _EXACT)}
                edits += _if_plainer(editor.data, plain)
            editor.take_any(edits)


def turn_inputs(editor: Editor, factors: Sequence[Factors]) -> None:
    """Use the symmetry of each copy to make the effects diagonal, or at least real."""
    entries = sum(prod(step.shape[:2]) * step.shape[4] ** 2 for step in editor.data.steps)
    entries *= max(editor.data.dims_out)
    if entries > _MAX_EFFECT_ENTRIES:
        return
    for copy in range(min(map(len, factors))):
        sizes = [own[copy] for own in factors]
        parties = [party for party in last_steps(editor.data) if sizes[party] > 1]
        for find, by_output in (local_basis, False), (_real_phases, True):
            for leaders, partner in _pairings(parties, sizes):
                if editor.spent:
                    return
                editor.budget -= 10 * entries + 4 * _PLACE_COST
                before = _effects(editor.data, by_output)
                turns = {party: find(before[party], factors[party], copy) for party in leaders}
                if partner is not None:
                    turns[partner] = turns[leaders[0]].conj()
                whole = {party: on_factor(u, factors[party], copy) for party, u in turns.items()}
                gain = sum(
                    _clutter(before[party]) - _clutter(turn @ before[party] @ dagger(turn))
                    for party, turn in whole.items()
                )
                if gain > 0.5:
                    editor.accepts(_with_inputs_turned(editor.data, whole))


def _pairings(parties: list[int], sizes: Sequence[int]) -> Iterator[tuple[list[int], int | None]]:
    """Who turns as suits them, and who follows with the conjugate."""
    for leader, partner in permutations(parties, 2):
        if sizes[leader] == sizes[partner]:
            yield [leader], partner
    if len(parties) > 1:
        yield parties, None
    for party in parties:
        yield [party], None


def _at(data: ProtocolData, place: Place) -> np.ndarray:
    return data.steps[place[0]][place[1:]]


def _clutter(operators: np.ndarray) -> float:
    """The entries that a reader must take in. Signs and places off the diagonal break ties."""
    sizes = np.abs(operators)
    noise = _NOISE * sizes.max(initial=0)
    rows, columns = (np.linspace(0, 1, size) for size in operators.shape[-2:])
    off_diagonal = ((sizes > noise) * np.abs(rows[:, None] - columns)).sum()
    entries = (sizes > noise).sum() + (np.abs(operators.imag) > noise).sum()
    return float(entries + 0.1 * (operators.real < -noise).sum() + 0.01 * off_diagonal)


def _if_plainer(data: ProtocolData, operators: dict[Place, np.ndarray]) -> list[Edit]:
    gain = sum(_clutter(_at(data, place)) - _clutter(kraus) for place, kraus in operators.items())
    return [partial(_with_operators, operators=operators)] if gain > 1e-6 else []


def _with_operators(data: ProtocolData, operators: dict[Place, np.ndarray]) -> ProtocolData:
    for (index, node, outcome), kraus in operators.items():
        step = padded(data.steps[index], len(kraus), 2)
        step[node, outcome] = padded(kraus, step.shape[2])
        data = with_step(data, index, step)
    return data


def _linked_operators(data: ProtocolData, needed: np.ndarray) -> list[dict[int, list[Place]]]:
    """Each party's last operators, in groups that are linked by the branches that share them."""
    histories, last = np.flatnonzero(needed), last_steps(data)
    if not (len(histories) and last):
        return []
    stride = max(prod(step.shape[:2]) for step in data.steps)
    numbers = [
        index * stride + histories // prod(data.outcomes[index + 1 :]) % prod(step.shape[:2])
        for index, step in ((index, data.steps[index]) for index in last.values())
    ]
    used, ends = np.unique(np.concatenate(numbers), return_inverse=True)
    starts = np.tile(ends[: len(histories)], len(numbers))
    links = coo_array((np.ones(len(ends)), (starts, ends)), shape=(len(used),) * 2)
    count, membership = connected_components(links, directed=False)
    groups: list[dict[int, list[Place]]] = [{} for _ in range(count)]
    for number, group in zip(used.tolist(), membership.tolist(), strict=True):
        index, rest = divmod(number, stride)
        place = index, *divmod(rest, data.outcomes[index])
        groups[group].setdefault(data.parties[index], []).append(place)
    return groups


def _plain_turn(kraus: np.ndarray) -> np.ndarray:
    """The unitary on the output that brings a channel's main operator to echelon form."""
    kept = kraus.shape[1]
    columns = np.square(np.abs(kraus)).sum((0, 1))
    strongest = kraus[:, :, (columns > (1 - _NOISE) * columns.max()).argmax()]
    main = np.tensordot(np.linalg.svd(strongest)[0][:, 0].conj(), kraus, 1)
    # The others, and then the identity, only settle what the main operator leaves open.
    scale = np.abs(main).max()
    settled = np.hstack([main / scale, *(kraus * (0.03 / scale)), _NOISE * np.eye(kept)])
    return echelon(settled, 0)[:, -kept:] / _NOISE


def _effects(data: ProtocolData, by_output: bool) -> dict[int, np.ndarray]:
    """All effects of each party that has a step, or those of its output's basis states."""
    found: dict[int, list[np.ndarray]] = {}
    for index, (party, step) in enumerate(zip(data.parties, data.steps, strict=True)):
        if by_output and index == last_steps(data)[party]:
            step = step.swapaxes(2, 3)[..., None, :]
        found.setdefault(party, []).append(effects(step).reshape(-1, *(step.shape[-1],) * 2))
    return {party: np.concatenate(own) for party, own in found.items()}


def _real_phases(operators: np.ndarray, factors: Sequence[int], index: int) -> np.ndarray:
    """Phases of one factor that make its largest coherences real. Later factors come later."""
    size = factors[index]
    shape = (prod(factors[:index]), size, prod(factors[index + 1 :]))
    blocks = np.einsum("naibcjb->ijnacb", operators.reshape(-1, *shape, *shape))
    coherences = blocks[0].reshape(size, -1)
    largest = coherences[np.arange(size), np.abs(coherences).round(6).argmax(1)]
    largest[0] = 1
    return np.diag(np.exp(1j * np.angle(largest) * (np.abs(largest) > _NOISE)))


def _with_inputs_turned(data: ProtocolData, turns: dict[int, np.ndarray]) -> ProtocolData:
    last, steps = last_steps(data), list(data.steps)
    for index, party in enumerate(data.parties):
        if party in turns:
            turned = steps[index] @ dagger(turns[party])
            steps[index] = turned if index == last[party] else turns[party] @ turned
    return replace(data, steps=tuple(steps))
