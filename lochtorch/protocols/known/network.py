"""Which links of a network to fuse for each wanted state, and in which local bases."""

import warnings
from collections.abc import Collection, Iterator, Sequence
from functools import partial
from itertools import combinations, islice, permutations
from math import prod
from typing import Any

import numpy as np
import torch

from lochtorch.errors import LochtorchWarning
from lochtorch.protocols.alignment import Alignment, towards_target
from lochtorch.protocols.embedding import side_by_side
from lochtorch.protocols.file_format import ProtocolData
from lochtorch.protocols.known.fusion import Fusion, Link, link_of
from lochtorch.protocols.known.syndromes import floor_of, worth
from lochtorch.protocols.layout import Operators
from lochtorch.protocols.subsets import taking
from lochtorch.protocols.success import with_shares
from lochtorch.quantum.alignment import aligning_unitaries, qubit_basis
from lochtorch.quantum.state import State

# Every subset of so many links is tried.
_POOL = 9
# So many orders are tried in which the targets take their links.
_ORDERS = 6
# Checks are added up to so many histories. A tree alone may have more, and scoring it takes its
# histories times the joint dimension in entries.
_MOST_CHECKED = 2**10
_MOST_ENTRIES = 2**30

Options = list[Link]
"""One copy in each of its frames."""


def protocols_for(task: Any) -> Iterator[ProtocolData]:
    """Swapping, fusing and checking parities, for targets that are near GHZ states or pairs."""
    targets: Sequence[State] = getattr(task, "targets", ())
    codes_do_better = len(targets) == 1 and task.dims_out == (2, 2) and _are_qubits(task.copies)
    shared = [index for index, target in enumerate(targets) if len(_holders(target)) > 1]
    if not shared or codes_do_better:
        return
    floor = floor_of(task) ** (1 / len(shared))
    plans = (_plan(task, order, floor) for order in islice(permutations(shared), _ORDERS))
    best = max(filter(None, plans), key=lambda plan: _worth(plan, floor), default=None)
    if best is None:
        return
    chosen = [link.copy for fusion in best for link in fusion.links]
    size = prod(len(task.copies[index]) for index in chosen)
    if size * prod(fusion.histories for fusion in best) * prod(task.dims_out) > _MOST_ENTRIES:
        warnings.warn(
            f"swapping and fusing along {len(chosen)} links is too large to be scored, so the "
            "answer may be far below it: solve a part of the network, and go on from its output",
            LochtorchWarning,
            stacklevel=2,
        )
        return
    yield taking(_together(best, targets, floor, task.parties), task.copies, chosen)


def connects(task: Any, chosen: Sequence[int]) -> bool:
    """Whether these copies join the holders of each target."""
    links = [_holders(task.copies[index]) for index in chosen]
    wanted = map(_holders, task.targets)
    return all(set(keepers) <= _reached(links, keepers[0]) for keepers in wanted)


def _reached(links: Sequence[Collection[int]], root: int) -> set[int]:
    """The parties whom links with these holders connect to ``root``."""
    parties = {root}
    for holders in list(links) * len(links):
        if not parties.isdisjoint(holders):
            parties.update(holders)
    return parties


def _are_qubits(copies: Sequence[State]) -> bool:
    return all(copy.dims == (2, 2) for copy in copies)


def _holders(state: State) -> list[int]:
    return [party for party, dim in enumerate(state.dims) if dim > 1]


def _worth(plan: Sequence[Fusion], floor: float) -> tuple[float, ...]:
    return tuple(np.prod([worth(fusion.table, floor) for fusion in plan], 0).round(10))


def _plan(task: Any, order: Sequence[int], floor: float) -> list[Fusion] | None:
    """The targets take their links in this order. Only the last may take spare ones for checks."""
    plan: dict[int, Fusion] = {}
    for index in order:
        target, used = task.targets[index], [x.copy for f in plan.values() for x in f.links]
        keepers = _holders(target)
        levels = min(target.dims[party] for party in keepers)
        links = [own for own in _links(task.copies, levels) if own[0].copy not in used]
        fusion = _best_fusion(links, keepers, floor, checks=index == order[-1])
        if fusion is None:
            return None
        plan[index] = fusion
    return [plan[index] for index in sorted(plan)]


def _links(copies: Sequence[State], levels: int) -> list[Options]:
    """The copies that can carry so many levels, the most faithful first."""
    usable = {
        index: copy
        for index, copy in enumerate(copies)
        if len(held := _holders(copy)) > 1 and min(copy.dims[party] for party in held) >= levels
    }
    # A larger link is aligned as a whole, or its best levels are.
    alignments = [
        Alignment(list(usable.values()), partial(towards_target, target_dim=dim)).turns
        for dim in (levels, None)
    ]
    found = []
    for (index, copy), *turns in zip(usable.items(), *alignments, strict=True):
        folded = ({party: _folded(own[party], levels) for party in _holders(copy)} for own in turns)
        link = partial(link_of, index, copy.numpy())
        shares = max(folded, key=lambda own: round(link(own).errors.flat[0], 10))
        found.append(
            [
                link({p: turn @ own for (p, own), turn in zip(shares.items(), frame, strict=True)})
                for frame in _frames(levels, len(shares))
            ]
        )
    return sorted(found, key=lambda options: -round(options[0].errors.flat[0], 10))


