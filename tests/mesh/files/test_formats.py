"""XDMF, Exodus, MED, Nastran, medit, FreeFEM, MFEM and scikit-fem's tags, and telling formats apart."""

import gzip

import h5py
import meshio
import netCDF4
import numpy as np
import pytest
import skfem

from femopt.errors import InputError

POINTS = np.array([[0, 0], [2, 0], [2, 1], [0, 1]], dtype=float)
TRIANGLES = np.array([[0, 1, 2], [0, 2, 3]])


def item(values, kind="Float"):
    values = np.asarray(values)
    shape = " ".join(map(str, values.shape))
    return f'<DataItem Dimensions="{shape}" NumberType="{kind}">{" ".join(map(str, values.ravel()))}</DataItem>'


def attribute(name, center, values):
    return (
        f'<Attribute Name="{name}" Center="{center}">{values if isinstance(values, str) else item(values)}</Attribute>'
    )


TOPOLOGY = f'<Topology TopologyType="Triangle" NumberOfElements="2">{item(TRIANGLES, "Int")}</Topology>'
MESH = f'{TOPOLOGY}<Geometry GeometryType="XY">{item(POINTS)}</Geometry>'


def xdmf(*grids):
    return f'<Xdmf xmlns:xi="http://www.w3.org/2001/XInclude"><Domain>{"".join(grids)}</Domain></Xdmf>'


def test_xdmf_with_tags_of_facets_and_cells_and_a_function_in_time(opened, sizes, write):
    shared = "<xi:include xpointer=\"xpointer(/Xdmf/Domain/Grid[@GridType='Uniform'][1]/{})\"/>".format
    lines = f'<Topology TopologyType="PolyLine" NodesPerElement="2">{item([[1, 0], [2, 1]], "Int")}</Topology>'
    one = f'<Topology TopologyType="Triangle">{item([[3, 0, 2]], "Int")}</Topology>'
    steps = [
        f"<Grid>{shared('Topology')}{shared('Geometry')}{attribute('f', 'Node', [t] * 4)}</Grid>" for t in (0.5, 1.5)
    ]
    text = xdmf(
        f'<Grid Name="mesh" GridType="Uniform">{MESH}</Grid>',
        f"<Grid>{shared('Geometry')}{lines}{attribute('facets', 'Cell', [7, 8])}</Grid>",
        f"<Grid>{shared('Geometry')}{one}{attribute('cells', 'Cell', [5])}</Grid>",
        f'<Grid GridType="Collection" CollectionType="Temporal">{"".join(steps)}</Grid>',
    )
    found = opened(write("a.xdmf", text))
    assert sizes(found.mesh, "7", "8", "5") == [(1, 2), (1, 1), (2, 1)]
    assert (found.mesh.groups["5"].members.tolist(), set(found.mesh.point_data["f"]), found.notes) == ([1], {1.5}, "")
    assert "2 time steps" in found.warnings


def test_xdmf_with_slabs_of_one_array(opened, write, tmp_path):
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file["p"] = np.arange(8.0).reshape(2, 4) + 0.5
    slab = '<DataItem Format="HDF" Dimensions="4">a.h5:/p&#124;{} 0:1 1:1 4:2 4</DataItem>'.format
    shared = '<xi:include xpointer="element(/1/1/1/1/1)"/><xi:include xpointer="element(/1/1/1/1/2)"/>'
    steps = (
        f"<Grid>{MESH}{attribute('p', 'Node', slab(0))}</Grid><Grid>{shared}{attribute('p', 'Node', slab(1))}</Grid>"
    )
    path = write("a.xdmf", xdmf(f'<Grid GridType="Collection" CollectionType="Temporal">{steps}</Grid>'))
    assert opened(path).mesh.point_data["p"].tolist() == [4.5, 5.5, 6.5, 7.5]
    (tmp_path / "a.h5").unlink()
    with pytest.raises(InputError, match=r"no file .*a\.h5"):
        opened(path)


def test_xdmf_rasters_and_sets(opened, sizes, write):
    raster = f"""<Topology TopologyType="2DCoRectMesh" Dimensions="2 4"/>
        <Geometry GeometryType="ORIGIN_DXDY">{item([0, 10])}{item([3, 1])}</Geometry>
        <Set Name="last" SetType="Cell">{item([2], "Int")}</Set>"""
    mesh = opened(write("a.xmf", xdmf(f"<Grid>{raster}</Grid>"))).mesh
    assert sizes(mesh, "last") == [(2, 3)]
    assert mesh.points[mesh.nodes_of(mesh.groups["last"])].tolist() == [[12, 0], [13, 0], [12, 3], [13, 3]]


