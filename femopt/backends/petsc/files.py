"""A mesh file over many ranks. The first reads it and deals it out, and then each refines its own piece."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from femopt.arrays import Indices
from femopt.backends.petsc.partition import owners_of
from femopt.backends.petsc.pieces import Piece
from femopt.backends.petsc.transfer import Transfer
from femopt.backends.petsc.world import World
from femopt.mesh.domain import Domain
from femopt.mesh.geometry import components
from femopt.mesh.mesh import Level, Mesh
from femopt.mesh.uniform import refine_uniformly
from femopt.ranks import WHOLE

# A node's owner gets most of the finer nodes around it. Ranks are balanced if each starts with this many.
_NODES_TO_BALANCE = 500


def _cut_up(piece: Piece, ranks: range) -> Iterator[Piece]:
    """Yield each rank's piece. Cutting by halves visits a cell log(ranks) times."""
    piece = piece.cut((ranks.start <= piece.owners) & (piece.owners < ranks.stop))[0]
    if len(ranks) == 1:
        yield piece
    else:
        yield from _cut_up(piece, ranks[: len(ranks) // 2])
        yield from _cut_up(piece, ranks[len(ranks) // 2 :])


def _parcels(level: Level, owners: Indices, coarse_owners: Indices, connected: bool, count: int) -> Iterator[Any]:
    """Yield for each rank its piece, and its rows of the prolongation with their columns' keys and owners."""
    parts = None if connected else components(level.mesh)
    whole = Piece(level.mesh, np.arange(len(owners)), owners, parts)
    for rank, piece in enumerate(_cut_up(whole, range(count))):
        if level.prolongation is None:
            yield piece, None
            continue
        rows = level.prolongation[piece.keys[piece.owners == rank]]
        keys, columns = np.unique(rows.indices, return_inverse=True)
        yield (
            piece,
            (type(rows)((rows.data, columns, rows.indptr), (rows.shape[0], len(keys))), keys, coarse_owners[keys]),
        )


@dataclass(frozen=True, eq=False, kw_only=True)
class SharedFile(Domain):
    whole: Any
    """The domain for one process, on the first rank only."""
    world: World

    @classmethod
    def read(cls, read: Callable[[], Domain]) -> "SharedFile":
        world = World()
        with world.agreeing():
            whole = read() if world.index == 0 else None
        names = "dimension", "notes", "warnings", "polygonal", "connected"
        return cls(**world.first(lambda: {name: getattr(whole, name) for name in names}), whole=whole, world=world)

    def _node_count(self, parts: int) -> int:
        return self.world.first(lambda: self.whole._node_count(parts))

    def levels(self, refine: int) -> tuple[Level, ...]:
        dealt = 0
        while dealt + 1 < refine and self.node_count(dealt) < _NODES_TO_BALANCE * self.world.count:
            dealt += 1
        levels = self._dealt(dealt)
        for _ in range(refine - dealt):
            levels.append(self.refined(levels[-1]))
        return tuple(levels)

    def _dealt(self, refine: int) -> list[Level]:
        world = self.world
        wholes = self.whole.levels(refine) if self.whole else ()
        owners = [owners_of(level.mesh.points, world.count) for level in wholes]
        levels: list[Level] = []
        for k in range(refine + 1):
            parcels = _parcels(wholes[k], owners[k], owners[k - 1], self.connected, world.count) if wholes else iter(())
            piece, rows = world.dealt(parcels)
            mesh = piece.shared(world.index)
            levels.append(_above(levels[-1], mesh, *rows) if levels else Level(mesh))
        return levels

    def refined(self, level: Level) -> Level:
        """A node lies between two coarse ones, or on one. Their global numbers make its key, and give its owner."""
        share: Any = level.mesh.share
        finer = refine_uniformly(Level(replace(level.mesh, share=WHOLE)))
        weights: Any = finer.prolongation
        ends = weights.indices[weights.indptr[:-1]], weights.indices[weights.indptr[1:] - 1]
        numbers = share.numbers()
        low, high = np.sort([numbers[end] for end in ends], axis=0).astype(np.int64)
        owners = share.owners_of(low)
        parts = None if share.parts is None else share.parts[ends[0]]
        piece, nodes = Piece(finer.mesh, low * share.sizes[1] + high, owners, parts).cut(owners == share.index)
        mesh = piece.shared(share.index)
        fine: Any = mesh.share
        prolongation = Transfer.numbered(weights[nodes[fine.nodes]], numbers, share, fine)
        return Level(mesh, prolongation, (prolongation, *level.transfers))


def _above(coarse: Level, mesh: Mesh, rows: Any, keys: Indices, owners: Indices) -> Level:
    prolongation = Transfer.of(rows, keys, owners, coarse.mesh.share, mesh.share)
    return Level(mesh, prolongation, (prolongation, *coarse.transfers))