def _folded(unitary: np.ndarray, levels: int) -> np.ndarray:
    """After the unitary, a channel that moves each further block of levels onto the first."""
    spare = -len(unitary) % levels
    return np.pad(unitary, ((0, spare), (0, 0))).reshape(-1, levels, len(unitary))


def _frames(levels: int, holders: int) -> list[tuple[np.ndarray, ...]]:
    """Local unitaries that keep the link's state and permute its errors: six for a qubit pair."""
    if (levels, holders) != (2, 2):
        return [(np.eye(levels),) * holders]
    axes = (np.eye(3)[list(order)] for order in permutations(range(3)))
    return [(turn := qubit_basis(own * np.linalg.det(own)), turn.conj()) for own in axes]


def _best_fusion(
    links: list[Options], keepers: list[int], floor: float, *, checks: bool
) -> Fusion | None:
    """The best subset of links with one frame for all, and then the best frame of each."""

    def spans(subset: Sequence[Options]) -> bool:
        return set(keepers) <= _reached([options[0].shares for options in subset], keepers[0])

    def merit(fusion: Fusion) -> tuple[float, ...]:
        return *worth(fusion.table, floor), -fusion.histories

    if not spans(links):
        return None
    tree = links
    for options in links[::-1]:
        if spans(fewer := [other for other in tree if other is not options]):
            tree = fewer
    spare = [options for options in links if all(options is not other for other in tree)]
    pool = tree + spare[: max(_POOL - len(tree), 0)]
    sizes = range(1, len(pool) + 1) if len(pool) <= _POOL else [len(pool)]
    candidates = []
    for subset in (subset for size in sizes for subset in combinations(pool, size)):
        first = [options[0] for options in subset]
        holders = [link.shares for link in first]
        joined = set().union(*holders) == _reached(holders, keepers[0])
        if not (joined and spans(subset)):
            continue
        needed = not any(spans(fewer) for fewer in combinations(subset, len(subset) - 1))
        if needed or (checks and Fusion(first, keepers).histories <= _MOST_CHECKED):
            for frame in range(max(map(len, subset))):
                own = [options[frame % len(options)] for options in subset]
                candidates.append((Fusion(own, keepers), subset))
    best, subset = max(candidates, key=lambda candidate: merit(candidate[0]))
    for place, options in [*enumerate(subset)] * 2:
        others = ([*best.links[:place], link, *best.links[place + 1 :]] for link in options)
        best = max(best, *(Fusion(own, keepers) for own in others), key=merit)
    return best


def _together(
    plan: Sequence[Fusion], targets: Sequence[State], floor: float, parties: int
) -> ProtocolData:
    """The fusions side by side: a measurement by each party, and then a turn by each keeper."""
    whole, counts = None, np.ones(parties, dtype=int)
    shares: np.ndarray = np.ones(1)
    fusions, nothing = iter(plan), np.ones((1,) * 5)
    for target in targets:
        measuring, turns, own = [nothing] * parties, {}, np.ones(1)
        if len(_holders(target)) > 1:
            data, own = next(fusions).protocol(floor, parties)
            measuring = list(data.steps[:parties])
            turns = dict(zip(data.parties[parties:], data.steps[parties:], strict=True))
            aligning = towards_target(target)
        else:  # One party prepares it.
            aligning = aligning_unitaries(target.numpy(), target.dims, np.eye(len(target))[0])
        ends = [turns.get(party, nothing.repeat(len(own), 0)) for party in range(parties)]
        ends = [u[: end.shape[3]].conj().T @ end for u, end in zip(aligning, ends, strict=True)]
        steps = tuple(torch.from_numpy(step + 0j)[None] for step in (*measuring, *ends))
        part = Operators((*range(parties),) * 2, steps)
        whole = side_by_side(whole, part) if whole else part
        shares = np.kron(shares.reshape(counts), own.reshape([m.shape[1] for m in measuring]))
        counts = np.array(shares.shape)
    assert whole is not None
    acts = [(p, step[0].numpy()) for p, step in zip(whole.parties, whole.steps, strict=True)]
    dims_in = tuple(step.shape[-1] for _, step in acts[:parties])
    dims_out = tuple(step.shape[-2] for _, step in acts[parties:])
    order, arrays = zip(*((p, step) for p, step in acts if max(step.shape[3:]) > 1), strict=True)
    data = ProtocolData(order, arrays, dims_in, dims_out, shares.ravel() > 0)
    if len(plan) > 1:  # One coin cannot stand for several, so a share is kept whole.
        return data
    return with_shares(data, shares.ravel())
