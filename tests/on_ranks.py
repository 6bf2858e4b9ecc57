"""Cases for the back end petsc, and a program that solves many of them in one MPI job.

Usage: mpiexec -n N python on_ranks.py FOLDER NAME...    Each rank writes what it got to FOLDER/RANK.json.
"""

import json
import sys
from pathlib import Path

import numpy as np
import skfem

import femopt
from femopt.case import load_case

SAMPLES = Path(__file__).parent / "mesh" / "samples"
TIGHT = "stopping.rule=tight"
SQUARE = {"shape": "rectangle", "cells": 12}
FEW_STEPS = {"end": 0.004, "steps": 2}
QUANTITIES = {
    "centre": {"at": [0.52, 0.47]},
    "volume": {"integral": "u"},
    "patch": {"integral": "ux^2", "over": "spot"},
    "along": {"integral": "u", "over": "top"},
    "highest": {"max": "u"},
    "hold": {"force": "left"},
}


def two_squares():
    square = skfem.MeshTri1().refined(3)
    points = np.hstack([square.p, square.p + np.array([[2], [0]])])
    return skfem.MeshTri1(points, np.hstack([square.t, square.t + square.p.shape[1]]))


def unstructured(mesh):
    """Shake the inner nodes."""
    points = mesh.p.copy()
    inner = mesh.interior_nodes()
    points[:, inner] += 0.1 * mesh.param() * np.random.default_rng(0).uniform(-1, 1, points[:, inner].shape)
    return type(mesh)(points, mesh.t)


def cube():
    mesh = unstructured(skfem.MeshTet1.init_tensor(*[np.linspace(0, 1, 4)] * 3))
    return mesh.with_boundaries({"lid": lambda x: x[2] == 1}).with_subdomains({"core": lambda x: x[0] < 0.34})


def square(**keys):
    return {"problem": "poisson", "mesh": SQUARE, "load": -8, "lower": -0.2, "boundary": 0} | keys


