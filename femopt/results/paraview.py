"""A solution and its free boundary as files for ParaView."""

import math
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

import numpy as np

from femopt.arrays import Floats, Indices
from femopt.mesh.implicit import rows_of
from femopt.mesh.mesh import Mesh
from femopt.ranks import ALONE, Ranks
from femopt.results.free_boundary import free_boundary, stitched
from femopt.results.record import Record
from femopt.results.vtk_xml import Array, blocks, write_piece

_CELL_TYPES = {1: 3, 2: 5, 3: 10}  # VTK's line, triangle and tetrahedron
_BOUNDARY_KINDS = {1: "Verts", 2: "Lines", 3: "Polys"}


def write_solution(record: Record, path: Path) -> None:
    """Write the mesh and its data as a .vtu."""
    write_arrays(record, solution_arrays(record), path)


def write_arrays(record: Record, sections: dict[str, list[Array]], path: Path) -> None:
    counts = {"Points": record.mesh.node_count, "Cells": record.mesh.cell_count}
    write_piece(path, "UnstructuredGrid", counts, sections, _fields(record))


def solution_arrays(record: Record, ranks: Ranks = ALONE) -> dict[str, list[Array]]:
    """Return the sections of a .vtu. The `ranks` agree on the arrays that their pieces have."""
    mesh, count = record.mesh, record.mesh.cell_count
    points, cells = rows_of(mesh)
    types = Array("types", np.uint8, count, lambda rows: np.full(rows.stop - rows.start, _CELL_TYPES[mesh.dimension]))
    point_data = {"u": record.point_data["u"], **record.point_data}
    return {
        "PointData": [array for item in point_data.items() for array in _finite(*item, point_data["u"], ranks)],
        "CellData": [array for item in record.cell_data.items() for array in _finite(*item, point_data["u"], ranks)],
        "Points": [_points(mesh, points)],
        "Cells": [*_topology(cells, _oriented(mesh)), types],
    }


def write_free_boundary(record: Record, path: Path) -> None:
    """Write the free boundary as a .vtp, which is empty if there is none."""
    mesh = record.mesh
    points, cells = rows_of(mesh)
    own = cells if mesh.share.whole else cells[mesh.share.cells]
    piece = free_boundary(points, own, record.point_data, record.fronts)
    pieces = mesh.share.gathered(replace(piece, edges=mesh.share.global_numbers(piece.edges)))
    if not pieces:
        return
    edge = piece if len(pieces) == 1 else stitched(pieces)
    kind = _BOUNDARY_KINDS[mesh.dimension]
    sections = {
        "PointData": [Array.of("u", np.nan_to_num(edge.u)), Array.of("contact", edge.side)],
        "Points": [_points(mesh, edge.points)],
        kind: _topology(edge.cells, edge.cells.__getitem__),
    }
    write_piece(path, "PolyData", {"Points": len(edge.points), kind: len(edge.cells)}, sections, _fields(record))


def _fields(record: Record) -> dict[str, float]:
    values = {key: record.summary.get(key) for key in ("converged", "energy", "backward_error")}
    return {key: value for key, value in values.items() if value is not None and math.isfinite(value)}


def _points(mesh: Mesh, points: Floats) -> Array:
    def block(rows: slice) -> Floats:
        placed = mesh.in_space(points[rows])
        padded = np.zeros((len(placed), 3))
        for axis, coordinate in enumerate(placed.T):
            padded[:, axis] = coordinate
        return padded

    return Array("Points", np.float64, len(points), block, width=3, components=3)


def _topology(cells: Indices, block: Callable[[slice], Indices]) -> list[Array]:
    count, corners = cells.shape
    dtype = np.int32 if count * corners < 2**31 else np.int64
    return [
        Array("connectivity", dtype, count, block, width=corners),
        Array("offsets", dtype, count, lambda rows: corners * np.arange(rows.start + 1, rows.stop + 1, dtype=dtype)),
    ]


def _oriented(mesh: Mesh) -> Callable[[slice], Indices]:
    """Give blocks of positively oriented cells: ParaView integrates with signed volumes, and shades by normals."""
    if mesh.grid:
        return mesh.cells_of
    shapes = mesh.shapes and (_is_negative(mesh.points, mesh.cells[mesh.shapes[0]]), mesh.shapes[1])

    def block(rows: slice) -> Indices:
        cells = mesh.cells[rows].copy()
        flip = shapes[0].take(shapes[1][rows]) if shapes else _is_negative(mesh.points, cells)
        cells[:, 0], cells[:, 1] = np.where(flip, cells[:, 1], cells[:, 0]), np.where(flip, cells[:, 0], cells[:, 1])
        return cells

    return block


def _is_negative(points: Floats, cells: Indices) -> np.ndarray:
    origin, *others = (points.take(corner, axis=0) for corner in cells.T)
    a, *rest = ((other - origin).T for other in others)
    if len(rest) < 2:
        return a[0] * rest[0][1] < a[1] * rest[0][0] if rest else a[0] < 0
    b, c = rest
    return np.less(sum(a[i] * (b[i - 2] * c[i - 1] - b[i - 1] * c[i - 2]) for i in range(3)), 0)


def _finite(name: str, values: np.ndarray, u: Floats, ranks: Ranks) -> list[Array]:
    """Return a field as it is, or not at all if it is nowhere finite, or with a stand-in and the mask `has_<name>`."""
    if ranks.all([np.isfinite(values[rows]).all() for rows in blocks(len(values))]):
        return [Array.of(name, values)]
    known = ranks.listed(_extremes(values))
    if not known and name != "u":
        return []
    stand_in = 0.0
    if name in ("lower", "upper", "gap"):
        # Clear of u, so that lower < u < upper and gap > 0 hold there, and near enough to keep colour scales useful.
        scale = ranks.listed(_extremes(u)) + ([] if name == "gap" else known)
        low, high = min(scale, default=0.0), max(scale, default=0.0)
        span = max(high - low, 1e-6 * abs(high)) or 1.0
        stand_in = {"lower": low - span, "upper": high + span, "gap": max(span, *known)}[name]

    def filled(rows: slice) -> Floats:
        return np.where(np.isfinite(values[rows]), values[rows], stand_in)

    mask = Array(f"has_{name}", np.uint8, len(values), lambda rows: np.isfinite(values[rows]))
    return [Array(name, np.float64, len(values), filled), mask]


def _extremes(values: np.ndarray) -> list[float]:
    """Return the least and the greatest finite value, if there is one."""
    finite = (block[np.isfinite(block)] for block in map(values.__getitem__, blocks(len(values))))
    ends = [float(extreme) for block in finite if len(block) for extreme in (block.min(), block.max())]
    return [min(ends), max(ends)] if ends else []
