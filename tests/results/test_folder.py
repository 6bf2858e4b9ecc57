"""A folder holds one whole run, and the user's own files, whatever happens."""

import errno
import json
import os
import shutil
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from itertools import count
from pathlib import Path
from xml.etree import ElementTree

import meshio
import pytest

import femopt
from femopt.case import load_case
from femopt.errors import InputError
from femopt.results.folder import check_writable, replacing
from femopt.results.run import write_run
from femopt.results.study import StudyWriter
from femopt.results.vtk_xml import collection_text
from femopt.run.time.run import run_steps

STORED = Path(__file__).parents[1] / "formats/version1"
TABLES = {"history.csv", "case.yaml", "summary.json"}


def contents(folder):
    return {path.name: path.read_bytes() if path.is_file() else None for path in folder.iterdir()}


def write(record, folder, vtk=True):
    return write_run(record, folder, vtk=vtk, report=False)


@pytest.fixture
def runs(dome):
    return dome(cells=4), replace(dome(cells=5), case_text="problem: minimal_surface\n")


@pytest.mark.parametrize("error", [OSError(errno.ENOSPC, "No space left"), KeyboardInterrupt()])
def test_a_failure_at_any_move_restores_the_previous_results(runs, tmp_path, monkeypatch, error):
    write(runs[0], tmp_path)
    before, move = contents(tmp_path), os.replace
    for fatal in range(2 * len(before)):
        calls = count()

        def failing(source, target, fatal=fatal, calls=calls):
            if next(calls) == fatal:
                raise error
            move(source, target)

        monkeypatch.setattr(os, "replace", failing)
        with pytest.raises(InputError if isinstance(error, OSError) else KeyboardInterrupt):
            write(runs[1], tmp_path)
        assert contents(tmp_path) == before


def test_a_kill_at_any_move_mixes_nothing_and_the_next_run_recovers(runs, tmp_path, monkeypatch):
    """A copy of the folder taken before each move is what a kill at that moment would leave."""
    folder, kills, move = tmp_path / "run", [], os.replace
    write(runs[0], folder)
    old = contents(folder)

    def copying(source, target):
        kills.append(shutil.copytree(folder, tmp_path / str(len(kills))))
        move(source, target)

    with monkeypatch.context() as patch:
        patch.setattr(os, "replace", copying)
        write(runs[1], folder)
    new = contents(folder)
    assert len(kills) == len(old) + len(new)
    for killed in kills:
        files = {name: data for name, data in contents(killed).items() if not name.startswith(".")}
        assert files.items() <= old.items() or files.items() <= new.items()
        assert "summary.json" not in files or files in (old, new)
        with pytest.raises(TypeError):
            write(replace(runs[1], summary={"unwritable": object()}), killed)
        assert contents(killed) == old


def test_runs_that_share_a_folder_take_turns(runs, tmp_path):
    with ThreadPoolExecutor(2) as pool:
        list(pool.map(lambda record: write(record, tmp_path), runs * 10))
    assert len(meshio.read(tmp_path / "solution.vtu").points) == json.loads(contents(tmp_path)["summary.json"])["nodes"]
    assert set(contents(tmp_path)) == TABLES | {"solution.vtu", "free_boundary.vtp"}


def test_stale_results_go(runs, study_of, tmp_path):
    writer = StudyWriter(tmp_path, vtk=True, report=True)
    writer.add(runs[0], study_of(runs[:1]))
    assert len(writer.finish(study_of(runs[:1]))) > 7
    paths = write(runs[1], tmp_path, vtk=False)
    assert set(contents(tmp_path)) == {path.name for path in paths} == TABLES


def test_the_users_files_stay_even_under_femopts_names(runs, tmp_path):
    own = {name: b"mine" for name in (*TABLES, "solution.vtu", "level_00.vtu", "surface.png", "plate.msh")}
    for name, data in own.items():
        (tmp_path / name).write_bytes(data)
    for vtk in (True, True, False):
        paths = write(runs[0], tmp_path, vtk)
        assert own.items() <= contents(tmp_path).items()
    names = {"history.femopt.csv", "case.femopt.yaml", "summary.femopt.json"}
    assert {path.name for path in paths} == names == set(contents(tmp_path)) - set(own)


