"""VTK's XML files, with their pieces in one file or in several."""

from pathlib import Path
from typing import Any

import numpy as np

from femopt.arrays import Floats, Indices
from femopt.mesh.draft import Draft, refusal
from femopt.mesh.files.cells import joined, raster_cells, raster_points, raster_size
from femopt.mesh.files.cursor import number, numbers_in, whole
from femopt.mesh.files.markup import Element, child
from femopt.mesh.files.tags import tagged
from femopt.mesh.files.text import beside, contents, cut_off, shown, steps_warning
from femopt.mesh.files.vtk import cells
from femopt.mesh.files.vtk.arrays import Document, components

_RASTERS = ("ImageData", "RectilinearGrid", "StructuredGrid")
_GRIDS = ("UnstructuredGrid", "PolyData", *_RASTERS)


def read(path: Path) -> Draft:
    document = Document(path.read_bytes())
    draft = _draft(document, path, ())
    fields = document.root.findall("*/FieldData/DataArray[@type='Int64']")
    return tagged(draft, cells.physical_names({field.get("Name", ""): document.array(field) for field in fields}))


def _draft(document: Document, path: Path, within: tuple[Path, ...]) -> Draft:
    kind = document.root.get("type", "")
    if kind not in (*_GRIDS, *(f"P{name}" for name in _GRIDS), "Collection"):
        raise refusal(f"VTK files of the type {shown(kind)} are not supported", "Save one block as .vtu.")
    grid = child(document.root, kind)
    if kind in _GRIDS:
        pieces = [_piece(document, grid, piece) for piece in grid.findall("Piece")]
        if within and not any(len(piece.points) for piece in pieces):
            # The file of a rank that owned nothing.
            return Draft(np.zeros((0, 3)), [])
        draft = joined(pieces)
        draft.warnings += steps_warning(len(grid.get("TimeValues", "").split()))
        return draft
    if path.resolve() in within:
        raise cut_off(f"{path.name} names itself as a piece")
    entries = [entry for entry in grid if entry.tag in ("Piece", "DataSet")]
    times = [number(entry.get("timestep") or "0", "time steps") for entry in entries]
    latest = max(times, default=0)
    names = [entry.get("Source") or entry.get("file") for entry, t in zip(entries, times, strict=True) if t == latest]
    sources = [beside(path, name) for name in names if name]
    draft = joined([_draft(Document(contents(source)), source, (*within, path.resolve())) for source in sources])
    draft.warnings += steps_warning(len(set(times)))
    return draft


def _piece(document: Document, grid: Element, piece: Element) -> Draft:
    if grid.tag in _RASTERS:
        extent = _numbers(piece, "Extent", 6).astype(np.int64).reshape(3, 2)
        counts = (extent[:, 1] - extent[:, 0] + 1).tolist()
        if min(counts) < 1:
            return Draft(np.zeros((0, 3)), [])
        nodes, count = raster_size(counts)
    else:
        nodes = _count(piece, "Points")
        count = sum(_count(piece, name) for name in (cells.POLYGONAL if grid.tag == "PolyData" else ["Cells"]))
        if not nodes and not count:
            return Draft(np.zeros((0, 3)), [])
    point_data = _scalars(document, piece, "PointData", nodes)
    cell_data = _scalars(document, piece, "CellData", count)
    if grid.tag in ("ImageData", "RectilinearGrid"):
        points = _raster(document, grid, piece, extent)
    else:
        # Of several time steps, the last.
        child(piece, "Points/DataArray")
        points = document.array(piece.findall("Points/DataArray")[-1], nodes).reshape(max(nodes, 1), -1)[:nodes, :3]
    if grid.tag in _RASTERS:
        parts: cells.Parts = [(raster_cells(counts), np.arange(count))]
    else:
        parts = _polygonal(document, piece) if grid.tag == "PolyData" else _unstructured(document, piece, count)
    return cells.piece_of(points, parts, point_data, cell_data)


