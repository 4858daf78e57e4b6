"""The relative-entropy bound of a task. It is subadditive, so each distinct copy has its own σ."""

import math
from collections.abc import Sequence

import numpy as np

from lochtorch.bounds.sigma import Found, best_sigma, proven
from lochtorch.bounds.solve import SolverOptions
from lochtorch.bounds.solvers.choice import FIRST_ORDER
from lochtorch.errors import InputError
from lochtorch.quantum.state import State

KIND = "relative_entropy"
SOLVER = "builtin"

_TOLERANCE = 2e-8
# Unless a budget is given, one copy gets so many steps, or as many as take so many seconds.
_MOST_STEPS = 6000
_MOST_SECONDS = 120


def seconds(copies: Sequence[State], options: SolverOptions) -> float:
    """Roughly the CPU seconds of :func:`search`, which raises whatever this does."""
    if options.solver not in (None, SOLVER, FIRST_ORDER):
        raise InputError(
            f"the relative-entropy bound is no semidefinite program, so it has only the built-in "
            f"solver, but solver is {options.solver!r}"
        )
    sizes = [len(copy) for copy in _distinct(copies).values()]
    return sum(_step_seconds(n) * min(_steps(n, options), 200 + 40 * n) for n in sizes)


def search(copies: Sequence[State], options: SolverOptions) -> tuple[list[np.ndarray], float]:
    """A σ for each copy, and how far the mean bound is thought to be above the least."""
    seconds(copies, options)
    distinct, report = _distinct(copies), options.progress or (lambda _: None)
    found: dict[object, Found] = {}

    def advance(fraction: float) -> None:
        report(0.99 * (len(found) + fraction) / len(distinct))

    for key, copy in distinct.items():
        rho: np.ndarray = copy.numpy()
        rho = rho.real if options.symmetry and not rho.imag.any() else rho
        steps, tolerance = _steps(len(rho), options), float(options.tolerance or _TOLERANCE)
        best = best_sigma(rho, copy.dims, steps, tolerance, advance)
        found[key] = best._replace(sigma=best.sigma.astype(complex))
    each = [found[_key(copy)] for copy in copies]
    report(1.0)
    return [one.sigma for one in each], math.fsum(one.gap for one in each) / len(each)


def proven_rate(copies: Sequence[State], sigmas: Sequence[np.ndarray]) -> float:
    """The bound per copy. Raises ``InputError`` if the matrices prove none for these copies."""
    if len(sigmas) != len(copies):
        raise InputError(f"it has a sigma for {len(sigmas)} copies, not {len(copies)}")
    values: dict[object, float] = {}
    keys = [(_key(copy), id(sigma)) for copy, sigma in zip(copies, sigmas, strict=True)]
    for key, copy, sigma in zip(keys, copies, sigmas, strict=True):
        if key not in values:
            values[key] = proven(copy.numpy(), sigma, copy.dims)
    return math.fsum(values[key] for key in keys) / len(copies)


def _key(copy: State) -> tuple[tuple[int, ...], bytes]:
    return copy.dims, copy.numpy().tobytes()


def _distinct(copies: Sequence[State]) -> dict[tuple[tuple[int, ...], bytes], State]:
    return {_key(copy): copy for copy in copies}


def _step_seconds(size: int) -> float:
    return 1.2e-4 + 4e-7 * size**2 + 3e-9 * size**3


def _steps(size: int, options: SolverOptions) -> int:
    return options.max_iterations or min(_MOST_STEPS, int(_MOST_SECONDS / _step_seconds(size)))
