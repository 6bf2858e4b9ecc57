"""Sweeps against separate solves, and their files and command line."""

import csv
import json
import random
import signal
import subprocess
import sys
import time
import xml.etree.ElementTree as ET

import meshio
import numpy as np
import pytest

import femopt
from femopt.case.variations import FLAG, combinations, read_variations
from femopt.run.sweep.sweep import run_sweep
from femopt.run.sweep.warm import nearest_earlier

LINE = {"problem": "poisson", "mesh": {"shape": "interval", "cells": 32}, "load": -4, "lower": -0.2}
QUIET = LINE | {"output": {"report": False}}


def cases(source, *texts):
    return combinations(source, [], read_variations(texts), FLAG)


@pytest.mark.parametrize(
    "parameters",
    [
        {"define.a": [0.1, 0.2], "load": np.array([-8.0, -9.0])},
        {"coefficient": [1, "1 + x", [[2, 1], [1, 3]], [[2, 0], [0, 3]]]},
        {"regions.patch": ["x < 0.3", "x < 0.6"], "boundary.left": [0, {"flux": 1}]},
        {"problem": ["poisson", "minimal_surface"], "mesh.cells": [6, 8]},
        {"reaction": [0, 9], "quadrature": ["gauss", "vertex"]},
        {"time": [None, {"end": 0.1, "steps": 2}], "load": [lambda x, y: -9 * x]},
    ],
)
def test_each_run_is_the_separate_solve(parameters):
    case = {"problem": "poisson", "mesh": {"shape": "rectangle", "cells": 8}, "define": {"a": 0.1, "b": "-a*(1 + x)"}}
    case |= {"regions": {"patch": "x < 0.5"}, "lower": "b", "load": {"patch": "-9*y", "default": -1}}
    case |= {"stopping": {"rule": "tight"}}
    sweep = femopt.sweep(case, parameters)
    assert len(sweep.solutions) == np.prod([len(values) for values in parameters.values()])
    for solution, run, combination in zip(sweep.solutions, sweep.summary["runs"], sweep._cases, strict=True):
        alone = femopt.solve(combination.case)
        np.testing.assert_allclose(solution.u, alone.u, atol=1e-10)
        assert run["energy"] == pytest.approx(alone.summary["energy"])


def test_the_last_key_changes_fastest_and_the_figures_are_right():
    runs = femopt.sweep(LINE, {"lower": [-0.1, -0.2], "load": [-4, -8]}).summary["runs"]
    assert [tuple(run["parameters"].values()) for run in runs] == [(-0.1, -4), (-0.1, -8), (-0.2, -4), (-0.2, -8)]
    for run in runs:
        true = 1 - 2 * (2 * run["parameters"]["lower"] / run["parameters"]["load"]) ** 0.5
        assert abs(run["contact"]["area"] - true) <= run["contact"]["area_error"] < 0.05


def test_warm_starts_save_work():
    case = {"problem": "poisson", "mesh": {"shape": "rectangle", "cells": 64}, "lower": -0.1, "load": -4.01}
    warm = femopt.sweep(case, {"load": [-4, -4.01]}).summary["runs"][1]
    assert warm["total_cg_iterations"] < 0.7 * femopt.solve(case).summary["total_cg_iterations"]


def test_the_nearest_run_is_by_value_and_on_the_same_mesh():
    assert nearest_earlier([{"a": a} for a in (0, 10, 1, 9, 2)], [0, 0, 0, 0, 1]) == [None, 0, 0, 1, None]


def test_every_combination_is_checked_before_any_solve(monkeypatch):
    monkeypatch.setattr("femopt.run.sweep.runs.solve_on", None)
    with pytest.raises(femopt.InputError, match=r"above the boundary value.*with lower = 0\.5"):
        femopt.sweep(LINE, {"lower": [-1, -0.5, 0.5]})


@pytest.mark.parametrize("parameters", [{}, [], {"load": 1}, {"load": "12"}, {"load": []}, {"lod": [1]}, {3: [1]}])
def test_bad_parameters_are_refused(parameters):
    with pytest.raises(femopt.InputError):
        femopt.sweep(LINE, parameters)


def test_the_files_keep_text_as_text(tmp_path):
    names = ["=SUM(A1)", '<b>é,"x"']
    sweep = femopt.sweep(LINE, {"name": names, "load": [-4, "-8*x"]})
    sweep.write(tmp_path)
    with (tmp_path / "sweep.csv").open(encoding="utf-8-sig", newline="") as file:
        rows = list(csv.DictReader(file))
    assert [(row["name"], row["load"]) for row in rows[1:3]] == [("'=SUM(A1)", "'-8*x"), (names[1], "-4")]
    assert [float(row["energy"]) for row in rows] == [run["energy"] for run in sweep.summary["runs"]]
    files = [item.get("file") for item in ET.parse(tmp_path / "sweep.pvd").iter("DataSet")]
    assert np.array_equal(meshio.read(tmp_path / files[3]).point_data["u"], sweep.solutions[3].u)
    assert "<b>" not in (tmp_path / "report.html").read_text(encoding="utf-8") and (tmp_path / "sweep.png").exists()