def test_a_resolved_case_becomes_the_users_once_edited_or_copied(runs, tmp_path):
    write(runs[0], tmp_path / "edited")
    text = (tmp_path / "edited/case.yaml").read_text()
    (tmp_path / "copied").mkdir()
    for folder, own in (("edited", "load: 2\n" + text), ("copied", text)):
        (tmp_path / folder / "case.yaml").write_text(own)
        for _ in range(2):
            write(runs[1], tmp_path / folder)
            assert (tmp_path / folder / "case.yaml").read_text() == own
            assert (tmp_path / folder / "case.femopt.yaml").read_text().startswith(runs[1].case_text)


def solved(kind, folder, levels=2):
    case = {"problem": "poisson", "mesh": {"shape": "rectangle", "cells": 4}, "lower": 0, "boundary": "x"}
    return (femopt.solve(case) if kind == "run" else femopt.study(case, levels)).write(folder)


@pytest.mark.parametrize("kind", ["run", "study"])
def test_a_result_with_one_changed_bit_is_the_users(tmp_path, kind):
    for path in solved(kind, tmp_path / "first"):
        folder = shutil.copytree(tmp_path / "first", tmp_path / path.name)
        edited = bytearray(path.read_bytes())
        edited[len(edited) // 3] ^= 1
        (folder / path.name).write_bytes(edited)
        levels = {level.name: level.read_bytes() for level in folder.glob("level_*")} if path.suffix == ".pvd" else {}
        for _ in range(2):
            with replacing(folder, "problem: poisson") as batch:
                batch.write(path.name.replace("case.yaml", "summary.json"), "new")
            new = {name: contents(folder)[name] for name in batch.names}
            assert contents(folder) == {path.name: edited} | levels | new


def test_a_renamed_collection_keeps_the_files_that_it_shows(tmp_path):
    kept = {}
    for number in range(40):
        case = {"problem": "poisson", "mesh": {"shape": "interval", "cells": 2}, "load": number}
        femopt.study(case | {"output": {"report": False}}, 1).write(tmp_path)
        collection = (tmp_path / "study.pvd").rename(tmp_path / f"load{number}.pvd")
        level = tmp_path / ElementTree.parse(collection).find("*/DataSet").get("file")
        kept[level] = level.read_bytes()
    assert len(set(kept.values())) == 40
    assert kept == {level: level.read_bytes() for level in kept}


def test_a_renamed_result_is_the_users(tmp_path):
    solved("study", tmp_path, levels=3)
    names = {"level_00.vtu": "level_64.vtu", "level_01.vtu": "solution.vtu", "level_02.vtu": "level_00.vtu"}
    for old, new in names.items():
        (tmp_path / old).rename(tmp_path / new)
    own = {name: contents(tmp_path)[name] for name in names.values()}
    for kind in "study", "run", "study":
        written = solved(kind, tmp_path)
        assert own.items() <= contents(tmp_path).items()
        assert set(contents(tmp_path)) == set(own) | {path.name for path in written}


@pytest.mark.parametrize("kind", ["run", "study"])
def test_results_without_checksums_are_put_away_whole(runs, tmp_path, caplog, kind):
    folder = shutil.copytree(STORED / kind, tmp_path / kind)
    for _ in range(2):
        written = write(runs[0], folder)
        assert contents(folder / "earlier-results") == contents(STORED / kind)
        assert set(contents(folder)) == {"earlier-results", *TABLES, "solution.vtu", "free_boundary.vtp"}
    assert len(written) == 5 and caplog.text.count("were kept in") == 1


@pytest.mark.parametrize("kind", ["run", "study"])
def test_renamed_and_edited_results_without_checksums_stay_in_place(tmp_path, kind):
    for path in (STORED / kind).iterdir():
        folder = shutil.copytree(STORED / kind, tmp_path / path.name)
        shutil.copy(STORED / "study/level_01.vtu", folder / "level_64.vtu")
        with (folder / path.name).open("ab") as file:
            file.write(b"1,2,3,4,5,6,7,8,9,10,11\n")
        before = contents(folder)
        solved(kind, folder)
        assert all(contents(folder)[name] == before[name] for name in (path.name, "level_64.vtu"))
        assert set(before.values()) <= {file.read_bytes() for file in folder.rglob("*.*")}


def test_a_failed_exchange_of_results_without_checksums_is_undone(runs, tmp_path, monkeypatch):
    folder, move, calls = shutil.copytree(STORED / "run", tmp_path / "run"), os.replace, count()
    monkeypatch.setattr(os, "replace", lambda *paths: move(*paths) if next(calls) != 7 else move(tmp_path / "no", ""))
    with pytest.raises(InputError):
        write(runs[0], folder)
    assert contents(folder) == contents(STORED / "run")


def test_an_earlier_solution_that_is_the_cases_mesh_stays(runs, tmp_path):
    write(runs[0], tmp_path)
    before = contents(tmp_path)["solution.vtu"]
    write(replace(runs[1], case_text=f"mesh:\n  file: {tmp_path / 'solution.vtu'}\n"), tmp_path)
    assert contents(tmp_path)["solution.vtu"] == before != contents(tmp_path)["solution.femopt.vtu"]


def test_a_study_is_whole_after_every_level_and_may_be_moved(dome, study_of, tmp_path):
    records, folder = [dome(cells=cells) for cells in (2, 4, 8)], tmp_path / "étude & co"
    write(records[0], folder)
    writer = StudyWriter(folder, vtk=True, report=False)
    for done, record in enumerate(records, 1):
        writer.add(record, study_of(records[:done], status="running", converged=False))
        moved = shutil.copytree(folder, tmp_path / str(done))
        steps = [(at.get("timestep"), at.get("file")) for at in ElementTree.parse(moved / "study.pvd").iter("DataSet")]
        assert steps == [(str(level), f"level_0{level}.vtu") for level in range(done)]
        assert [len(meshio.read(moved / name).points) for _, name in steps] == [9, 25, 81][:done]
        assert len(json.loads((moved / "study.json").read_text())["levels"]) == done
        assert not (moved / "summary.json").exists()
    assert set(writer.finish(study_of(records))) == set(folder.iterdir())
    assert json.loads((folder / "study.json").read_text())["status"] == "converged"


def test_checking_a_folder_leaves_nothing_behind(tmp_path):
    (tmp_path / "file").touch()
    check_writable(tmp_path / "new" / "deeper")
    for bad in ("file", "file/below", "new/" + "n" * 300):
        with pytest.raises(InputError, match="--output"):
            check_writable(tmp_path / bad)
    assert set(contents(tmp_path)) == {"file"}


def test_the_writers_import_nothing_slow():
    code = "import sys, femopt.results.run, femopt.results.study, femopt.results.table; print(*sys.modules)"
    modules = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout.split()
    assert not {"matplotlib", "meshio", "skfem", "scipy.linalg", "numba"} & set(modules)


@pytest.mark.parametrize("name", ["link.vtu", "series.pvd"])
def test_an_input_stays_if_it_is_read_through_a_link_or_an_index(tmp_path, name):
    folder = tmp_path / "a #b"
    solved("run", folder)
    before = (folder / "solution.vtu").read_bytes()
    (tmp_path / "link.vtu").symlink_to(folder / "solution.vtu")
    (tmp_path / "series.pvd").write_text(collection_text([(0, "a #b/solution.vtu")]))
    case = {"problem": "poisson", "mesh": {"shape": "rectangle", "cells": 3}, "load": "before"}
    written = femopt.solve(case | {"data": {"before": {"file": str(tmp_path / name), "name": "u"}}}).write(folder)
    assert (folder / "solution.vtu").read_bytes() == before
    assert folder / "solution.femopt.vtu" in written


def test_resuming_adopts_only_the_intact_steps_of_the_same_run(tmp_path, caplog):
    def shown(resume, **keys):
        case = {"problem": "poisson", "mesh": {"shape": "interval", "cells": 4}, "output": {"report": False}}
        run_steps(load_case(case | keys), tmp_path, None, resume)
        return [entry.get("file") for entry in ElementTree.parse(tmp_path / "series.pvd").iter("DataSet")]

    shown(False, load=-1, time={"end": 1, "steps": 6, "save": 6})
    shutil.copy(tmp_path / "series.pvd", tmp_path / "first.bak")
    with (tmp_path / "case.yaml").open("a") as file:
        file.write("# edited\n")
    second = {"load": 1, "time": {"end": 1, "steps": 6, "save": 3}}
    steps = shown(False, **second)
    assert steps == [f"step_00000{step}.femopt.vtu" for step in (2, 4, 6)]
    assert shown(True, **second) == steps
    (tmp_path / steps[0]).write_bytes(b"cut off")
    assert shown(True, **second) == steps[1:]
    assert f"{steps[0]} is missing or changed" in caplog.text


@pytest.mark.parametrize("formula", ["x" + " + x" * 100, lambda x, y: x], ids=["long", "python"])
def test_a_region_called_file_is_no_input(tmp_path, formula):
    case = {"problem": "poisson", "mesh": {"shape": "rectangle", "cells": 2}, "output": {"report": False}}
    solution = femopt.solve(case | {"regions": {"file": "x > 0.5"}, "load": {"file": formula}})
    assert solution.write(tmp_path) == solution.write(tmp_path)
