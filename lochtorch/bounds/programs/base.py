"""What the relaxations share: their interface, tensor products of sites, and post-selection."""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass

from lochtorch.bounds.conic import Affine, Constraints, Program
from lochtorch.bounds.symmetry.block_operators import Map, Space
from lochtorch.bounds.symmetry.reduction import Copy, Group, SymmetricInput
from lochtorch.bounds.symmetry.sites import Site, Systems

# Success shrinks with the floor and its dual grows, while failure stays large and its dual small.
# The floor itself always binds. These weights save most of the first-order method's steps.
_FAILURE_WEIGHT = 0.3
_FLOOR_WEIGHT = 10.0


class Product:
    """Sites, each with its number of alike copies."""

    def __init__(self, factors: Sequence[tuple[Site, int]]) -> None:
        self.factors = tuple(factors)
        self._spaces: dict[Systems, Space] = {}

    @classmethod
    def of(cls, groups: Sequence[Group]) -> "Product":
        return cls([(group.site, group.copies) for group in groups])

    def space(self, transposed: Systems = ()) -> Space:
        if transposed not in self._spaces:
            factors = tuple((site.algebra(transposed), copies) for site, copies in self.factors)
            self._spaces[transposed] = Space(factors)
        return self._spaces[transposed]

    def transposition(self, transposed: Systems) -> Map:
        matrices = [site.transposition(transposed) for site, _ in self.factors]
        return self.space().product_map(matrices)

    def require_positive(
        self,
        constraints: Constraints,
        operators: Sequence[Affine],
        *cuts: Systems,
        weight: float = 1.0,
    ) -> None:
        """Ask that the operators be positive when transposed across each cut, or as they are."""
        for cut in cuts:
            transposition = self.transposition(cut) if cut else None
            for operator in operators:
                transposed = operator.mapped(transposition) if transposition else operator
                constraints.positive(transposed, self.space(cut), weight=weight)

    def require_failure(
        self, constraints: Constraints, success: Affine, cuts: Sequence[Systems], floor: float
    ) -> None:
        """Ask that the effect of failure be positive, also when transposed across each cut."""
        failure = success.constant(self.space().identity) - success
        self.require_positive(constraints, [failure], (), *cuts, weight=_FAILURE_WEIGHT * floor)

    @property
    def density(self) -> int:
        """A bound on the nonzero coefficients in a row of `transposition`."""
        return math.prod(
            min(site.density**copies, Space(((site.algebra(), copies),)).entries)
            for site, copies in self.factors
        )


@dataclass(frozen=True)
class Outline:
    """The shape of a program: `operators` unknown operators, positive under these `cuts`.

    If they are `symmetric`, they live on half of the rows, and so do all transposes but the last.
    """

    product: Product
    operators: float
    cuts: Sequence[Systems]
    symmetric: bool = False


class Relaxation(ABC):
    """Conic programs whose optimum no protocol for a task can beat."""

    copies: Sequence[Copy]
    """The input, in which symmetry is looked for."""
    diagonal = True
    """Whether the program can use the symmetries that make it linear."""
    isotropic = False
    """Whether it can use the symmetry of isotropic copies even so."""
    trims = True
    """Whether a homogeneous program leaves out the basis states that the input never occupies."""
    rotate = True
    """Whether the optimum is unchanged by local unitaries on a copy."""
    joint = True
    """Whether all copies enter one program."""
    ceiling = 1.0
    """A bound that needs no proof."""
    stake = 1.0
    """The size of the objective's terms, which scales what counts as a failed solve."""
    floor: float | None = 1.0
    """The least success probability for which the bound holds."""

    @property
    def unbounded(self) -> bool:
        """Whether the program is homogeneous, with a scale in place of a radius."""
        return self.floor is None

    @property
    def on_support(self) -> bool:
        return self.unbounded and self.trims

    @abstractmethod
    def outlines(self, reduction: SymmetricInput) -> list[Outline]:
        """The shape of each program, without building it."""

    @abstractmethod
    def programs(self, reduction: SymmetricInput) -> list[Program]:
        """Build the programs."""

    def combine(self, reduction: SymmetricInput, values: Sequence[float]) -> float:
        """The task's bound, given a bound on each program."""
        return values[0]

    def above_floor(
        self, constraints: Constraints, error: Affine, probability: Affine, distance: float
    ) -> Program:
        """Bound the fidelity of success for every success probability of at least the floor.

        Failing on purpose at random lowers the probability to the floor and keeps the fidelity,
        which is then 1 - error / floor. On the true input, both terms may differ by `distance`.
        """
        floor = self.floor or 1.0
        excess = (1 / floor) * probability - error.constant(1 - distance / floor)
        constraints.nonnegative(excess, weight=_FLOOR_WEIGHT)
        return constraints.maximise(error.constant(1 + 2 * distance / floor) - (1 / floor) * error)

    @staticmethod
    def over_all_probabilities(
        constraints: Constraints, error: Affine, probability: Affine, trace: Affine, distance: float
    ) -> Program:
        """Bound the fidelity of success however rare it is, by scaling its probability to 1."""
        constraints.nonnegative(probability + distance * trace - error.constant(1.0))
        objective = error.constant(1.0) - error + (2 * distance) * trace
        return constraints.maximise(objective, radius=2.0, scale=trace)


def expectation(space: Space, groups: Sequence[Group], which: int = 0) -> Map:
    """X -> Tr[X rho], where rho is the product of matrix number `which` of every copy."""
    return space.functional([group.site.weights(group.matrices[which]) for group in groups])
