"""The one-way bound: a one-round protocol can serve two receivers at once.

Its Choi operator sum_j M_j ⊗ T_j extends to C = sum_j M_j ⊗ T_j ⊗ T_j, whatever its outcomes and
ranks. On the input and on the output, the systems are the sender and the two receivers.
"""

from collections.abc import Sequence

from scipy import sparse

from lochtorch.bounds.conic import Constraints, Program, hermitian_variables
from lochtorch.bounds.programs.base import Outline, Product, Relaxation
from lochtorch.bounds.programs.size import check_side
from lochtorch.bounds.symmetry.brauer import BrauerSite
from lochtorch.bounds.symmetry.phases import PhaseSite
from lochtorch.bounds.symmetry.reduction import Copy, SymmetricInput
from lochtorch.bounds.symmetry.sites import IsotropicSite

_CUTS = [(0,), (2,)]


class OneWayExtension(Relaxation):
    """`copies` have the sender as their first party."""

    diagonal = False

    def __init__(self, copies: Sequence[Copy], target_dim: int) -> None:
        for copy in copies:
            check_side(copy.dims[0] * copy.dims[1] ** 2, "one copy with a second receiver")
        self.copies = copies
        self.output = BrauerSite(target_dim)

    def _sites(self, reduction: SymmetricInput) -> list[PhaseSite]:
        sites = []
        for group in reduction.groups:
            assert isinstance(group.site, PhaseSite)
            sites.append(PhaseSite(group.site.party_dims, group.site.links, owners=(0, 1, 1)))
        return sites

    def _product(self, reduction: SymmetricInput, sites: list[PhaseSite]) -> Product:
        counts = [group.copies for group in reduction.groups]
        return Product([*zip(sites, counts, strict=True), (self.output, 1)])

    def outlines(self, reduction: SymmetricInput) -> list[Outline]:
        # Swapping the receivers pairs the unknowns, so a solver sees half of them.
        return [Outline(self._product(reduction, self._sites(reduction)), 0.5, _CUTS)]

    def programs(self, reduction: SymmetricInput) -> list[Program]:
        sites = self._sites(reduction)
        product = self._product(reduction, sites)
        space = product.space()
        (choi,) = hermitian_variables(space, 1, real=reduction.real)
        constraints = Constraints()
        doubled: list[PhaseSite | BrauerSite] = [*sites, self.output]
        constraints.positive(choi, space, [site.exchange() for site in doubled])
        for cut in _CUTS:
            exchange = [site.exchange(cut) for site in doubled if cut == (0,)]
            transposed = choi.mapped(product.transposition(cut))
            constraints.positive(transposed, product.space(cut), exchange)
        swaps = [site.permutation((0, 2, 1)) for site in sites]
        constraints.zero(choi - choi.mapped(space.product_map([*swaps, self.output.swap])))

        # The second receiver's input has no influence once its output is discarded.
        traces = [site.without_last()[1] for site in sites]
        averages = [trace / site.dims[2] for trace, site in zip(traces, sites, strict=True)]
        ignoring = [trace.T @ average for trace, average in zip(traces, averages, strict=True)]
        keeping = [sparse.eye_array(trace.shape[1], format="csr") for trace in traces]
        discard = self.output.without_last
        constraints.zero(
            choi.mapped(space.product_map([*keeping, discard]))
            - choi.mapped(space.product_map([*(m.tocsr() for m in ignoring), discard]))
        )

        ranks = IsotropicSite(self.output.dim).ranks
        effect = choi.mapped(
            space.product_map([*averages, sparse.csr_array(ranks[None] @ discard)])
        )
        constraints.zero(effect - effect.constant(Product.of(reduction.groups).space().identity))

        weights = [
            group.site.weights(group.matrices[0]) @ average
            for group, average in zip(reduction.groups, averages, strict=True)
        ]
        fidelity = choi.mapped(space.functional([*weights, discard.toarray()[0]]))
        return [constraints.maximise(fidelity + fidelity.constant(reduction.distance))]
