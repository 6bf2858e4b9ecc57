"""The command under mpiexec: what it says, how it ends, and what it leaves."""

import csv
import json
import os
import signal

import pytest

import femopt
from femopt.case import load_case

PETSC = "--set", "solver.backend=petsc"
BAD_IN_A_CORNER = """\
problem: poisson
mesh: {shape: rectangle, cells: 32}
load: where(x + y > 1.9, log(-x), 1)
solver: {backend: petsc}
"""
OPENING = """\
import errno, itertools, os, signal, sys
from mpi4py import MPI
from femopt.cli import main
"""
# The disk is full when the file of the given name is opened.
FULL_DISK = (
    OPENING
    + """\
def fill(event, arguments):
    if event == "open" and str(arguments[0]).endswith("{name}"):
        raise OSError(errno.ENOSPC, "No space left on device")

sys.addaudithook(fill)
main()
"""
)
# The second rank does something of its own, just before the given solve on a mesh.
TROUBLED = (
    OPENING
    + """\
from femopt.run.level import LevelSolver

solve, calls = LevelSolver.solve, itertools.count(1)

def troubled(*arguments, **keywords):
    if MPI.COMM_WORLD.rank == 1 and next(calls) == {call}:
        {trouble}
    return solve(*arguments, **keywords)

LevelSolver.solve = troubled
main()
"""
)
ONE_FILE_MISSING = """\
import sys, femopt
from mpi4py import MPI
case = {"problem": "poisson", "mesh": {"shape": "interval", "cells": 8}, "solver": {"backend": "petsc"}}
try:
    femopt.solve(case | {"load": "f", "data": {"f": f"{sys.argv[1]}/{MPI.COMM_WORLD.rank}.csv"}})
except femopt.InputError as error:
    print(error.problem)
"""
TERMINATE = f"os.kill(os.getpid(), {int(signal.SIGTERM)})"


def settings(*changes):
    return [part for change in changes for part in ("--set", change)]


def summary_in(folder):
    return json.loads((folder / "summary.json").read_text())


def troubled(mpi, call, trouble, *arguments):
    return mpi.python(2, "-c", TROUBLED.format(call=call, trouble=trouble), *arguments, *PETSC)


def test_one_rank_speaks_and_results_are_replaced_whole(mpi, tmp_path):
    (tmp_path / "notes.txt").write_text("mine")
    arguments = "run", "ball", *settings("mesh.cells=16"), "--output", tmp_path
    first = mpi.femopt(3, *arguments)
    assert first.returncode == 0, first.stderr
    assert first.stdout.count("ball: converged") == 1 and "PETSc on 3 ranks" in first.stdout
    assert "data:image/png" in (tmp_path / "report.html").read_text()
    second = mpi.femopt(2, *arguments, "--json", *settings("output.report=false"), PETSC_OPTIONS="-pc_type jacobi")
    summary = json.loads(second.stdout)
    assert summary == summary_in(tmp_path)
    assert (summary["ranks"], summary["preconditioner"], summary["converged"]) == (2, "jacobi", True)
    assert summary["guarantee"] is None and "guarantee" in summary["not_offered"]
    assert sorted(path.name for path in tmp_path.glob("*.vtu")) == ["solution_rank0000.vtu", "solution_rank0001.vtu"]
    assert not (tmp_path / "report.html").exists() and (tmp_path / "notes.txt").read_text() == "mine"


