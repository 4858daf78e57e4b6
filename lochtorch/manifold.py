"""The complex Stiefel manifold, for geoopt, and products of many."""

import warnings
from collections.abc import Sequence
from math import prod
from typing import Any, Literal

import torch
from torch import Tensor
from torch.linalg import vector_norm

from lochtorch.errors import InputError

with warnings.catch_warnings():
    # geoopt decorates functions with torch.jit.script, which torch has deprecated.
    warnings.filterwarnings("ignore", message=".*torch.jit.script.*")
    import geoopt
    from geoopt import ManifoldParameter
    from geoopt.optim import RiemannianAdam

__all__ = [
    "ComplexStiefel",
    "ManifoldParameter",
    "RiemannianAdam",
    "StiefelProduct",
    "orthonormalize",
    "orthonormalize_near",
]


def orthonormalize(matrix: Tensor) -> Tensor:
    """The Q of a QR decomposition whose R has a non-negative diagonal."""
    q, r = torch.linalg.qr(matrix)
    phases = r.diagonal(dim1=-2, dim2=-1).sgn()
    return q * torch.where(phases == 0, 1, phases).unsqueeze(-2)


def orthonormalize_near(stack: Tensor) -> Tensor:
    """The same Q for a 3-D stack, by Cholesky: faster, and accurate if it is nearly orthonormal."""
    columns = stack.mT  # LAPACK keeps its matrices by columns, so this spares two copies.
    factor, _ = torch.linalg.cholesky_ex(torch.bmm(columns, columns.mH))
    return torch.linalg.solve_triangular(factor, columns, upper=False).mT


class ComplexStiefel(geoopt.Manifold):
    """Complex matrices with orthonormal columns, X†X = I, under the metric Re Tr U†V.

    Points have shape ``(..., rows, columns)``. ``geoopt.Stiefel`` is for real matrices only, and
    leaves the manifold without an error on complex ones.

    Both retractions give the Q factor of X + U. ``"cholesky"`` is faster, and accurate for tangent
    steps of moderate length, whose Gram matrix I + U†U is well conditioned.

    >>> manifold = ComplexStiefel()
    >>> manifold.check_point_on_manifold(manifold.random(6, 2))
    True
    """

    name = "ComplexStiefel"
    ndim = 2
    reversible = False

    def __init__(self, retraction: Literal["householder", "cholesky"] = "householder") -> None:
        super().__init__()
        if not isinstance(retraction, str) or retraction not in ("householder", "cholesky"):
            raise InputError(f"retraction must be 'householder' or 'cholesky', got {retraction!r}")
        self.retraction = retraction

    def inner(
        self, x: Tensor, u: Tensor, v: Tensor | None = None, *, keepdim: bool = False
    ) -> Tensor:
        """Re Tr U†V, where ``v`` is ``u`` by default."""
        return (u.conj() * (u if v is None else v)).real.sum((-2, -1), keepdim=keepdim)

    def proju(self, x: Tensor, u: Tensor) -> Tensor:
        """The tangent part of U at X: U − X (X†U + U†X) / 2."""
        if x.ndim == 3 and x.shape == u.shape:  # Half the calls.
            overlap = torch.bmm(x.mH, u)
            return torch.baddbmm(u, x, overlap + overlap.mH, alpha=-0.5)
        overlap = x.mH @ u
        return torch.sub(u, x @ (overlap + overlap.mH), alpha=0.5)

    def egrad2rgrad(self, x: Tensor, u: Tensor) -> Tensor:
        """The Riemannian gradient, which is the tangent part of the Euclidean one."""
        return self.proju(x, u)

    def transp(self, x: Tensor, y: Tensor, v: Tensor) -> Tensor:
        """Carry V to the point Y, by projecting it."""
        return self.proju(y, v)

    def projx(self, x: Tensor) -> Tensor:
        """The nearest point of the manifold: the polar factor of X."""
        left, _, right = torch.linalg.svd(x, full_matrices=False)
        return left @ right

    def retr(self, x: Tensor, u: Tensor) -> Tensor:
        """The Q factor of X + U."""
        moved = x + u
        if self.retraction == "householder":
            return orthonormalize(moved)
        return orthonormalize_near(moved.reshape(-1, *moved.shape[-2:])).reshape(moved.shape)

    def expmap(self, x: Tensor, u: Tensor) -> Tensor:
        """The geodesic of Edelman, Arias and Smith (1998), equation 2.8."""
        x, u = torch.broadcast_tensors(x, u)
        skew = x.mH @ u
        identity = torch.eye(x.shape[-1], dtype=x.dtype, device=x.device).expand_as(skew)
        generator = torch.cat(
            [torch.cat([skew, -(u.mH @ u)], -1), torch.cat([identity, skew], -1)], -2
        )
        flow = torch.linalg.matrix_exp(generator)[..., : x.shape[-1]]
        return torch.cat([x, u], -1) @ flow @ torch.linalg.matrix_exp(-skew)

    def random(
        self,
        *size: Any,
        dtype: torch.dtype | None = None,
        device: torch.device | str | None = None,
        generator: torch.Generator | None = None,
    ) -> Tensor:
        """Haar-random points. They are drawn on the CPU, so a seed gives the same on any device."""
        shape = geoopt.utils.size2shape(*size)
        self._assert_check_shape(shape, "x")
        gaussian = torch.randn(
            shape, dtype=dtype or torch.complex128, generator=generator, device="cpu"
        )
        return geoopt.ManifoldTensor(
            orthonormalize(gaussian).to(device).contiguous(), manifold=self
        )

    def origin(
        self,
        *size: Any,
        dtype: torch.dtype | None = None,
        device: torch.device | str | None = None,
        seed: int | None = None,
    ) -> Tensor:
        """The first columns of the identity."""
        shape = geoopt.utils.size2shape(*size)
        self._assert_check_shape(shape, "x")
        identity = torch.eye(*shape[-2:], dtype=dtype or torch.complex128, device=device)
        return geoopt.ManifoldTensor(identity.expand(shape).clone(), manifold=self)

    def _check_shape(self, shape: tuple[int, ...], name: str) -> tuple[bool, str | None]:
        if len(shape) < 2 or shape[-2] < shape[-1]:
            return False, f"`{name}` must have at least as many rows as columns, got {tuple(shape)}"
        return True, None

    def _check_point_on_manifold(
        self, x: Tensor, *, atol: float = 1e-5, rtol: float = 1e-5
    ) -> tuple[bool, str | None]:
        identity = torch.eye(x.shape[-1], dtype=x.dtype, device=x.device)
        if torch.allclose(x.mH @ x, identity, atol=atol, rtol=rtol):
            return True, None
        return False, f"X†X is not the identity (atol={atol}, rtol={rtol})"

    def _check_vector_on_tangent(
        self, x: Tensor, u: Tensor, *, atol: float = 1e-5, rtol: float = 1e-5
    ) -> tuple[bool, str | None]:
        overlap = x.mH @ u
        if torch.allclose(overlap, -overlap.mH, atol=atol, rtol=rtol):
            return True, None
        return False, f"X†U is not skew-Hermitian (atol={atol}, rtol={rtol})"


