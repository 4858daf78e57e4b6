"""Random networks of Bell mixtures in random local bases, with their textbook values."""

from itertools import product

import numpy as np
from dense import rotated

import lochtorch as lt

# No error, a bit flip, a phase flip, and both.
BELL = np.array([[1, 0, 0, 1], [0, 1, 1, 0], [1, 0, 0, -1], [0, 1, -1, 0]]) / np.sqrt(2)


def random_network(shape, parties, seed):
    """A pair between the ends of a path, or a GHZ state from a tree or a ring."""
    random = np.random.default_rng(seed)
    names = random.permutation(list("ABCD"[:parties]))
    parents = [random.integers(i) if shape == "tree" else i - 1 for i in range(1, parties)]
    ends = [names[i] + names[parent] for i, parent in enumerate(parents, start=1)]
    ends += [names[0] + names[-1]] * (shape == "ring")
    weights = [np.append(0.88, 0.12 * random.dirichlet([1] * 3)) for _ in ends]
    copies = [
        lt.State(rotated(lt.State((BELL.T * own) @ BELL), seed + i), among="".join(sorted(pair)))
        for i, (pair, own) in enumerate(zip(ends, weights, strict=True))
    ]
    good = kept = 0
    for errors in product(range(4), repeat=len(ends)):
        chance = np.prod([own[error] for own, error in zip(weights, errors, strict=True)])
        flips, phases = sum(error % 2 for error in errors), sum(error // 2 for error in errors)
        kept += chance * (shape != "ring" or flips % 2 == 0)
        good += chance * (phases % 2 == 0 and (flips % 2 if shape == "path" else flips) == 0)
    if shape == "path":
        pair = rotated(lt.states.maximally_entangled(), seed)
        target = lt.State(pair, among="".join(sorted(names[[0, -1]])))
    else:
        target = rotated(lt.states.maximally_entangled(2, parties), seed)
    rule = ("best", 0.5) if shape == "ring" else ()
    return lt.Conversion(copies, target, *rule), good / kept
