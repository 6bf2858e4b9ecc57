"""PETSc's matrices for one face of the box, on the mesh and on the coarser levels."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from femopt.arrays import Mask
from femopt.backends.petsc.blocks import Blocks, Matrix
from femopt.backends.petsc.matrix import PieceMatrix
from femopt.backends.petsc.product import TripleProduct
from femopt.backends.petsc.transfer import Transfer
from femopt.backends.petsc.world import PETSc

# Truncated coarse functions may depend on each other. This much more diagonal lets the last level be factorized.
_SHIFT = 1e-10


def _copied(source: Any, target: Any) -> Any:
    if target is None:
        return source.copy()
    source.copy(target, PETSc.Mat.Structure.SAME_NONZERO_PATTERN)
    return target


def _with_unit_rows(matrix: Any, diagonal: Any) -> None:
    """Set the diagonal, with 1 in place of 0. `diagonal` becomes 1 on the rows that had one, and 0 on the others."""
    filled = diagonal.array_r > 0
    diagonal.array[~filled] = 1.0
    matrix.setDiagonal(diagonal)
    diagonal.array_w[:] = filled


class FaceMatrix:
    """A Hessian without the rows and columns of the variables that are not free. It keeps its pattern."""

    def __init__(self) -> None:
        self._source: PieceMatrix | None = None
        self.held: Matrix | None = None
        self._free: Mask = np.zeros(0, dtype=bool)
        self.matrix: Any = None
        self.mask: Any = None
        """A PETSc vector that is 1 on the face."""

    def fits(self, hessian: PieceMatrix) -> bool:
        """Tell whether a Hessian has the pattern of the last one."""
        if self._source is None or self._source is hessian:
            return True
        old, new = self._source.array, hessian.array
        return hessian.share.all(np.array_equal(old.indptr, new.indptr) and np.array_equal(old.indices, new.indices))

    def update(self, hessian: PieceMatrix, free: Mask) -> bool:
        """Take a Hessian that `fits`, and tell whether anything has changed."""
        share = hessian.share
        if hessian is self._source and share.all(np.array_equal(self._free, free[share.nodes])):
            return False
        self._source, self._free = hessian, free[share.nodes].copy()
        if self.held is None:
            blocks = Blocks(hessian.array, share.numbers(), share, share)
            self.held = blocks.matrix(blocks.entries(hessian.array))
            self.matrix, self.mask = self.held.petsc, share.vector(np.empty(share.own))
        else:
            self.held.refill(hessian.array)
        self.mask.array_w[:] = self._free
        self.matrix.diagonalScale(self.mask, self.mask)
        _with_unit_rows(self.matrix, self.matrix.getDiagonal(self.mask))
        return True

    def close(self) -> None:
        for held in self.matrix, self.mask:
            if held is not None:
                held.destroy()


class Galerkin:
    """The operators PᵀAP, finest first, with each P truncated to the rows that are in use."""

    def __init__(self, transfers: Sequence[Transfer]) -> None:
        self._transfers = transfers
        self._truncated = [transfer.matrix.twin() for transfer in transfers]
        self.prolongations = [truncated.petsc for truncated in self._truncated]
        self._products: list[TripleProduct] = []
        self.operators: list[Any] = [None] * len(transfers)
        self.last: Any = None
        """The last operator, or the matrix itself if there is none, shifted."""

    def update(self, face: FaceMatrix) -> None:
        held, matrix, mask = face.held, face.matrix, face.mask.copy()
        for depth, transfer in enumerate(self._transfers):
            self._truncated[depth].refill(transfer.matrix)
            prolongation = self.prolongations[depth]
            prolongation.diagonalScale(mask, None)
            mask.destroy()
            if transfer.source.count == 1:
                matrix = matrix.ptap(prolongation, self.operators[depth])
            else:
                held = self._product(depth, held).update()
                matrix = held.petsc
            self.operators[depth] = matrix
            mask = matrix.getDiagonal()
            _with_unit_rows(matrix, mask)
        self.last = _copied(matrix, self.last)
        matrix.getDiagonal(mask).scale(1 + _SHIFT)
        self.last.setDiagonal(mask)
        mask.destroy()

    def _product(self, depth: int, fine: Any) -> TripleProduct:
        if depth == len(self._products):
            self._products.append(TripleProduct(fine, self._truncated[depth], self._transfers[depth].source))
        return self._products[depth]

    def close(self) -> None:
        for product in self._products:
            product.close()
        for held in *self.prolongations, *self.operators, self.last:
            if held is not None:
                held.destroy()