def test_a_time_series_by_meshio(opened, tmp_path):
    with meshio.xdmf.TimeSeriesWriter(tmp_path / "a.xdmf", data_format="XML") as writer:
        writer.write_points_cells(POINTS, [("triangle", TRIANGLES)])
        for time in (0.5, 1.5, 2.5):
            writer.write_data(time, point_data={"h": np.full(4, time)})
    found = opened(tmp_path / "a.xdmf")
    assert (set(found.mesh.point_data["h"]), len(found.mesh.cells), found.notes) == ({2.5}, 2, "")
    assert "3 time steps" in found.warnings


def exodus(path, kind, points, cells, sides, file_format="NETCDF3_64BIT_OFFSET"):
    """Write one block "rock" (1), side sets 11, 12, ... of an element and a side, and node set 1."""

    def names(*words):
        return np.array([list(word.ljust(33, "\0")) for word in words], "S1")

    arrays = {f"coord{axis}": column for axis, column in zip("xyz", np.transpose(points) * 1.0, strict=False)}
    arrays |= {
        "connect1": np.add(cells, 1),
        "eb_prop1": [1],
        "eb_names": names("rock"),
        "ns_prop1": [1],
        "node_ns1": [2],
    }
    arrays |= {"ss_prop1": 11 + np.arange(len(sides)), "name_nod_var": names("h"), "name_elem_var": names("k")}
    arrays |= {
        "vals_nod_var1": np.outer([1.5, 2.5], np.ones(len(points))),
        "vals_elem_var1eb1": np.full((2, len(cells)), 0.5),
    }
    for k, (element, side) in enumerate(sides, 1):
        arrays |= {f"elem_ss{k}": [element], f"side_ss{k}": [side]}
    with netCDF4.Dataset(path, "w", format=file_format) as file:
        file.createDimension("num_nodes", len(points))
        file.createDimension("time_step", None)
        for name, values in arrays.items():
            values = np.asarray(values)
            axes = [file.createDimension(f"{name}_{k}", size).name for k, size in enumerate(values.shape)]
            axes[0] = "time_step" if name.startswith("vals") else axes[0]
            file.createVariable(name, "i4" if values.dtype.kind == "i" else values.dtype, axes)[:] = values
        file["connect1"].elem_type = kind
    return path


@pytest.mark.parametrize("file_format", ["NETCDF3_CLASSIC", "NETCDF3_64BIT_OFFSET", "NETCDF4", "NETCDF4_CLASSIC"])
def test_exodus_in_every_container(opened, sizes, tmp_path, file_format):
    path = exodus(tmp_path / "a.e", "TRI3", POINTS, TRIANGLES, [(1, 1), (2, 3)], file_format)
    found = opened(path)
    assert sizes(found.mesh, "rock", "1", "11", "12", "nodeset=1") == [(2, 2), (2, 2), (1, 2), (1, 1), (0, 1)]
    assert (set(found.mesh.point_data["h"]), set(found.mesh.cell_data["k"])) == ({2.5}, {0.5})
    assert "2 time steps" in found.warnings
    path.write_bytes(path.read_bytes()[:-30])
    with pytest.raises(InputError, match="cut off"):
        opened(path)


CUBE = [[x, y, z] for z in (0, 3) for x, y in POINTS]
SOLIDS = {"HEX8": CUBE, "TETRA4": [0, 1, 3, 4], "WEDGE6": [0, 1, 3, 4, 5, 7], "PYRAMID5": [0, 1, 2, 3, 4]}


