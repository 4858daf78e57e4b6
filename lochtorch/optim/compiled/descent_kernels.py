"""One step of L-BFGS for each of a batch of points, before and after its loss is evaluated.

Vectors are real rows, in which each complex entry takes two places. ``groups`` has the count, the
rows and the columns of each run of Stiefel matrices.
"""

import numpy as np

from lochtorch.optim.compiled.jit import inlined, vectorized

LOSS, SCALE, TRUST = range(NUMBERS := 3)
_EPSILON = float(np.finfo(np.float64).eps)


@inlined
def _dot(first: np.ndarray, second: np.ndarray) -> float:
    total = 0.0
    for i in range(len(first)):
        total += first[i] * second[i]
    return total


@inlined
def _scaled(number: complex, factor: float) -> complex:
    return complex(factor * number.real, factor * number.imag)


@inlined
def _used_rows(point: np.ndarray, rows: int, columns: int) -> int:
    """Without the rows of zeros at the end, which fill up a node's outcomes."""
    size = rows * columns
    while size and point[size - 1] == 0:
        size -= 1
    return (size + columns - 1) // columns


@inlined
def _orthonormalize(matrix: np.ndarray, rows: int, columns: int, factor: np.ndarray) -> None:
    """The Q of a QR decomposition by Cholesky, in place. R is built in ``factor``."""
    for i in range(columns * columns):
        factor[i] = 0
    for row in range(rows):
        for j in range(columns):
            entry = matrix[row * columns + j].conjugate()
            for k in range(j, columns):
                factor[j * columns + k] += entry * matrix[row * columns + k]
    for j in range(columns):
        inverse = 1 / np.sqrt(factor[j * columns + j].real)
        factor[j * columns + j] = inverse
        for k in range(j + 1, columns):
            factor[j * columns + k] = _scaled(factor[j * columns + k], inverse)
        for i in range(j + 1, columns):
            entry = factor[j * columns + i].conjugate()
            for k in range(i, columns):
                factor[i * columns + k] -= entry * factor[j * columns + k]
    for row in range(rows):
        for k in range(columns):
            entry = matrix[row * columns + k]
            for j in range(k):
                entry -= matrix[row * columns + j] * factor[j * columns + k]
            matrix[row * columns + k] = _scaled(entry, factor[k * columns + k].real)


@inlined
def _tangent(
    matrix: np.ndarray, vector: np.ndarray, rows: int, columns: int, overlap: np.ndarray
) -> None:
    """Take from ``vector`` the part that is normal at ``matrix``."""
    for i in range(columns * columns):
        overlap[i] = 0
    for row in range(rows):
        for j in range(columns):
            entry = matrix[row * columns + j].conjugate()
            for k in range(columns):
                overlap[j * columns + k] += entry * vector[row * columns + k]
    for j in range(columns):
        for k in range(j + 1):
            mean = _scaled(overlap[j * columns + k] + overlap[k * columns + j].conjugate(), 0.5)
            overlap[j * columns + k], overlap[k * columns + j] = mean, mean.conjugate()
    for row in range(rows):
        for k in range(columns):
            entry = vector[row * columns + k]
            for j in range(columns):
                entry -= matrix[row * columns + j] * overlap[j * columns + k]
            vector[row * columns + k] = entry


@inlined
def _retract(point: np.ndarray, groups: np.ndarray, square: np.ndarray) -> None:
    start = 0
    for group in range(len(groups)):
        size, columns = groups[group, 1] * groups[group, 2], groups[group, 2]
        for _ in range(groups[group, 0]):
            matrix, start = point[start : start + size], start + size
            rows = _used_rows(matrix, groups[group, 1], columns)
            if columns == 4:  # Two qubits. Loops of a known length take half the time.
                _orthonormalize(matrix, rows, 4, square)
            else:
                _orthonormalize(matrix, rows, columns, square)


@vectorized
def project(points: np.ndarray, vectors: np.ndarray, groups: np.ndarray) -> np.ndarray:
    """The tangent part of complex vectors."""
    tangents, square = vectors.copy(), np.empty(points.shape[1], np.complex128)
    for one in range(len(points)):
        start = 0
        for group in range(len(groups)):
            size, columns = groups[group, 1] * groups[group, 2], groups[group, 2]
            for _ in range(groups[group, 0]):
                matrix, vector = points[one, start : start + size], tangents[one, start:]
                rows, start = _used_rows(matrix, groups[group, 1], columns), start + size
                if columns == 4:
                    _tangent(matrix, vector, rows, 4, square)
                else:
                    _tangent(matrix, vector, rows, columns, square)
    return tangents


