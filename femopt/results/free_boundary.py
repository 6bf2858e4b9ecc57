"""The free boundary: the edge of the contact set, with a vertex for each edge that leaves it."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from femopt.arrays import Floats, Indices
from femopt.results.cut import Cut, cut, mixed_cells

SIDES = {"lower": -1, "upper": 1}
"""The value of `contact` at a node that rests on each bound."""
Fronts = Mapping[str, tuple[Indices, Indices, Floats]]
"""For each bound some edges, by their nodes in contact and their free nodes, and their vertices. Later ones hold."""


@dataclass(frozen=True, eq=False)
class FreeBoundary:
    """Points in 1D, lines in 2D, triangles in 3D; with u, and the side that is touched, at their vertices."""

    points: Floats
    cells: Indices
    u: Floats
    side: Indices
    edges: Indices
    """The mesh's edge of each vertex, by its node in contact and its free node."""


def free_boundary(points: Floats, cells: Indices, data: dict[str, np.ndarray], fronts: Fronts) -> FreeBoundary:
    """Trace the edges of the lower and the upper contact set, given the point data of a Record.

    A vertex that the `fronts` do not place is half way along its edge.
    """
    crossed = mixed_cells(cells, data["contact"])
    contact, u = data["contact"][crossed], data["u"][crossed]
    parts = []
    for bound, side in SIDES.items():
        touching = contact == side
        # A prescribed value that lies on the bound is not in contact, but the contact set does not end before it.
        inside = touching | (u == data[bound][crossed]) if bound in data else touching
        rows = touching.any(axis=1)
        edge = cut(crossed[rows], inside[rows])
        sides = np.full(len(edge.inner), side, dtype=np.int8)
        vertices, fractions = _placed(edge, points, fronts.get(bound))
        ends = np.column_stack([edge.inner, edge.outer])
        parts.append(FreeBoundary(vertices, edge.cells, edge.interpolate(data["u"], fractions), sides, ends))
    return joined(parts)


def joined(parts: list[FreeBoundary]) -> FreeBoundary:
    starts = np.cumsum([0, *(len(part.points) for part in parts[:-1])]).tolist()
    rows = [vars(replace(part, cells=part.cells + start)).values() for part, start in zip(parts, starts, strict=True)]
    return FreeBoundary(*(np.concatenate(arrays) for arrays in zip(*rows, strict=True)))


def stitched(pieces: list[FreeBoundary]) -> FreeBoundary:
    """Join the ranks' pieces, whose `edges` have global numbers. Two that meet on an edge get one vertex there."""
    whole = joined(pieces)
    _, kept, numbers = np.unique(np.c_[whole.side, whole.edges], axis=0, return_index=True, return_inverse=True)
    cells = numbers.ravel()[whole.cells]
    return FreeBoundary(whole.points[kept], cells, whole.u[kept], whole.side[kept], whole.edges[kept])


def _placed(edge: Cut, points: Floats, front: tuple[Indices, Indices, Floats] | None) -> tuple[Floats, Floats]:
    """Return the vertices, and the parts of the way along their edges that are nearest to them."""
    vertices = edge.interpolate(points)
    if front is not None:
        inner, outer, placed = front[0][::-1], front[1][::-1], front[2][::-1]
        _, ours, theirs = np.intersect1d(edge.inner << 32 | edge.outer, inner << 32 | outer, return_indices=True)
        vertices[ours] = placed[theirs]
    steps = points[edge.outer] - points[edge.inner]
    with np.errstate(all="ignore"):
        fractions = ((vertices - points[edge.inner]) * steps).sum(axis=1) / (steps**2).sum(axis=1)
    return vertices, np.nan_to_num(fractions, nan=0.5).clip(0, 1)