@pytest.mark.parametrize(
    ("kind", "sides"), [("HEX8", 6), ("TETRA4", 4), ("WEDGE6", 5), ("PYRAMID5", 5), ("QUAD4", 4), ("SHELL4", 6)]
)
def test_sides_of_exodus_are_those_that_vtk_finds(opened, tmp_path, kind, sides):
    from vtkmodules.vtkIOExodus import vtkExodusIIReader

    points = np.array(CUBE if kind == "HEX8" else [CUBE[k] for k in SOLIDS.get(kind, range(4))])
    numbers = range(3 if kind == "SHELL4" else 1, sides + 1)
    path = tmp_path / "a.exo"
    counts = {"num_dim": 2 if kind == "QUAD4" else 3, "num_nodes": len(points), "num_elem": 1, "num_el_blk": 1}
    sizes = counts | {"num_el_in_blk1": 1, "num_nod_per_el1": len(points), "num_side_sets": len(numbers)}
    sizes |= {"len_string": 33, "len_name": 33, "time_step": None}
    arrays = {"coord": (("num_dim", "num_nodes"), points.T[: sizes["num_dim"]]), "time_whole": (("time_step",), [0.0])}
    arrays |= {"connect1": (("num_el_in_blk1", "num_nod_per_el1"), [1 + np.arange(len(points))])}
    arrays |= {"eb_prop1": (("num_el_blk",), [100]), "ss_prop1": (("num_side_sets",), list(numbers))}
    arrays |= {"eb_status": (("num_el_blk",), [1]), "ss_status": (("num_side_sets",), [1] * len(numbers))}
    for k, side in enumerate(numbers, 1):
        sizes[f"num_side_ss{k}"] = 1
        arrays |= {f"elem_ss{k}": ((f"num_side_ss{k}",), [1]), f"side_ss{k}": ((f"num_side_ss{k}",), [side])}
    with netCDF4.Dataset(path, "w", format="NETCDF3_CLASSIC") as file:
        file.setncatts({"api_version": np.float32(5.1), "version": np.float32(5.1), "title": "a"})
        file.setncatts({"floating_point_word_size": np.int32(8), "file_size": np.int32(0)})
        for name, size in sizes.items():
            file.createDimension(name, size)
        for name, (axes, values) in arrays.items():
            file.createVariable(name, "f8" if name in ("coord", "time_whole") else "i4", axes)[:] = values
        file["connect1"].elem_type = kind
        file["eb_prop1"].setncattr("name", "ID")
        file["ss_prop1"].setncattr("name", "ID")
    reader = vtkExodusIIReader()
    reader.SetFileName(str(path))
    reader.UpdateInformation()
    for k in range(len(numbers)):
        reader.SetObjectStatus(reader.SIDE_SET, k, 1)
    reader.Update()
    mesh = opened(path).mesh
    for k, side in enumerate(numbers):
        face = reader.GetOutput().GetBlock(4).GetBlock(k)
        expected = {face.GetPoint(node)[: mesh.dimension] for node in range(face.GetNumberOfPoints())}
        assert set(map(tuple, mesh.points[mesh.nodes_of(mesh.groups[str(side)])].tolist())) == expected


@pytest.mark.parametrize(
    ("sides", "lengths"), [([(1, 1), (2, 3)], [2, 1]), ([(1, 3), (2, 5)], [2, 1]), ([(1, 3)], [2]), ([(2, 3)], [1])]
)
def test_exodus_triangles_in_space_number_their_sides_in_two_ways(opened, sizes, tmp_path, sides, lengths):
    mesh = opened(exodus(tmp_path / "a.g", "TRI3", np.pad(POINTS, [(0, 0), (0, 1)]), TRIANGLES, sides)).mesh
    assert sizes(mesh, *["11", "12"][: len(sides)]) == [(1, length) for length in lengths]


@pytest.mark.parametrize("name", ["a.exo", "a.med", "a.bdf", "a.meshb"])
def test_formats_as_meshio_writes_them(opened, tmp_path, name):
    points = np.pad(POINTS, [(0, 0), (0, 1)]) * 1.25e-3
    meshio.write(tmp_path / name, meshio.Mesh(points, [("triangle", TRIANGLES)], {"h": points[:, 0]}))
    mesh = opened(tmp_path / name).mesh
    np.testing.assert_allclose(mesh.points, points[:, :2])
    assert name[2:] in ("bdf", "meshb") or np.array_equal(mesh.point_data["h"], points[:, 0])


def test_nastran_in_small_large_and_free_fields(opened, sizes, write):
    write("more.blk", "CORD2C,9,,0.,0.,0.,0.,0.,1.,+A|+A,1.,0.,0.|grid,4,9,1.,90.|")
    text = """SOL 101|CEND|TITLE = CQUAD4|BEGIN BULK|$ a comment|GRID    1|GRID\t2\t\t20.-1\t0.
GRID*   3                               2.0000000000D+001.0000000000E+00*G3|*G3     0.|INCLUDE 'more.|blk'
CTRIA3         1      10       1       2       3|CTRIA3,2,,1,3,4|CBAR,3,7,1,2,0.,0.,1.|SPC1,1,123,1|ENDDATA|"""
    found = opened(write("a.bdf", text))
    np.testing.assert_allclose(found.mesh.points, POINTS, atol=1e-15)
    assert sizes(found.mesh, "10", "2", "7") == [(2, 1), (2, 1), (1, 2)]
    assert "SPC1" in found.warnings
    with pytest.raises(InputError, match="no ENDDATA"):
        opened(write("a.bdf", text.replace("ENDDATA", "")))


