"""The dual point of a separable bound, written out without any symmetry of the input.

A certificate carries it so that it can be checked by code that knows nothing of this package's
programs. docs/bounds.md defines the arrays. The constraints are read in the order of the programs.
"""

import math
from collections.abc import Sequence
from functools import reduce

import numpy as np
from scipy import sparse

from lochtorch.bounds.conic import Program
from lochtorch.bounds.dual import DualPoint, squared
from lochtorch.bounds.programs.base import Product, Relaxation, expectation
from lochtorch.bounds.programs.discrimination import DiscriminationPPT
from lochtorch.bounds.programs.distillation import DistillationPPT
from lochtorch.bounds.programs.separable import (
    DiscriminationSeparable,
    DistillationSeparable,
    Doubled,
)
from lochtorch.bounds.symmetry.block_operators import multiset_number
from lochtorch.bounds.symmetry.brauer import BrauerSite
from lochtorch.bounds.symmetry.phases import PhaseSite
from lochtorch.bounds.symmetry.reduction import SymmetricInput, Symmetry
from lochtorch.bounds.symmetry.sites import InputSite, cuts

PREFIX = "full_"
_MOST_ROWS = 2_100
_MOST_NUMBERS = 2**22


class _Unreduced:
    """Turns weights w on an operator's entries into the matrix G with Tr[G X] = w · entries(X)."""

    def __init__(
        self, relaxation: Relaxation, symmetry: Symmetry, reduction: SymmetricInput
    ) -> None:
        self._copies, self._claims, self.groups = (
            relaxation.copies,
            symmetry.copies,
            reduction.groups,
        )
        self.parties = len(self._copies[0].dims)

    def __call__(
        self, weights: np.ndarray, owners: Sequence[int], sites: Sequence = ()
    ) -> np.ndarray:
        """Matrices on the systems of `owners`, one for each entry of a factor after the input."""
        sites = sites or [group.site for group in self.groups]
        own = sorted(owners)  # The order of the systems in a site.
        tensor, shapes = weights.reshape(-1, 1), []
        for site, group in zip(sites, self.groups, strict=False):
            kinds = site.algebra().entries
            strings = np.indices((kinds,) * group.copies).reshape(group.copies, -1).T
            number = multiset_number(strings, kinds)
            tensor = (
                tensor.reshape(number.max() + 1, -1)[number] / np.bincount(number)[number, None]
            )
            for member in group.members:
                shapes.append([self._copies[member].dims[owner] for owner in own])
                side = math.prod(shapes[-1])
                stack = (tensor.reshape(kinds, -1).T @ _observables(site, side)).reshape(
                    -1, side, side
                )
                if bases := self._claims[member].bases:
                    turn = reduce(np.kron, [bases[owner] for owner in own])
                    stack = turn.conj().T @ stack @ turn
                tensor = stack
        places = np.argsort([member for group in self.groups for member in group.members])
        axes = 1 + np.arange(2 * len(own) * len(places)).reshape(-1, 2, len(own))[places]
        axes = axes[:, :, np.argsort(np.argsort(owners, kind="stable"))].transpose(1, 2, 0)
        lengths = [length for shape in shapes for length in shape * 2]
        side = math.prod(map(math.prod, shapes))
        return tensor.reshape(-1, *lengths).transpose(0, *axes.ravel()).reshape(-1, side, side)


def _observables(site: InputSite | BrauerSite, side: int) -> sparse.csr_array | np.ndarray:
    """Row e is the flat matrix whose trace against an operator is that operator's entry e."""
    if isinstance(site, BrauerSite):
        return site.observables() @ site.permutations().reshape(6, -1)
    if isinstance(site, PhaseSite):
        rows, columns = site.positions()
        data = (np.ones(len(rows)), columns * side + rows, np.arange(len(rows) + 1))
        return sparse.csr_array(data, shape=(len(rows), side * side))
    units = np.eye(side * side).reshape(-1, side, side)
    projectors = np.array([site.weights(unit + unit.T) for unit in units]).T
    return projectors / projectors[:, :: side + 1].sum(axis=1, keepdims=True)


