"""Vectors on the nodes and the edges of a piece, whose ghosts PETSc fills from their owners."""

from collections.abc import Callable
from typing import Any

import numpy as np

from femopt.arrays import Floats, Indices
from femopt.backends.petsc.world import MPI, PETSc
from femopt.compiled.products import dot
from femopt.ranks import Overlap


class EdgeOverlap(Overlap):
    """An edge belongs to the lower of its nodes' ranks, which has all the cells around it.

    Edges get no global numbers, since there may be too many for PETSc's indices.
    """

    def __init__(self, share: Any, ends: Indices, find: Callable[[Indices], Indices]) -> None:
        self._share = share
        nodes = np.arange(share.own, share.size)
        numbers = share.global_numbers(nodes)
        owners = share.owners_of(numbers)
        edges, roots = _ghost_edges(share, ends, find)
        self._ghosts = np.append(nodes, share.size + edges)
        roots = np.vstack([np.column_stack([owners, numbers - share.starts[owners]]), roots])
        share.meet()
        self._forest = PETSc.SF().create(share.comm)
        self._forest.setGraph(share.size + len(ends), None, roots.astype(PETSc.IntType).ravel())

    def refreshed(self, values: Floats) -> Floats:
        self._share.meet()
        copies = np.empty(len(self._ghosts))
        self._forest.bcastBegin(MPI.DOUBLE, values, copies, MPI.REPLACE)
        self._forest.bcastEnd(MPI.DOUBLE, values, copies, MPI.REPLACE)
        values[self._ghosts] = copies
        return values

    def dot(self, x: Floats, y: Floats) -> float:
        own = x.copy()
        own[self._ghosts] = 0.0
        return self._share.sum(dot(own, y))


def _ghost_edges(share: Any, ends: Indices, find: Callable[[Indices], Indices]) -> tuple[Indices, Indices]:
    """Return the edges that other ranks own, and for each the owner and its place in that rank's vectors."""
    outer = np.flatnonzero((ends >= share.own).any(axis=1))
    pairs = share.global_numbers(ends[outer])
    owners = share.owners_of(pairs.min(axis=1))
    ghosts = owners != share.index
    places = share.asked(pairs[ghosts], owners[ghosts], lambda asked: share.size + find(share.local_numbers(asked)))
    return outer[ghosts], np.column_stack([owners[ghosts], places])
