"""Imports run one way, and a warm run stays clear of the slow ones."""

import ast
import subprocess
import sys
from pathlib import Path

import pytest

import femopt

PACKAGE = Path(femopt.__file__).parent
SHARED = {"errors", "notices", "arrays", "compiled", "ranks", "launcher"}
MAY_IMPORT = {
    **dict.fromkeys([*SHARED, "case", "mesh", "multigrid", "optimality"], ()),
    "data": ("case", "mesh"),
    "stencil": ("multigrid",),
    "fem": ("stencil", "case", "mesh", "data", "optimize"),
    "energies": ("stencil", "case", "mesh", "fem", "multigrid", "optimize"),
    "estimate": ("stencil", "case", "mesh", "fem", "multigrid", "optimize"),
    "backends": ("stencil", "case", "mesh", "fem", "estimate", "multigrid", "optimality", "optimize"),
    "optimize": ("multigrid", "optimality"),
    "results": ("mesh",),
    "run": ("case", "mesh", "fem", "energies", "estimate", "backends", "optimality", "optimize", "results"),
    "cli": ("case", "results", "run"),
}


@pytest.mark.parametrize("part", sorted(MAY_IMPORT))
def test_imports_run_one_way(part):
    files = [*PACKAGE.glob(f"{part}.py"), *PACKAGE.glob(f"{part}/**/*.py")]
    nodes = [node for file in files for node in ast.walk(ast.parse(file.read_text(encoding="utf-8")))]
    modules = [node.module for node in nodes if isinstance(node, ast.ImportFrom)]
    assert files
    assert {name.split(".")[1] for name in modules if name.startswith("femopt.")} <= {part, *SHARED, *MAY_IMPORT[part]}


def test_a_warm_solve_imports_nothing_slow():
    script = """if True:
        import femopt, sys
        for shape in "interval", "rectangle", "box":
            for problem in "poisson", "minimal_surface":
                mesh = {"shape": shape, "cells": 6}
                femopt.solve({"problem": problem, "mesh": mesh, "boundary": "9*x^4", "lower": "-x", "exact": "x"})
        femopt.solve({"problem": "p_laplace", "exponent": 1.5, "mesh": {"shape": "interval", "cells": 6}, "load": 1})
        print(*sys.modules)
    """
    for _ in range(2):
        modules = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True).stdout
    assert not {"numba", "matplotlib", "pyamg", "skfem", "scipy.optimize", "femopt.data"} & set(modules.split())


def test_no_module_swaps_the_settings_of_the_whole_process():
    unsafe = "catch_warnings(", "simplefilter(", "filterwarnings(", "redirect_std", "seterr(", "import matplotlib"
    texts = {file: file.read_text(encoding="utf-8") for file in PACKAGE.rglob("*.py") if "cli" not in file.parts}
    assert not [(name, call) for name, text in texts.items() for call in unsafe if call in text]
