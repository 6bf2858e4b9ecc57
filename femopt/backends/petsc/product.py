"""The product PᵀAP over many ranks.

PETSc's parallel product takes several times the time and the memory of its serial one. Most coarse rows need nothing
from other ranks, so the serial product of the diagonal blocks gives them. Only the interface is multiplied in parallel.
"""

from typing import Any

import numpy as np
from scipy.sparse import csr_array, vstack

from femopt.arrays import Indices
from femopt.backends.petsc.blocks import Blocks, Matrix
from femopt.backends.petsc.share import PieceShare
from femopt.backends.petsc.world import PETSc


class TripleProduct:
    """PᵀAP for a matrix A of symmetric pattern and a prolongation P, whose entries may change."""

    def __init__(self, fine: Matrix, prolongation: Matrix, coarse: PieceShare) -> None:
        self._fine, self._prolongation, self._share = fine.petsc, prolongation.petsc, coarse
        self._interface = _interface(fine, prolongation)
        band = _band(fine, prolongation, self._interface) + self._fine.owner_range[0]
        self._band = PETSc.IS().createGeneral(band.astype(PETSc.IntType), comm=coarse.comm)
        self._columns = PETSc.IS().createStride(coarse.own, coarse.starts[coarse.index], 1, comm=coarse.comm)
        self._local: Any = None
        self._band_matrix: Any = None
        self._band_prolongation: Any = None
        self._parallel: Any = None
        self._coarse: Matrix | None = None
        self._places: list[Indices] = []

    def update(self) -> Matrix:
        """Return the product of the present entries, always in the same matrix."""
        self._local = self._fine.getDiagonalBlock().ptap(self._prolongation.getDiagonalBlock(), self._local)
        self._band_matrix = self._fine.createSubMatrix(self._band, self._band, self._band_matrix)
        self._band_prolongation = self._prolongation.createSubMatrix(self._band, self._columns, self._band_prolongation)
        self._parallel = self._band_matrix.ptap(self._band_prolongation, self._parallel)

        local, parallel = self._local.getValuesCSR(), self._parallel.getValuesCSR()
        if self._coarse is None:
            self._coarse, self._places = _merged(local, parallel, self._interface, self._share)
        self._coarse.gather(np.append(local[2], parallel[2]), self._places)
        return self._coarse

    def close(self) -> None:
        """Free all but the product itself."""
        factors = self._band_matrix, self._band_prolongation
        for held in self._local, self._parallel, *factors, self._band, self._columns:
            if held is not None:
                held.destroy()


def _interface(fine: Matrix, prolongation: Matrix) -> Indices:
    """Return the own coarse nodes whose rows of PᵀAP draw on other ranks."""
    touched = fine.reaches_out()
    touched[fine.near()[prolongation.reaches_out()].indices] = True
    return np.union1d(prolongation.near()[touched].indices, prolongation.blocks.reached_from_outside())


def _band(fine: Matrix, prolongation: Matrix, interface: Indices) -> Indices:
    """Return the own fine nodes that the interface rows of any rank draw on."""
    support = prolongation.reaches_out()
    support[prolongation.near()[:, interface].tocoo().row] = True
    return np.union1d(fine.near()[support].indices, np.flatnonzero(fine.reaches_out()))


def _merged(local: Any, parallel: Any, interface: Indices, share: PieceShare) -> tuple[Matrix, list[Indices]]:
    """Return a matrix with the `local` rows, but the `parallel` ones on the interface. Both are CSR triples.

    Return too, for each of its blocks, the places of the entries in the two lists of values, joined.
    """
    ghosts, columns = np.unique(parallel[1], return_inverse=True)
    own = np.arange(*share.starts[share.index : share.index + 2], dtype=PETSc.IntType)
    numbers = np.append(own, ghosts)
    count = len(local[1])
    places = np.arange(count + len(columns), dtype=float)
    stacked = vstack(
        [
            csr_array((places[:count], local[1], local[0]), (share.own, len(numbers))),
            csr_array((places[count:], columns + share.own, parallel[0]), (share.own, len(numbers))),
        ]
    )
    chosen = np.arange(share.own)
    chosen[interface] += share.own
    rows = stacked[chosen]
    blocks = Blocks(rows, numbers, share, share)
    entries = blocks.entries(rows)
    return blocks.matrix(entries), [block.astype(PETSc.IntType) for block in entries]