@pytest.mark.parametrize(
    ("arguments", "options", "words"),
    [
        (["run", "bad.yaml"], "", "bad.yaml:3: load"),
        (["run", "bad.yaml", *settings("lode=1")], "", "lode"),
        (["study", "ball", "--adaptive"], "", "does not offer adaptive refinement"),
        (["run", "ball", *settings("mesh.cells=8")], "-pc_type nonsense", "Change PETSC_OPTIONS"),
        (["run", "ball", *settings("mesh.cells=64")], "-pc_mg_levels 9", "-pc_mg_levels cannot be set"),
        (["run", "ball", *settings("mesh.cells=64")], "-pc_mg_galerkin both", "-pc_mg_galerkin cannot be set"),
        (["run", "ball"], "-ksp_monitor ascii:/no/such/folder", "Change PETSC_OPTIONS"),
        (["run", "ball", "--bogus"], "", "does not take '--bogus'"),
        (["study", "ball", "--levels", "0"], "", "not a whole number"),
        (["run", "ball", *settings("mesh.cells=64")], "-matptap_via nonsense", "Change PETSC_OPTIONS"),
    ],
)
def test_bad_input_is_said_once(mpi, tmp_path, arguments, options, words):
    (tmp_path / "bad.yaml").write_text(BAD_IN_A_CORNER)
    arguments = [tmp_path / word if word == "bad.yaml" else word for word in arguments]
    done = mpi.femopt(2, *arguments, "--output", tmp_path / "out", PETSC_OPTIONS=options)
    assert done.returncode == 2
    assert done.stderr.count("error: ") == 1 and words in done.stderr and "Traceback" not in done.stderr
    assert os.listdir(tmp_path) == ["bad.yaml"]


@pytest.mark.parametrize(
    ("load", "value", "words"), [("2*f", 1, "different cases"), ("f", 2, "data.f: f.csv is not the same for all ranks")]
)
def test_ranks_that_read_different_files_are_refused(mpi, tmp_path, load, value, words):
    for rank, own in enumerate([("f", 1), (load, value)]):
        (folder := tmp_path / str(rank)).mkdir()
        case = f"problem: poisson\nmesh: {{shape: interval, cells: 8}}\ndata: {{f: f.csv}}\nload: {own[0]}\n"
        (folder / "case.yaml").write_text(case)
        (folder / "f.csv").write_text(f"x,f\n0,1\n1,{own[1]}\n")
    program = f"{OPENING}os.chdir(os.path.join({str(tmp_path)!r}, str(MPI.COMM_WORLD.rank)))\nmain()"
    done = mpi.python(2, "-c", program, "run", "case.yaml", *PETSC, "--output", tmp_path / "out")
    assert done.returncode == 2
    assert done.stderr.count("error: ") == 1 and words in done.stderr
    assert not (tmp_path / "out").exists()


def test_in_python_all_ranks_raise_if_one_cannot_load_the_case(mpi, tmp_path):
    (tmp_path / "0.csv").write_text("x,f\n0,1\n1,2\n")
    done = mpi.python(2, "-c", ONE_FILE_MISSING, tmp_path)
    assert done.returncode == 0, done.stderr
    assert done.stdout.count("1.csv") == 2


def test_a_result_that_is_renamed_or_read_keeps_its_pieces(mpi, tmp_path):
    def run(*changes):
        changes = settings("mesh.cells=8", "exact=null", "output.report=false", *changes)
        done = mpi.femopt(2, "run", "ball", *changes, "--output", tmp_path)
        assert done.returncode == 0, done.stderr
        return {path: path.read_bytes() for path in tmp_path.glob("*.vtu")}

    first = run("load=-1")
    (tmp_path / "solution.pvtu").rename(tmp_path / "kept.pvtu")
    second = run("load=-2")
    third = run(f"data.before={{file: {json.dumps(str(tmp_path / 'solution.pvtu'))}, name: u}}", "load=before")
    assert first.items() < second.items() < third.items()


def test_pieces_without_checksums_are_put_away(mpi, tmp_path):
    changes = "mesh.cells=8", "output.report=false"
    assert mpi.femopt(2, "run", "ball", *settings(*changes), "--output", tmp_path).returncode == 0
    (tmp_path / "case.yaml").unlink()
    before = set(os.listdir(tmp_path))
    femopt.solve(load_case("ball", changes)).write(tmp_path)
    assert set(os.listdir(tmp_path / "earlier-results")) == before


