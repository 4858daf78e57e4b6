"""The overlaps and probabilities of the leaves of two parties' trees, and their gradient.

A Hermitian matrix M is held as the real one Re M + Im M, which keeps inner products. A party's
operator on a leaf is then a real matrix from its input to its output, and the state is a real
matrix between the two inputs. So the largest sums are two real products for all leaves at once.

A tree is a run of ``links`` and a run of ``leaves``, which ``spans`` delimit. See ``Wiring``.
"""

import numpy as np

from lochtorch.optim.compiled.jit import inlined, vectorized

PARENT, OFFSET, ROW_STRIDE, COLUMN_STRIDE, ROWS, INNER, COLUMNS = range(7)
BRANCH = 2


@inlined
def _multiply(
    entries: np.ndarray, link: np.ndarray, inner: int, columns: int, operators: np.ndarray, own: int
) -> None:
    """A link's matrix times its parent's product."""
    parent, stride = link[PARENT], link[COLUMN_STRIDE]
    for row in range(link[ROWS]):
        first = link[OFFSET] + row * link[ROW_STRIDE]
        for x in range(columns):
            if parent < 0:
                total = entries[first + x * stride]
            else:
                total = 0j
                for k in range(inner):
                    total += entries[first + k * stride] * operators[parent, k * columns + x]
            operators[own, row * columns + x] = total


@inlined
def _unmultiply(
    entries: np.ndarray,
    link: np.ndarray,
    inner: int,
    columns: int,
    operators: np.ndarray,
    own: int,
    slopes: np.ndarray,
    gradient: np.ndarray,
) -> None:
    """Pass the slopes in a link's product on to its parent's, and to the entries of its matrix."""
    parent, stride = link[PARENT], link[COLUMN_STRIDE]
    for row in range(link[ROWS]):
        first = link[OFFSET] + row * link[ROW_STRIDE]
        for k in range(inner):
            if parent < 0:
                total = slopes[own, row * columns + k]
            else:
                total, entry = 0j, entries[first + k * stride].conjugate()
                for x in range(columns):
                    slope = slopes[own, row * columns + x]
                    total += slope * operators[parent, k * columns + x].conjugate()
                    slopes[parent, k * columns + x] += entry * slope
            gradient[first + k * stride] += total


@inlined
def _square(operator: np.ndarray, rank: int, kept: int, dim: int, out: np.ndarray) -> None:
    """The real matrix (kept², dim²) of X -> Σ_k K_k X K_k†, for an operator (kept, rank, dim)."""
    out[:] = 0.0
    for i in range(kept):
        for j in range(i + 1):
            for x in range(dim):
                for y in range(dim if j < i else x + 1):
                    total = 0j
                    for k in range(rank):
                        total += (
                            operator[(i * rank + k) * dim + x]
                            * operator[(j * rank + k) * dim + y].conjugate()
                        )
                    out[i * kept + j, x * dim + y] += total.real
                    if j < i or y < x:
                        out[i * kept + j, y * dim + x] += total.imag
                        out[j * kept + i, y * dim + x] += total.real
                        out[j * kept + i, x * dim + y] -= total.imag


@inlined
def _unsquare(
    operator: np.ndarray, rank: int, kept: int, dim: int, weights: np.ndarray, slope: np.ndarray
) -> None:
    """Add the gradient of the product of ``weights`` with :func:`_square`."""
    for i in range(kept):
        for j in range(kept):
            ij, ji = i * kept + j, j * kept + i
            for x in range(dim):
                for y in range(dim):
                    xy, yx = x * dim + y, y * dim + x
                    weight = complex(
                        weights[ij, xy] + weights[ji, yx], weights[ij, yx] - weights[ji, xy]
                    )
                    for k in range(rank):
                        slope[(i * rank + k) * dim + x] += (
                            weight * operator[(j * rank + k) * dim + y]
                        )


@inlined
def _mix(target: np.ndarray, rows: np.ndarray, scale: float, trace: float, out: np.ndarray) -> None:
    """(scale · target + trace · identity ⊗ identity) @ rows, for a target in the real form."""
    steps = round(np.sqrt(target.shape[0])) + 1, round(np.sqrt(target.shape[1])) + 1
    out[:] = 0.0
    for i in range(target.shape[0]):
        for j in range(target.shape[1]):
            weight = scale * target[i, j] + (trace if i % steps[0] == j % steps[1] == 0 else 0.0)
            if weight:
                for x in range(rows.shape[1]):
                    out[i, x] += weight * rows[j, x]