# A bundled case or a mapping, and then keys to change.
REQUIRED = {
    "ball": ("ball", "mesh.cells=32", TIGHT),
    "plateau": ("plateau", "mesh.cells=24", TIGHT),
    "canopy": ("canopy", "mesh.refine=1", TIGHT),
    "signorini": ("signorini", "mesh.cells=[32, 16]", TIGHT),
    "flat3d": ("flat3d", "mesh.cells=8", TIGHT),
    "p_laplace": (square(problem="p_laplace", exponent=3), TIGHT),
    "time": (square(mesh=SQUARE | {"cells": 6}, load="-60*t*x", time={"end": 0.2, "steps": 3}), TIGHT),
    "one_cell": (square(mesh={"shape": "interval", "cells": 2}, lower=-0.5), TIGHT),
    "one_square": (square(mesh=SQUARE | {"cells": 1}, boundary={"left": "y"}), TIGHT),
}
FURTHER = {
    "disk": (square(mesh={"shape": "disk", "cells": 22}, exact="0*x"), TIGHT),
    "lshape": (square(mesh={"shape": "lshape", "cells": 13}, boundary={"notch": 0, "top": 0.1}), TIGHT),
    "stretched": (square(mesh={"shape": "rectangle", "cells": [96, 7]}), TIGHT),
    "both_bounds": (square(load="60*sin(7*x)", upper=0.1, lower=-0.1, reaction="where(x > 0.9, 5, 0)"), TIGHT),
    "quantities": (
        square(
            mesh=SQUARE | {"cells": 24},
            regions={"spot": "hypot(x - 0.4, y - 0.5) < 0.3"},
            coefficient=[[2, 1], [1, "1 + x"]],
            boundary={"left": 0, "bottom": 0, "right": {"robin": 2, "value": 0.1}, "top": {"flux": "x"}},
            quantities=QUANTITIES,
        ),
        TIGHT,
    ),
    "one_spring": (square(problem="minimal_surface", load=-1, lower=None, reaction="100*(y > 0.8)"), TIGHT),
    "ledge": (square(load=-2.5, regions={"corner": "x + y < 0.569"}, lower={"corner": -0.01}), TIGHT),
    "anisotropic": (
        square(
            mesh={"shape": "rectangle", "y": [0, 0.3], "cells": [2, 24]},
            coefficient=[[1, 0], [0, 50]],
            lower="-0.1 - (x - 0.5)^2 - (y/0.3 - 0.25)^2",
            boundary={},
        ),
        TIGHT,
    ),
    "punch_and_floor": (
        square(
            mesh=SQUARE | {"cells": 32},
            load=0,
            lower="where(hypot(x - 0.25, y - 0.5) < 0.15, 1, where(x > 0.6, 0, -1))",
            regions={"wall": "x == 0.5"},
            boundary={"wall": 0, "default": 0},
        ),
        TIGHT,
    ),
    "floating": (square(boundary={"default": {"flux": 0}}, lower="-x^2"), TIGHT),
    "two_parts": (square(mesh=two_squares(), regions={"wall": "x == 0"}, boundary={"wall": 0}, lower="-x/9"), TIGHT),
    "tetrahedra": (square(mesh=cube(), boundary={"lid": 0}, coefficient={"core": 3}, lower="-1 - x"), TIGHT),
    "cell_data": (str(SAMPLES / "cases/cell-values/case.yaml"), "mesh.refine=2", TIGHT),
    "node_set": (str(SAMPLES / "cases/nodeset-refine/case.yaml"), TIGHT),
    "measured": ("seabed", "mesh.cells=[20, 12]", TIGHT),
    "custom": ("deadcore", "mesh.cells=8", TIGHT),
    "saddle": (
        {"problem": "custom", "energy": "(ux^2 + uy^2)/2 + 10*(u^2 - 1)^2", "mesh": SQUARE, "boundary": 0},
        TIGHT,
    ),
    "needle": (square(lower="where(hypot(x - 0.87, y - 0.79) < 0.004, 0.3, -0.2)"), TIGHT),
    "dying_out": (
        square(mesh=SQUARE | {"cells": 24}, lower=0, initial="max(0.3 - hypot(x, y - 0.2), 0)*x", time=FEW_STEPS),
        TIGHT,
    ),
    "cut_through": (
        square(mesh={"shape": "interval", "cells": 16}, lower="where(abs(x - 0.883) < 0.004, 1, -1)", time=FEW_STEPS),
        TIGHT,
    ),
    "switch": (square(load="where(previous < 0.01*x, 3, -1)*(t > 0.0013)", lower="previous", time=FEW_STEPS), TIGHT),
    "cold_file": (square(mesh=unstructured(skfem.MeshTri1().refined(5))), TIGHT),
    "many_faces": (
        square(mesh=SQUARE | {"cells": 128}, load=-4, lower=-0.1),
        "solver.preconditioner=amg",
        "solver.nested=false",
        TIGHT,
    ),
    "direct": (square(), "solver.preconditioner=direct", "stopping.norm=2", TIGHT),
    "plain_cg": (square(), "solver.preconditioner=none", "solver.nested=false", "stopping.norm=inf", TIGHT),
}
SMOOTH = {f"ball_{cells}": ("ball", f"mesh.cells={cells}") for cells in (64, 128, 256)}
SMOOTH["flat3d_default"] = ("flat3d", "mesh.cells=16")
FAILING = {
    "overloaded": (square(problem="minimal_surface", lower=None, load=-9),),
    "unfinished": ("plateau", "mesh.cells=12", "solver.max_iterations=1", "solver.nested=false"),
}
NOT_UNIQUE = {"balanced": (square(load="cos(pi*x)", lower=-1, upper=1, boundary={}), TIGHT)}
# Most of these are wrong in one corner, which one rank alone sees.
REFUSED = {
    "undefined": (square(mesh=SQUARE | {"cells": 32}, load="where(x + y > 1.9, log(-x), 1)"),),
    "crossed": (square(mesh=SQUARE | {"cells": 32}, lower="x + y - 1.95"),),
    "no_region": (square(regions={"far": "x > 2"}, boundary={"far": 0}),),
    "no_point": (square(quantities={"far": {"at": [2, 2]}}),),
    "loose_part": (square(mesh=two_squares(), regions={"wall": "x == 0"}, boundary={"wall": 0}, lower=None),),
    "late": (square(load="where(x + y > 1.8, log(0.15 - t), 1)", time={"end": 0.2, "steps": 2}),),
}
CASES = REQUIRED | FURTHER | SMOOTH | FAILING | NOT_UNIQUE | REFUSED
WRITTEN = ("ball", "canopy", "flat3d", "time", "one_cell")
DRAWN = ("flat3d", "one_cell")


def outcome(name, backend, folder=None):
    """Return the summary or the refusal. A name that starts with `study ` is studied."""
    source, *changes = CASES[name.removeprefix("study ")]
    report = f"output.report={str(name in DRAWN).lower()}"
    try:
        case = load_case(source, [*changes, f"solver.backend={backend}", "output.guarantee=false", report])
        result = femopt.study(case, 2) if name.startswith("study ") else femopt.solve(case)
    except femopt.InputError as error:
        return {"refusal": str(error)}
    if folder and name.removeprefix("study ") in WRITTEN:
        result.write(folder / name)
    return json.loads(json.dumps(result.summary))


if __name__ == "__main__":
    from mpi4py import MPI

    folder = Path(sys.argv[1])
    outcomes = {name: outcome(name, "petsc", folder) for name in sys.argv[2:]}
    (folder / f"{MPI.COMM_WORLD.rank}.json").write_text(json.dumps(outcomes))