@pytest.mark.parametrize(("rank", "name"), [(1, "step_000003_rank0001.vtu"), (0, "step_000003.pvtu")])
def test_a_step_that_one_rank_cannot_write_is_said_once(mpi, tmp_path, rank, name):
    changes = settings("mesh.cells=12", "time.steps=6", "output.report=false")
    done = mpi.python(2, "-c", FULL_DISK.format(name=name), "run", "oxygen", *changes, *PETSC, "--output", tmp_path)
    assert done.returncode == 2, done.stderr
    assert done.stderr.count("error: ") == 1 and "No space left" in done.stderr
    assert ("rank 1" in done.stderr) == (rank == 1)
    assert not list(tmp_path.glob(".femopt*")) and not list(tmp_path.glob("step_000003*"))


def test_no_rank_makes_the_local_estimate_if_one_has_no_memory_for_it(mpi, tmp_path):
    short = "from femopt.run import memory; memory.memory_available = lambda ranks: 1e6"
    changes = settings("mesh.cells=400", "output.vtk=false", "output.report=false")
    doubting = "from femopt.estimate.levels import Changes; Changes.steady = False\n"
    program = doubting + TROUBLED.format(call=2, trouble=short)
    done = mpi.python(2, "-c", program, "run", "ball", *changes, *PETSC, "--output", tmp_path)
    assert done.returncode == 0, done.stderr
    assert "too little memory for the local estimate" in " ".join(summary_in(tmp_path)["warnings"])


def test_a_crash_of_one_rank_ends_the_job(mpi, tmp_path):
    done = troubled(mpi, 2, "1 / 0", "run", "ball", "--output", tmp_path)
    assert done.returncode not in (0, 1, 2)
    assert "Rank 1 failed" in done.stderr and "ZeroDivisionError" in done.stderr
    assert not (tmp_path / "summary.json").exists()


def test_sigterm_to_one_rank_saves_the_last_iterate(mpi, tmp_path):
    changes = settings("mesh.cells=32", "output.report=false")
    done = troubled(mpi, 2, TERMINATE, "run", "ball", *changes, "--output", tmp_path)
    assert done.returncode == 130, done.stderr
    summary = summary_in(tmp_path)
    assert (summary["status"], summary["converged"], summary["nodes"]) == ("interrupted", False, 33**2)
    assert (tmp_path / "solution.pvtu").exists()


def test_steps_in_time_resume_after_sigterm(mpi, tmp_path):
    changes = "mesh.cells=12", "time.steps=6", "stopping.rule=tight", "output.report=false"
    arguments = "run", "oxygen", *settings(*changes), "--output", tmp_path
    assert troubled(mpi, 30, TERMINATE, *arguments).returncode == 130
    assert 0 < summary_in(tmp_path)["time"]["finished_steps"] < 6
    other = mpi.femopt(3, *arguments, "--resume")
    assert other.returncode == 2 and "ranks with a checkpoint there is 2" in other.stderr
    (tmp_path / "step_000001_rank0001.vtu").unlink()
    done = mpi.femopt(2, *arguments, "--resume")
    assert done.returncode == 0 and "Resuming after step" in done.stderr
    with (tmp_path / "series.csv").open() as file:
        energies = [float(row["energy"]) for row in csv.DictReader(file)]
    assert energies == pytest.approx([row["energy"] for row in femopt.solve(load_case("oxygen", changes)).series])
    collection = (tmp_path / "series.pvd").read_text()
    assert "step_000002.pvtu" in collection and "step_000001" not in collection


def test_a_sweep(mpi, tmp_path):
    changes = "mesh.cells=24", "stopping.rule=tight", "output.report=false"
    done = mpi.femopt(2, "sweep", "ball", *settings(*changes), "--vary", "load=-1,-2", "--output", tmp_path, "--json")
    assert done.returncode == 0, done.stderr
    expected = [femopt.solve(load_case("ball", [*changes, f"load={load}"])).summary["energy"] for load in (-1, -2)]
    assert [run["energy"] for run in json.loads(done.stdout)["runs"]] == pytest.approx(expected, rel=1e-10)