def test_a_failed_run_is_marked_and_the_rest_go_on(tmp_path):
    (tmp_path / "film.yaml").write_text(json.dumps(LINE | {"problem": "minimal_surface", "lower": None}))
    command = [sys.executable, "-m", "femopt", "sweep", "film.yaml", "--vary", "load=1,9,1.5", "--json"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, check=False)
    assert done.returncode == 1 and done.stdout == (tmp_path / "output/film/sweep.json").read_text()
    assert [run["converged"] for run in json.loads(done.stdout)["runs"]] == [True, False, True]
    assert "NOT CONVERGED" in (tmp_path / "output/film/report.html").read_text()
    late = femopt.sweep(LINE | {"time": {"end": 1, "steps": 4}}, {"lower": ["t - 0.6", -1]})
    assert [run["status"] for run in late.summary["runs"]] == ["failed", "converged"] and late.solutions[0] is None
    assert late.write(tmp_path / "late")


def test_an_interrupted_sweep_resumes_to_the_same_digits(tmp_path):
    planned, sent, said = cases(QUIET, "lower=-0.1,-0.2", "load=-4:-6:3"), [], []

    def interrupt(progress):
        if progress.message.startswith("run 4 ") and not sent:
            sent.append(signal.raise_signal(signal.SIGINT))

    stopped = run_sweep(planned, tmp_path, interrupt, resume=False)
    assert (stopped["status"], len(stopped["runs"])) == ("interrupted", 3)
    for changed in (
        cases(QUIET, "lower=-0.1,-0.2", "load=-4:-7:3"),
        cases(QUIET | {"reaction": 1}, "lower=-0.1,-0.2", "load=-4:-6:3"),
    ):
        with pytest.raises(femopt.InputError, match="has changed"):
            run_sweep(changed, tmp_path, None, resume=True)
    resumed = run_sweep(planned, tmp_path, said.append, resume=True)
    assert not any(each.message.startswith("run 3 ") for each in said)
    whole = run_sweep(planned, tmp_path / "whole", None, resume=False)
    assert [run["energy"] for run in resumed["runs"]] == [run["energy"] for run in whole["runs"]]
    assert (tmp_path / "sweep.pvd").read_text() == (tmp_path / "whole/sweep.pvd").read_text()


def test_a_killed_sweep_keeps_its_runs(tmp_path):
    (tmp_path / "line.yaml").write_text(json.dumps(QUIET))
    command = [sys.executable, "-m", "femopt", "sweep", "line.yaml", "--vary", "load=-4:-6:12", "--output", "out"]
    with subprocess.Popen(command, cwd=tmp_path, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL) as process:
        while process.poll() is None and not (tmp_path / "out/sweep.json").exists():
            time.sleep(0.002)
        process.kill()
    kept = json.loads((tmp_path / "out/sweep.json").read_text())
    assert (kept["status"], kept["converged"]) == ("running", False)
    done = subprocess.run([*command, "--resume", "--json"], cwd=tmp_path, capture_output=True, text=True, check=True)
    runs = json.loads(done.stdout)["runs"]
    assert len(runs) == len(list(tmp_path.glob("out/run_*.vtu"))) == 12 and runs[0] == kept["runs"][0]


@pytest.mark.parametrize(
    ("text", "values"),
    [
        ("load=-1,-2.5, 1e3", [-1, -2.5, 1000.0]),
        ("load=0:0.4:5", [0, 0.1, 0.2, 0.3, 0.4]),
        ("mesh.cells=16:8:3,64", [16, 12, 8, 64]),
        ("load=max(x, 0.5),'min(x,1)',null", ["max(x, 0.5)", "'min(x,1)'", "null"]),
        ("boundary.left={flux: 1},0", ["{flux: 1}", 0]),
    ],
)
def test_lists_and_ranges(text, values):
    assert [next(iter(each.parameters.values())) for each in cases(LINE, text)] == values


def test_any_text_after_vary_gives_cases_or_a_refusal():
    pieces = [
        *"=,:()[]{}'\" .-+e019x\n\\é",
        "load=",
        "mesh.cells=",
        "define.a=",
        "null",
        "inf",
        "nan",
        "1e400",
        "1e-320",
        "pi",
    ]
    keys = ["load=", "load=", "mesh.cells=", "mesh.x=", "boundary.left.flux=", "time.end=", "data.a=", "solver=", ""]
    generator, accepted = random.Random(15), 0
    for _ in range(1500):
        parts = ["".join(generator.choices(pieces, k=generator.randint(1, 2))) for _ in range(generator.randint(1, 3))]
        text = generator.choice(keys) + generator.choice(",::").join(parts)
        try:
            found = cases(LINE, text)
        except femopt.InputError as error:
            assert len(str(error)) < 600
        else:
            accepted += 1
            json.dumps([each.parameters for each in found], allow_nan=False)
    assert accepted > 10


@pytest.mark.parametrize("name", ["plain", "a #b", "del\x7f", "\U0001f30a"])
def test_a_file_that_only_a_later_run_reads_is_not_replaced(tmp_path, name):
    case = {"problem": "poisson", "mesh": {"shape": "interval", "cells": 4}, "load": 1, "output": {"report": False}}
    first, later = (tmp_path / folder / "solution.vtu" for folder in ("first", name))
    for path in first, later:
        femopt.solve(case).write(path.parent)
    before = later.read_bytes()
    reading = case | {"load": "f", "data": {"f": {"file": str(first), "name": "u"}}}
    femopt.sweep(reading, {"data.f.file": [str(first), str(later)]}).write(later.parent)
    assert later.read_bytes() == before
