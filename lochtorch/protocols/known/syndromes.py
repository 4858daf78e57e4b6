"""Which syndromes to keep, from a table of the probability of each with each error of the output.

The parties correct the likeliest error of a syndrome, which leaves that entry as its overlap.
"""

import numpy as np

_RAREST = 1e-12
_TIE = 1e-10


def kept_shares(table: np.ndarray, floor: float) -> np.ndarray:
    """With what chance to keep each syndrome: the best up to the floor, and all that are as good.

    >>> kept_shares(np.array([[0.5, 0.1], [0.2, 0.2]]), floor=0.7).round(6).tolist()
    [1.0, 0.25]
    """
    probabilities = table.sum(1).clip(_RAREST)
    values = table.max(1) / probabilities
    order = np.argsort(-values.round(12), kind="stable")
    before = np.empty_like(values)
    before[order] = probabilities[order].cumsum() - probabilities[order]
    shares = ((floor - before) / probabilities).clip(0, 1)
    shares[values >= values.max() - _TIE] = 1
    return np.ones_like(shares) if floor >= 1 else shares


def worth(table: np.ndarray, floor: float) -> tuple[float, float]:
    """The fidelity and the probability of the kept syndromes, rounded so that equals tie."""
    shares = kept_shares(table, floor)
    probability = float(shares @ table.sum(1))
    return round(float(shares @ table.max(1)) / probability, 10), round(probability, 10)


def floor_of(task: object) -> float:
    """The least probability of success that a task accepts."""
    certain = getattr(task, "success", "all") == "all"
    return 1.0 if certain else getattr(task, "min_success_probability", None) or _RAREST
