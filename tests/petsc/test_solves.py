"""Solves on 1 to 4 ranks, against the native back end on the same mesh. One job on each count does all its cases."""

import json
from functools import cache

import numpy as np
import on_ranks
import pytest
from on_ranks import FAILING, FURTHER, NOT_UNIQUE, REFUSED, REQUIRED, SMOOTH, WRITTEN
from vtkmodules.util.numpy_support import vtk_to_numpy
from vtkmodules.vtkIOXML import vtkXMLPolyDataReader, vtkXMLPUnstructuredGridReader, vtkXMLUnstructuredGridReader

import femopt

COUNTS = 1, 2, 3, 4
# Three ranks cut every mesh unevenly.
ODD = 3
STUDIES = "study ball", "study canopy"


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("ranks")


@pytest.fixture(scope="module")
def native(folder):
    return cache(lambda name: on_ranks.outcome(name, "native", folder / "native"))


@pytest.fixture(scope="module")
def job(mpi, folder):
    @cache
    def finished(count):
        (folder / str(count)).mkdir()
        names = [*REQUIRED, *SMOOTH, *([*FURTHER, *FAILING, *NOT_UNIQUE, *REFUSED, *STUDIES] if count == ODD else [])]
        return mpi.python(count, on_ranks.__file__, folder / str(count), *names)

    @cache
    def outcomes(count, rank=0):
        assert finished(count).returncode == 0, finished(count).stderr
        return json.loads((folder / str(count) / f"{rank}.json").read_text())

    return outcomes


def assert_same_figures(got, expected):
    assert got["converged"] and expected["converged"]
    assert got["energy"] == pytest.approx(expected["energy"], rel=1e-10, abs=1e-14)
    assert set(got) == {*expected, "ranks", "not_offered"}
    for key in "nodes", "cells", "unknowns", "notes":
        assert got[key] == expected[key], key
    assert got["warnings"] == expected["warnings"]
    assert got["h"] == pytest.approx(expected["h"])
    assert got.get("errors", {}) == pytest.approx(expected.get("errors", {}), rel=1e-3)
    for key in "nodes", "area", "force":
        assert got["contact"][key] == pytest.approx(expected["contact"][key], rel=1e-6, abs=1e-9), key
    for name, quantity in expected["quantities"].items():
        assert got["quantities"][name]["value"] == pytest.approx(quantity["value"], rel=1e-7), name
    for key in "discretization", "l2_discretization", "relative":
        estimate = expected["estimates"][key]
        assert got["estimates"][key] == (estimate and pytest.approx(estimate, rel=0.05, abs=1e-12)), key


@pytest.mark.parametrize("name", REQUIRED)
@pytest.mark.parametrize("count", COUNTS)
def test_the_figures_are_the_native_ones(job, native, count, name):
    assert job(count)[name]["ranks"] == count
    assert_same_figures(job(count)[name], native(name))


@pytest.mark.parametrize("name", FURTHER)
def test_further_meshes_data_and_settings(job, native, name):
    assert_same_figures(job(ODD)[name], native(name))


@pytest.mark.parametrize(("name", "words"), [("needle", "narrow feature"), ("cut_through", "misses part of a bound")])
def test_what_one_rank_alone_sees_is_warned_of(job, name, words):
    assert words in " ".join(job(ODD)[name]["warnings"])


@pytest.mark.parametrize("name", ["ledge", "anisotropic", "punch_and_floor"])
def test_the_errors_of_figures_do_not_depend_on_the_cuts(job, native, name):
    got, expected = job(ODD)[name], native(name)
    assert got["energy_error"] == pytest.approx(expected["energy_error"], rel=1e-3)
    assert got["contact"]["area_error"] == pytest.approx(expected["contact"]["area_error"], rel=0.05)


def test_a_solution_that_is_not_unique_has_the_native_energy_and_a_warning(job, native):
    got = job(ODD)["balanced"]
    assert got["energy"] == pytest.approx(native("balanced")["energy"], rel=1e-10)
    assert "not unique" in " ".join(got["warnings"])


def test_a_file_without_a_hierarchy_gets_algebraic_multigrid(job):
    assert job(ODD)["cold_file"]["preconditioner"] == "amg"


def test_cg_steps_depend_on_neither_the_ranks_nor_the_mesh(job):
    steps = {name: [job(count)[name]["cg_iterations"] for count in COUNTS] for name in SMOOTH}
    assert all(job(count)[name]["converged"] for name in SMOOTH for count in COUNTS)
    assert max(map(np.ptp, steps.values())) <= 2, steps
    assert np.ptp([counts for name, counts in steps.items() if name.startswith("ball")]) <= 2, steps


