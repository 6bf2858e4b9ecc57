"""What holds with no PETSc at all."""

import subprocess
import sys

import pytest

HIDING = "import sys; sys.modules.update(mpi4py=None, petsc4py=None); from femopt.cli import main; main()"
PETSC = "--set", "solver.backend=petsc"


def without_petsc(folder, *arguments):
    return subprocess.run([sys.executable, "-c", HIDING, *arguments], capture_output=True, text=True, cwd=folder)


def test_the_native_path_imports_nothing_of_petsc_even_under_a_launcher(tmp_path, monkeypatch):
    monkeypatch.setenv("OMPI_COMM_WORLD_RANK", "0")
    script = "import atexit, sys; atexit.register(lambda: print(*sys.modules)); from femopt.cli import main; main()"
    command = [sys.executable, "-c", script, "run", "ball", "--set", "mesh.cells=8", "--output", tmp_path]
    modules = subprocess.run(command, capture_output=True, text=True, check=True).stdout.splitlines()[-1].split()
    assert "femopt.backends.native.backend" in modules
    assert not [name for name in modules if "petsc" in name or "mpi4py" in name]


@pytest.mark.parametrize(("rank", "size", "warned"), [(0, 4, True), (1, 4, False), (0, 1, False)])
def test_the_first_rank_warns_that_the_native_back_end_shares_nothing(tmp_path, monkeypatch, rank, size, warned):
    monkeypatch.setenv("PMI_RANK", str(rank))
    monkeypatch.setenv("PMI_SIZE", str(size))
    done = without_petsc(tmp_path, "run", "ball", "--set", "mesh.cells=8", "--set", "output.report=false")
    assert done.returncode == 0
    assert ("solver.backend=petsc" in done.stderr) == warned


def test_the_refusal_says_how_to_get_petsc(tmp_path):
    done = without_petsc(tmp_path, "run", "ball", *PETSC)
    assert done.returncode == 2
    assert "solver.backend" in done.stderr and "pip install 'femopt[petsc]'" in done.stderr
    assert "Traceback" not in done.stderr
    assert not list(tmp_path.iterdir())


def test_check_sizes_a_billion_nodes_on_one_machine(tmp_path, monkeypatch):
    from femopt.case import load_case
    from femopt.run import describe

    monkeypatch.setattr(describe, "_MOST_CHECKED", 5000)
    case = load_case("flat3d", ["mesh.cells=1000", "solver.backend=petsc"])
    few, many = (describe.describe_for_ranks(case, count) for count in (512, 1024))
    assert few["nodes"] <= 5000 and "1e+09 nodes" in few["notes"][-1]
    larger = describe.describe_for_ranks(load_case(case, ["mesh.cells=2000"]), 8192)
    assert "64-bit indices" in larger["notes"][-1]
    assert few["bytes_for_each_rank"][512] == pytest.approx(2 * many["bytes_for_each_rank"][1024], rel=0.15)


def test_check_for_ranks_refuses_what_they_do_not_offer(tmp_path):
    done = without_petsc(tmp_path, "check", "ball", "--ranks", "4", "--set", "solver.method=filter")
    assert done.returncode == 2 and "does not offer the method" in done.stderr


def test_check_needs_no_petsc(tmp_path):
    done = without_petsc(tmp_path, "check", "canopy", *PETSC, "--ranks", "12")
    assert done.returncode == 0 and "for each of 12 ranks" in done.stdout


def test_a_case_that_cannot_be_loaded_may_spell_petsc_in_any_way(tmp_path):
    from femopt.launcher import mentions_petsc

    case = tmp_path / "case.yaml"
    case.write_text("lod: 1\nsolver: {backend: PETSc}\n")
    assert mentions_petsc([str(case)])
    case.write_text("lod: 1\n# solver: {backend: PETSc}\n")
    assert not mentions_petsc([str(case)])
