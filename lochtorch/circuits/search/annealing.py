"""Population annealing of Clifford skeletons."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from lochtorch.circuits.search.compiled import FIELDS, Archive, Model, walk

_CHAINS = 8
_REPLACED = 2
_STAGES = 20
_FIRST_TEMPERATURES = (0.1, 0.04, 0.1, 0.25)
_STEPS = 800
_MOST_WORK = 3e7


class Skeleton(NamedTuple):
    """A bilocal Clifford circuit, and what it achieves on the twirled problem."""

    genes: np.ndarray
    fidelity: float
    probability: float
    pairs: int


def anneal(
    model: Model, restart: int, random: np.random.Generator, progress: Callable[[float], None]
) -> list[Skeleton]:
    """The best skeleton seen for each number of pairs and gates, above the floor and below it."""
    pairs, longest = len(model.copies), 2 * len(model.copies) + 4
    cells = (2, pairs + 1, longest + 1)
    archive = Archive(np.zeros((*cells, 2)), np.zeros((*cells, longest * 2 * FIELDS), np.int8))
    genes = np.zeros((_CHAINS, longest, 2, FIELDS), np.int64)
    lengths, energies = np.zeros(_CHAINS, np.int64), np.zeros(_CHAINS)
    steps = min(_STEPS * (pairs**2 + 10 * pairs) * (model.registers - 1) ** 2, _MOST_WORK / pairs)
    steps = int(steps) // (_CHAINS * _STAGES)
    # The first gates of a long circuit change the result so little that they settle only when cold.
    first, last = _FIRST_TEMPERATURES[restart % len(_FIRST_TEMPERATURES)], 0.02 / pairs**1.7
    for stage, temperature in enumerate(np.geomspace(first, last, _STAGES), start=1):
        for chain in range(_CHAINS):
            lengths[chain], energies[chain] = walk(
                model, genes[chain], lengths[chain], temperature, steps, archive, random
            )
        order = np.argsort(energies, kind="stable")
        best, worst = order[:_REPLACED], order[-_REPLACED:]
        genes[worst], lengths[worst] = genes[best], lengths[best]
        progress(stage / _STAGES)
    skeletons = []
    for meets, used, gates in np.argwhere(archive.scores[..., 0]).tolist():
        found = archive.skeletons[meets, used, gates].reshape(-1, 2, FIELDS)[:gates]
        fidelity, probability = archive.scores[meets, used, gates].tolist()
        skeletons.append(Skeleton(found.astype(int), fidelity, probability, used))
    return skeletons