def test_medit_with_the_keywords_of_mmg(opened, sizes, write):
    text = """# mmg|MeshVersionFormatted 2|Dimension 2|Identifier|"Edges 3"|Vertices|4|0 0 1|2e0 0 1|2 1 0|0 1 0
        Corners|1|1|RequiredVertices 1 2|Edges|1|1 2 7|Ridges|1|1|Tangents|1|1 0|TangentAtVertices|1|1 1
        Triangles|2|1 2 3 5|1 3 4 6|SubDomainFromMesh|1|3 1 1 0|PeriodicVertices 1 1 2|End|"""
    found = opened(write("a.mesh", text))
    assert sizes(found.mesh, "7", "5", "6") == [(1, 2), (2, 1), (2, 1)]
    assert "periodic" in found.warnings
    with pytest.raises(InputError, match="announces 1 triangles and lists 2"):
        opened(write("a.mesh", text.replace("Triangles|2", "Triangles|1")))


def test_freefem_in_space(opened, sizes, write):
    mesh = opened(write("a.msh", "4 1 1|0 0 0 1|2 0 0 1|0 1 0 1|0 0 3 0|1 2 3 4 5|1 2 3 7|")).mesh
    assert sizes(mesh, "5", "7") == [(3, 1), (2, 1)]


@pytest.mark.parametrize(
    "vertices",
    [
        "2|0 0|2 0|2 1|0 1|",
        "nodes|FiniteElementSpace|FiniteElementCollection: H1_2D_P2|VDim: 2|Ordering: 0|"
        "0 2 2 0 1 2 1 0 1|0 0 1 1 0 .5 1 .5 .5|",
        "nodes|FiniteElementSpace|FiniteElementCollection: Linear|VDim: 2|Ordering: 1|0 0|2 0|2 1|0 1|",
    ],
)
def test_mfem(opened, sizes, write, vertices):
    text = (
        'MFEM mesh v1.3|# elements|dimension|2|elements|1|5 3 0 1 2 3|attribute_sets|1|"slab" 1 5|boundary|1|7 1 0 1|'
    )
    mesh = opened(write("a.mesh", f"{text}vertices|4|{vertices}mfem_mesh_end|")).mesh
    assert np.array_equal(mesh.points, POINTS)
    assert sizes(mesh, "slab", "5", "7") == [(2, 2), (2, 2), (1, 2)]


@pytest.mark.parametrize("suffix", ["msh", "vtu", "vtk", "xdmf"])
@pytest.mark.parametrize("kind", ["MeshTri", "MeshQuad", "MeshTet", "MeshHex", "MeshTri2", "MeshHex2"])
def test_boundaries_and_subdomains_saved_by_scikit_fem(opened, sizes, tmp_path, kind, suffix):
    source = getattr(skfem, kind)().refined(1)
    dimension = source.dim()
    sides = {f"{axis}_{end}": lambda x, a=axis, e=end: x[a] == e for axis in range(dimension) for end in (0, 1)}
    source.with_boundaries(sides).with_subdomains({"low": lambda x: x[0] < 0.5}).save(tmp_path / f"a.{suffix}")
    mesh = opened(tmp_path / f"a.{suffix}").mesh
    assert set(mesh.groups) == {*sides, "low"}
    assert sizes(mesh, *sides, "low") == [(dimension - 1, 1)] * len(sides) + [(dimension, 0.5)]
    assert all(test(mesh.points[mesh.groups[name].members].T).all() for name, test in sides.items())


@pytest.mark.parametrize(
    ("name", "data", "words"),
    [
        ("a.msh", b'(0 "GAMBIT to Fluent File")\n(2 2)\n', "Fluent"),
        ("a.msh", b"version https://git-lfs.github.com/spec/v1\n", "git lfs pull"),
        ("a.msh", b"$MeshFormat\n3 0 8\n$EndMeshFormat\n", "format 3.0"),
        ("a.mesh", gzip.compress(b"MFEM mesh v1.0", mtime=0), "gzip"),
        ("a.mesh", b"MFEM NURBS mesh v1.0\n", "NURBS"),
        ("a.inp", b"# UCD\n4 2 0 0 0\n1 0 0 0\n", "AVS UCD"),
        ("a.vtu", b"<!DOCTYPE html>\n<html>", "raw file"),
        ("a.vtk", b"anything else\n", "does not begin as a legacy VTK"),
    ],
)
def test_another_format_is_named_and_not_called_damaged(opened, tmp_path, name, data, words):
    (tmp_path / name).write_bytes(data)
    with pytest.raises(InputError, match=words) as refusal:
        opened(tmp_path / name)
    assert "damaged" not in str(refusal.value)


def test_a_known_format_under_another_name_is_read(opened, tmp_path):
    meshio.write(tmp_path / "a.vtk", meshio.Mesh(np.pad(POINTS, [(0, 0), (0, 1)]), [("triangle", TRIANGLES)]), "vtu")
    found = opened(tmp_path / "a.vtk")
    assert len(found.mesh.cells) == 2 and "VTK XML" in found.warnings