@pytest.mark.parametrize("name", SMOOTH)
def test_the_default_stop_leaves_far_less_error_than_the_mesh(job, native, name):
    for count in COUNTS:
        got = job(count)[name]
        assert abs(got["energy"] - native(name)["energy"]) < 0.01 * got["estimates"]["discretization"] ** 2


@pytest.mark.parametrize("name", STUDIES)
def test_a_uniform_study(job, native, name):
    got, expected = job(ODD)[name], native(name)
    assert got["converged"] and len(got["levels"]) == 2
    for level, own in zip(got["levels"], expected["levels"], strict=True):
        assert (level["nodes"], level["energy"]) == pytest.approx((own["nodes"], own["energy"]), rel=1e-10)


@pytest.mark.parametrize("name", FAILING)
def test_a_failure_is_the_native_one(job, native, name):
    got = job(ODD)[name]
    assert not got["converged"]
    assert (got["status"], got["message"]) == (native(name)["status"], native(name)["message"])


@pytest.mark.parametrize("name", REFUSED)
def test_every_rank_raises_the_native_refusal(job, native, name):
    assert {job(ODD, rank)[name]["refusal"] for rank in range(ODD)} == {native(name)["refusal"]}


def test_every_rank_has_the_same_summary(job):
    for name in *REQUIRED, *FURTHER:
        first, *others = (job(ODD, rank)[name] | {"seconds": None} for rank in range(ODD))
        assert others == [first] * len(others), name


def read(path):
    reader = (vtkXMLPUnstructuredGridReader if path.suffix == ".pvtu" else vtkXMLUnstructuredGridReader)()
    complaints = []
    for event in "ErrorEvent", "WarningEvent":
        reader.AddObserver(event, lambda *_: complaints.append(path))
    reader.SetFileName(str(path))
    reader.Update()
    assert not complaints
    grid = reader.GetOutput()
    data = grid.GetPointData()
    fields = {data.GetArrayName(k): vtk_to_numpy(data.GetArray(k)) for k in range(data.GetNumberOfArrays())}
    points = vtk_to_numpy(grid.GetPoints().GetData())
    cells = vtk_to_numpy(grid.GetCells().GetConnectivityArray()).reshape(grid.GetNumberOfCells(), -1)
    return points, cells, fields


@pytest.mark.parametrize("name", WRITTEN)
@pytest.mark.parametrize("count", COUNTS)
def test_vtk_reads_the_pieces_as_the_whole_mesh(job, native, folder, count, name):
    from scipy.spatial import KDTree

    assert job(count)[name]["nodes"] == native(name)["nodes"]
    points, cells, fields = read(folder / str(count) / name / "solution.pvtu")
    whole_points, whole_cells, whole_fields = read(folder / "native" / name / "solution.vtu")
    distances, numbers = KDTree(whole_points).query(points)
    assert distances.max() < 1e-12
    assert sorted(numbers[fields.pop("vtkGhostType") == 0]) == list(range(len(whole_points)))
    assert sorted(np.sort(numbers[cells]).tolist()) == sorted(np.sort(whole_cells).tolist())
    assert fields.keys() == whole_fields.keys()
    for key, values in fields.items():
        assert values == pytest.approx(whole_fields[key][numbers], rel=1e-6, abs=1e-6, nan_ok=True), key


@pytest.mark.parametrize("name", ["ball", "flat3d"])
@pytest.mark.parametrize("count", COUNTS)
def test_the_free_boundary_has_no_seams(job, native, folder, count, name):
    def shape(source):
        reader = vtkXMLPolyDataReader()
        reader.SetFileName(str(folder / source / name / "free_boundary.vtp"))
        reader.Update()
        return reader.GetOutput().GetNumberOfPoints(), reader.GetOutput().GetNumberOfCells()

    assert job(count)[name]["contact"]["nodes"] == native(name)["contact"]["nodes"] > 0
    assert shape(str(count)) == shape("native")


def test_a_rank_may_own_nothing(job, folder):
    assert job(4)["one_cell"]["nodes"] < 4
    assert (folder / "4" / "one_cell" / "contact.png").stat().st_size
    again = femopt.solve({"problem": "poisson", "mesh": {"file": str(folder / "4/one_cell/solution.pvtu")}})
    assert again.summary["nodes"] == job(4)["one_cell"]["nodes"]
