"""Check a separable certificate in the full space, with dense matrices and no symmetry.

This shares no code with `bounds/`, so it does not trust the programs that are built there. It
follows "Checking a separable certificate yourself" in docs/bounds.md.
"""

import math
from collections.abc import Mapping, Sequence
from functools import reduce

import numpy as np

from lochtorch.archive import StrPath, read_archive
from lochtorch.errors import InputError
from lochtorch.quantum.state import State
from lochtorch.tasks import Discrimination, Distillation, Task

TOLERANCE = 1e-7
"""How far the value proved here may lie above the one that a sound certificate states."""

_EPSILON = float(np.finfo(float).eps)

_Terms = list[tuple[np.ndarray, np.ndarray]]
"""A sum of tensor products of a matrix on the inputs and one on the outputs."""


def check_separable(task: Task, path: StrPath) -> float | None:
    """The bound that a certificate's unreduced dual point proves for this task.

    It is None if the certificate is of another kind or too large to have such a point, or if
    rounding could move the result by `TOLERANCE`: at a tiny floor, with huge rewards, or for a
    singular input without a floor.

    Raises:
        InputError: The file is damaged, or its arrays do not fit the task.
    """
    meta, arrays = read_archive(path, "certificate")
    if meta.get("content") != "certificate":
        raise InputError(f"{path}: this is not a certificate of a bound")
    if meta.get("kind") != "separable" or not any(name.startswith("full_") for name in arrays):
        return None
    try:
        with np.errstate(over="raise", invalid="raise"):
            return _proven(task, arrays, bool(meta.get("use_floor")))
    except (ValueError, FloatingPointError) as error:
        raise InputError(
            f"{path}: the certificate was made for another task, or is damaged: {error}"
        ) from None


def _proven(task: Task, arrays: Mapping[str, np.ndarray], use_floor: bool) -> float | None:
    if not isinstance(task, Distillation | Discrimination):
        raise ValueError(f"there is no separable bound for {type(task).__name__}")
    if isinstance(task, Distillation) and task.parties != 2:
        raise ValueError("distillation must have two parties")
    doubled = _array(arrays, "party", ()).item()
    if doubled not in range(task.parties):
        raise ValueError(f"there is no party {doubled}")
    order = sorted(range(task.parties), key=lambda party: party == doubled)
    inputs = [task.dims_in[party] for party in order]
    size = math.prod(inputs)
    effect, failure = (_hermitian(_array(arrays, n, (size, size))) for n in ("effect", "failure"))
    multiplier = max(_array(arrays, "multiplier", ()).item().real, 0.0)
    floor = task.min_success_probability if task.post_selected else 1.0
    floor = floor if use_floor or isinstance(task, Discrimination) else None
    gains = _gains(task, order, floor, multiplier)
    charge = np.zeros((size, size)) if floor is None else effect + failure
    excess, rounding = _excess(gains, charge, arrays, inputs, task.dims_out[0])

    if floor is None:  # The trace of W is at most 1 over the least eigenvalue of the input.
        assert isinstance(task, Distillation)
        least = math.prod(max(np.linalg.eigvalsh(c.numpy())[0], 0.0) for c in task.copies)
        if excess + rounding <= 0:
            return 1 - multiplier
        if rounding >= TOLERANCE * least:
            return None
        return float(min(1 - multiplier + max(excess, 0) / least, 1.0))
    if size * rounding > TOLERANCE / 10:
        return None
    value = np.trace(charge).real
    if floor == 1:
        return float(min(value + size * excess, task.ceiling))
    deficit = _deficit(effect) + _deficit(_transposed(failure, inputs, [0]))
    return float(min(1 - multiplier + value + size * (max(excess, 0) + deficit), 1.0))


def _excess(
    gains: list[_Terms],
    charge: np.ndarray,
    arrays: Mapping[str, np.ndarray],
    inputs: list[int],
    d: int,
) -> tuple[float, float]:
    """The most that an extension of trace 1 gains beyond the charge, and the rounding in that."""
    systems = [*inputs, inputs[-1]]
    side, cuts, second = math.prod(systems), _cuts(len(inputs)), np.eye(inputs[-1])
    outputs = _output_operators(d) if d > 1 else np.ones((1, 1, 1))
    duals = _array(arrays, "cuts", (len(gains), len(cuts), len(outputs), side, side))
    dims = systems + [d] * len(systems)
    excess, magnitude = -math.inf, 0.0
    for gain, coefficients in zip(gains, duals, strict=True):
        terms = [*gain, (-charge, outputs[0])]
        remainder = _combined([(np.kron(matrix, second), output) for matrix, output in terms])
        deficit = 0.0
        for cut, own in zip(cuts, coefficients, strict=True):
            operator = _combined(list(zip(own, outputs, strict=True)))
            deficit += _deficit(_transposed(operator, dims, cut + [s + len(systems) for s in cut]))
            remainder = remainder + operator
            magnitude = max(magnitude, *(float(np.linalg.norm(m)) for m in (operator, remainder)))
        excess = max(excess, _top_on_symmetric(remainder, dims) + deficit)
    return excess, 10 * _EPSILON * magnitude


