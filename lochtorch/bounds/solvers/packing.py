"""A program's cone as the first-order method holds it: in few numbers and small blocks."""

import numpy as np
from scipy import sparse

from lochtorch.bounds.conic import Cone, Constraint, Program, gather
from lochtorch.bounds.symmetry.block_operators import Blocks, Space
from lochtorch.bounds.symmetry.sectors import sectors

_SMALLEST_SPLIT = 16


class Packed:
    """Blocks are split into sectors, and stored as the sum of their real and imaginary parts.

    Both keep inner products. `matrix` takes (1, x) to the packed blocks, and `scalars` are its
    rows for the constraints that are single numbers. `owners` has the constraint of each row.
    """

    def __init__(self, program: Program) -> None:
        self._whole, self._complex = program.cone, program.cone.complex
        rows, total = program.origin, sum(part.entries for part in program.constraints)
        shares = 1 / np.bincount(rows)[rows]
        self._mean = sparse.csr_array((shares, (rows, np.arange(len(rows)))), (total, len(rows)))
        known: dict[tuple[int, int], tuple[sparse.csr_array, Blocks]] = {}
        for part in program.constraints:
            if (key := (id(part.space), id(part.exchange))) not in known:
                known[key] = _split(part)
        splits = [known[id(part.space), id(part.exchange)] for part in program.constraints]
        order, shapes = gather([(matrix.shape[0], blocks) for matrix, blocks in splits])
        self._split = sparse.block_diag([matrix for matrix, _ in splits], format="csr")[order]
        lengths = np.array([matrix.shape[0] for matrix, _ in splits])
        self.scalars = np.flatnonzero(np.repeat(lengths == 1, lengths)[order])
        self.owners = np.repeat(np.arange(len(lengths)), lengths)[order]
        real = program.positive.matrix
        self.matrix = self._split @ (
            self._mean @ (real[::2] + real[1::2] if self._complex else real)
        )
        self.cone = Cone(shapes, False)
        self.sizes = np.repeat(*np.array(shapes).T)
        self.identity = self.cone.join([np.tile(np.eye(n), (k, 1, 1)) for n, k in shapes])

    def unpack(self, dual: np.ndarray) -> np.ndarray:
        """The dual point of the program itself that acts like this one."""
        whole = Cone(self._whole.shapes, False).split(dual @ self._split @ self._mean)
        return self._whole.join([self._hermitian(stack) for stack in whole])

    def project(self, vector: np.ndarray) -> np.ndarray:
        """The nearest point in the cone."""
        stacks = []
        for stack in self.cone.split(vector):
            if stack.shape[1] == 1:
                stacks.append(np.maximum(stack, 0))
                continue
            values, vectors = np.linalg.eigh(self._hermitian(stack))
            first = int((values <= 0).sum(axis=1).min())
            root = vectors[..., first:] * np.sqrt(np.maximum(values[:, None, first:], 0))
            square = root @ root.conj().swapaxes(1, 2)
            stacks.append(square.real + square.imag if self._complex else square)
        return self.cone.join(stacks)

    def lowest(self, vector: np.ndarray) -> np.ndarray:
        """The least eigenvalue of each block."""
        stacks = map(self._hermitian, self.cone.split(vector))
        return np.concatenate([np.linalg.eigvalsh(stack)[:, 0] for stack in stacks])

    def norms(self, vector: np.ndarray) -> np.ndarray:
        """The Frobenius norm of each block."""
        return np.sqrt(np.add.reduceat(vector * vector, np.cumsum(self.sizes**2) - self.sizes**2))

    def _hermitian(self, stack: np.ndarray) -> np.ndarray:
        if not self._complex:
            return stack
        half, result = stack / 2, np.empty(stack.shape, dtype=complex)
        np.add(half, half.swapaxes(1, 2), out=result.real)
        np.subtract(half, half.swapaxes(1, 2), out=result.imag)
        return result


def _split(part: Constraint) -> tuple[sparse.csr_array, Blocks]:
    space = part.space
    if (
        isinstance(space, Space)
        and space.largest_block >= _SMALLEST_SPLIT
        and all(algebra.kept is None for algebra, _ in space.factors)
        and (part.exchange or any(copies > 1 for _, copies in space.factors))
    ):
        found = sectors(space, part.exchange)
        return found.matrix, found.blocks
    return sparse.eye_array(part.entries, format="csr"), space.blocks
