"""PETSc matrices whose entries lie in NumPy's arrays, so that they are built without a copy and refilled in place."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy.sparse import csr_array

from femopt.arrays import Floats, Indices, Mask, unsigned
from femopt.backends.petsc.share import PieceShare
from femopt.backends.petsc.world import PETSc
from femopt.compiled import kernel

Entries = tuple[Floats, Floats]


@kernel
def _compress(values: Floats, kept: Mask, out: Floats) -> None:
    count = 0
    for k in range(len(kept)):
        if kept[k]:
            out[count] = values[k]
            count += 1


@kernel
def _take(values: Floats, places: Indices, out: Floats) -> None:
    for k in range(len(places)):
        out[k] = values[places[k]]


class Blocks:
    """The pattern of a rank's rows, split as PETSc holds it: the columns that the rank owns, and all others."""

    def __init__(self, rows: Any, numbers: Indices, target: PieceShare, source: PieceShare) -> None:
        """Take a CSR array that starts with the `target`'s own rows, and its columns' numbers in the `source`."""
        self._target, self._source = target, source
        starts = rows.indptr[: target.own + 1].astype(PETSc.IntType)
        first = PETSc.IntType(source.starts[source.index])
        columns = (numbers - first).take(rows.indices[: starts[-1]])
        near = (columns >= 0) & (columns < source.own)
        far = np.flatnonzero(~near)
        far_rows = np.searchsorted(starts, far.astype(starts.dtype), side="right") - 1
        far_starts = np.cumsum(np.bincount(far_rows + 1, minlength=len(starts)), dtype=starts.dtype)
        starts -= far_starts
        far = far[np.lexsort((columns[far], far_rows))]
        self._places: tuple[Any, Any] = near, far
        self.near, self.far = (starts, columns[near]), (far_starts, columns[far] + first)
        if not csr_array((near[: starts[-1]], *self.near[::-1]), (target.own, source.own)).has_sorted_indices:
            order = np.lexsort((self.near[1], np.repeat(np.arange(target.own), np.diff(starts))))
            self._places, self.near = (np.flatnonzero(near)[order], far), (starts, self.near[1][order])

    def entries(self, rows: Any, out: Entries | None = None) -> Entries:
        """Copy the entries of a CSR array with this pattern, for each block."""
        out = out or (np.empty(len(self.near[1])), np.empty(len(self.far[1])))
        for places, block in zip(self._places, out, strict=True):
            if places.dtype == bool:
                _compress(rows.data, places, block)
            else:
                block[:] = rows.data[places]
        return out

    def reached_from_outside(self) -> Indices:
        """Return the own columns in which another rank has an entry."""
        columns, starts = np.unique(self.far[1]), self._source.starts
        parcels = np.split(columns, np.searchsorted(columns, starts[1:-1]))
        return np.concatenate(self._source.exchanged(parcels)) - starts[self._source.index]

    def matrix(self, entries: Entries) -> "Matrix":
        # PETSc renumbers the far columns in place.
        parts = (*self.near, entries[0]), (self.far[0], self.far[1].copy(), entries[1])
        self._target.meet()
        sizes = self._target.sizes, self._source.sizes
        return Matrix(PETSc.Mat().createAIJWithArrays(sizes, parts, comm=self._target.comm), entries, self)


class Matrix:
    def __init__(self, petsc: Any, entries: Entries, blocks: Blocks) -> None:
        self.petsc = petsc
        self.entries = entries
        self.blocks = blocks

    def near(self) -> Any:
        """Return the block of the rank's own columns, as a CSR array."""
        return csr_array((self.entries[0], *self.blocks.near[::-1]), self.petsc.local_size)

    def reaches_out(self) -> Mask:
        """Mark the rows that have an entry in another rank's column."""
        return np.diff(self.blocks.far[0]) > 0

    def twin(self) -> "Matrix":
        """Return a copy that shares the pattern."""
        return self.blocks.matrix((self.entries[0].copy(), self.entries[1].copy()))

    def refill(self, source: Any) -> None:
        """Take the entries of a twin, or of a CSR array with the same pattern."""
        if isinstance(source, Matrix):
            for held, given in zip(self.entries, source.entries, strict=True):
                held[:] = given
        else:
            self.blocks.entries(source, self.entries)
        # This makes PETSc forget what it has derived from the old entries.
        self.petsc.assemble()

    def gather(self, values: Floats, places: Sequence[Indices]) -> None:
        """Take each block's entries from its places in `values`."""
        for held, chosen in zip(self.entries, places, strict=True):
            _take(values, unsigned(chosen), held)
        self.petsc.assemble()