def _combined(terms: _Terms) -> np.ndarray:
    return _hermitian(reduce(np.add, (np.kron(matrix, output) for matrix, output in terms)))


def _gains(
    task: Distillation | Discrimination, order: list[int], floor: float | None, multiplier: float
) -> list[_Terms]:
    """For each answer, its share of the objective."""
    if isinstance(task, Discrimination):
        states = np.array([_joint(copies, order) for copies in task.hypotheses])
        rewards = np.eye(len(states)) if task.rewards is None else task.rewards
        return [[(np.tensordot(row * task.priors, states, 1), np.eye(1))] for row in rewards]
    d, state = task.target_dim, _joint(task.copies, order)
    identity, _, target = _output_operators(d)[:3]
    if floor == 1:
        return [[(state, target / d)]]
    return [[(state / (floor or 1), target / d - (1 - multiplier) * identity)]]


def _array(arrays: Mapping[str, np.ndarray], name: str, shape: tuple[int, ...]) -> np.ndarray:
    found = arrays.get(f"full_{name}")
    if found is None or found.shape != shape or found.dtype.kind not in "ifc":
        raise ValueError(f"full_{name} must be an array of numbers of shape {shape}")
    if not np.isfinite(found).all():
        raise ValueError(f"full_{name} must be finite")
    return found.astype(np.result_type(found, float))


def _cuts(parties: int) -> list[list[int]]:
    """Every nonempty set of the parties that are not doubled, and then the second copy."""
    masks = range(1, 2 ** (parties - 1))
    return [[p for p in range(parties) if mask >> p & 1] for mask in masks] + [[parties]]


def _output_operators(d: int) -> np.ndarray:
    """1, F, P, FPF, PF, FP: F swaps the last two of three systems, P is d Φ on the first two."""
    one = np.eye(d**3)
    swap = one.reshape(d, d, d, -1).swapaxes(1, 2).reshape(d**3, -1)
    pair = np.kron(np.outer(np.eye(d), np.eye(d)), np.eye(d))
    return np.array([one, swap, pair, swap @ pair @ swap, pair @ swap, swap @ pair])


def _joint(copies: Sequence[State], order: list[int]) -> np.ndarray:
    """The product of the copies, with each party's systems together and the parties in `order`."""
    tensor = np.ones(())
    for copy in copies:
        tensor = np.multiply.outer(tensor, copy.numpy().reshape(copy.dims * 2))
    axes = np.arange(tensor.ndim).reshape(len(copies), 2, -1)[:, :, order].transpose(1, 2, 0)
    matrix = tensor.transpose(axes.ravel()).reshape(math.isqrt(tensor.size), -1)
    return matrix if matrix.imag.any() else matrix.real


def _hermitian(matrix: np.ndarray) -> np.ndarray:
    return (matrix + matrix.conj().T) / 2


def _transposed(matrix: np.ndarray, dims: list[int], systems: list[int]) -> np.ndarray:
    tensor = matrix.reshape(dims * 2)
    for system in systems:
        tensor = tensor.swapaxes(system, system + len(dims))
    return tensor.reshape(matrix.shape)


def _deficit(matrix: np.ndarray) -> float:
    """The multiple of the identity that a matrix lacks to be positive."""
    return max(-float(np.linalg.eigvalsh(matrix)[0]), 0.0)


def _top_on_symmetric(matrix: np.ndarray, dims: list[int]) -> float:
    """The largest eigenvalue on the vectors that exchanging the two copies leaves as they are."""
    rows, half = np.arange(len(matrix)), len(dims) // 2
    partners = rows.reshape(dims).swapaxes(half - 2, half - 1).swapaxes(-2, -1).ravel()
    first = rows[rows <= partners]
    second = partners[first]
    weights = np.where(first == second, 0.5, math.sqrt(0.5))
    halfway = matrix[first] + matrix[second]
    restricted = (halfway[:, first] + halfway[:, second]) * np.outer(weights, weights)
    return float(np.linalg.eigvalsh(_hermitian(restricted))[-1])