class StiefelProduct:
    """Many Stiefel matrices as one point. A batch of points is a tensor of shape (batch, size).

    Args:
        groups: How many matrices of which rows and columns lie together. Each group is retracted
            and projected in one call.
        branching: Whether the matrices are the nodes of a tree, of which some matter far less.
    """

    manifold = ComplexStiefel("cholesky")

    def __init__(self, groups: Sequence[tuple[int, ...]], *, branching: bool) -> None:
        self.groups, self.branching = groups, branching
        self._group_sizes = [prod(group) for group in groups]
        self.size = sum(self._group_sizes)
        self.layers = [(1, 2 * rows * columns) for n, rows, columns in groups for _ in range(n)]
        """Runs of matrices whose terms in a loss are apart, as their count and their real size."""

    def matrices(self, points: Tensor) -> list[Tensor]:
        """The points as Stiefel matrices, one tensor (batch, count, rows, columns) per shape."""
        parts = points.split_with_sizes(self._group_sizes, 1)
        return [p.view(-1, *group) for p, group in zip(parts, self.groups, strict=True)]

    def join(self, matrices: list[Tensor]) -> Tensor:
        """The inverse of :meth:`matrices`."""
        return torch.cat([matrix.flatten(1) for matrix in matrices], 1)

    def stacks(self, points: Tensor) -> list[Tensor]:
        """As :meth:`matrices`, with the first two axes as one."""
        if len(self.groups) == 1:
            return [points.reshape(-1, *self.groups[0][1:])]
        parts = points.split_with_sizes(self._group_sizes, 1)
        return [p.reshape(-1, *group[1:]) for p, group in zip(parts, self.groups, strict=True)]

    def unstack(self, stacks: list[Tensor]) -> Tensor:
        """The inverse of :meth:`stacks`."""
        parts = [s.reshape(-1, size) for s, size in zip(stacks, self._group_sizes, strict=True)]
        return parts[0] if len(parts) == 1 else torch.cat(parts, 1)

    def retract(self, points: Tensor, steps: Tensor) -> Tensor:
        """Move along short tangent steps."""
        return self.unstack([orthonormalize_near(moved) for moved in self.stacks(points + steps)])

    def project(self, points: Tensor, vectors: Tensor) -> Tensor:
        """The tangent part of the vectors."""
        return self.tangent(self.stacks(points), vectors)

    def tangent(self, stacks: list[Tensor], vectors: Tensor) -> Tensor:
        """The same, at points given as :meth:`stacks`."""
        return self.unstack(list(map(self.manifold.proju, stacks, self.stacks(vectors))))

    def node_weights(self, gradients: Tensor) -> Tensor:
        """For each real coordinate, how much its node matters beside the one that matters most.

        The gradient in the ambient space does not vanish at an optimum. Its size goes with the
        probability of reaching the node.
        """
        sizes = []
        for matrices in self.matrices(gradients):
            entries = torch.view_as_real(matrices).flatten(2)
            norms = vector_norm(entries, dim=2, keepdim=True) / matrices.shape[-1] ** 0.5
            sizes.append(norms.expand_as(entries))
        weights = self.join(sizes)
        return (weights / weights.amax(1, keepdim=True)).nan_to_num(1)

    def normalize(self, vectors: Tensor) -> Tensor:
        """Points near any vectors."""
        return self.unstack([orthonormalize(matrices) for matrices in self.stacks(vectors)])
