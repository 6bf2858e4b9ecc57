"""The product PᵀAP over many ranks.

PETSc's parallel product takes several times the time and the memory of its serial one. Most coarse rows need nothing
from other ranks, so the serial product of the diagonal blocks gives them. Only the interface is multiplied in parallel.
"""

from typing import Any

import numpy as np
from scipy.sparse import csr_array, vstack

from femopt.arrays import Floats, Indices
from femopt.backends.petsc.blocks import Blocks, Matrix
from femopt.backends.petsc.share import PieceShare
from femopt.backends.petsc.world import PETSc


class TripleProduct:
    """PᵀAP for a matrix A of symmetric pattern and a prolongation P, whose entries may change."""

    def __init__(self, fine: Matrix, prolongation: Matrix, coarse: PieceShare) -> None:
        self._fine, self._prolongation, self._share = fine.petsc, prolongation.petsc, coarse
        self._interface = _interface(fine, prolongation)
        band = _band(fine, prolongation, self._interface)
        self._reached = np.union1d(self._interface, prolongation.near()[band].indices)
        self._band = _index_set(band + self._fine.owner_range[0], coarse)
        self._columns = _index_set(self._reached + coarse.starts[coarse.index], coarse)
        self._local: Any = None
        self._window: Any = None
        """A copy of the local product with its entries in `_values`. petsc4py would read them row by row."""
        self._values: Floats = np.zeros(0)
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

        starts, columns, entries = self._parallel.getValuesCSR()
        if self._coarse is None:
            self._coarse = self._laid_out(starts, columns)
        self._local.copy(self._window, PETSc.Mat.Structure.SAME_NONZERO_PATTERN)
        self._values[len(self._values) - len(entries) :] = entries
        self._coarse.gather(self._values, self._places)
        return self._coarse

    def _laid_out(self, starts: Indices, columns: Indices) -> Matrix:
        """Make room for the product, given the pattern of the parallel one."""
        local = self._local.getRowIJ()
        self._values = np.zeros(len(local[1]) + len(columns))
        arrays = *local, self._values[: len(local[1])]
        self._window = PETSc.Mat().createAIJWithArrays(self._local.size, arrays, comm=PETSc.COMM_SELF)
        used, columns = np.unique(columns, return_inverse=True)
        ghosts = _global_numbers(used, self._reached, self._share)
        rows = np.searchsorted(self._reached, self._interface)
        coarse, self._places = _merged(local, (starts, columns), ghosts, self._interface, rows, self._share)
        return coarse

    def close(self) -> None:
        """Free all but the product itself."""
        factors = self._band_matrix, self._band_prolongation
        for held in self._local, self._window, self._parallel, *factors, self._band, self._columns:
            if held is not None:
                held.destroy()


def _index_set(numbers: Indices, share: PieceShare) -> Any:
    return PETSc.IS().createGeneral(numbers.astype(PETSc.IntType), comm=share.comm)


def _global_numbers(places: Indices, chosen: Indices, share: PieceShare) -> Indices:
    """Return the numbers of the nodes at some places in the list of all ranks' `chosen` own nodes."""
    starts = np.cumsum([0, *share.sum([len(chosen)])])
    owners = np.searchsorted(starts, places, side="right") - 1
    return share.asked(places - starts[owners], owners, lambda asked: chosen[asked] + share.starts[share.index])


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


def _merged(
    local: Any, parallel: Any, ghosts: Indices, interface: Indices, replacements: Indices, share: PieceShare
) -> tuple[Matrix, list[Indices]]:
    """Return a matrix with the `local` rows, but on the interface the `replacements` among the `parallel` ones.

    Both are CSR patterns, and the columns of the second have the global numbers `ghosts`.
    Return too, for each of its blocks, the places of the entries in the two lists of values, joined.
    """
    starts, columns = parallel
    own = np.arange(*share.starts[share.index : share.index + 2], dtype=PETSc.IntType)
    numbers = np.append(own, ghosts)
    count = len(local[1])
    places = np.arange(count + len(columns), dtype=float)
    stacked = vstack(
        [
            csr_array((places[:count], local[1], local[0]), (share.own, len(numbers))),
            csr_array((places[count:], columns + share.own, starts), (len(starts) - 1, len(numbers))),
        ]
    )
    chosen = np.arange(share.own)
    chosen[interface] = share.own + replacements
    rows = stacked[chosen]
    blocks = Blocks(rows, numbers, share, share)
    entries = blocks.entries(rows)
    return blocks.matrix(entries), [block.astype(np.int32) for block in entries]
