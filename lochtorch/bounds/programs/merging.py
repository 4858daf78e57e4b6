"""The PPT bound on the fidelity of state merging.

Two exact simplifications keep it small. The target fills only a subspace of B' B'' as large as the
reference, so B's output has that dimension. The entanglement that goes in and comes out is
averaged over U ⊗ U*, so its rank does not change the size.
"""

import numpy as np
from scipy import sparse

from lochtorch.bounds.conic import Constraints, Program, hermitian_variables, total
from lochtorch.bounds.programs.base import Outline, Product, Relaxation
from lochtorch.bounds.programs.size import check_side
from lochtorch.bounds.symmetry.phases import PhaseSite
from lochtorch.bounds.symmetry.reduction import EPSILON, Copy, SymmetricInput
from lochtorch.bounds.symmetry.sites import IsotropicSite, Site

_CUT = (0,)


class MergingPPT(Relaxation):
    diagonal = False
    rotate = False

    def __init__(
        self,
        ket: np.ndarray,
        consumed: int,
        produced: int,
        floor: float | None,
        failure_branch: bool,
    ) -> None:
        reference, dim_a, dim_b = ket.shape
        self.output = min(reference, dim_a * dim_b)
        check_side(dim_a * dim_b * self.output, "A, B and B's output")
        self.consumed = consumed
        self.produced = produced
        self.floor = floor
        self.failure_branch = failure_branch
        self.operators = 1 if produced == 1 else 2
        columns = ket.reshape(reference, -1).T
        marginal = columns @ columns.conj().T
        # A Kraus operator K adds |Tr[K overlap]|^2 to the fidelity. The square root of the
        # reference's state does not depend on how the decomposition picks its vectors.
        overlap = marginal
        if reference < dim_a * dim_b:
            _, values, right = np.linalg.svd(columns, full_matrices=False)
            overlap = columns @ (right.conj().T * values) @ right
        matrices = [np.outer(overlap, overlap.conj()), np.kron(marginal, np.eye(self.output))]
        self.copies = [Copy((dim_a, dim_b, self.output), np.stack(matrices))]

    def _product(self, site: Site) -> Product:
        resource = [(IsotropicSite(self.consumed), 1)] if self.consumed > 1 else []
        return Product([(site, 1), *resource])

    def outlines(self, reduction: SymmetricInput) -> list[Outline]:
        return [Outline(self._product(reduction.groups[0].site), self.operators, [_CUT])]

    def programs(self, reduction: SymmetricInput) -> list[Program]:
        (group,) = reduction.groups
        site = group.site
        assert isinstance(site, PhaseSite)
        product = self._product(site)
        space = product.space()
        parts = hermitian_variables(space, self.operators, real=reduction.real)
        constraints = Constraints()
        product.require_positive(constraints, parts, ())
        blocks = parts
        if (m := self.produced) > 1:
            blocks = [parts[0] + (1 / (m + 1)) * parts[1], (1 / (m - 1)) * parts[1] - parts[0]]
        product.require_positive(constraints, blocks, _CUT)

        resources = len(product.factors) - 1
        overlap, state = (
            space.functional([site.weights(matrix)] + [np.array([1.0, 0.0])] * resources)
            for matrix in group.matrices
        )
        choi, fidelity = total(parts), parts[0].mapped(overlap)
        # The Choi operator's norm is at most the output's dimension; the rest is the SVD's error.
        distance = self.output * (reduction.distance + 20 * len(group.support) * EPSILON)
        if self.floor is None:
            ranks = [IsotropicSite(self.consumed).ranks] * resources
            trace = choi.mapped(space.functional([group.trace, *ranks]))
            success = choi.mapped(state)
            return [
                self.over_all_probabilities(
                    constraints, success - fidelity, success, trace, distance
                )
            ]

        input_site, discard = site.without_last()
        inputs = self._product(input_site)
        effect = choi.mapped(
            space.product_map([discard] + [sparse.eye_array(2).tocsr()] * resources)
        )
        if self.floor == 1:
            constraints.zero(effect - effect.constant(inputs.space().identity))
            return [constraints.maximise(fidelity + fidelity.constant(distance))]
        inputs.require_failure(
            constraints, effect, [_CUT] if self.failure_branch else [], self.floor
        )
        success = choi.mapped(state)
        return [self.above_floor(constraints, success - fidelity, success, distance)]
