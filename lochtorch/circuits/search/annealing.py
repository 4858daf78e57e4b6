"""Population annealing of Clifford skeletons."""

from collections import Counter
from collections.abc import Callable, Hashable
from typing import Any, NamedTuple

import numpy as np

from lochtorch.circuits.search.compiled import CHECK, FIELDS, REGISTER, SKIP, Archive, Model, walk

FEW_PAIRS = (3, 4)
"""Training can gain more on circuits this small than further pairs do."""

# More skeletons, or ones further below the floor, may win after training, and each needs its own.
_SKELETONS = 6
_NEAR_FLOOR = 0.6
# For the same work, more chains and fewer replacements of the worst keep more variety, and leave
# each less time to settle. Restarts take turns to begin hotter, which forgets more, or colder.
_CHAINS = 8
_REPLACED = 2
_STAGES = 20
_TEMPERATURES = (1.4, 0.7, 2.0, 0.4)
# The work of a restart. More finds better circuits for many pairs, and costs time in proportion.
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
    first, last = _TEMPERATURES[restart % len(_TEMPERATURES)] / pairs, 0.02 / pairs**1.7
    state: Any = random.bit_generator.state
    words = np.array([divmod(state["state"][k], 2**64) for k in ("state", "inc")], "u8").ravel()
    for stage, temperature in enumerate(np.geomspace(first, last, _STAGES), start=1):
        for chain in range(_CHAINS):
            lengths[chain], energies[chain] = walk(
                model, genes[chain], lengths[chain], temperature, steps, archive, words
            )
        order = np.argsort(energies, kind="stable")
        best, worst = order[:_REPLACED], order[-_REPLACED:]
        genes[worst], lengths[worst] = genes[best], lengths[best]
        progress(stage / _STAGES)
    state["state"]["state"] = int(words[0]) << 64 | int(words[1])
    random.bit_generator.state = state
    skeletons = []
    for meets, used, gates in np.argwhere(archive.scores[..., 0]).tolist():
        found = archive.skeletons[meets, used, gates].reshape(-1, 2, FIELDS)[:gates]
        fidelity, probability = archive.scores[meets, used, gates].tolist()
        skeletons.append(Skeleton(found.astype(int), fidelity, probability, used))
    return skeletons


def shortlist(skeletons: list[Skeleton], floor: float) -> list[Skeleton]:
    """The best few, three that training may lift onto the floor, and the best of few pairs."""
    skeletons = sorted(skeletons, key=lambda s: (-round(s.fidelity, 10), len(s.genes), s.pairs))
    above = _distinct([one for one in skeletons if one.probability >= floor])
    below = _distinct([one for one in skeletons if _NEAR_FLOOR * floor < one.probability < floor])
    chosen = above[:_SKELETONS] + below[:2]
    # More copies bring better skeletons that are further below. The nearest must not drop out.
    gaining = [one for one in below if not above or one.fidelity > above[0].fidelity]
    chosen += sorted(gaining, key=lambda one: -one.probability)[:1]
    for pairs in (2, *FEW_PAIRS):
        chosen += [one for one in above if one.pairs == pairs][:1]
    return list({id(one): one for one in chosen}.values())


def _distinct(ranked: list[Skeleton]) -> list[Skeleton]:
    """Leave out what training cannot tell from a better one, and what is only padded."""
    kept: dict[Hashable, Skeleton] = {}
    sizes: Counter[Hashable] = Counter()
    for one in ranked:
        wiring = tuple(
            frozenset((gene[REGISTER], gene[CHECK] > 0, gene[SKIP]) for gene in gate)
            for gate in one.genes.tolist()
        )
        padded = any(
            (other.pairs == one.pairs and len(other.genes) + 2 < len(one.genes))
            or (other.pairs < one.pairs and abs(other.fidelity - one.fidelity) < 1e-10)
            for other in kept.values()
        )
        if not padded and wiring not in kept and sizes[one.pairs, len(wiring)] < 3:
            kept[wiring] = one
            sizes[one.pairs, len(wiring)] += 1
    return list(kept.values())