@vectorized
def forward(
    entries: np.ndarray,
    trees: np.ndarray,
    spans: np.ndarray,
    links: np.ndarray,
    leaves: np.ndarray,
    states: np.ndarray,
    targets: np.ndarray,
    problems: np.ndarray,
    operators: np.ndarray,
    first: np.ndarray,
    second: np.ndarray,
    out: np.ndarray,
) -> None:
    """Add each branch's overlap and probability to ``out`` (2, batch, branches).

    It leaves the products in ``operators``, A's real matrices times the state in ``first``, and
    B's real matrices in ``second``.
    """
    kept = round(np.sqrt(targets.shape[1])), round(np.sqrt(targets.shape[2]))
    dims = round(np.sqrt(states.shape[1])), round(np.sqrt(states.shape[2]))
    squares = np.empty((first.shape[1], targets.shape[1], states.shape[1]))
    for one in range(len(entries)):
        span, target = spans[trees[one]], targets[problems[one]]
        own, ends = links[span[0] : span[1]], leaves[span[2] : span[3]]
        for index in range(len(own)):
            inner, columns = own[index, INNER], own[index, COLUMNS]
            if inner == columns == 4:  # Two qubits. Loops of a known length take half the time.
                _multiply(entries[one], own[index], 4, 4, operators[one], index)
            else:
                _multiply(entries[one], own[index], inner, columns, operators[one], index)
        for leaf in range(len(ends)):
            for party in range(2):
                link, square = ends[leaf, party], second[one, leaf] if party else squares[leaf]
                rank = own[link, ROWS] // kept[party]
                if rank == kept[party] == 2 and dims[party] == 4:
                    _square(operators[one, link], 2, 2, 4, square)
                else:
                    _square(operators[one, link], rank, kept[party], dims[party], square)
        rows = len(ends) * targets.shape[1]
        np.dot(
            squares.reshape(-1, states.shape[1])[:rows],
            states[problems[one]],
            first[one].reshape(-1, states.shape[2])[:rows],
        )
        for leaf in range(len(ends)):
            for i in range(target.shape[0]):
                for j in range(target.shape[1]):
                    traced = i % (kept[0] + 1) == j % (kept[1] + 1) == 0
                    if traced or target[i, j]:
                        total = 0.0
                        for x in range(states.shape[2]):
                            total += first[one, leaf, i, x] * second[one, leaf, j, x]
                        out[0, one, ends[leaf, BRANCH]] += target[i, j] * total
                        out[1, one, ends[leaf, BRANCH]] += total if traced else 0.0


@vectorized
def backward(
    entries: np.ndarray,
    trees: np.ndarray,
    spans: np.ndarray,
    links: np.ndarray,
    leaves: np.ndarray,
    transposed: np.ndarray,
    targets: np.ndarray,
    problems: np.ndarray,
    operators: np.ndarray,
    first: np.ndarray,
    second: np.ndarray,
    weights: np.ndarray,
    gradients: np.ndarray,
) -> None:
    """Add the gradient of the product of ``weights`` with what :func:`forward` gave."""
    kept = round(np.sqrt(targets.shape[1])), round(np.sqrt(targets.shape[2]))
    dims = round(np.sqrt(transposed.shape[2])), round(np.sqrt(transposed.shape[1]))
    through = np.empty((first.shape[1], targets.shape[2], transposed.shape[2]))
    for_a = np.empty((targets.shape[1], transposed.shape[2]))
    for_b = np.empty((targets.shape[2], transposed.shape[1]))
    slopes = np.empty_like(operators[0])
    for one in range(len(entries)):
        span, target = spans[trees[one]], targets[problems[one]]
        own, ends = links[span[0] : span[1]], leaves[span[2] : span[3]]
        rows = len(ends) * targets.shape[2]
        np.dot(
            second[one].reshape(-1, transposed.shape[1])[:rows],
            transposed[problems[one]],
            through.reshape(-1, transposed.shape[2])[:rows],
        )
        slopes[: len(own)] = 0
        for leaf in range(len(ends)):
            scale, trace = weights[0, one, ends[leaf, BRANCH]], weights[1, one, ends[leaf, BRANCH]]
            _mix(target, through[leaf], scale, trace, for_a)
            _mix(target.T, first[one, leaf], scale, trace, for_b)
            for party in range(2):
                link, mixed = ends[leaf, party], for_b if party else for_a
                rank = own[link, ROWS] // kept[party]
                operator, slope = operators[one, link], slopes[link]
                if rank == kept[party] == 2 and dims[party] == 4:
                    _unsquare(operator, 2, 2, 4, mixed, slope)
                else:
                    _unsquare(operator, rank, kept[party], dims[party], mixed, slope)
        point, products, out = entries[one], operators[one], gradients[one]
        for index in range(len(own) - 1, -1, -1):
            inner, columns = own[index, INNER], own[index, COLUMNS]
            if inner == columns == 4:
                _unmultiply(point, own[index], 4, 4, products, index, slopes, out)
            else:
                _unmultiply(point, own[index], inner, columns, products, index, slopes, out)


@vectorized
def best_histories(
    sums: np.ndarray,
    floors: np.ndarray,
    blur: float,
    rarest: float,
    out: np.ndarray,
    slopes: np.ndarray,
) -> None:
    """The value of ``WithBestHistories``, and its ``slopes`` in what :func:`forward` gave."""
    count = sums.shape[2]
    values, order, rises = np.empty(count), np.empty(count, np.int64), np.empty(count)
    for one in range(len(out)):
        overlaps, chances, floor = sums[0, one], sums[1, one], floors[one]
        lowest, width = np.inf, min(max(1 / floor - 1, 1e-12), blur)
        for j in range(count):
            values[j] = overlaps[j] / chances[j] if chances[j] > rarest else np.inf
            lowest = min(lowest, values[j])
        for j in range(count):  # Sorting by insertion keeps the order of equal values.
            values[j], place = values[j] if values[j] < np.inf else lowest, j
            while place and values[order[place - 1]] < values[j]:
                order[place], place = order[place - 1], place - 1
            order[place] = j
        reached = before = out[one] = 0.0
        for place in range(count):
            j = int(order[place])
            reached += chances[j] / floor
            past = min(max(reached - 1 + width, 0.0), 2 * width)
            kept = min(reached, 1 + width) - past * past / (4 * width)
            out[one] += values[j] * (kept - before)
            slopes[0, one, j] = (kept - before) / chances[j] if chances[j] > rarest else 0.0
            rises[j], before = (1 - past / (2 * width)) / floor, kept
        later = after = 0.0
        for place in range(count - 1, -1, -1):
            j = int(order[place])
            later, after = later + (values[j] - after) * rises[j], values[j]
            slopes[1, one, j] = later - slopes[0, one, j] * values[j]
