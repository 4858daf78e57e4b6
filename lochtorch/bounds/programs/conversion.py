"""The PPT bound on the fidelity of conversion.

The unknown is the transposed Choi operator J of the success branch, on the copies and the targets.
The overlap is Tr[J (ρ ⊗ ψ^T)], and the effect of success is J traced over the targets. Each target
is one more tensor factor, whose symmetry is found and used just as a copy's is.
"""

import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy import sparse

from lochtorch.bounds.conic import Constraints, Program, hermitian_variables
from lochtorch.bounds.programs.base import Outline, Product, Relaxation, expectation
from lochtorch.bounds.symmetry.block_operators import Algebra
from lochtorch.bounds.symmetry.reduction import Copy, Group, SymmetricInput
from lochtorch.bounds.symmetry.sites import InputSite, IsotropicSite, Site, Systems, cuts


class _Placed:
    """A site that only the parties `holders` share, seen from the whole network."""

    def __init__(self, site: InputSite, holders: Systems) -> None:
        self.site, self.holders, self.density = site, holders, site.density

    def _own(self, transposed: Systems) -> Systems:
        """The site's systems on one side of a cut."""
        return tuple(index for index, party in enumerate(self.holders) if party in transposed)

    def algebra(self, transposed: Systems = ()) -> Algebra:
        return self.site.algebra(self._own(transposed))

    def transposition(self, transposed: Systems) -> sparse.csr_array:
        own = self._own(transposed)
        if isinstance(self.site, IsotropicSite) and len(own) != 1:
            return sparse.eye_array(2).tocsr()
        return self.site.transposition(own)


class ConversionPPT(Relaxation):
    def __init__(
        self,
        copies: Sequence[Copy],
        targets: Sequence[Copy],
        floor: float | None,
        failure_branch: bool,
    ) -> None:
        self.floor = floor
        self.failure_branch = failure_branch
        self.cuts = cuts(len(copies[0].dims))
        self.output = math.prod(math.prod(target.dims) for target in targets)
        # The second matrix makes a target's support whole, as the probability needs.
        stacks = [np.concatenate([copy.matrices] * 2) for copy in copies]
        for target in targets:
            (matrix,) = target.matrices
            stacks.append(np.stack([matrix.T, np.eye(len(matrix)) / len(matrix)]))
        factors = [*copies, *targets]
        self.copies = [
            Copy(tuple(dim for dim in factor.dims if dim > 1) or (1,), stack)
            for factor, stack in zip(factors, stacks, strict=True)
        ]
        self._places = [
            (index >= len(copies), tuple(p for p, dim in enumerate(factor.dims) if dim > 1))
            for index, factor in enumerate(factors)
        ]

    def _sides(self, reduction: SymmetricInput) -> tuple[list[Group], list[Group], Product]:
        """The groups of copies, those of targets, and the product of all.

        Alike factors may be permuted only if they are on the same side and have the same holders.
        """
        sides: tuple[list[Group], list[Group]] = [], []
        factors: tuple[list[tuple[Site, int]], ...] = [], []
        for group in reduction.groups:
            places = Counter(self._places[member] for member in group.members)
            for (is_target, holders), count in places.items():
                sides[is_target].append(replace(group, copies=count))
                factors[is_target].append((_Placed(group.site, holders), count))
        return sides[0], sides[1], Product(factors[0] + factors[1])

    def outlines(self, reduction: SymmetricInput) -> list[Outline]:
        return [Outline(self._sides(reduction)[2], 1, self.cuts)]

    def programs(self, reduction: SymmetricInput) -> list[Program]:
        inputs, outputs, product = self._sides(reduction)
        space, given = product.space(), Product(product.factors[: len(inputs)])
        (choi,) = hermitian_variables(space, 1, real=reduction.real)
        constraints = Constraints()
        product.require_positive(constraints, [choi], (), *self.cuts)

        same = [sparse.eye_array(group.site.algebra().entries).tocsr() for group in inputs]
        traces = [sparse.csr_array(group.trace[None]) for group in outputs]
        effect = choi.mapped(space.product_map(same + traces))
        overlap = choi.mapped(expectation(space, inputs + outputs))
        # The Choi operator's norm is at most the output's dimension times the effect's.
        distance = self.output * reduction.distance
        if self.floor == 1:
            constraints.zero(effect - effect.constant(given.space().identity))
            return [constraints.maximise(overlap + overlap.constant(distance))]
        success = effect.mapped(expectation(given.space(), inputs))
        if self.floor is None:
            trace = effect.mapped(given.space().functional([g.trace for g in inputs]))
            return [
                self.over_all_probabilities(
                    constraints, success - overlap, success, trace, distance
                )
            ]
        given.require_failure(
            constraints, effect, self.cuts if self.failure_branch else [], self.floor
        )
        return [self.above_floor(constraints, success - overlap, success, distance)]
