"""A piece's place in PETSc's global vectors."""

from collections.abc import Callable
from typing import Any

import numpy as np

from femopt.arrays import Floats, Indices, Mask
from femopt.backends.petsc.overlap import EdgeOverlap
from femopt.backends.petsc.world import PETSc, World
from femopt.ranks import Overlap, Share


class PieceShare(World, Share):
    """Ranks name a node by its key, which is any number that they all agree on. PETSc numbers the nodes by rank."""

    whole = False

    def __init__(
        self, keys: Indices, owners: Indices, rim: Mask, cell_count: int, parts: Indices | None, extent: float
    ) -> None:
        super().__init__()
        self.own = int(np.count_nonzero(owners == self.index))
        self.nodes = slice(0, self.own)
        self.cells = slice(0, cell_count)
        self.rim: Mask = rim
        self.parts = parts
        self.extent = float(self.max(extent))
        self._keys = keys[: self.own]
        self._order = np.argsort(self._keys, kind="stable").astype(np.int32)
        self.starts = np.cumsum([0, *self.sum([self.own])])
        """The first global number of each rank, and last the total."""
        self.sizes = self.own, int(self.starts[-1])
        self.size = len(keys)
        self._ghosts = self.look_up(keys[self.own :], owners[self.own :])
        self._vector = PETSc.Vec().createGhost(self._ghosts, self.sizes, comm=self.comm)

    def look_up(self, keys: Indices, owners: Indices) -> Indices:
        """Return the global numbers of any nodes, by asking their owners."""

        def numbers_of(asked: Indices) -> Indices:
            found = self._order[np.searchsorted(self._keys, asked, sorter=self._order)]
            assert np.array_equal(self._keys[found], asked), "the ranks disagree on who owns a node"
            return found + self.starts[self.index]

        return self.asked(keys, owners, numbers_of)

    def numbers(self) -> Indices:
        """Return the global number of each node of the piece."""
        return np.append(np.arange(*self.starts[self.index : self.index + 2], dtype=PETSc.IntType), self._ghosts)

    def global_numbers(self, nodes: Indices) -> Indices:
        numbers = nodes + self.starts[self.index]
        ghosts = nodes >= self.own
        numbers[ghosts] = self._ghosts[nodes[ghosts] - self.own]
        return numbers

    def local_numbers(self, numbers: Indices) -> Indices:
        """Return the piece's nodes that have these global numbers."""
        nodes = numbers - self.starts[self.index]
        ghosts = (nodes < 0) | (nodes >= self.own)
        order = np.argsort(self._ghosts)
        nodes[ghosts] = self.own + order[np.searchsorted(self._ghosts, numbers[ghosts], sorter=order)]
        return nodes.astype(np.int32)

    def owners_of(self, numbers: Indices) -> Indices:
        """Return the ranks of the nodes with these global numbers."""
        return (np.searchsorted(self.starts, numbers, side="right") - 1).astype(np.int32)

    def overlap(self, ends: Indices, find: Callable[[Indices], Indices]) -> Overlap:
        return EdgeOverlap(self, ends, find) if self.count > 1 else Overlap()

    def refreshed(self, values: Any) -> Any:
        if self.count > 1:
            self.meet()
            self._vector.array_w[:] = values[self.nodes]
            self._vector.ghostUpdate()
            with self._vector.localForm() as local:
                values[self.own :] = local.array_r[self.own :]
        return values

    def vector(self, values: Floats) -> Any:
        """Return a PETSc vector that holds its entries in the own nodes' `values`, if those are contiguous floats."""
        self.meet()
        return PETSc.Vec().createWithArray(np.ascontiguousarray(values[self.nodes], float), self.sizes, comm=self.comm)

    def image(self, operate: Callable[[Any, Any], object], given: Any) -> Floats:
        """Return, at all nodes of the piece, what `operate` makes of a PETSc vector. That vector is destroyed."""
        values = np.zeros(self.size)
        result = self.vector(values)
        operate(given, result)
        given.destroy()
        result.destroy()
        return self.refreshed(values)
