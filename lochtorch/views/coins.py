"""What a shared coin makes of protocols whose values and success probabilities are known."""

from collections.abc import Iterable

import numpy as np
from numpy.typing import ArrayLike


def mixed_values(points: Iterable[tuple[float, float]], floors: ArrayLike) -> np.ndarray:
    """The best value at each floor of the (probability, value) points and their mixtures.

    A mixture is a straight line in probability times value. Above every point, it gives NaN.

    >>> mixed_values([(0.5, 0.9), (1.0, 0.8)], [0.25, 0.75, 1.0]).round(4).tolist()
    [0.9, 0.8333, 0.8]
    """
    hull = [(0.0, 0.0)]
    for odds, value in sorted(point for point in points if np.isfinite(point).all() and point[0]):
        while len(hull) > 1:
            (p0, w0), (p1, w1) = hull[-2:]
            if (w1 - w0) * (odds - p0) > (odds * value - w0) * (p1 - p0):
                break
            hull.pop()
        hull.append((odds, odds * value))
    probabilities, weights = np.array(hull).T
    at = np.asarray(floors, float).clip(1e-300)
    reached = at * (1 - 1e-9) <= probabilities[-1]
    return np.where(reached, np.interp(at, probabilities, weights) / at, np.nan)
