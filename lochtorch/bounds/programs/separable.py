"""The separable bound: a product operator extends to a second copy of the last party.

Each branch of an LOCC protocol is a sum of terms |a><a| ⊗ |b><b| with unit b. It is the marginal of
W = Σ |a><a| ⊗ |b><b| ⊗ |b><b|, which is positive under every partial transposition and lives on the
symmetric subspace of the two b. Its entries are at most 1, like those of the branch's effect.
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np
from scipy import sparse

from lochtorch.bounds.conic import Affine, Constraints, Program, hermitian_variables, total
from lochtorch.bounds.programs.base import Outline, Product, Relaxation, expectation
from lochtorch.bounds.programs.discrimination import DiscriminationPPT
from lochtorch.bounds.programs.size import check_side
from lochtorch.bounds.symmetry.brauer import BrauerSite
from lochtorch.bounds.symmetry.phases import PhaseSite
from lochtorch.bounds.symmetry.reduction import Copy, Group, SymmetricInput
from lochtorch.bounds.symmetry.sectors import Sectors, sectors
from lochtorch.bounds.symmetry.sites import IsotropicSite, Systems, cuts


class Doubled:
    """Operators on the input, and perhaps an output, in which the last party appears twice."""

    def __init__(self, groups: Sequence[Group], parties: int, output: int | None = None) -> None:
        self.sites = [_doubled(group) for group in groups]
        factors = [(site, group.copies) for site, group in zip(self.sites, groups, strict=True)]
        if output is not None:
            self.sites.append(BrauerSite(output))
            factors.append((self.sites[-1], 1))
        self.product = Product(factors)
        self.space = self.product.space()
        self.cuts = [*cuts(parties), (parties,)]

    def outline(self, operators: int) -> Outline:
        return Outline(self.product, operators, self.cuts, symmetric=True)

    def variables(self, count: int, *, real: bool) -> list[Affine]:
        """Operators on the symmetric subspace. An unknown is an entry's real or imaginary part."""
        (free,) = hermitian_variables(self.space, 1, real=real)
        left = self.space.product_map([site.exchange() for site in self.sites]).matrix
        adjoint = self.space.adjoint
        halfway = free.matrix + left @ free.matrix
        tied = (halfway + left[adjoint][:, adjoint] @ halfway).tocsc()
        tied.eliminate_zeros()
        tied.sort_indices()
        tied.data /= abs(tied.data)
        used = np.flatnonzero(np.diff(tied.indptr))
        first = tied.indptr[used]
        keys = 2 * tied.indices[first] + (tied.data[first].imag != 0)
        one = tied[:, used[np.unique(keys, return_index=True)[1]]].tocsr()
        height, width = one.shape
        shape = (height, 1 + count * width)
        columns = [one.indices + 1 + k * width for k in range(count)]
        size = abs(one).sum(axis=1)
        return [
            Affine(sparse.csr_array((one.data, own, one.indptr), shape=shape), size)
            for own in columns
        ]

    @cached_property
    def sectors(self) -> dict[Systems, Sectors]:
        """The blocks of an operator and of its transposes. Only the last leaves the subspace."""
        found = {
            cut: sectors(self.product.space(cut), [site.exchange(cut) for site in self.sites], [1])
            for cut in [(), *self.cuts[:-1]]
        }
        return {**found, self.cuts[-1]: sectors(self.product.space(self.cuts[-1]))}

    def require_positive(
        self, constraints: Constraints, operators: Sequence[Affine], weight: float = 1.0
    ) -> None:
        """The `weight` is that of the cuts between parties, whose duals tend to be small."""
        for cut, split in self.sectors.items():
            transposition = self.product.transposition(cut) if cut else None
            for operator in operators:
                transposed = operator.mapped(transposition) if transposition else operator
                blocks = Affine(split.matrix @ transposed.matrix, split.moduli @ transposed.size)
                constraints.positive(blocks, split, weight=weight if cut in self.cuts[:-1] else 1)

    def marginal(self, operator: Affine, output: np.ndarray | None = None) -> Affine:
        """Trace out the second copy, and the output against an isotropic operator's `output`."""
        traces = [
            site.without_last if isinstance(site, BrauerSite) else site.without_last()[1]
            for site in self.sites
        ]
        if output is not None:
            traces[-1] = sparse.csr_array(output[None] @ traces[-1])
        return operator.mapped(self.space.product_map(traces))


def _doubled(group: Group) -> PhaseSite | BrauerSite:
    if isinstance(group.site, IsotropicSite):
        return BrauerSite(group.site.dim)
    assert isinstance(group.site, PhaseSite)
    dims = group.site.party_dims
    check_side(len(group.support) * dims[-1], "one copy with a party doubled")
    return PhaseSite(dims, group.site.links, owners=(*range(len(dims)), len(dims) - 1))


class DistillationSeparable(Relaxation):
    diagonal = False
    isotropic = True
    trims = False

    def __init__(self, copies: Sequence[Copy], target_dim: int, floor: float | None) -> None:
        self.copies = copies
        self.dim = target_dim
        self.floor = floor

    def outlines(self, reduction: SymmetricInput) -> list[Outline]:
        return [Doubled(reduction.groups, 2, self.dim).outline(1)]

    def programs(self, reduction: SymmetricInput) -> list[Program]:
        doubled, inputs = Doubled(reduction.groups, 2, self.dim), Product.of(reduction.groups)
        (extension,) = doubled.variables(1, real=reduction.real)
        constraints = Constraints()
        doubled.require_positive(constraints, [extension], 0.5 if self.floor else 1)
        shares = np.diag(IsotropicSite(self.dim).ranks)
        target, rest = (doubled.marginal(extension, share) for share in shares)
        success = target + rest
        state, distance = expectation(inputs.space(), reduction.groups), reduction.distance
        if self.floor == 1:
            constraints.zero(success - success.constant(inputs.space().identity))
            fidelity = target.mapped(state)
            return [constraints.maximise(fidelity + fidelity.constant(distance))]
        error, probability = rest.mapped(state), success.mapped(state)
        if self.floor is None:
            ones = [group.site.weights(np.eye(len(group.support))) for group in reduction.groups]
            trace = success.mapped(inputs.space().functional(ones))
            # Each block of a Brauer site occurs at least `dim` times in the trace.
            repeats = math.prod(
                site.dim**copies
                for site, copies in doubled.product.factors
                if isinstance(site, BrauerSite)
            )
            program = self.over_all_probabilities(constraints, error, probability, trace, distance)
            return [replace(program, radius=1 / repeats)]
        inputs.require_failure(constraints, success, cuts(2), self.floor)
        return [self.above_floor(constraints, error, probability, distance)]


class DiscriminationSeparable(DiscriminationPPT):
    """The best measurement in which each effect has such an extension."""

    diagonal = False
    isotropic = True

    def outlines(self, reduction: SymmetricInput) -> list[Outline]:
        return [Doubled(reduction.groups, self.parties).outline(len(self.gains))]

    def programs(self, reduction: SymmetricInput) -> list[Program]:
        doubled = Doubled(reduction.groups, self.parties)
        extensions = doubled.variables(len(self.gains), real=reduction.real)
        constraints = Constraints()
        doubled.require_positive(constraints, extensions)
        effects = [doubled.marginal(extension) for extension in extensions]
        identity = Product.of(reduction.groups).space().identity
        constraints.zero(total(effects) - effects[0].constant(identity))
        return [constraints.maximise(self.reward(effects, reduction))]
