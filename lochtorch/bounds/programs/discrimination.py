"""The PPT bound on the expected reward of an answer about a hypothesis."""

from collections.abc import Sequence

import numpy as np

from lochtorch.bounds.conic import Affine, Constraints, Program, hermitian_variables, total
from lochtorch.bounds.programs.base import Outline, Product, Relaxation, expectation
from lochtorch.bounds.symmetry.reduction import EPSILON, Copy, SymmetricInput
from lochtorch.bounds.symmetry.sites import cuts


class DiscriminationPPT(Relaxation):
    """The best measurement whose effects are PPT across every cut.

    `gains` has a row for each answer, with its reward under each hypothesis times that one's prior.
    """

    def __init__(self, copies: Sequence[Copy], gains: np.ndarray) -> None:
        self.copies = copies
        self.gains = gains if len(gains) > 1 else np.repeat(gains, 2, axis=0)
        self.parties = len(copies[0].dims)
        self.operators = len(self.gains) - 1
        self.stake = float(abs(gains).max(axis=0).sum())
        best = float(gains.max(axis=0).sum())  # What knowing the hypothesis would earn.
        self.ceiling = 1.0 if abs(best - 1) < 1e-14 else best + len(gains.T) * EPSILON * self.stake

    def outlines(self, reduction: SymmetricInput) -> list[Outline]:
        return [Outline(Product.of(reduction.groups), self.operators, cuts(self.parties))]

    def programs(self, reduction: SymmetricInput) -> list[Program]:
        product = Product.of(reduction.groups)
        space = product.space()
        effects = hermitian_variables(space, self.operators, real=reduction.real)
        effects.append(effects[0].constant(space.identity) - total(effects))
        constraints = Constraints()
        product.require_positive(constraints, effects, (), *cuts(self.parties))
        return [constraints.maximise(self.reward(effects, reduction))]

    def reward(self, effects: Sequence[Affine], reduction: SymmetricInput) -> Affine:
        """What a measurement earns, on any input as close to the symmetric one as the true one."""
        space = Product.of(reduction.groups).space()
        states = [expectation(space, reduction.groups, h) for h in range(self.gains.shape[1])]
        terms = [
            float(gain) * effects[answer].mapped(states[hypothesis])
            for (answer, hypothesis), gain in np.ndenumerate(self.gains)
            if gain
        ]
        allowance = effects[0].constant(self.stake * reduction.distance)
        return total([*terms, allowance])