@vectorized
def propose(
    points: np.ndarray,
    gradients: np.ndarray,
    pairs: np.ndarray,
    inverses: np.ndarray,
    stretch: np.ndarray,
    numbers: np.ndarray,
    oldest: int,
    groups: np.ndarray,
    trial: np.ndarray,
    complex_trial: np.ndarray,
) -> None:
    """Write the next trial points, by the two-loop recursion.

    ``pairs`` has the shape (batch, memory, 2, size): the steps, and the changes of the gradient.
    ``inverses`` has 1 over their products, or 0 for a pair that is not used.
    """
    memory, size = inverses.shape[1], points.shape[1]
    weights, square = np.empty(memory), np.empty(points.shape[1], np.complex128)
    for one in range(len(points)):
        direction = trial[one]
        for i in range(size):
            direction[i] = gradients[one, i]
        for age in range(memory - 1, -1, -1):
            slot = (oldest + age) % memory
            if inverses[one, slot]:
                weight = weights[slot] = inverses[one, slot] * _dot(pairs[one, slot, 0], direction)
                change = pairs[one, slot, 1]
                for i in range(size):
                    direction[i] -= weight * change[i]
        scale = numbers[one, SCALE]
        for i in range(size):
            direction[i] *= scale * stretch[one, i]
        for age in range(memory):
            slot = (oldest + age) % memory
            if inverses[one, slot]:
                weight = weights[slot] - inverses[one, slot] * _dot(pairs[one, slot, 1], direction)
                step = pairs[one, slot, 0]
                for i in range(size):
                    direction[i] += weight * step[i]
        trust = min(numbers[one, TRUST], 1 / np.sqrt(_dot(direction, direction)))
        numbers[one, TRUST] = trust
        for i in range(size):
            direction[i] = points[one, i] - trust * direction[i]
        _retract(complex_trial[one], groups, square)


@vectorized
def settle(
    points: np.ndarray,
    gradients: np.ndarray,
    pairs: np.ndarray,
    inverses: np.ndarray,
    stretch: np.ndarray,
    numbers: np.ndarray,
    oldest: int,
    trial: np.ndarray,
    slopes: np.ndarray,
    losses: np.ndarray,
) -> None:
    """Replace the oldest pair, and move to each trial point that is better."""
    for one in range(len(points)):
        step, change = pairs[one, oldest, 0], pairs[one, oldest, 1]
        slope = curvature = squared = 0.0
        for i in range(len(step)):
            step[i] = trial[one, i] - points[one, i]
            change[i] = slopes[one, i] - gradients[one, i]
            slope += step[i] * gradients[one, i]
            curvature += step[i] * change[i]
            squared += stretch[one, i] * change[i] * change[i]
        convex = curvature - 1e-8 * squared > 1e-30
        inverses[one, oldest] = 1 / curvature if convex else 0.0
        rise = losses[one] - numbers[one, LOSS]
        accepted = (rise if abs(rise) > 16 * _EPSILON else slope + curvature / 2) < 0
        if accepted:
            numbers[one, LOSS] = losses[one]
            for i in range(len(step)):
                points[one, i], gradients[one, i] = trial[one, i], slopes[one, i]
        numbers[one, TRUST] *= 3.0 if accepted else 0.3
        if convex:
            numbers[one, SCALE] = curvature / squared
            numbers[one, TRUST] = min(numbers[one, TRUST], 1.0)


@vectorized
def stretches(gradients: np.ndarray, groups: np.ndarray, lightest: float, out: np.ndarray) -> None:
    """As ``StiefelProduct.node_weights``, plus ``lightest``, and inverted."""
    norms = np.empty(gradients.shape[1])
    for one in range(len(gradients)):
        node = start = 0
        largest = 0.0
        for group in range(len(groups)):
            size = 2 * groups[group, 1] * groups[group, 2]
            for _ in range(groups[group, 0]):
                own = gradients[one, start : start + size]
                norms[node] = np.sqrt(_dot(own, own) / groups[group, 2])
                largest, node, start = max(largest, norms[node]), node + 1, start + size
        node = start = 0
        for group in range(len(groups)):
            size = 2 * groups[group, 1] * groups[group, 2]
            for _ in range(groups[group, 0]):
                factor = 1 / ((norms[node] / largest if largest > 0 else 1.0) + lightest)
                for i in range(start, start + size):
                    out[one, i] = factor
                node, start = node + 1, start + size