def witness(
    relaxation: Relaxation,
    symmetry: Symmetry,
    reduction: SymmetricInput,
    program: Program,
    point: DualPoint,
    exchanged: bool,
) -> dict[str, np.ndarray]:
    """The arrays for a separable program or its PPT relaxation, or none if they are too large.

    With `exchanged`, the first of two parties is the one that is doubled.
    """
    full = _Unreduced(relaxation, symmetry, reduction)
    extends = isinstance(relaxation, DistillationSeparable | DiscriminationSeparable)
    order = [1, 0] if exchanged and not extends else list(range(full.parties))
    dims = [math.prod(copy.dims[party] for copy in relaxation.copies) for party in order]
    answers, dim = len(getattr(relaxation, "gains", [0])), getattr(relaxation, "dim", 1)
    side, terms = math.prod(dims) * dims[-1], 1 if dim == 1 else 6
    shape = (answers, 2 ** (full.parties - 1), terms, side, side)
    if side * dim**3 > _MOST_ROWS or math.prod(shape) > _MOST_NUMBERS:
        return {}
    duals = program.functionals(squared(program.cone, point.factors))
    inputs = Product.of(reduction.groups)
    effect = failure = np.zeros(inputs.space().entries)
    multiplier = 0.0 if relaxation.floor == 1 else duals[-1][0].real
    if len(point.multipliers):
        y = point.multipliers
        effect = -(y if len(y) == len(effect) else y.view(complex).conj())
    elif relaxation.floor not in (1, None):
        effect, failure = duals[-3], duals[-2] @ inputs.transposition((0,)).matrix
    operators = np.zeros(shape, dtype=complex)
    if extends:
        operators[:] = _extended(full, duals, answers, dim)
    else:
        marginals, last = _marginal(relaxation, full, duals, order)
        operators[:, :-1, : marginals.shape[2]] = np.kron(marginals, np.eye(dims[-1]))
        effect = last if relaxation.floor == 1 else effect
    arrays = {
        "cuts": operators,
        "effect": full(effect, order)[0],
        "failure": full(failure, order)[0],
    }
    arrays = {name: a if a.imag.any() else a.real for name, a in arrays.items()}
    arrays["multiplier"] = np.array(multiplier)
    arrays["party"] = np.array(0 if exchanged else full.parties - 1)
    return {PREFIX + name: array for name, array in arrays.items()}


def _extended(full: _Unreduced, duals: list[np.ndarray], answers: int, dim: int) -> np.ndarray:
    doubled = Doubled(full.groups, full.parties, dim if dim > 1 else None)
    owners = [*range(full.parties), full.parties - 1]
    output = BrauerSite(dim).observables() if dim > 1 else np.eye(1)
    found = []
    for index, cut in enumerate(doubled.cuts, 1):
        back = doubled.sectors[cut].matrix @ doubled.product.transposition(cut).matrix
        own = duals[index * answers : (index + 1) * answers]
        found.append(
            [np.tensordot(output.T, full(z @ back, owners, doubled.sites), 1) for z in own]
        )
    return np.array(found).swapaxes(0, 1)


def _marginal(
    relaxation: Relaxation, full: _Unreduced, duals: list[np.ndarray], order: list[int]
) -> tuple[np.ndarray, np.ndarray]:
    """The operators of a PPT program's cuts, and the multiplier that its last effect replaces."""
    inputs = Product.of(full.groups)
    answers = len(getattr(relaxation, "gains", [0, 1]))
    pulled = np.array(
        [
            np.array(duals[index * answers : (index + 1) * answers])
            @ inputs.transposition(cut).matrix
            for index, cut in enumerate(cuts(full.parties), 1)
        ]
    )
    if isinstance(relaxation, DistillationPPT):
        d, (plus, minus) = relaxation.dim, pulled[0]
        rest = plus / (d + 1) + minus / (d - 1)
        terms = [full(weights, order)[0] for weights in (rest, 0 * rest, (plus - minus - rest) / d)]
        return np.array(terms)[None, None], duals[1] + rest
    assert isinstance(relaxation, DiscriminationPPT)
    earned = sum(
        gain * expectation(inputs.space(), full.groups, hypothesis).matrix.toarray()[0]
        for hypothesis, gain in enumerate(relaxation.gains[-1])
    )
    operators = np.array(
        [[full(weights, order) for weights in own] for own in pulled.swapaxes(0, 1)]
    )
    return operators, duals[answers - 1] + pulled[:, -1].sum(axis=0) + earned
