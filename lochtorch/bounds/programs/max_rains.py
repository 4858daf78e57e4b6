"""The max-Rains bound on distillable entanglement: log2 max {Tr[rho R] : R >= 0, |R^T_A| <= I}."""

import math
from collections.abc import Sequence

from lochtorch.bounds.conic import Constraints, Program, hermitian_variables
from lochtorch.bounds.programs.base import Outline, Product, Relaxation
from lochtorch.bounds.symmetry.reduction import EPSILON, Copy, SymmetricInput


class MaxRains(Relaxation):
    """The bound is additive, so each distinct copy has a small program of its own."""

    joint = False

    def __init__(self, copies: Sequence[Copy]) -> None:
        self.copies = copies
        self.ceiling = sum(math.log2(min(copy.dims)) for copy in copies) / len(copies)

    def outlines(self, reduction: SymmetricInput) -> list[Outline]:
        return [Outline(Product([(group.site, 1)]), 1, [(0,)]) for group in reduction.groups]

    def programs(self, reduction: SymmetricInput) -> list[Program]:
        norm = max(min(copy.dims) for copy in self.copies)  # Bounds the operator norm of R.
        programs = []
        for group in reduction.groups:
            product = Product([(group.site, 1)])
            space, transposed_space = product.space(), product.space((0,))
            (witness,) = hermitian_variables(space, 1, real=reduction.real)
            transposed = witness.mapped(product.transposition((0,)))
            identity = witness.constant(transposed_space.identity)
            constraints = Constraints()
            constraints.positive(witness, space)
            constraints.positive(identity - transposed, transposed_space)
            constraints.positive(identity + transposed, transposed_space)
            overlap = witness.mapped(space.functional([group.site.weights(group.matrices[0])]))
            objective = overlap + overlap.constant(norm * reduction.distance)
            programs.append(constraints.maximise(objective, radius=norm))
        return programs

    def combine(self, reduction: SymmetricInput, values: Sequence[float]) -> float:
        pairs = zip(reduction.groups, values, strict=True)
        logarithms = math.fsum(group.copies * math.log2(max(value, 1.0)) for group, value in pairs)
        return logarithms / len(self.copies) * (1 + 8 * EPSILON)
