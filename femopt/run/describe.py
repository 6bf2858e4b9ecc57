"""What `femopt check` reports about a case."""

from typing import Any

import numpy as np

from femopt.backends.protocol import Start
from femopt.case import Case
from femopt.fem.problem import Problem
from femopt.fem.reuse import NoReuse
from femopt.fem.sites import AT_NODE, node_sites
from femopt.mesh.mesh import Mesh
from femopt.run.backend import check_offered_on_ranks
from femopt.run.memory import Budget, bytes_for_each_rank
from femopt.run.nested import NestedIteration, checked
from femopt.run.progress import Monitor
from femopt.run.setup import Meshes, build_meshes, checked_problem, initial_state, plain_domain
from femopt.run.solve import solver_for

# One process checks a case for many ranks, on a mesh of at most this many nodes.
_MOST_CHECKED = 2_000_000
_SOME_RANK_COUNTS = (1, 16, 256)


def describe_for_ranks(case: Case, ranks: int | None) -> dict[str, Any]:
    """Describe a case with the memory that each of so many ranks needs under PETSc, or of a few typical numbers."""
    with case.locating():
        check_offered_on_ranks(case)
        domain = plain_domain(case)
        levels = domain.levels_within(case.mesh.refine, _MOST_CHECKED)
        mesh = levels[-1].mesh
        case.check_names(mesh.dimension if mesh.frame is None else 3, mesh.variables)
    description = _without_memory(case, Meshes(domain, levels[:-1], levels[-1]))
    nodes = domain.node_count(case.mesh.refine)
    if nodes > max(_MOST_CHECKED, domain.node_count(0) * (case.mesh.shape is None)):
        what = "The case's own mesh has about {:.3g} nodes. The memory is for that, and all else for a coarser mesh."
        description["notes"].append(what.format(min(nodes, 10**99)))
    if nodes > np.iinfo(np.int32).max:
        description["notes"].append(
            "So many nodes need a PETSc with 64-bit indices, which takes more memory than this."
        )
    counts = _SOME_RANK_COUNTS if ranks is None else (ranks,)
    sizes = {count: bytes_for_each_rank(case, domain.dimension, min(nodes, 10**99), count) for count in counts}
    return description | {"bytes_for_each_rank": sizes}


def describe(case: Case) -> dict[str, Any]:
    """Check all of a case's data on its mesh, and describe the mesh, without solving."""
    with case.locating():
        description = _without_memory(case, build_meshes(case))
    return description | {"memory_bytes": Budget(case, description["dimension"]).needed(description["nodes"])}


def _without_memory(case: Case, meshes: Meshes) -> dict[str, Any]:
    with case.locating():
        mesh = meshes.requested.mesh
        problem = checked_problem(case, meshes)
        _check_start(case, meshes, problem)
        nodes = node_sites(mesh).simplices
        regions = {name: int(problem.sampler.satisfies(name, nodes, AT_NODE).sum()) for name in case.regions}
    groups = [_group(mesh, name) for name in mesh.groups if name not in regions]
    points = mesh.in_space(mesh.points)
    return {
        "name": case.name,
        "problem": case.problem,
        "dimension": mesh.dimension,
        "nodes": len(mesh.points),
        "cells": len(mesh.cells),
        "unknowns": len(mesh.points) - len(problem.dirichlet),
        "h": problem.space.spacing,
        "bounds": np.column_stack([points.min(axis=0), points.max(axis=0)]).tolist(),
        "groups": groups + [{"name": name, "kind": "condition", "count": count} for name, count in regions.items()],
        "point_data": list(mesh.point_data),
        "variables": _variables(case, mesh),
        "data": [{"key": data.key, **data.description()} for data in problem.sampler.measured.values()],
        "notes": [*meshes.domain.notes, *meshes.domain.warnings, *problem.warnings],
    }


def _check_start(case: Case, meshes: Meshes, problem: Problem) -> None:
    """Refuse an energy that is undefined where a run would start. Only then may this take a membrane's solve."""
    level, energy = meshes.requested, problem.energy
    u = problem.feasible(initial_state(case, level, NoReuse())) if case.time else problem.start
    if energy.is_defined_at(u):
        return
    if case.time and (problem.capacity is None or problem.space.share.any([problem.capacity, u])):
        checked(Start(u, cold=True), energy)
    solver = solver_for(case, Monitor(None, None, catch_interrupt=False))
    NestedIteration(case, meshes.domain, solver).start(level, problem, None)


def _group(mesh: Mesh, name: str) -> dict[str, Any]:
    """Count a group's members, and under "also" what a node set spans in lower dimensions."""
    kinds = {1: "edges", 0: "points", mesh.dimension - 1: "facets", mesh.dimension: "cells"}
    highest, *rest = ({"kind": kinds[span.dimension], "count": len(span.members)} for span in mesh.groups[name].spans)
    return {"name": name, **highest} | ({"also": rest} if rest else {})


def _variables(case: Case, mesh: Mesh) -> list[dict[str, Any]]:
    """List every name that a formula may use, with the range of its values if it comes from the mesh."""
    arrays = [
        *((axis, "coordinate", values) for axis, values in zip("xyz", mesh.in_space(mesh.points).T, strict=False)),
        *((name, _point_kind(mesh, name), values) for name, values in mesh.point_data.items()),
        *((name, "cell data", values) for name, values in mesh.cell_data.items()),
    ]
    listed = []
    for name, kind, values in arrays:
        finite = values[np.isfinite(values)]
        span = [float(finite.min()), float(finite.max())] if len(finite) else None
        if name not in case.define and name not in case.data:
            listed.append({"name": name, "kind": kind, "range": span})
    listed += [{"name": name, "kind": "measured data", "range": None} for name in case.data]
    if case.time and "t" not in [*case.define, *(variable["name"] for variable in listed)]:
        listed.append(
            {"name": "t", "kind": f"time, in {case.time.steps:,} steps", "range": [case.time.start, case.time.end]}
        )
    return listed + [{"name": name, "kind": "defined", "range": None} for name in case.define]


def _point_kind(mesh: Mesh, name: str) -> str:
    return "point labels" if name in mesh.labels and mesh.labels[name].certain else "point data"