def _count(piece: Element, name: str) -> int:
    return whole(piece.get(f"NumberOf{name}", "0"), f"NumberOf{name}")


def _numbers(element: Element, name: str, count: int, default: str = "") -> Floats:
    values = numbers_in(element.get(name, default).encode(), name)
    if len(values) != count or not np.isfinite(values).all():
        raise cut_off(f"its {name} does not have {count} numbers")
    return values


def _scalars(document: Document, piece: Element, tag: str, count: int) -> dict[str, Any]:
    arrays = {array.get("Name", "data"): array for array in piece.findall(f"{tag}/*") if array.tag.endswith("Array")}
    return {name: document.array(array, count) for name, array in arrays.items() if components(array) == 1}


def _raster(document: Document, grid: Element, piece: Element, extent: Indices) -> Floats:
    if grid.tag == "RectilinearGrid":
        axes = piece.findall("Coordinates/DataArray")
        if len(axes) != 3:
            raise cut_off("it does not have coordinates along three axes")
        return raster_points([document.array(axis, b - a + 1) for axis, (a, b) in zip(axes, extent, strict=True)])
    steps = raster_points([np.arange(a, b + 1) for a, b in extent]) * _numbers(grid, "Spacing", 3, "1 1 1")
    turn = _numbers(grid, "Direction", 9, "1 0 0 0 1 0 0 0 1").reshape(3, 3)
    return _numbers(grid, "Origin", 3, "0 0 0") + steps @ turn.T


def _indices(document: Document, holder: Element, name: str, count: int | None = None) -> Indices:
    arrays = [array for array in holder if array.get("Name", "").lower() == name]
    if not arrays or arrays[-1].get("type") == "String":
        raise cut_off(f"its {holder.tag} have no {name}")
    values = document.array(arrays[-1]).astype(np.int64)
    if count is not None and len(values) != count:
        raise cut_off(f"it announces {count} cells and has {len(values)} {name}")
    return values


def _listed(document: Document, holder: Element, count: int) -> tuple[Indices, Indices, Indices]:
    """Return the nodes of all cells, where each cell starts, and its size."""
    stream = _indices(document, holder, "connectivity")
    ends = _indices(document, holder, "offsets", count)
    if ends[-1] != len(stream):
        raise cut_off("the offsets of its cells do not fit their nodes")
    sizes = np.diff(ends, prepend=0)
    return stream, ends - sizes, sizes


def _unstructured(document: Document, piece: Element, count: int) -> cells.Parts:
    if not count:
        return []
    holder = child(piece, "Cells")
    types = _indices(document, holder, "types", count)
    faces = _faces(document, holder, count) if cells.POLYHEDRON in types else None
    return cells.parts_of(*_listed(document, holder, count), types, faces)


def _faces(document: Document, holder: Element, count: int) -> cells.Faces:
    if holder.find("*[@Name='faces']") is not None:
        stream = _indices(document, holder, "faces")
        # Other cells have the offset −1.
        ends = np.maximum.accumulate(np.append(0, _indices(document, holder, "faceoffsets", count)))
        return lambda cell: cells.face_stream(stream[ends[cell] : ends[cell + 1]])
    faces = np.split(_indices(document, holder, "face_connectivity"), _indices(document, holder, "face_offsets"))
    chosen = _indices(document, holder, "polyhedron_to_faces")
    if len(chosen) and not 0 <= chosen.min() <= chosen.max() < len(faces):
        raise cut_off("a polyhedron names a face that does not exist")
    of_cells = np.split(chosen, _indices(document, holder, "polyhedron_offsets", count))
    return lambda cell: [faces[face].tolist() for face in of_cells[cell]]


def _polygonal(document: Document, piece: Element) -> cells.Parts:
    parts = []
    start = 0
    for name, code in cells.POLYGONAL.items():
        if count := _count(piece, name):
            listed = cells.parts_of(*_listed(document, child(piece, name), count), np.full(count, code))
            parts += [(block, start + rows) for block, rows in listed]
            start += count
    return parts
