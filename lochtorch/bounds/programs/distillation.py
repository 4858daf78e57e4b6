"""The PPT bound on the fidelity of distillation.

Averaging the output over the target's local symmetries leaves a few operators on the input. Each
is the effect of ending in one invariant subspace, and the first is that of the target itself.
"""

from collections.abc import Sequence

from lochtorch.bounds.conic import Affine, Constraints, Program, hermitian_variables, total
from lochtorch.bounds.programs.base import Outline, Product, Relaxation, expectation
from lochtorch.bounds.symmetry.reduction import Copy, SymmetricInput
from lochtorch.bounds.symmetry.sites import cuts


class DistillationPPT(Relaxation):
    def __init__(
        self, copies: Sequence[Copy], target_dim: int, floor: float | None, failure_branch: bool
    ) -> None:
        self.copies = copies
        self.dim = target_dim
        self.floor = floor
        self.failure_branch = failure_branch
        self.parties = len(copies[0].dims)

    @property
    def operators(self) -> int:
        subspaces: int = 2 if self.parties == 2 else 2 ** (self.parties - 1) + 1
        return subspaces - (self.floor == 1)

    def outlines(self, reduction: SymmetricInput) -> list[Outline]:
        return [Outline(Product.of(reduction.groups), self.operators, cuts(self.parties))]

    def programs(self, reduction: SymmetricInput) -> list[Program]:
        product = Product.of(reduction.groups)
        space = product.space()
        effects = hermitian_variables(space, self.operators, real=reduction.real)
        if self.floor == 1:
            effects.append(effects[0].constant(space.identity) - total(effects))
        constraints = Constraints()
        product.require_positive(constraints, effects, ())
        for index, cut in enumerate(cuts(self.parties)):
            product.require_positive(constraints, self._transposed_blocks(effects, index), cut)

        state = expectation(space, reduction.groups)
        distance = reduction.distance
        if self.floor == 1:
            fidelity = effects[0].mapped(state)
            return [constraints.maximise(fidelity + fidelity.constant(distance))]
        success = total(effects)
        error, probability = total(effects[1:]).mapped(state), success.mapped(state)
        if self.floor is None:
            trace = success.mapped(space.functional([g.trace for g in reduction.groups]))
            return [self.over_all_probabilities(constraints, error, probability, trace, distance)]
        failure_cuts = cuts(self.parties) if self.failure_branch else []
        product.require_failure(constraints, success, failure_cuts, self.floor)
        return [self.above_floor(constraints, error, probability, distance)]

    def _transposed_blocks(self, effects: list[Affine], cut: int) -> list[Affine]:
        """The operators whose transposes are the blocks of the transposed Choi operator."""
        d = self.dim
        if self.parties == 2:
            target, rest = effects
            return [target + (1 / (d + 1)) * rest, (1 / (d - 1)) * rest - target]
        # After the target come the rest of span{|ii...i>} and, for each cut, the strings that have
        # one level on each side of it. Weight on any other string can be moved there at no cost.
        target, aligned, *split = effects
        coherence = target - (1 / (d - 1)) * aligned
        level = (1 / (d - 1)) * split.pop(cut)
        return [target + aligned, level + coherence, level - coherence, *split]
